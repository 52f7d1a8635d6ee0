"""The summary of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp import theory
from jaxtvp._bandwidth import Bandwidth, Selection
from jaxtvp._base import label_text, runs_text
from jaxtvp._fitting import Settings
from jaxtvp._inputs import Sample
from jaxtvp._results.constancy import ConstancyTest
from jaxtvp._results.report import Section, Summary, lay_out
from jaxtvp._results.warnings import CONSTANTS_SEE_AHEAD
from jaxtvp.core._drift.autoregression import Autoregression

_PAPERS_BANDS = ("sandwich", "stationary")
_PERSISTENT = 0.12  # the least multiple correlation of the errors with their past that matters


def summarise(
    sample: Sample,
    settings: Settings,
    bandwidth: Bandwidth,
    selection: Selection,
    params: pd.DataFrame,
    bse: Any,
    band: tuple[pd.DataFrame, pd.DataFrame],
    method: str,
    test: ConstancyTest | None,
    errors: Autoregression | None,
) -> Summary:
    """Lay out a fit. `test` and `errors` are None for a series that could not be fitted.

    `bse` is needed only beside constant coefficients.
    """
    valid = params.iloc[:, 0].notna().to_numpy()
    sections: dict[str, Section] = {
        f"Time-varying regression of {sample.title}": [*about_sample(sample, settings, valid)]
    }
    if test is None or errors is None:
        sections["Not fitted"] = [*selection.reasons]
    else:
        size = describe_bandwidth(bandwidth, settings)
        persistent = test.statistic != 0 and _persistent(errors, sample.usable.sum())
        # Persistence drives cross-validation to an edge, and the advice below is then the better.
        reasons = [each.replace(selection._edge * persistent, "") for each in selection.reasons]
        sections["Bandwidth"] = [size, *reasons]
        if method in _PAPERS_BANDS and not persistent:
            sections["Bandwidth"] += _validity(bandwidth, len(valid))
        if test.statistic == 0:
            sections["Bandwidth"][1:] = [
                "Constant coefficients fit exactly, so any bandwidth does."
            ]
        if persistent:
            sections["Persistent errors"] = _persistence(errors, selection, method)
        last = label_text(sample.time[valid][-1])
        sections[f"Coefficients, with the {band[0].attrs['band']}"] = [
            _table(params[valid], band[0][valid], band[1][valid], test).iloc[sample.varying],
            f"'last' and its limits are at {last}. 'excludes 0' is the share of dates at which "
            "the band does. 'constant' is the p-value of the test that the coefficient is.",
        ]
        if sample.constant:
            sections["Constant coefficients"] = _constants(
                sample, settings, params[valid], band[0][valid], band[1][valid], bse[valid]
            )
        verdict = "Some coefficient varies" if test.pvalue <= 0.05 else "No variation is detected"
        sections["Constancy test"] = [
            f"{verdict} at the 5% level: joint statistic {test.statistic:.4g}, p-value "
            f"{test.pvalue:.3g}, from {test.n_boot} draws that allow for persistent errors."
        ]
    return lay_out(sections)


def about_sample(sample: Sample, settings: Settings, valid: np.ndarray) -> list[str]:
    smoother, time = settings.smoother, sample.time
    lines = [
        f"{len(time):,} rows, {label_text(time[0])} to {label_text(time[-1])}. "
        f"Local {('constant', 'linear')[smoother.degree]} fit, {smoother.kernel} kernel, "
        f"{'past rows only' if smoother.side == 'past' else 'two-sided'}, {settings.dtype}."
    ]
    lines.append(sample.time_note)
    if missing := int((~sample.present).sum()):
        lines.append(f"Rows with missing values, given no weight: {missing:,}.")
    if not valid.all():
        lines.append(f"Dates with no estimate: {(~valid).sum():,} ({runs_text(~valid, time)}).")
    return lines


def describe_bandwidth(bandwidth: Bandwidth, settings: Settings) -> str:
    formula = "" if bandwidth.gamma is None else f" = {bandwidth.c:.4g} * T^{bandwidth.gamma:g}"
    where = "back from" if settings.smoother.side == "past" else "on each side of"
    what = f"a {settings.smoother.shape.width_name}"
    return f"h = {bandwidth.h:.4g}{formula}: {what} of {bandwidth.window:,.1f} rows {where} a date."


def _persistent(errors: Autoregression, rows: int) -> bool:
    """Whether the errors' past predicts enough of them to matter, and more than by chance."""
    return bool(1 - 1 / errors.variance > max(_PERSISTENT**2, 12 / rows))


def _persistence(errors: Autoregression, selection: Selection, method: str) -> list[str]:
    """What autocorrelation does to this bandwidth and this band, and what to type."""
    lines = [
        f"The errors are autocorrelated: their persistence (first autocorrelation) is "
        f"{errors.persistence:.2f}, estimated together with the drift."
    ]
    slow = errors.taps.sum() ** 2 * errors.variance < 1  # more long-run variance than white noise
    if errors.persistence > 0.95:
        lines[0] += (
            " They may have a unit root, which a wandering intercept cannot be told from; "
            "consider a regression in differences."
        )
    evidence = selection.coverage, selection.gamma_curve, selection.c_curve
    if any(each is not None for each in evidence):
        lines.append(
            "The bandwidth was chosen by rules that take the errors as uncorrelated, which then "
            f"tend to choose too {'narrow' if slow else 'wide'} a window. "
            'Refit with h="mse" (--h mse), which allows for them.'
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


def _table(
    params: pd.DataFrame, lower: pd.DataFrame, upper: pd.DataFrame, test: ConstancyTest
) -> pd.DataFrame:
    numbers = {
        "median": params.median(),
        "min": params.min(),
        "max": params.max(),
        "last": params.iloc[-1],
        "lower": lower.iloc[-1],
        "upper": upper.iloc[-1],
    }
    table = pd.DataFrame(numbers).map("{:.4g}".format)
    table["excludes 0"] = ((lower > 0) | (upper < 0)).mean().map("{:.0%}".format)
    if test.statistic == 0:  # an exact fit, whose band is rounding error
        table["excludes 0"] = "-"
    table["constant"] = test.by_coefficient["pvalue"].map("{:.3f}".format)
    return table.rename_axis(None)
