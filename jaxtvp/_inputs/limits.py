"""Refuse jobs that have too many coefficients, or cannot fit in memory."""

from jaxtvp._base import machine_memory
from jaxtvp._engine import device_memory

MOST_COEFFICIENTS, MOST_WITH_RIDGE = 64, 256


def require_coefficients(p: int, most: int = MOST_WITH_RIDGE) -> None:
    if p > most:
        usual = f"{MOST_COEFFICIENTS}, or {MOST_WITH_RIDGE} where ridge= can be given"
        limit = usual if most in (MOST_COEFFICIENTS, MOST_WITH_RIDGE) else most
        raise ValueError(
            f"{p} coefficients are past the limit of {limit}. Drop or combine "
            "regressors, and check that X has one row for each date."
        )


def require_room(rows: int, p: int, values_per_row: int, most: int = MOST_WITH_RIDGE) -> None:
    """Refuse at once a job that will hold about `rows * values_per_row` float64 values."""
    require_coefficients(p, most)
    needed = 8 * rows * values_per_row
    for holder, there in (("machine", machine_memory()), ("device", device_memory())):
        if needed > there:
            raise ValueError(
                f"This job, of {rows:,} rows and {p} coefficients, needs about "
                f"{needed / 2**30:,.0f} GiB of memory and the {holder} has {there / 2**30:,.0f} "
                "GiB. Use fewer rows, regressors or series at a time."
            )


def require_table(rows: int, p: int, responses: int) -> None:
    """Refuse data that are empty, or whose estimates alone would not fit."""
    if not (p and responses):
        raise ValueError("There is nothing to fit: give at least one response and one regressor.")
    require_room(rows, p, (p + 2) * (responses + 1))
