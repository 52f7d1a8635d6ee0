"""Keep NumPy's BLAS to one thread while a step runs in it.

On matrices this small its threads only wait for each other, which on a busy machine takes many
times as long as the work.
"""

from functools import cache

from threadpoolctl import ThreadpoolController

from jaxtvp._base import SharedContext


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


ONE_BLAS_THREAD = SharedContext(lambda: _libraries().limit(limits=1))
