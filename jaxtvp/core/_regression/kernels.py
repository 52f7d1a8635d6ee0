"""The kernels, and the windows that a kernel, a degree and a side define."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtvp._base import require_choice
from jaxtvp._engine import Window, xp

_SMOOTH_NODES = 24  # interpolate a kernel that is no polynomial to rounding error between its cuts


class Kernel(NamedTuple):
    """A kernel on its support, where between `cuts` it is a polynomial or as good as one."""

    profile: Callable[[Any], Any]
    order: int | None  # the polynomial's degree
    cuts: tuple[float, ...] = ()
    radius: float = 1.0
    bulk: float = 1.0  # the radius that holds nearly all of its weight
    width_name: str = "window"  # what a summary calls its width


KERNELS = {
    "epanechnikov": Kernel(lambda u: 3 / 4 * (1 - u * u), 2),
    "uniform": Kernel(lambda u: 1 / 2 + 0 * u, 0),
    "triangular": Kernel(lambda u: 1 - abs(u), 1, (0,)),
    "biweight": Kernel(lambda u: 15 / 16 * (1 - u * u) ** 2, 4),
    "triweight": Kernel(lambda u: 35 / 32 * (1 - u * u) ** 3, 6),
    "gaussian": Kernel(
        lambda u: math.e ** (-u * u / 2) / math.sqrt(2 * math.pi),
        None,
        (-6, -3, 0, 3, 6),
        9.0,
        3.0,
        "standard deviation",
    ),
    "exponential": Kernel(
        lambda u: math.log(2) / 2 * 2.0 ** -abs(u), None, (-16, 0, 16), 48.0, 8.0, "half-life"
    ),
}


@jax.tree_util.register_static
@dataclass(frozen=True)
class Smoother:
    """The static choices of a local regression. `width` in its methods is H = T h, in rows."""

    kernel: str = "epanechnikov"
    degree: int = 0
    side: str = "both"
    lead: int = 0  # the rows ahead that each estimate is to forecast, which a ridge heeds

    def __post_init__(self) -> None:
        require_choice("kernel", self.kernel, KERNELS)
        require_choice("degree", self.degree, (0, 1))
        require_choice("side", self.side, ("both", "past"))

    @property
    def shape(self) -> Kernel:
        return KERNELS[self.kernel]

    def unknowns(self, p: int) -> int:
        """What each window must identify: p levels, and as many slopes for a local line."""
        return p * (self.degree + 1)

    def nodes(self, power: int, moment: int) -> int:
        """Interpolation nodes that K(u)**power * u**moment needs."""
        order = self.shape.order
        return (_SMOOTH_NODES if order is None else order * power + 1) + moment

    def reach(self, width: Any, rows: int) -> Any:
        """The farthest offset with a positive weight; -1 if `width` is not positive."""
        edge = xp.minimum(width * self.shape.radius, rows)
        last = xp.ceil(edge) - 1 if self.shape.order else xp.floor(edge)
        return xp.where(width > 0, last, -1).astype(np.int32 if rows < 2**30 else np.int64)

    def width_of(self, window: float) -> float:
        """The H under which rows fewer than `window` steps away get weight.

        Only the uniform kernel gives weight at H itself. A kernel with no edge takes H as it is.
        """
        return window - min(5e-7 * window, 0.5) if self.shape.order == 0 else window

    def spans(self, width: Array, first: Any, last: Any, sign: int = 0, lag: Any = None) -> Array:
        """Split offsets `first..last` where the kernel, or its copy `lag` rows on, changes form.

        A `sign` of -1 or 1 promises that no offset has the other sign, which saves empty spans.
        """

        whole = xp.result_type(first, last, np.int32)  # 64 bits only for ticks that need them
        most = 2e9 if whole == np.int32 else 9e18

        def offset(cut: float) -> Array:
            rows = xp.floor(xp.clip(cut * xp.minimum(width, most), -most, most))
            return xp.clip(rows.astype(whole), first - 1, last)

        cuts = [offset(cut) for cut in self.shape.cuts if sign == 0 or cut * sign > 0]
        if lag is not None and 0 in self.shape.cuts:
            cuts = list(xp.sort(xp.stack([*cuts, xp.clip(-lag, first - 1, last)])))
        return xp.asarray(
            [(low + 1, high) for low, high in pairwise([first - 1, *cuts, last])], whole
        )

    def weight(self, width: Array, power: int, moment: int) -> Callable[[Array], Array]:
        """Offsets -> K(u)**power * u**k, for k = 0..moment."""

        def at(offsets: Array) -> Array:
            u = offsets / xp.where(width > 0, width, 1)
            kernel = self.shape.profile(u) ** power
            return xp.asarray([kernel * u**k if k else kernel for k in range(moment + 1)])

        return at

    def window(
        self, width: Array, rows: int, power: int, moment: int, leave_out: Any = None
    ) -> Window:
        """The weights `w_ti**power * u**k`, without rows `t - leave_out..t + leave_out`."""
        reach = self.reach(width, rows)
        if self.side == "past":
            spans = self.spans(width, -reach, 0 if leave_out is None else -leave_out - 1, -1)
        elif leave_out is None:
            spans = self.spans(width, -reach, reach)
        else:
            later = self.spans(width, leave_out + 1, reach, 1)
            spans = xp.concatenate([-later[:, ::-1], later])
        return Window(self.weight(width, power, moment), self.nodes(power, moment), spans)

    def roughness(self) -> float:
        """The integral of the squared equivalent kernel: int(K^2) for the paper's estimator."""
        u, du = np.polynomial.legendre.leggauss(64)
        u, du = -(u + 1) * self.shape.radius / 2, du * self.shape.radius / 2
        if self.side == "both":
            u, du = np.concatenate([u, -u]), np.concatenate([du, du])
        powers = np.vander(u, self.degree + 1, increasing=True)
        weighted = powers.T * self.shape.profile(u)
        return float(np.linalg.solve(weighted * du @ powers, weighted)[0] ** 2 @ du)
