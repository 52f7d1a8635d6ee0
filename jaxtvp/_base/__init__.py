"""What every layer shares: argument checks, the wording of messages, and figures."""

from jaxtvp._base.checks import (
    require_between,
    require_choice,
    require_count,
    require_level,
    require_positive,
    require_seed,
)
from jaxtvp._base.figures import ACCENT, GREY, INK, new_figure
from jaxtvp._base.messages import label_text, listing, runs_text, warn

__all__ = [
    "ACCENT",
    "GREY",
    "INK",
    "label_text",
    "listing",
    "new_figure",
    "require_between",
    "require_choice",
    "require_count",
    "require_level",
    "require_positive",
    "require_seed",
    "runs_text",
    "warn",
]
