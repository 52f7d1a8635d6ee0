"""A panel's results: the coefficients have a row for each date, and the residuals for each row."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth, Selection
from jaxtvp._fitting import Adjusted
from jaxtvp._inputs import Sample
from jaxtvp._results import Results, Section


class PanelResults(Results):
    def __init__(
        self,
        estimates: Adjusted,
        given: Sample,
        chosen: tuple[Bandwidth, Selection],
        params: np.ndarray,
        notes: Section,
    ) -> None:
        super().__init__(estimates, *chosen, params)
        self._given, self._notes = given, notes

    @cached_property
    def _in_sample(self) -> tuple[pd.Series, ...]:
        rows, fitted = self._estimates.model, self._estimates.fitted_values()
        valid = rows.on_own_rows(self.valid.to_numpy())
        return tuple(
            pd.Series(np.where(valid, each, np.nan), rows.sample.index, name=name)
            for name, each in {"fitted": fitted, "resid": self._given.y - fitted}.items()
        )

    @property
    def _pattern(self) -> Sample:
        rows = self._estimates.model
        if rows.effects or rows.sample.recipe is None:
            raise ValueError(
                "A panel with effects or lags cannot forecast a row from that row alone. Multiply "
                "its regressors by params.iloc[-1], and add its effects; or, for lags, compute "
                "them beforehand as columns."
            )
        return rows.sample

    def _cautions(self, *_: Any) -> dict[str, Section]:
        return {"Panel": self._notes}
