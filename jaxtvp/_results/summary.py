"""The summary of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp import theory
from jaxtvp._bandwidth import Bandwidth, Selection, length_text
from jaxtvp._base import as_spoken, label_text
from jaxtvp._fitting import Settings
from jaxtvp._inputs import DATES, DAYS, ROWS, Sample
from jaxtvp._results.findings import JUMPS, Findings
from jaxtvp._results.report import Section, Summary, lay_out
from jaxtvp._results.warnings import CONSTANTS_SEE_AHEAD
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._regression.kernels import Smoother

_PAPERS_BANDS = ("sandwich", "stationary")
_PERSISTENT = 0.12  # the least multiple correlation of the errors with their past that matters


def summarise(
    sample: Sample,
    settings: Settings,
    bandwidth: Bandwidth,
    selection: Selection,
    found: Findings,
    bse: Any,
    method: str,
    errors: Autoregression | None,
    advice: str,
    cautions: dict[str, Section],
) -> Summary:
    """Lay out a fit. `errors` is None for a series that could not be fitted.

    `bse` is needed only beside constant coefficients.
    """
    title, test = f"Time-varying regression of {sample.title}", found.test
    valid = found.params.iloc[:, 0].notna().to_numpy()
    about: Section = [*about_sample(sample, settings, valid)]
    if errors is None and valid.any():  # a ridge fits what the model of drift cannot
        paths = found.params[valid].agg(["min", "mean", "max"]).T.assign(last=found.params.iloc[-1])
        chosen: Section = [describe_bandwidth(bandwidth, settings), *selection.reasons]
        return lay_out({title: about, "Paths": [paths], **cautions, "Bandwidth": chosen})
    if errors is None:
        return lay_out({title: about, "Not fitted": [*selection.reasons]})
    exact, last = test.statistic == 0, sample.row_text(np.flatnonzero(valid)[-1])
    sections: dict[str, Section] = {
        title: [*found.sentences(sample), *[advice] * (bool(advice) and not exact)],
        **cautions,
        f"Averages, with {found.averages.attrs['level']:.0%} intervals": [
            found.claims(),
            "'p, zero' tests that the average is zero. 'p, constant' tests that the coefficient "
            f"never changes, from {test.n_boot} draws that allow for autocorrelated errors.",
        ],
        f"Paths, with the {found.lower.attrs['band']}": [
            found.paths().iloc[sample.varying],
            f"'last' and its limits are at {last}. 'excludes 0' is the share of dates at which "
            "the band does.",
        ],
    }
    if sample.constant:
        tables = (each[valid] for each in (*found[:3], bse))
        sections["Constant coefficients"] = _constants(sample, settings, *tables)
    sections["Sample"] = about
    persistent = not exact and _persistent(errors, sample.usable.sum())
    # Persistence drives cross-validation to an edge, where a note on the edge would mislead.
    reasons = list((persistent and selection._without_edge) or selection.reasons)
    if exact:
        reasons = ["Constant coefficients fit exactly, so any bandwidth does."]
    elif method in _PAPERS_BANDS and not persistent:
        reasons += _validity(bandwidth, len(valid))
    sizes = [describe_bandwidth(bandwidth, settings)]
    if bandwidth._each:
        windows, of = found.windows.to_numpy(), (settings.smoother, bandwidth._unit)
        sizes = [
            f"{sample.names[j]}: {describe_window(windows[j], *of, found.verdicts[j])}."
            for j in sample.varying
        ]
    sections["Bandwidth"] = [*sizes, *reasons]
    if persistent and not settings.overlap:
        sections["Persistent errors"] = [*_persistence(errors, selection, method)]
    return lay_out(sections)


def describe_window(window: float, smoother: Smoother, unit: str, verdict: str = "") -> str:
    if window == np.inf:
        dates = "between jumps" if verdict == JUMPS else "for all dates"
        return f"one value {dates}" if smoother.side == "both" else "all rows so far"
    where = "on each side" if smoother.side == "both" else "back from each date"
    what = "" if smoother.shape.radius == 1 else f"a {smoother.shape.width_name} of "
    return f"{what}{length_text(window, unit, 0)} {where}"


def about_sample(sample: Sample, settings: Settings, valid: np.ndarray) -> list[str]:
    smoother, time = settings.smoother, as_spoken(sample.time)
    counted = DATES if sample.places and np.ndim(sample.places.rows) else ROWS
    lines = [
        f"{len(time):,} {counted}, {label_text(time[0])} to {label_text(time[-1])}. "
        f"Local {('constant', 'linear')[smoother.degree]} fit, {smoother.kernel} kernel, "
        f"{'past rows only' if smoother.side == 'past' else 'two-sided'}, {settings.dtype}."
    ]
    lines.append(sample.time_note)
    if (along := sample.along) is not None:
        span = f"from {along.min():.4g} to {along.max():.4g}"
        lines.append(f"The coefficients vary along {along.name}, which runs {span}.")
    if missing := int((~sample.present).sum()):
        lines.append(f"Rows with missing values, given no weight: {missing:,}.")
    if not valid.all():
        what = "Dates" if along is None else "Rows"
        lines.append(f"{what} with no estimate: {(~valid).sum():,} ({sample.runs_text(~valid)}).")
    return lines


def describe_bandwidth(bandwidth: Bandwidth, settings: Settings) -> str:
    formula = "" if bandwidth.gamma is None else f" = {bandwidth.c:.4g} * T^{bandwidth.gamma:g}"
    where = "back from" if settings.smoother.side == "past" else "on each side of"
    what = settings.smoother.shape.width_name
    length = length_text(bandwidth.window, bandwidth._unit, 1)
    centre = "date" if bandwidth._unit in (ROWS, DATES, DAYS) else "value"
    return f"h = {bandwidth.h:.4g}{formula}: a {what} of {length} {where} a {centre}."


def _persistent(errors: Autoregression, rows: int) -> bool:
    """Whether the errors' past predicts enough of them to matter, and more than by chance."""
    return bool(1 - 1 / errors.variance > max(_PERSISTENT**2, 12 / rows))


