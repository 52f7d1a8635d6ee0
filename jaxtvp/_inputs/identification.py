"""Refuse samples that cannot be fitted."""

import numpy as np

from jaxtvp._base import label_text
from jaxtvp._inputs.sample import Sample

_SCREEN_ROWS = 1024
_COLLINEAR = 1e-7  # the least singular value, as a share of the largest


class Unidentified(ValueError):
    """The usable rows cannot determine the coefficients."""


def require_complete(sample: Sample) -> None:
    if not sample.present.all():
        row = int(sample.present.argmin())
        values = [sample.y[row], *sample.X[row], sample.weights[row], np.nan]
        names = sample.response, *sample.names, "weights", getattr(sample.along, "name", None)
        if sample.instruments is not None and sample.instruments.iloc[row].isna().any():
            values, names = sample.instruments.iloc[row], tuple(sample.instruments.columns)
        name = names[int(np.isnan(values).argmax())]
        lacking = f" of {sample.series}, or that series lacks the date" * bool(sample.series)
        raise ValueError(
            f"Column {name!r} is missing (NaN) at row {label_text(sample.time[row])}"
            f"{lacking}; fill or drop such rows. To give them no weight, `fit` takes "
            "missing='mask'."
        )


def require_identified(sample: Sample) -> None:
    """Refuse a sample on which not even constant coefficients could be estimated.

    With a ridge, one row is enough.
    """
    rows, p = np.flatnonzero(sample.usable), len(sample.names)
    if sample.ridge and len(rows):
        return
    if len(rows) < p:
        for name, values in zip(
            [sample.response, *sample.names], [sample.y, *sample.X.T], strict=True
        ):
            if len(values) and np.isnan(values).all():
                raise Unidentified(
                    f"Column {name!r} is missing (NaN) on every row; nothing is left to fit."
                )
        if len(sample.y) and not sample.weights.any():
            raise Unidentified("Every weight is zero; nothing is left to fit.")
        raise Unidentified(
            f"Too few rows: {sample.response!r} has {len(rows)} usable rows of {len(sample.y)} for "
            f"{p} coefficients. Add rows, fill missing values or drop regressors."
        )
    # Independence on some rows proves it on all, so the full sample is seldom looked at.
    screen = rows[:: -(-len(rows) // _SCREEN_ROWS)]
    if _dependent(sample.X[screen]).any() and (dependent := _dependent(sample.X[rows])).any():
        names = ", ".join(map(repr, sample.names[dependent]))
        if dependent.sum() == 1:
            raise Unidentified(
                f"Column {names} is zero on every usable row, so it is collinear; drop it."
            )
        raise Unidentified(f"Columns {names} are collinear; drop one of them.")


def _dependent(X: np.ndarray) -> np.ndarray:
    """Which columns enter a linear dependence, whatever their units, levels and outliers."""
    constant = (X[0] == X).all(axis=0) & (X[0] != 0)
    anchor = constant & (constant.cumsum() == 1)
    centre = np.where(anchor, 0, np.sort(X, axis=0)[len(X) // 2]) * anchor.any()
    X, noise = X - centre, rounding_of(X)
    scale = np.array([np.median(abs(x[x != 0])) if x.any() else 1.0 for x in X.T])
    scale = np.where(X.any(axis=0) | (centre == 0), scale, abs(centre))
    X /= scale
    X /= np.maximum(abs(X).max(axis=1, keepdims=True), 1)
    _, singular, directions = np.linalg.svd(np.linalg.qr(X, mode="r"))
    blur = np.linalg.norm(directions * noise / scale, axis=1) * len(X) ** 0.5
    null = directions[singular <= np.maximum(_COLLINEAR * singular[0], blur)]
    involved = (abs(null) > 1e-5).any(axis=0)
    if anchor.any() and len(null):  # undo the centring, which moved a multiple of the constant
        level = null[:, anchor][:, 0] * np.sign(X[0, anchor]) - null @ (centre / scale)
        involved[anchor] = (abs(level) > 1e-5 * (1 + abs(null) @ abs(centre / scale))).any()
    return involved


def rounding_of(X: np.ndarray) -> np.ndarray:
    """For each column whose fractions have no more digits than float32, its error; else zero."""
    probe = X[:: len(X) // 16 + 1]
    with np.errstate(over="ignore"):
        single = probe.astype(np.float32)
    short = (probe == single).all(axis=0) | (probe == single.astype(str).astype(float)).all(axis=0)
    return (short & (probe * 8 % 1 > 0).any(axis=0)) * np.median(abs(probe), axis=0) * 2**-23


def spans_constant(sample: Sample) -> bool:
    """Whether the regressors hold an intercept, perhaps as dummies that add up to one."""
    X = sample.X[sample.usable]
    if ((X[0] == X).all(axis=0) & (X[0] != 0)).any():
        return True
    return len(X) > X.shape[1] and bool(_dependent(np.column_stack([np.ones(len(X)), X]))[0])
