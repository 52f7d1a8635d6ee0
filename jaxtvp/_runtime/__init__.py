"""How steps are run, with no statistics: padding, precision, compilation, threads and progress."""

from jaxtvp._runtime.batches import batch_size, by_series, in_batches
from jaxtvp._runtime.draws import draw_chunk, over_draws
from jaxtvp._runtime.job import Job, current_job, enable_x64, own_configuration, running
from jaxtvp._runtime.mesh import over_devices
from jaxtvp._runtime.padding import padded_length
from jaxtvp._runtime.progress import track
from jaxtvp._runtime.steps import Cost, Step, step, suits_numpy
from jaxtvp._runtime.threads import side_by_side, thread_count

__all__ = [
    "Cost",
    "Job",
    "Step",
    "batch_size",
    "by_series",
    "current_job",
    "draw_chunk",
    "enable_x64",
    "in_batches",
    "over_devices",
    "over_draws",
    "own_configuration",
    "padded_length",
    "running",
    "side_by_side",
    "step",
    "suits_numpy",
    "thread_count",
    "track",
]