def _persistence(errors: Autoregression, selection: Selection, method: str) -> list[str]:
    """What autocorrelation does to this bandwidth and this band, and what to type."""
    later = ", mostly beyond the first lag" * bool(abs(errors.persistence) < _PERSISTENT)
    lines = [
        f"The errors are autocorrelated{later}: their persistence (first autocorrelation) is "
        f"{errors.persistence:.2f}, estimated together with the drift."
    ]
    slow = errors.inflation > 1
    if errors.persistence > 0.95:
        lines[0] += (
            " They may have a unit root, which a wandering intercept cannot be told from; "
            "consider a regression in differences."
        )
    if selection._by == "gamma":
        lines.append(
            "The bandwidth was chosen by rules that take the errors as uncorrelated, which then "
            f"tend to choose too {'narrow' if slow else 'wide'} a window. "
            'The choices h="each" and h="mse" allow for them.'
        )
    amiss = "narrow" if slow else "wide"
    if method in ("drift", "sieve"):
        lines.append(
            f"The {method} band allows for them. The standard errors `bse` do not, and are "
            f"too {'small' if slow else 'large'}."
        )
    else:
        how = (
            "allows for them only up to its last lag, and may be"
            if method == "hac"
            else "does not allow for them, and is"
        )
        lines.append(
            f'The {method} band {how} too {amiss}. Use method="drift", or method="sieve" if you '
            "trust that the paths are smooth."
        )
    return lines


def _validity(bandwidth: Bandwidth, rows: int) -> list[str]:
    """What the paper's theory says that this gamma is valid for."""
    if bandwidth.gamma is None or bandwidth.gamma == 0:
        return []
    drift, jump = (theory.admissible_smoothness(bandwidth.gamma, kind)[0] for kind in ("a", "b"))
    if drift < 0.5:
        kinds = "both smooth paths and random walks qualify"
    elif drift <= 0.55:
        kinds = "smooth paths qualify, and a random walk (0.5) is at the limit"
    elif drift < 2:
        kinds = "a random walk (0.5) does not qualify, while a path with two derivatives does"
    else:
        kinds = "that rules out a random walk (0.5), and even two derivatives (2) are not enough"
    return [
        f"At this gamma the paper's sandwich band is valid in large samples for drift of "
        f"smoothness above {drift:.2f}: {kinds}. It absorbs breaks of an order below "
        f"T^-{jump:.2f} = {rows**-jump:.2g}, in units of the noise."
    ]


def _constants(sample: Sample, settings: Settings, *tables: pd.DataFrame) -> Section:
    names = "estimate", "lower", "upper", "sandwich se"
    last = {
        name: each.iloc[-1, list(sample.constant)] for name, each in zip(names, tables, strict=True)
    }
    note = "By profile least squares, with the limits of the same band."
    return [
        pd.DataFrame(last).map("{:.4g}".format).rename_axis(None),
        note + f" {CONSTANTS_SEE_AHEAD}" * (settings.smoother.side == "past"),
    ]
