"""Tell the caller which rows and dates a fit lost, and why."""

import numpy as np

from jaxtvp._bandwidth import Bandwidth, length_text
from jaxtvp._base import runs_text, warn
from jaxtvp._fitting import Settings, nearly_collinear, rows_in_windows
from jaxtvp._inputs import Sample
from jaxtvp.core._regression.design import weight_limit

CONSTANTS_SEE_AHEAD = (
    "Constant coefficients are estimated from the whole sample, so with side='past' later rows "
    "still move earlier estimates. For forecasts from earlier rows alone, use backtest."
)
FEEDBACK_SEES_AHEAD = (
    "Feedback is measured on the whole sample, so with side='past' later rows still move earlier "
    "estimates. For forecasts from earlier rows alone, use backtest with the same horizon."
)


def nothing_valid(sample: Sample, settings: Settings, bandwidth: Bandwidth) -> str:
    if (most := rows_in_windows(sample, settings, bandwidth.h).max()) < settings.min_rows:
        return (
            f"No window of {sample.title!r} holds min_rows={settings.min_rows}: the fullest has "
            f"{most} observed rows. Lower min_rows, or widen the window."
        )
    return nearly_collinear(sample, settings) or (
        f"Too few rows in every window: at h = {bandwidth.h:.3g}, a half-width of "
        f"{length_text(bandwidth.window, bandwidth._unit, 1)}, no date identifies the "
        f"{len(sample.names)} coefficients of {sample.title!r}. Widen the bandwidth, or drop "
        "nearly collinear regressors."
    )


def unexpected(sample: Sample, settings: Settings, h: float, lost: np.ndarray) -> np.ndarray:
    """The `lost` dates but the first of a one-sided fit, and those that `min_rows` rules out."""
    smoother, lost = settings.smoother, lost.copy()
    if smoother.side == "past" and lost.any():
        seen = sample.usable[: np.flatnonzero(lost)[-1] + 1].cumsum()
        lost[: len(seen)] &= seen >= max(smoother.unknowns(len(sample.varying)), settings.min_rows)
    if settings.min_rows and lost.any():
        lost &= rows_in_windows(sample, settings, h) >= settings.min_rows
    return lost


def warn_of_losses(
    sample: Sample,
    settings: Settings,
    bandwidth: Bandwidth,
    valid: np.ndarray,
    identified: np.ndarray,
) -> None:
    """One warning for missing rows and the dates they empty, and one for other singular dates."""
    missing = ~sample.present
    lost = unexpected(sample, settings, bandwidth.h, ~valid)
    if missing.any():
        unknowns = settings.smoother.unknowns(len(sample.varying))
        starved = lost & (lost.any() and rows_in_windows(sample, settings, bandwidth.h) < unknowns)
        lost = lost & ~starved
        warn(
            f"{missing.sum()} of {len(missing)} rows have missing values and get no weight "
            f"({runs_text(missing, sample.time)})."
            + f" That leaves no estimate at {runs_text(starved, sample.time)}."
            * bool(starved.any())
        )
    if sample.along is not None and (lost := lost & sample.along.notna()).any():
        warn(
            f"{sample.along.name!r} is too sparse around {lost.sum()} rows "
            f"({sample.runs_text(lost)}), or a regressor is constant there. Those rows are NaN, "
            "with `valid` False; a wider bandwidth may help."
        )
    elif lost.any():
        names = ", ".join(map(repr, sample.names[~identified[lost].all(axis=0)]))
        warn(
            f"The window cannot identify {names or 'the coefficients'} at {lost.sum()} dates "
            f"({runs_text(lost, sample.time)}): there it is constant or collinear, or rows are "
            "too few. Those dates are NaN, with `valid` False; a wider bandwidth may help."
        )


def warn_of_options(sample: Sample, settings: Settings, feedback: bool) -> None:
    """Warn where the options do less than the caller may think."""
    if sample.constant and settings.smoother.side == "past":
        warn(CONSTANTS_SEE_AHEAD)
    if feedback and settings.smoother.side == "past":
        warn(FEEDBACK_SEES_AHEAD)
    if settings.working and settings.smoother.side == "past":
        warn(
            "With instruments, family= or quantile=, the working regression takes its scale from "
            "the whole sample, so with side='past' later rows still move earlier estimates."
        )
    heaviest = np.fmax.reduce(sample.weights)
    if (
        light := sample.weights < heaviest / weight_limit(settings.dtype) ** 2
    ).any() and sample.weights[light].any():
        warn(
            f"The weights span more than {settings.dtype} can square, so standard errors, bands "
            "or estimates are NaN at the lightest dates. For decay, use kernel='exponential'."
        )
