"""What a fit found: which coefficients move, and over what range."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs import Sample
from jaxtvp._results.plots import FAR_WIDER

_LEVEL = 0.05


class Findings(NamedTuple):
    """Each table is (T, p). `test` is None for a series that could not be fitted."""

    params: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    windows: pd.Series
    test: Any

    def sentences(self, sample: Sample) -> list[str]:
        """One for each coefficient that was free to move, and one for the joint test."""
        pvalues = self.test.by_coefficient["pvalue"].to_numpy()
        if np.isnan(self.test.pvalue):
            return ["There are too few dates to test whether anything varies."]
        lines = [self._about(j, sample, pvalues[j]) for j in sample.varying]
        verdict = (
            "Some coefficient varies" if self.test.pvalue <= _LEVEL else "No variation is detected"
        )
        joint = f"joint statistic {self.test.statistic:.4g}, p-value {self.test.pvalue:.3g}"
        return [*lines, f"{verdict} at the 5% level: {joint}."]

    def _about(self, j: int, sample: Sample, pvalue: float) -> str:
        path, lower, upper = (table.iloc[:, j].to_numpy() for table in self[:3])
        name, tested, moves = self.params.columns[j], f"p = {pvalue:.3f}", pvalue <= _LEVEL
        if np.isinf(self.windows.iloc[j]):
            last = np.flatnonzero(~np.isnan(path))[-1]
            band = f"{lower[last]:.3g} to {upper[last]:.3g}"
            finding = f"{name} is constant, at {path[last]:.3g} ({tested}), with a band of {band}."
            doubt = " The test rejects constancy, but the movement is too small to track."
            return finding + doubt * int(moves)
        # Like the plot, leave out the few dates whose windows are nearly empty.
        spread = np.nan_to_num(upper - lower, nan=np.inf)
        path = np.where(spread <= FAR_WIDER * np.median(spread[~np.isnan(path)]), path, np.nan)
        low, high = (
            f"{path[t]:.3g} ({sample.row_text(t)})"
            for t in (np.nanargmin(path), np.nanargmax(path))
        )
        if moves:
            return f"{name} moves ({tested}), between {low} and {high}."
        return (
            f"{name} shows no clear movement ({tested}); its estimate is between {low} and {high}."
        )

    def table(self) -> pd.DataFrame:
        valid = self.params.iloc[:, 0].notna().to_numpy()
        params, lower, upper = (each[valid] for each in self[:3])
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
        if not self.test.statistic > 0:  # the band is rounding error, or there is none
            table["excludes 0"] = "-"
        table["p-value"] = self.test.by_coefficient["pvalue"].map("{:.3f}".format)
        return table.rename_axis(None)
