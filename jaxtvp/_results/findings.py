"""What a fit found: each coefficient's average, and one verdict on whether it moves."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs import Sample
from jaxtvp._results.jumps import jump_text
from jaxtvp._results.plots import usual_dates

MOVES, STEADY, UNCLEAR, HELD, JUMPS = "moves", "steady", "cannot tell", "held constant", "jumps"
_LEVEL = 0.05
_SLIGHT = 2.0  # standard errors of its average, within which a steady coefficient stays


def verdicts_of(
    test: Any, movement: np.ndarray, held: np.ndarray, tracked: np.ndarray, jumping: np.ndarray
) -> np.ndarray:
    """For each term. `tracked` marks those whose own window, chosen from the data, shows movement.

    None moves unless the joint test rejects. If it does, and no term's own test, none is steady.
    """
    own = test.by_coefficient["pvalue"].to_numpy()
    moves = (own <= _LEVEL) & (test.pvalue <= _LEVEL)
    unexplained = test.pvalue <= _LEVEL and not moves.any()
    steady = (own > _LEVEL) & (movement <= _SLIGHT) & ~tracked & (not unexplained)
    return np.select([jumping, held, moves, steady], [JUMPS, HELD, MOVES, STEADY], UNCLEAR)


def p_text(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


class Findings(NamedTuple):
    """The first three tables are (T, p). The test and what rests on it are None with no fit."""

    params: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    windows: pd.Series
    test: Any
    averages: Any
    verdicts: Any
    jumps: pd.DataFrame  # by position

    def sentences(self, sample: Sample) -> list[str]:
        """A paragraph for each coefficient that was free to move, and one for the joint test."""
        if np.isnan(self.test.pvalue):
            return ["There are too few dates to test whether anything varies."]
        if self.test.statistic == 0:
            jumps = ", with these jumps," * (JUMPS in self.verdicts)
            return [f"Constant coefficients{jumps} fit exactly."]
        tested = f"({p_text(self.test.pvalue)} against all being constant)"
        if JUMPS in self.verdicts:
            drift = (
                "some coefficient drifts" if self.test.pvalue <= _LEVEL else "no drift is detected"
            )
            joint = f"Beside the jumps, {drift} ({p_text(self.test.pvalue)} against no drift)."
        elif MOVES in self.verdicts:
            joint = f"Some coefficient varies {tested}."
        elif self.test.pvalue <= _LEVEL:
            joint = f"Some coefficient varies {tested}, but the data cannot tell which."
        else:
            joint = f"No variation is detected at the 5% level {tested}."
        return [*(f"{self._movement(j, sample)} {self._average(j)}" for j in sample.varying), joint]

    def _average(self, j: int) -> str:
        estimate, lower, upper, pvalue = self.averages.iloc[j]
        interval = f"{self.averages.attrs['level']:.0%} interval {lower:.3g} to {upper:.3g}"
        return f"Its average is {estimate:.3g} ({interval}; {p_text(pvalue)} against zero)."

    def _movement(self, j: int, sample: Sample) -> str:
        path, lower, upper = (table.iloc[:, j].to_numpy() for table in self[:3])
        name, pvalue = self.params.columns[j], self.test.by_coefficient["pvalue"].iloc[j]
        tested = f"({p_text(pvalue)} against constancy)"
        if self.verdicts[j] == JUMPS:
            drifts = "also drifts" if max(pvalue, self.test.pvalue) <= _LEVEL else "shows no drift"
            beside = f", and {drifts} ({p_text(pvalue)} against none)" * bool(pvalue >= 0)
            return f"{name} jumps {jump_text(sample, self.jumps.query(f'term == {j}'))}{beside}."
        if np.isnan(pvalue):
            return f"The data cannot tell whether {name} moves, as it is present on too few dates."
        if self.verdicts[j] == STEADY:
            return f"{name} is steady {tested}."
        if self.verdicts[j] == UNCLEAR:
            chance = ", which the joint test does not bear out" * bool(pvalue <= _LEVEL)
            return f"The data cannot tell whether {name} moves {tested[:-1]}{chance})."
        if np.ptp(path[~np.isnan(path)]) <= 1e-9 * np.nanmax(abs(path)):
            return f"{name} moves {tested}, which its infinite window does not follow."
        path = np.where(usual_dates(lower, upper) | np.isnan(upper).all(), path, np.nan)
        low, high = (
            f"{path[t]:.3g} ({sample.row_text(t)})"
            for t in (np.nanargmin(path), np.nanargmax(path))
        )
        return f"{name} moves {tested}, between {low} and {high}."

    def claims(self) -> pd.DataFrame:
        """The averages and the verdicts, as text."""
        table = (
            self.averages.iloc[:, :3].map("{:.4g}".format).rename(columns={"estimate": "average"})
        )
        table["p, zero"] = self.averages["pvalue"].map("{:.3f}".format)
        table["verdict"] = self.verdicts
        table["p, constant"] = self.test.by_coefficient["pvalue"].map("{:.3f}".format)
        return table.replace("nan", "-").rename_axis(None)

    def paths(self) -> pd.DataFrame:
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
        return table.rename_axis(None)
