"""The summary's cautions on levels, overlap, feedback and outliers, and what to type."""

from collections.abc import Sequence

import numpy as np

from jaxtvp._base import as_spoken, label_text, listing
from jaxtvp._fitting import (
    Adjusted,
    Influential,
    apparent_span,
    biased_terms,
    influential_rows,
    jump_paths,
    unlimited,
    wandering_terms,
)
from jaxtvp._inputs import Sample, beyond_model
from jaxtvp._results.findings import Findings
from jaxtvp._results.report import Section
from jaxtvp.core._working.strength import WEAK

_NOTABLE = 1.1
_NAMED = 3  # rows that a summary names


def cautions(fit: Adjusted, found: Findings, shares: list[float]) -> dict[str, Section]:
    """The sections that have something to say, by title. `shares` is each term's h."""
    outliers = _limits(fit) if fit.settings.robust else []
    if not (fit.settings.robust or fit.working):
        outliers = _influence(fit, found, shares)
    sections = {
        "Series in levels": _levels(fit.sample),
        "Horizon": _horizon(fit, shares),
        "Outliers": outliers,
    }
    return {title: [*lines] for title, lines in sections.items() if lines}


def model_notes(fit: Adjusted) -> dict[str, Section]:
    """What a ridge or a working regression is, and where instruments are weak."""
    if ridge := fit.fitted.ridge:
        size = f"Each slope is shrunk by a ridge, whose size in rows is {ridge:g}."
        return {"Ridge": [size, *filter(None, [beyond_model(fit.fitted)])]}
    if (working := fit.working) is None:
        return {}
    lines: Section = [working.note]
    for term, strength in () if working.strength is None else working.strength.items():
        lines.append(
            f"The first stage of {term} has a median F statistic of {strength.median():.3g}."
        )
        if (weak := (strength < WEAK).to_numpy()).any():
            lines[-1] += (
                f" Its instruments are weak (F under {WEAK:g}) at {fit.sample.runs_text(weak)}. "
                "The path there may be biased towards least squares, and its band too narrow."
            )
    if (doubt := fit.model.sample.doubt) > _NOTABLE:
        lines.append(
            f"For that weakness, the drift band and the claims are {doubt:.2g} times as wide."
        )
    return {"Model": lines}


def _names(sample: Sample, terms: Sequence[int]) -> str:
    return listing([str(sample.names[j]) for j in terms])


def _levels(sample: Sample) -> list[str]:
    if not (terms := wandering_terms(sample)):
        return []
    return [
        f"{sample.response} and {_names(sample, terms)} wander like random walks. A good fit "
        "between such series may be spurious, and so may a moving intercept. A unit-root test on "
        "`resid` is invalid: the paths absorb the wandering, so it finds cointegration where there "
        "is none. Test the residuals of ordinary least squares, or fit the series' differences."
    ]


def _horizon(fit: Adjusted, shares: list[float]) -> list[str]:
    span, horizon, lines = apparent_span([fit.sample]), fit.settings.horizon, []
    if span > (horizon or 1):
        lines.append(
            f"The response looks overlapping, like a sum over {span} rows, which can pass for "
            f"drift. If those rows lie ahead of the regressors, refit with horizon={span}."
        )
    if horizon:
        return lines + _corrections(fit, horizon)
    return lines + ([] if fit.working else _bias(fit.sample, span, shares))


def _bias(sample: Sample, span: int, shares: list[float]) -> list[str]:
    if not (biased := biased_terms(sample, span, 2 * len(sample.y) * np.minimum(shares, 0.5))):
        return []
    each = listing([f"{sample.names[j]} (correlation {r:.2f})" for j, r in biased.items()])
    return [
        f"The errors foretell the next moves of {each}. That feedback biases the slope of a "
        "persistent regressor (Stambaugh's bias), and the more so in a narrow window. In a "
        f"predictive regression, horizon={span} removes the bias."
    ]


def _corrections(fit: Adjusted, horizon: int) -> list[str]:
    overlap = " The drift band, the test and a chosen bandwidth allow for the overlap."
    lines = [
        f"The response is known {horizon} row{'s' * (horizon > 1)} after its regressors."
        + overlap * (horizon > 1)
    ]
    if fit.feedback:
        lines.append(
            f"Unexpected later moves in {_names(fit.sample, fit.feedback.terms)} explain "
            f"{fit.feedback.share:.0%} of the errors' variance. The bias from that feedback is "
            "removed, and the bands allow for the correction. It assumes that the regressors' own "
            "autoregression is stable."
        )
    if own := fit.diagnosis.own_lags:
        lines.append(
            f"The response's own past is among the regressors ({_names(fit.sample, own)}). That "
            "slope keeps the bias of an autoregression, which grows as the window narrows."
            + " With an overlap, a chosen bandwidth and the test may also find drift that is not "
            "there." * (horizon > 1)
        )
    elif fit.settings.feedback and not (fit.feedback or fit.diagnosis.failure):
        lines.append("No feedback from the errors to the regressors' later values was found.")
    return lines + [fit.diagnosis.failure] * bool(fit.diagnosis.failure)


def _influence(fit: Adjusted, found: Findings, shares: list[float]) -> list[str]:
    params = found.params.to_numpy() - jump_paths(fit.final.model)
    rows = influential_rows(fit.final.model.sample, fit.settings, params, shares)
    if not rows:
        return []
    lines = [f"{moved_by(fit.sample, each)}." for each in rows[:_NAMED]]
    more = " There are more such rows." * (len(rows) > _NAMED)
    return [f"{' '.join(lines)}{more} Check the data, or refit with robust=True."]


def moved_by(sample: Sample, found: Influential) -> str:
    row, term, shift, size = found
    return (
        f"Row {label_text(as_spoken(sample.time)[row])} alone moves {sample.names[term]} by "
        f"{shift:+.3g}, which is {size:,.0f} standard errors"
    )


def _limits(fit: Adjusted) -> list[str]:
    """Name the rows that lost over half of their residual or of their weight."""
    resid, time = fit.in_sample()[1], as_spoken(fit.sample.time)
    part = np.nan_to_num(fit.feedback.part) if fit.feedback else 0
    before = fit.feedback.removed_from(fit.sample) if fit.feedback else fit.sample
    removed = abs(before.y - fit.fitted.y)
    cut = removed > np.maximum(abs(resid - part) / 2, 2 * np.nanmedian(abs(resid - part)))
    light = fit.fitted.weights < before.weights / 2
    rows = np.flatnonzero(cut | light)
    rows = rows[np.argsort(-np.where(light, np.inf, removed)[rows], kind="stable")]
    names = listing([label_text(time[row]) for row in rows[:_NAMED]] + [""] * (len(rows) - _NAMED))
    held = f"Rows that lost over half of their influence: {len(rows):,} ({names})."
    if cause := unlimited(before, fit.settings):
        return [cause + f" {held}" * bool(len(rows))]
    return [
        "The fit is robust: it limits the influence of outliers in y and in x. "
        + (held if len(rows) else "No row lost much of its influence.")
    ]
