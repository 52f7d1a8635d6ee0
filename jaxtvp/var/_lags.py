"""Choose a VAR's number of lags."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtvp._fitting import Settings
from jaxtvp._inputs import Unidentified, Variables
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._var.estimate import fit_system
from jaxtvp.var._equations import coefficient_count, equations, loaded, series_of, shortfall
from jaxtvp.var._selection import choose_coefficients

PENALTIES: dict[str, Callable[[int], float]] = {
    "aic": lambda n: 2,
    "bic": np.log,
    "hqic": lambda n: 2 * np.log(np.log(n)),
}
_USUAL_MOST = 4


def lag_criteria(
    data: Variables, settings: Settings, criterion: str, most: int | None
) -> pd.Series:
    """The criterion for each number of lags, on the same rows and at the same two-sided bandwidth.

    If each candidate had a bandwidth of its own, a narrow local mean could stand in for the lags.
    So all use the bandwidth that suits the most lags. If the winner suits a narrower one, they are
    compared again at that.
    """
    if most is None:
        most = next((lags for lags in range(_USUAL_MOST, 1, -1) if not shortfall(data, lags)), 1)
    settings, k = replace(settings, smoother=Smoother(), min_rows=0), len(data.names)
    systems = [equations(data, lags, most) for lags in range(most, -1, -1)][::-1]
    sizes = np.array([coefficient_count(data, lags) for lags in range(most + 1)])

    def width_for(lags: int) -> float:
        with loaded(systems[lags], settings) as regression:
            return choose_coefficients(regression, lags).h

    def criteria_at(h: float) -> np.ndarray:
        fits = []
        for samples in systems:
            with loaded(samples, settings) as regression:
                found, trace = fit_system(regression.fit(h), series_of(regression))
                own = regression.unpad(found.resid)
            fits.append((own, float(trace) / max((~np.isnan(own[:, 0])).sum(), 1)))
        resid, leverage = (np.array(each, float) for each in zip(*fits, strict=True))
        resid = resid[:, ~np.isnan(resid).any(axis=(0, 2))]
        if (rows := resid.shape[1]) < sizes[-1] + k:
            raise Unidentified(f"There are too few rows to identify {most} lags; lower max_lags.")
        logs = np.linalg.slogdet(resid.swapaxes(1, 2) @ resid / rows)[1]
        return logs + k * (2 * leverage + (PENALTIES[criterion](rows) - 2) * sizes / rows)

    values = criteria_at(h := width_for(most))
    if (lags := max(int(values.argmin()), 1)) < most and (narrower := width_for(lags)) < h:
        values = criteria_at(narrower)
    return pd.Series(values, pd.RangeIndex(most + 1, name="lags"), name=criterion.upper())
