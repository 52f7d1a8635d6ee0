"""What `fit` returns, with its summary and its figure."""

from collections.abc import Callable
from functools import cached_property
from operator import call
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth, Selection, select_by_model
from jaxtvp._base import keeps_filters
from jaxtvp._fitting import (
    LONG_SAMPLE,
    estimates_of,
    jump_paths,
)
from jaxtvp._results.bands import WithBands
from jaxtvp._results.cautions import cautions, model_notes
from jaxtvp._results.constancy import WithConstancy
from jaxtvp._results.findings import Findings
from jaxtvp._results.forecasts import WithForecasts
from jaxtvp._results.jumps import hint, jump_section
from jaxtvp._results.plots import plot_paths
from jaxtvp._results.report import Section, Summary
from jaxtvp._results.summary import describe_window, summarise
from jaxtvp._runtime import Cost, side_by_side
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._working.strength import WEAK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLEAR_GAIN = 0.15  # the share of the root mean squared error that is worth a refit


@keeps_filters
class Results(WithBands, WithConstancy, WithForecasts):
    """Coefficient paths over T dates, and inference on them. Every kind of fit makes these.

    Attributes:
        bandwidth: The bandwidth in use; the narrowest, if each coefficient has its own.
        selection: The evidence behind it.

    >>> res = tvp.fit(np.arange(100.0), np.ones(100), h=0.1)
    >>> lower, upper = res.bands()
    >>> res.params.shape, lower.attrs["band"]
    ((100, 1), '95% pointwise drift band')
    """

    bandwidth: Bandwidth
    selection: Selection

    @cached_property
    def _advice(self) -> str:
        """What `h="each"` would gain on a bandwidth that was chosen, if that is clear."""
        if (
            self.selection._by in ("", "each")
            or self._estimates.working
            or len(self._params) > LONG_SAMPLE
            or not self._inferable
        ):
            return ""
        model = self._estimates.model
        each = estimates_of(model, select_by_model(model, "each")[0]._shares).estimate()[0]
        ours, theirs = model.expected_errors(np.array([self._params, each + jump_paths(model)]))[1]
        gain = 1 - theirs / ours if ours > 0 else 0
        advice = (
            f'Refit with h="each", which gives each coefficient its own window: the error in these '
            f"paths is then expected to be {gain:.0%} smaller."
        )
        return advice if gain >= _CLEAR_GAIN else ""

    def summary(self, *band: Any, **options: Any) -> Summary:
        """The fit in words: what moves, the coefficients, the bandwidth, and any cautions.

        Args:
            *band: The band's level, method and so on, as for `bands`.
            **options: The same, by name.

        Returns:
            Text, which a notebook shows as HTML.
        """
        kind, modelled = BandOptions(*band, **options), self._modelled
        tasks: list[Callable[[], Any]] = [
            lambda: self._drift_test if modelled else None,
            lambda: (self.bands(*band, **options), self._advice),
        ]
        # Threads gain nothing in NumPy, cost memory when long, and upset the order of a mesh.
        compiled = self._params.size > Cost.SUMS and len(self._params) <= LONG_SAMPLE
        run: Any = side_by_side if compiled and options.get("mesh") is None else map
        test, (limits, advice) = run(call, tasks)
        errors, averages, verdicts = None, None, None
        if test:
            errors, averages = self._estimates.model.errors(), self.average(level=kind.level)
            verdicts = self._verdicts
        (lower, upper), windows = limits, self.bandwidths["window"]
        found = Findings(self.params, lower, upper, windows, test, averages, verdicts, self._jumps)
        context = self._sample, self._settings, self.bandwidth, self.selection
        bse = self.bse if self._sample.constant else None
        notes = model_notes(self._estimates) | self._on_jumps(bool(test and test.statistic))
        notes |= self._cautions(found) if test and test.statistic else {}
        return summarise(*context, found, bse, kind.method, errors, advice, notes)

    def _on_jumps(self, noisy: bool) -> dict[str, Section]:
        section = jump_section(self._sample, self._jumps, self._settings.jumps is True)
        plain = not self._settings.jumps and self._settings.smoother.side == "both"
        if plain and noisy and len(self._params) <= LONG_SAMPLE:
            section = hint(self._estimates.model, self._sample)
        return {"Jumps": section} if section else {}

    def _cautions(self, found: Findings) -> dict[str, Section]:
        return cautions(self._estimates, found, self.bandwidths["h"].tolist())

    def plot(self, *band: Any, ax: Any = None, **options: Any) -> "Figure":
        """Draw each coefficient's path with its band, beside its constant least-squares estimate.

        Args:
            *band: The band's level, method and so on, as for `bands`.
            ax: One matplotlib Axes for each term. By default a new figure is made.
            **options: The band's other arguments, by name.

        Returns:
            The matplotlib figure.
        """
        smoother, unit = self._settings.smoother, self.bandwidth._unit
        title, notes = self._sample.title, [f" ({verdict})" for verdict in self._verdicts]
        if self.bandwidth._each:
            for j, own in zip(self._sample.varying, self.bandwidth._each, strict=True):
                notes[j] += f": {describe_window(own.window, smoother, unit, self._verdicts[j])}"
        else:
            window = describe_window(self.bandwidth.window, smoother, unit)
            title += f": h = {self.bandwidth.h:.3g} ({window})"
        tables = self.params, *self.bands(*band, **options)
        weak = (self.first_stage < WEAK).reindex(columns=self._sample.names, fill_value=False)
        texts = notes, title, self._advice
        marks = self._jumps, weak, not self._settings.family
        return plot_paths(self._sample, self.bandwidth.h, *texts, tables, self._level(), *marks, ax)

    def _level(self) -> pd.Series:
        """The constants that a plot sets the paths beside, named for its legend."""
        if self._estimates.working:
            return self.average()["estimate"].rename("average")
        changes = {"without feedback": self._estimates.feedback, "robust": self._settings.robust}
        label = ", ".join(["least squares", *(text for text, made in changes.items() if made)])
        return pd.Series(estimates_of(self._with_jumps, np.inf).least_squares(), name=label)

    def __repr__(self) -> str:
        (length, p), shares = self._params.shape, np.atleast_1d(self.bandwidth._shares)
        h = ", ".join(f"{each:.4g}" for each in shares)
        return f"<Results of {self._sample.title}: T = {length}, p = {p}, h = {h}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
