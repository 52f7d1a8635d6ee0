"""What a panel's effects rule out, and what its user should be told."""

import numpy as np

from jaxtvp._base import listing, warn
from jaxtvp._fitting import FEWEST_DATES, Settings
from jaxtvp._inputs import Panel, Sample, rounding_of
from jaxtvp.panel._rows import PanelRows

EFFECTS = {  # the name of each kind, and the way in which a term must vary beside it
    "unit": ("unit effects", "within a unit"),
    "date": ("date effects", "across the units of a date"),
    "both": ("unit and date effects", "other than by unit and by date"),
}
_PROBED_UNITS = 50
_FEW_DATES = 20


def require_compatible(panel: Panel, settings: Settings, effects: str | None, method: str) -> None:
    within = effects in ("unit", "both")
    if within and method != "pooled":
        raise ValueError(
            "Fama and MacBeth's regressions each see one row of a unit, so they cannot have unit "
            "effects. Use method='pooled', or leave the effects out."
        )
    if settings.working and method != "pooled":
        raise ValueError(
            "method='fama-macbeth' does not go with instruments, family= or quantile=."
        )
    if effects and (settings.family or settings.quantile):
        raise ValueError(
            "Effects do not go with family= or quantile=, as a window cannot take them out of such "
            "a model. Fit the pooled panel, with the units' means as regressors if need be."
        )
    if within and panel.units is None:
        raise ValueError("Unit effects need by=, the column that names each row's unit.")
    if within and settings.robust and settings.smoother.side == "past":
        raise ValueError(
            "robust=True judges a row against its unit's whole history, which side='past' rules "
            "out. Leave out one of them, or the unit effects."
        )


def require_unabsorbed(rows: PanelRows, effects: str) -> None:
    """What the effects leave of each term, and of any mix of them, must be more than rounding."""
    X, names = rows.sample.X[rows.used], rows.sample.names
    columns, scale = rows.columns[:-1], np.diagonal(rows.plain.basis)
    left = np.array([columns @ (each * rows.weights) for each in columns]) / rows.weights.sum()
    left /= np.outer(scale, scale)
    noise = (1e-12 if rows.sample.float32 else 1e-16) * X.var(axis=0) + 1e-26 * X[0] ** 2
    noise = np.sqrt(noise + rounding_of(X) ** 2 + 1e-13 * left.diagonal())
    sizes, mixes = np.linalg.eigh(left / np.outer(noise, noise))
    alone, mixed = left.diagonal() <= noise**2, (abs(mixes[:, sizes <= 1]) > 1e-3).any(axis=1)
    if (lost := next(filter(np.any, (alone, ~rows.whole.identified[:, 0])), mixed)).any():
        kind, varies = EFFECTS[effects]
        raise ValueError(
            f"The {kind} absorb {listing(map(repr, names[lost]))}: alone or with other "
            f"regressors, such a term does not vary {varies}. Drop it, or the effects."
        )


def require_cross_sections(rows: PanelRows) -> None:
    """Fama and MacBeth's estimator leaves out a date that cannot identify its own slopes."""
    filled = np.bincount(rows.at, minlength=rows.dates) > 0
    lost = filled & (rows.counts == 0)
    cause = "the rows are too few, or a regressor is the same for all the rows of a date"
    if lost.sum() == filled.sum():
        raise ValueError(
            f"No date's cross-section identifies the coefficients: {cause}. Drop such a "
            "regressor, or use method='pooled'."
        )
    if lost.any():
        warn(f"{lost.sum():,} dates have no slopes of their own, and get no weight: {cause}.")


def has_lagged_response(panel: Panel) -> bool:
    """In the formula, or as a column that some units show to be the response one row earlier."""
    assert panel.units is not None and panel.rows.places is not None
    sample, some = panel.rows, np.flatnonzero(panel.units < _PROBED_UNITS)
    some = some[np.lexsort((panel.rows.places.at[some], panel.units[some]))]
    later, earlier = some[1:], some[:-1]
    pairs = panel.units[later] == panel.units[earlier]
    pairs &= sample.usable[later] & ~np.isnan(sample.y[earlier])
    equal = np.isclose(sample.X[later[pairs]], sample.y[earlier[pairs], None], 1e-6, 0)
    return panel.lagged or bool((equal.sum(axis=0) > 0.99 * max(pairs.sum(), 10)).any())


def nickell_note(dates: float) -> str:
    return (
        "A lagged response beside unit effects has Nickell's bias: its coefficient is too low by "
        f"about (1 + rho) / n, where n counts a unit's dates in one window, here {dates:,.0f} at "
        "most. More units do not help, and the band leaves it out. Widen the window, or drop the "
        "effects."
    )


def size_notes(dates: int) -> list[str]:
    """On too few dates with an estimate."""
    few = (
        f"With {dates} dates, drift is hard to tell from shocks that a date's rows share. The band "
        "is then wide, and the test has little power."
    )
    return [few] * (FEWEST_DATES <= dates < _FEW_DATES)


def warn_of_missing(sample: Sample) -> None:
    if len(missing := np.flatnonzero(~sample.present)):
        warn(
            f"{len(missing):,} of {len(sample.y):,} rows have missing values and get no weight. "
            f"The first is at position {missing[0]} of the table."
        )
