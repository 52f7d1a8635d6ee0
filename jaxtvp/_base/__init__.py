"""What every layer shares: argument checks, the wording of messages, and colours."""

from jaxtvp._base.checks import (
    require_between,
    require_choice,
    require_count,
    require_level,
    require_positive,
    require_seed,
)
from jaxtvp._base.colours import ACCENT, GREY, INK
from jaxtvp._base.messages import label_text, listing, runs_text, warn

__all__ = [
    "ACCENT",
    "GREY",
    "INK",
    "label_text",
    "listing",
    "require_between",
    "require_choice",
    "require_count",
    "require_level",
    "require_positive",
    "require_seed",
    "runs_text",
    "warn",
]
