"""A panel's results: the coefficients have a row for each date, and the residuals for each row."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth, Selection
from jaxtvp._fitting import Adjusted, Adjustment, PositionEstimates, jump_part
from jaxtvp._inputs import Sample
from jaxtvp._results import Results, Section


class PanelResults(Results):
    def __init__(
        self,
        estimates: PositionEstimates,
        given: Sample,
        chosen: tuple[Bandwidth, Selection],
        params: np.ndarray,
        notes: Section,
    ) -> None:
        unchanged = Adjustment(estimates.sample, estimates.sample)
        super().__init__(Adjusted(estimates, unchanged), *chosen, params)
        self._panel, self._given, self._notes = estimates, given, notes

    @cached_property
    def _in_sample(self) -> tuple[pd.Series, ...]:
        rows, fitted = self._panel.model, self._panel.in_sample()[0]
        fitted = fitted + jump_part(rows)
        valid = self.valid.to_numpy()[rows.places.at]
        return tuple(
            pd.Series(np.where(valid, each, np.nan), rows.sample.index, name=name)
            for name, each in zip(
                ("fitted", "resid"), (fitted, self._given.y - fitted), strict=True
            )
        )

    @property
    def _pattern(self) -> Sample:
        rows = self._panel.model
        if rows.effects or rows.sample.recipe is None:
            raise ValueError(
                "A panel with effects or lags cannot forecast a row from that row alone. Multiply "
                "its regressors by params.iloc[-1], and add its effects; or, for lags, compute "
                "them beforehand as columns."
            )
        return rows.sample

    def _cautions(self, *_: Any) -> dict[str, Section]:
        return {"Panel": self._notes}
