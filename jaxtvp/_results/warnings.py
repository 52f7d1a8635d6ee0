"""Tell the caller which rows and dates a fit lost, and why."""

import jax.numpy as jnp
import numpy as np

from jaxtvp._bandwidth import Bandwidth
from jaxtvp._base import runs_text, warn
from jaxtvp._device import Smoother
from jaxtvp._inputs import Sample


def nothing_valid(sample: Sample, bandwidth: Bandwidth) -> str:
    return (
        f"Too few rows in every window: at h = {bandwidth.h:.3g}, a half-width of "
        f"{bandwidth.window:.3g} rows, no date identifies the {len(sample.names)} coefficients of "
        f"{sample.response!r}. Widen the bandwidth, or drop nearly collinear regressors."
    )


def warm_up(smoother: Smoother, usable: np.ndarray, p: int) -> np.ndarray:
    """The first dates of a one-sided fit, which have fewer rows than unknowns, as is expected."""
    return (usable.cumsum() < smoother.unknowns(p)) & (smoother.side == "past")


def warn_of_losses(
    sample: Sample,
    smoother: Smoother,
    bandwidth: Bandwidth,
    valid: np.ndarray,
    identified: np.ndarray,
) -> None:
    """One warning for missing rows and the dates they empty, and one for other singular dates."""
    missing = ~sample.present
    lost = ~valid
    if lost.any():
        lost &= ~warm_up(smoother, sample.usable, len(sample.names))
    if missing.any():
        starved = lost & _starved(sample, smoother, bandwidth) if lost.any() else lost
        lost = lost & ~starved
        warn(
            f"{missing.sum()} of {len(missing)} rows have missing values and get no weight "
            f"({runs_text(missing, sample.time)})."
            + f" That leaves no estimate at {runs_text(starved, sample.time)}."
            * bool(starved.any())
        )
    if lost.any():
        names = ", ".join(map(repr, sample.names[~identified[:, lost].all(axis=1)]))
        warn(
            f"The window cannot identify {names or 'the coefficients'} at {lost.sum()} dates "
            f"({runs_text(lost, sample.time)}): there it is constant or collinear, or rows are "
            "too few. Those dates are NaN, with `valid` False; a wider bandwidth may help."
        )


def _starved(sample: Sample, smoother: Smoother, bandwidth: Bandwidth) -> np.ndarray:
    """The dates whose window has fewer usable rows than unknowns."""
    length, p = sample.X.shape
    reach = int(smoother.reach(jnp.asarray(bandwidth.window), length))
    before = np.append(0, sample.usable.cumsum())
    dates = np.arange(length)
    stop = np.minimum(dates + 1 + reach * (smoother.side == "both"), length)
    return before[stop] - before[np.maximum(dates - reach, 0)] < smoother.unknowns(p)
