"""What every figure shares. matplotlib is slow to import, so it loads on use."""

from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, ACCENT, GREY = "#1f4e79", "#c55a11", "#666666"


def new_figure(width: float, height: float) -> "Figure":
    """A figure that `plt.show()` knows of, and that a notebook shows once."""
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(width, height), layout="constrained")
    vars(figure)["_repr_mimebundle_"] = partial(_being_shown, figure)
    return figure


def _being_shown(figure: "Figure", **_: Any) -> dict[str, Any]:
    """Shown as a cell's value, it must leave the open figures, which show when the cell ends."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}
