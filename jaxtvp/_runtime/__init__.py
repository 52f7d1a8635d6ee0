"""How steps are run, with no statistics: padding, precision, compilation, threads and progress."""
# ruff: noqa: F401

from jaxtvp._runtime.batches import batch_size, by_series, in_batches
from jaxtvp._runtime.blas import one_blas_thread
from jaxtvp._runtime.draws import draw_chunk, over_draws
from jaxtvp._runtime.job import Job, current_job, enable_x64, own_configuration, running
from jaxtvp._runtime.mesh import over_devices
from jaxtvp._runtime.padding import padded_length
from jaxtvp._runtime.progress import track
from jaxtvp._runtime.steps import Cost, Step, on_host, step, suits_numpy
from jaxtvp._runtime.threads import side_by_side, thread_count
