"""What every layer shares: argument checks, messages, figures and process-wide state."""
# ruff: noqa: F401

from jaxtvp._base.checks import (
    require_between,
    require_choice,
    require_count,
    require_level,
    require_positive,
    require_seed,
)
from jaxtvp._base.figures import (
    ACCENT,
    GREY,
    INK,
    add_legend,
    figure_of,
    finish_panel,
    label_time,
    new_figure,
    panel_axes,
    plotted_time,
)
from jaxtvp._base.filters import FILTERS_KEPT, ignoring, keeps_filters
from jaxtvp._base.groups import groups_of
from jaxtvp._base.messages import as_spoken, label_text, listing, runs_text, warn
from jaxtvp._base.process import SharedContext, machine_memory, refuse_fork
