"""Several fits of the same data, side by side."""

from collections.abc import Hashable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._base import GREY, add_legend, figure_of, keeps_filters
from jaxtvp._fitting import Model
from jaxtvp._results.latex import tabular
from jaxtvp._results.plots import COLOURS, at_rows, fit_limits, plotted_rows, term_panels
from jaxtvp._results.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@keeps_filters
class Comparison:
    """What `compare` returns.

    Attributes:
        table: A row for each fit and term, with its `h`, its `window`, and the
            `expected_error` of its path: the root mean squared error that one model of drift and
            noise expects, in the coefficient's units. `overall` is the fit's expected error over
            all terms, as a multiple of the best fit's.
    """

    table: pd.DataFrame

    def __init__(self, fits: dict[Hashable, Results]) -> None:
        self._fits, paths = fits, np.array([res._params for res in fits.values()])
        errors, totals = _judge(fits).expected_errors(paths)
        overall = totals / totals.min() if totals.min() > 0 else np.full(len(fits), np.nan)
        tables = [
            res.bandwidths.assign(expected_error=own, overall=total)
            for res, own, total in zip(fits.values(), errors, overall, strict=True)
        ]
        self.table = pd.concat(tables, keys=list(fits), names=["fit", "term"])

    def plot(self, ax: Any = None) -> "Figure":
        """Overlay the paths, with the band of the best fit. `ax` is one Axes for each term."""
        overall = self.table["overall"].to_numpy().reshape(len(self._fits), -1)[:, 0]
        best = list(self._fits.values())[np.nan_to_num(overall).argmin()]
        panels = term_panels(best._sample, ax)
        time, shown = plotted_rows(best._sample, best.bandwidth.h)
        limits = np.array([at_rows(each, shown) for each in best.bands()])
        estimates = [at_rows(res._params, shown) for res in self._fits.values()]
        for j, axes in enumerate(panels):
            paths = [each[:, j] for each in estimates]
            for (name, res), path, colour in zip(self._fits.items(), paths, cycle(COLOURS)):
                axes.plot(
                    time,
                    path,
                    color=colour,
                    linewidth=1.8 if res is best else 1,
                    label=f" {name}",
                )
                if res is best:
                    style: dict[str, Any] = {"color": colour, "alpha": 0.15, "linewidth": 0}
                    axes.fill_between(time, *limits[..., j], label=f"95% band of {name}", **style)
            fit_limits(
                axes,
                limits[0, :, j],
                limits[1, :, j],
                np.nanquantile(paths, [0.005, 0.995], axis=1).ravel(),
            )
            axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        figure = figure_of(panels)
        if ax is None:
            figure.suptitle(best._sample.title, parse_math=False)
            add_legend(figure)
        else:
            panels[0].legend(frameon=False)
        return figure

    def as_latex(self) -> str:
        """The table as a LaTeX `tabular`, which needs no package."""
        return tabular(self.table) + "\n"

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(border=0, float_format="{:.4g}".format)


@keeps_filters
def compare(fits: Mapping[Hashable, Results]) -> Comparison:
    """Set fits of the same regression side by side: their widths, expected errors and paths.

    Args:
        fits: A dict from a name of your choice to each `Results`.

    >>> y, X = np.sin(np.arange(100) / 15), np.ones(100)
    >>> both = tvp.compare({"narrow": tvp.fit(y, X, h=0.05), "wide": tvp.fit(y, X, h=0.5)})
    >>> both.table["window"].tolist(), both.table["overall"].idxmin()[0]
    ([5.0, 50.0], 'narrow')
    """
    if not (
        isinstance(fits, Mapping)
        and fits
        and all(isinstance(res, Results) for res in fits.values())
    ):
        raise ValueError("compare takes a dict of results of fit, as in {'paper': a, 'each': b}.")
    first, lead = next(iter(fits.items()))
    for name, res in fits.items():
        pairs = zip(_data_of(res), _data_of(lead), strict=True)
        if not all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs):
            raise ValueError(
                f"{name!r} and {first!r} are fits of different data. Errors can be compared only "
                "for the same response and the same regressors, in the same order, with "
                "coefficients that vary along the same variable. Effects drop the intercept."
            )
        if not res.valid.any():
            raise ValueError(f"{name!r} has no estimate at any date; leave it out.")
    return Comparison(dict(fits))


def _judge(fits: dict[Hashable, Results]) -> Model:
    """The one model that judges all the fits, whatever their order.

    Outliers, feedback and jumps would mislead it, so it sees the data that are freest of them. It
    takes dates in calendar time if any fit does, and a panel's rows as they are if any fit pools.
    """

    def rank(res: Results) -> tuple[Any, ...]:
        settings, model = res._settings, res._estimates.model
        cleaned = bool(res._estimates.feedback), settings.robust, bool(settings.horizon)
        causal = settings.smoother.side == "past"
        return (
            *cleaned,
            len(res._jumps),
            settings.jumps is True,
            settings.robust and not causal,
            bool(model.sample.uneven),
            model.pools,
            causal,
        )

    (first, best), *_ = ranked = sorted(fits.items(), key=lambda each: rank(each[1]), reverse=True)
    model = best._estimates.model
    for name, res in ranked[1:]:
        other = res._estimates.model
        differ = {
            "effects": other.effects != model.effects,
            "losses or instruments": _kind(res) != _kind(best),
            "weights": not np.array_equal(res._sample.weights, best._sample.weights, True),
            "horizons": rank(res) == rank(best) and res._settings.horizon != best._settings.horizon,
        }
        if causes := [what for what, differs in differ.items() if differs]:
            raise ValueError(
                f"{name!r} and {first!r} have different {causes[0]}, so no one model of the errors "
                f"can judge both. Compare fits with the same {causes[0]}."
            )
    return model.all_free()


def _kind(res: Results) -> tuple[Any, ...]:
    instruments = res._sample.instruments
    return res._settings.family, res._settings.quantile, instruments is not None and [*instruments]


def _data_of(res: Results) -> tuple[Any, ...]:
    return res._sample.y, res._sample.X, () if res._sample.along is None else res._sample.along
