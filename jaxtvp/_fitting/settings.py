"""The options of a fit that are neither data nor bandwidth."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from pandas.api.types import is_list_like

from jaxtvp._base import require_between, require_choice, require_count, require_seed, warn
from jaxtvp._inputs import stages_of
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._working.losses import FAMILIES

Shares = float | tuple[float, ...]  # h: one for all coefficients that vary, or one for each
_WITHOUT_FLOAT64 = ("tpu", "metal")


@dataclass(frozen=True)
class Settings:
    """Everything about a fit but its data and its bandwidth."""

    smoother: Smoother
    seed: int
    dtype: str
    progress: bool | None
    min_rows: int = 0
    horizon: int | None = None  # the rows after x_t at which y_t is known
    robust: bool = False
    many: bool = False  # whether this is one of many series, over which compiling pays off
    jumps: Any = False  # True, or the dates as they were given
    family: str | None = None
    quantile: float | None = None
    instrumented: bool = False
    feedback: bool = True  # whether a horizon removes its bias, as well as allowing for the overlap

    @property
    def working(self) -> bool:
        """Whether the fit repeats a working regression."""
        return bool(self.family or self.quantile or self.instrumented)

    @property
    def overlap(self) -> int:
        return (self.horizon or 1) - 1


def read_settings(
    smoother: Smoother,
    seed: Any,
    dtype: Any,
    progress: bool | None,
    min_rows: Any,
    horizon: Any = None,
    robust: Any = False,
    *,
    formula: Any = None,
    jumps: Any = False,
    family: Any = None,
    quantile: Any = None,
    ridge: Any = 0.0,
) -> Settings:
    """The `formula` says whether there are instruments. The `ridge` is only checked against."""
    require_seed(seed)
    if min_rows is not None:
        require_count("min_rows", min_rows, 1)
    if horizon is not None:
        require_count("horizon", horizon, 1)
    if not isinstance(robust, bool | np.bool_):
        raise ValueError(f"robust must be True or False, not {robust!r}.")
    if family is not None:
        require_choice("family", family, FAMILIES)
    if quantile is not None:
        require_between("quantile", quantile, 0, 1, "between 0 and 1, such as 0.05")
    instrumented, jumps = bool(stages_of(formula)[1]), _read_jumps(jumps, smoother.side)
    working = {"instruments": instrumented, "family=": family, "quantile=": quantile}
    for group in (
        working | {"robust=": robust},
        working | {"ridge=": ridge},
        {"jumps=": jumps, "ridge=": ridge},
    ):
        if len(asked := [name for name, value in group.items() if value]) > 1:
            raise ValueError(f"{asked[0]} and {asked[1]} do not go together; leave out one.")
    return Settings(
        smoother,
        int(seed),
        _read_dtype(dtype),
        progress,
        int(min_rows or 0),
        horizon and int(horizon),
        bool(robust),
        jumps=jumps,
        family=family,
        quantile=quantile and float(quantile),
        instrumented=instrumented,
        feedback=not any(working.values()),
    )


def _read_dtype(dtype: Any) -> str:
    name = "float64" if dtype is float else getattr(dtype, "__name__", str(dtype))
    require_choice("dtype", name, ("float64", "float32"))
    if name == "float64" and (device := jax.default_backend().lower()) in _WITHOUT_FLOAT64:
        name = "float32"
        warn(
            f"The {device} device has no float64, so this fit uses float32. Pass dtype='float32' "
            "to accept that, or set JAX_PLATFORMS=cpu for full precision."
        )
    return name


def _read_jumps(jumps: Any, side: str) -> Any:
    if jumps is None or isinstance(jumps, bool | np.bool_):
        jumps = bool(jumps)
    elif not isinstance(jumps, Mapping):
        if not is_list_like(jumps):
            raise ValueError(
                f"jumps must be True, a list of dates such as [{jumps!r}], or a dict of such lists "
                "by term."
            )
        jumps = list(jumps)
    if jumps and side == "past":
        raise ValueError(
            "jumps= dates and measures a jump by the rows after it, which side='past' rules out. "
            "Leave out one of them."
        )
    return deepcopy(jumps)
