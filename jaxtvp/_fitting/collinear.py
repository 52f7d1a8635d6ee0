"""Name the regressors that are too close to a dependence for any window to tell them apart."""

import numpy as np

from jaxtvp._base import listing
from jaxtvp._fitting.settings import Settings
from jaxtvp._inputs import Sample


def nearly_collinear(sample: Sample, settings: Settings) -> str:
    """The cause and the fix, for a fit that has identified nothing; "" if this is not the cause."""
    X = sample.X[sample.usable]
    if len(X) <= X.shape[1] or (moves := np.ptp(X, axis=0) > 0).sum() < 2:
        return ""
    X = X[:, moves] - X[:, moves].mean(axis=0) * (not moves.all())
    _, sizes, mixes = np.linalg.svd(np.linalg.qr(X / np.linalg.norm(X, axis=0), mode="r"))
    least = 10 * np.finfo(settings.dtype).eps ** 0.75  # a little over the solver's tolerance
    if not (involved := (abs(mixes[sizes**2 < least]) > 0.05).any(axis=0)).any():
        return ""
    names = listing(map(repr, sample.names[moves][involved]))
    finer = ", or use dtype='float64'" * (settings.dtype == "float32")
    return (
        f"Columns {names} are nearly collinear, so no window can tell their coefficients apart. "
        f"Drop one of them, or replace it by their difference{finer}."
    )
