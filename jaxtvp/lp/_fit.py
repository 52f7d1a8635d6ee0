"""Fit local projections."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtvp._bandwidth import DEFAULT_C, DEFAULT_GAMMA, Request, Selection, Widths, read_request
from jaxtvp._base import ignoring, keeps_filters, require_count
from jaxtvp._fit import fit_adjusted
from jaxtvp._fitting import adjust, read_settings, require_rows_for
from jaxtvp._inputs import (
    Sample,
    as_frame,
    has_names,
    read_panel,
    read_samples,
    require_identified,
    term_columns,
)
from jaxtvp._results import Results
from jaxtvp._runtime import track
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.lp._leads import by_horizon
from jaxtvp.lp._results import LocalProjections
from jaxtvp.panel import _fit_panel

_CHOSEN_AT = 0, 1 / 4, 2 / 3  # the horizons that choose their windows, as shares of the last
_ALONE = "one series"
_REPEATED = r"[\d,]+ of [\d,]+ rows have missing|.*Nickell"  # warnings that horizon 0 gives


@keeps_filters
def fit(
    formula: str,
    data: Any,
    *,
    shock: Any,
    horizon: int = 16,
    cumulative: bool | str = False,
    by: Any = None,
    date: Any = None,
    along: Any = None,
    quantile: float | None = None,
    family: str | None = None,
    jumps: Any = False,
    window: Widths | None = None,
    h: Widths | None = None,
    kernel: str = "epanechnikov",
    constant: Any = (),
    weights: Any = None,
    missing: str = "mask",
    seed: int = 0,
    progress: bool | None = None,
) -> LocalProjections:
    """Regress the response n dates ahead on a shock and controls, for each n up to `horizon`.

    Every coefficient may change over time, as in `jaxtvp.fit`, whose arguments those that are not
    listed here are. Each horizon allows for its overlap. Lags and leads follow the calendar, so
    they do not reach across a date that is absent.

    Args:
        formula: That of horizon 0, such as "y ~ shock + lag(y)" or "y ~ [g ~ news] + lag(y)".
        data: A pandas or polars table.
        shock: The term whose coefficient is the response.
        horizon: The last horizon.
        cumulative: True sums the response over horizons 0 to n. "multiplier" sums the shock too.
        by: The column or columns that name the units of a panel, which then has unit effects.
        along: A state, or the name of its column, that the responses depend on in place of time.
        h: By default "each", which chooses each term's window at three horizons, and interpolates
            between them. A single `np.inf` gives the usual projections with constant coefficients.

    Returns:
        The `LocalProjections`, with the responses by date and horizon.

    >>> shock = np.random.default_rng(0).normal(size=300)
    >>> table = pd.DataFrame({"shock": shock, "y": np.convolve(shock, [2, 1])[:300]})
    >>> tvp.lp.fit("y ~ shock", table, shock="shock", horizon=1).params.mean().round().tolist()
    [2.0, 1.0]
    """
    require_count("horizon", horizon, 0)
    if not (isinstance(cumulative, bool | np.bool_) or cumulative == "multiplier"):
        raise ValueError(f"cumulative must be False, True or 'multiplier', not {cumulative!r}.")
    if not (isinstance(formula, str) and has_names(data)):
        raise ValueError(
            "lp.fit takes a formula and a table, as in ('y ~ shock', df, shock='shock')."
        )
    if by is not None and along is not None:
        raise ValueError(
            "along= does not go with by=; fit each unit by itself, or drop one of them."
        )
    kind = {"formula": formula, "family": family, "quantile": quantile, "jumps": jumps}
    settings = read_settings(Smoother(kernel), seed, "float64", False, None, **kind)
    if infinite := any(isinstance(each, float) and each == np.inf for each in (window, h)):
        window, h = None, [np.inf]
    request = read_request(window, h, DEFAULT_GAMMA, DEFAULT_C, "both", 0, along, working=True)
    options = {"date": date, "weights": weights, "missing": missing, "constant": constant}
    options["calendar"] = request.calendar
    panel = None if by is None else read_panel(formula, data, effects=True, by=by, **options)
    sample = panel.rows if panel else _on_calendar(formula, data, along=along, **options)
    units, steps = (panel.units, panel.steps) if panel else (0, np.arange(len(sample.y)))
    require_rows_for(horizon + 1, [replace(sample, y=np.unique(steps))])
    if len(columns := term_columns(sample, shock)) > 1:
        raise ValueError(f"shock={shock!r} has {len(columns)} columns; name one of them.")
    if infinite:
        request = request._replace(h=[np.inf] * len(sample.names))
    samples = list(by_horizon(sample, columns[0], horizon, cumulative, units, steps))

    def fit_one(n: int, request: Request, first: list[Any]) -> Results:
        own = replace(settings, horizon=n + 1, feedback=False)
        with ignoring(_REPEATED) if n else nullcontext():
            if panel:
                ahead = panel._replace(rows=samples[n])
                return _fit_panel(ahead, own, request, "unit", "pooled", *first)
            require_identified(samples[n])
            return fit_adjusted(adjust(samples[n], own), own, request, *first)

    fits = _fit_horizons(fit_one, horizon, request, progress)
    return LocalProjections(fits, sample.names[columns[0]], cumulative)


def _on_calendar(formula: str, data: Any, **options: Any) -> Sample:
    """One series as a long table has it, with a missing row at each date that is absent."""
    table = as_frame(data, "data").assign(**{_ALONE: 0})
    samples = read_samples(formula, None, data=table, by=_ALONE, instrumented=True, **options)
    return replace(samples[0], series="")


def _fit_horizons(
    fit_one: Callable[[int, Request, list[Any]], Results],
    last: int,
    request: Request,
    progress: bool | None,
) -> list[Results]:
    """The inverses of chosen windows are interpolated, so neighbouring horizons get like ones."""
    if not isinstance(request.h, str):
        return [fit_one(n, request, []) for n in track(range(last + 1), "horizons", progress)]
    anchors = sorted({round(last * each) for each in _CHOSEN_AT})
    fits = {n: fit_one(n, request, []) for n in anchors}
    known = [_widths(fits[n]) for n in anchors]
    for n in track([n for n in range(last + 1) if n not in fits], "horizons", progress):
        shares = [np.interp(n, anchors, each) for each in np.eye(len(anchors))]
        least = (n + 1) / len(fits[0].params)  # the overlap
        with np.errstate(divide="ignore"):
            own, *first = (
                np.maximum(1 / (shares @ (1 / np.array(each))), least).tolist()
                for each in zip(*known, strict=True)
            )
        fits[n] = fit_one(n, request._replace(h=own), list(map(tuple, first)))
        reason = f"The windows are interpolated between those chosen at horizons {anchors}."
        fits[n].selection = Selection((reason,), _by=request.h)
    return [fits[n] for n in range(last + 1)]


def _widths(res: Results) -> list[np.ndarray]:
    """The h of each term that varies: in the fit, and then in each of its first stages."""
    stages = [res._estimates.inner, *getattr(res._estimates.working, "stages", ())]
    return [np.broadcast_to(each.h, len(each.model.sample.varying)) for each in stages]
