"""A fitted VAR in words, with the findings first."""

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Selection
from jaxtvp._base import label_text, runs_text
from jaxtvp._fitting import influential_rows
from jaxtvp._results import Section, Summary, about_sample, lay_out, moved_by
from jaxtvp.core._var.estimate import retained_variance
from jaxtvp.var._connectedness import Connectedness
from jaxtvp.var._equations import loaded
from jaxtvp.var._paths import Paths

_HORIZON = 10  # of the connectedness that is reported
_MOVES = 1.25  # the ratio of a volatility's peak to its low that is worth a mention
_MATERIAL = 0.03  # the bias of the variances that is
_STEADY = 1.0  # the h from which every window holds the whole sample
_MOST_NAMED = 6  # series whose equations are printed
_MOST_ROWS = 3  # outliers that are named


def summarise(
    paths: Paths,
    widths: pd.DataFrame,
    selection: Selection,
    criteria: pd.Series | None,
    roots: np.ndarray,
) -> Summary:
    """`roots` has each date's largest root, on all rows of the data."""
    names, time, valid = paths.data.names, paths.labels[paths.lags :], paths.valid
    sd = pd.DataFrame(paths.volatility, time, names).dropna()
    findings: Section = [
        _volatility(sd),
        *_connectedness(paths),
        *_dynamics(paths, widths["h"]["coefficients"], roots),
        *_bias(paths),
        *_outliers(paths),
    ]
    about: Section = [*about_sample(paths.samples[0], paths.settings, valid)]
    if criteria is not None:
        about.append(
            f"The order {paths.lags} has the lowest {criteria.name} among 0 to "
            f"{criteria.index[-1]} lags."
        )
    spread = {"median": sd.median(), "min": sd.min(), "max": sd.max(), "last": sd.iloc[-1]}
    series = ", ".join(map(str, names)) if len(names) <= _MOST_NAMED else f"{len(names)} series"
    sections: dict[str, Section] = {
        f"Time-varying VAR({paths.lags}) of {series}": findings,
        "Standard deviations of the shocks, over the dates": [_text(pd.DataFrame(spread))],
    }
    if len(names) <= _MOST_NAMED:
        last = np.flatnonzero(valid)[-1]
        latest = pd.DataFrame(paths.params[last].T, paths.samples[0].names, names)
        sections[f"Coefficients at {label_text(time[last])}, with a column for each equation"] = [
            _text(latest)
        ]
    return lay_out(
        sections | {"Sample": about, "Bandwidths": _bandwidths(paths, widths, selection)}
    )


def _volatility(sd: pd.DataFrame) -> str:
    swings = (sd.max() / sd.min()).to_numpy()
    if swings.max() < _MOVES:
        return f"The shocks are steady in size: none changes by more than {swings.max() - 1:.0%}."
    path = sd.iloc[:, swings.argmax()]
    return (
        f"The shocks to {path.name} change most in size: their standard deviation peaks at "
        f"{path.max():.3g} ({label_text(path.idxmax())}), which is {swings.max():.1f} times its "
        f"low of {path.min():.3g} ({label_text(path.idxmin())})."
    )


def _connectedness(paths: Paths) -> list[str]:
    if len(paths.samples) == 1:
        return []
    found = Connectedness(paths, _HORIZON, None)
    total, net = found.total.set_axis(paths.labels).dropna(), found.net.mean()
    if total.empty:
        return []
    return [
        f"On average {total.mean():.0f}% of a series' forecast error variance, {_HORIZON} rows "
        f"ahead, comes from the others' shocks. This connectedness ranges from {total.min():.0f}% "
        f"({label_text(total.idxmin())}) to {total.max():.0f}% ({label_text(total.idxmax())}), and "
        f"ends at {total.iloc[-1]:.0f}%. On balance {net.idxmax()} passes on the most to the "
        f"others, and {net.idxmin()} receives the most."
    ]


def _dynamics(paths: Paths, h: float, roots: np.ndarray) -> list[str]:
    if not paths.lags:
        return []
    worst, time = np.nanargmax(roots), paths.labels
    steady = "The coefficients are held nearly constant. " * _holds_constant(paths, h)
    largest = (
        f"The largest eigenvalue of the companion matrix has a modulus of {roots[worst]:.3f} "
        f"({label_text(time[worst])})."
    )
    if not (explosive := roots >= 1).any():
        return [f"{steady}Every date is stable. {largest}"]
    return [
        f"{steady}{explosive.sum():,} dates are explosive: {runs_text(explosive, time)}. {largest} "
        "Their responses grow with the horizon; `stable` marks them. A wider bandwidth, or "
        "differences of trending series, may help."
    ]


def _holds_constant(paths: Paths, h: float) -> bool:
    return bool(h >= _STEADY and paths.settings.smoother.side == "both")


def _bias(paths: Paths) -> list[str]:
    """Under one bandwidth, the covariance is that of the residuals as they are."""
    if paths.split:
        return []
    with loaded(paths.samples, paths.settings) as regression:
        lost = 1 - np.nanmean(regression.unpad(retained_variance(regression.fit(paths.h))))
    return [
        f"The covariance is biased: the variances are about {lost:.0%} too small, since the "
        "coefficients fit part of the noise in each window. To correct that, leave the bandwidth "
        'out, or give it by part, as in window={"coefficients": 200, "volatility": 20}.'
    ] * bool(lost > _MATERIAL)


def _outliers(paths: Paths) -> list[str]:
    """As in the summary of `fit`, for the equations whose errors reach farthest."""
    sizes = abs(np.nan_to_num(paths.resid))
    usual = np.nanmedian(abs(paths.resid), axis=0)
    reach = np.divide(sizes.max(axis=0), usual, out=np.zeros_like(usual), where=usual > 0)
    shares, found = [paths.h] * paths.params.shape[2], dict[int, str]()
    for k in np.argsort(-reach)[:_MOST_NAMED]:
        sample = paths.samples[k]
        for each in influential_rows(sample, paths.settings, paths.params[:, k], shares):
            text = f"{moved_by(sample, each)}, in the equation of {sample.response}."
            found.setdefault(each.row, text)
    # A bad value comes back in the lags of the rows that follow it.
    rows = [row for row in found if not found.keys() & range(row - paths.lags, row)]
    advice = "A row like that also spoils the volatilities. Correct it, or set it to NaN."
    return [" ".join([*(found[row] for row in rows[:_MOST_ROWS]), advice])] * bool(rows)


def _bandwidths(paths: Paths, widths: pd.DataFrame, selection: Selection) -> Section:
    smoother = paths.settings.smoother
    where = "back from" if smoother.side == "past" else "on each side of"
    lines: Section = [
        _text(widths),
        f"The {smoother.shape.width_name} is counted in rows {where} a date, and h is its share "
        "of the sample.",
        *selection.reasons,
    ]
    moving = not _holds_constant(paths, widths["h"]["correlation"])
    if paths.split and moving and len(paths.samples) > 2:  # two series have only the level
        share = paths.split.shrinkage[len(paths.params) - 1]
        lines.append(
            f"Each window's correlations are shrunk {share:.0%} of the way towards the whole "
            "sample's, after those are raised or lowered together to the window's overall level."
        )
    return lines


def _text(table: pd.DataFrame) -> pd.DataFrame:
    return table.map("{:.4g}".format).rename_axis(index=None, columns=None)
