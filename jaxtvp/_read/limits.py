"""Refuse at once a file that would not fit in memory."""

from jaxtvp._base import machine_memory

AS_CELLS = 8  # the least memory that text takes once it is cut into cells, in bytes a byte


def require_compact(rows: int, columns: int, cells: int) -> None:
    if rows * columns > max(10**7, 100 * cells):
        raise ValueError(
            f"its {cells:,} cells are scattered over {rows:,} rows and {columns:,} columns, past "
            "the limit of 100 places for each; keep only the table"
        )


def require_memory(size: int, factor: float) -> None:
    """Refuse a file of `size` bytes that would take `factor` times as much to read."""
    if size * factor > (limit := machine_memory()):
        raise ValueError(
            f"reading its {size / 2**30:,.1f} GiB needs at least {size * factor / 2**30:,.1f} GiB "
            f"of memory, past the limit of {limit / 2**30:,.1f} GiB; split the file"
        )


def out_of_memory() -> str:
    return (
        f"out of memory, of which the limit is {machine_memory() / 2**30:,.1f} GiB; use fewer rows "
        "or columns, or close other programs"
    )
