"""Estimates, standard errors and bands at a known bandwidth, for series that are done together."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxtvp._device.bands import BandOptions, band_radius, borrow_model
from jaxtvp._device.family import Family, batch_size, batches
from jaxtvp._device.problem import Problem, on_device
from jaxtvp._device.rehearsal import rehearsed
from jaxtvp._device.settings import Settings
from jaxtvp._inputs import Sample, spans_constant, with_combination
from jaxtvp.core import Constancy, _steps

_LEVEL_ROWS = 19  # the first rows, whose median takes a large level out of y


class Batch:
    """Samples with the same rows and bandwidth. What is asked of one is found for all, and kept.

    It holds nothing on the device between calls. `most` is the size of the largest batch of the
    same call, which decides the shape that they all compile for.
    """

    def __init__(
        self, samples: Sequence[Sample], settings: Settings, h: float, most: int = 1
    ) -> None:
        self.samples, self.settings, self.h, self.most = samples, settings, h, most
        self._bse: Sequence[np.ndarray] | None = None
        self._radii: dict[tuple[int, BandOptions], np.ndarray] = {}
        self._tests: dict[tuple[int, int], Constancy] = {}
        self._errors: dict[int, _steps.Autoregression] = {}

    def estimate(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """The (T, p) coefficients, and which of them are identified."""
        with on_device(self.samples[i], self.settings) as problem:
            return problem.estimate(self.h)

    def in_sample(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """The fitted values and the residuals."""
        with on_device(self.samples[i], self.settings) as problem:
            found = problem.call(_steps.report, problem.design, problem.fit(self.h), *problem.data)
            return problem.unpad(found.fitted), problem.unpad(found.resid)

    def rsquared(self, i: int) -> np.ndarray:
        sample = self.samples[i]
        return explained(sample, sample, self.settings, self.h)

    def covariances(self, i: int) -> np.ndarray:
        """The (T, p, p) sandwich."""
        with on_device(self.samples[i], self.settings) as problem:
            problem.require_room(4)
            return problem.unpad(
                _steps.covariances(problem, problem.width(self.h), problem.fit(self.h))
            )

    def standard_errors(self, i: int) -> np.ndarray:
        if self._bse is None:
            p = len(self.samples[0].names)
            self._bse = self._for_all(_steps.standard_errors, p * (p + 1))
        return self._bse[i][: len(self.samples[i].y)]

    def radius(self, i: int, band: BandOptions) -> np.ndarray:
        """The (T, p) half-width of a band."""
        if (i, band) in self._radii:
            return self._radii[i, band]
        sample = self.samples[i]
        if band.method == "drift" and not band.simultaneous:
            level, p = np.asarray(band.level, self.settings.dtype), len(sample.names)
            each = self._for_all(_steps.pointwise_drift, 12 * p * (p + 1), level)
            found = {k: radius[: len(sample.y)] for k, (radius, _) in enumerate(each)}
            self._errors = {k: errors for k, (_, errors) in enumerate(each)}
        else:
            with on_device(sample, self.settings) as problem:
                found = {i: band_radius(problem, self.h, band)}
        if band.mesh is None:  # a mesh would keep these results from being pickled
            self._radii |= {(k, band): radius for k, radius in found.items()}
        return found[i]

    def contrast_radius(self, i: int, multipliers: np.ndarray, band: BandOptions) -> np.ndarray:
        """The (T,) half-width for a linear combination, under the same model as the others'."""
        sample, change, k = with_combination(self.samples[i], multipliers)
        with on_device(sample, self.settings) as problem:
            if band.modelled:
                borrow_model(problem, self.samples[i], change)
            return band_radius(problem, self.h, band)[:, k]

    def errors(self, i: int) -> _steps.Autoregression:
        """The model of the errors, which the bandwidth plays no part in."""
        if i not in self._errors:
            with on_device(self.samples[i], self.settings) as problem:
                self._errors[i] = jax.device_get(problem.motion.errors)
        return self._errors[i]

    def constancy(self, i: int, n_boot: int) -> Constancy:
        if (i, n_boot) not in self._tests:
            with on_device(self.samples[i], self.settings) as problem:
                test = rehearsed(_steps.constancy, problem, problem.key, n_boot)
                self._tests[i, n_boot] = jax.device_get(test)
        return self._tests[i, n_boot]

    def _for_all(self, procedure: Callable[..., Any], values_per_row: int, *args: Any) -> list[Any]:
        with on_device(self.samples[0], self.settings) as problem:
            problem.require_room(3, 8)
            width, fit = problem.width(self.h), problem.fit(self.h)
            size = batch_size(problem, values_per_row, self.most)
            if size == 1:

                def one(own: Problem) -> Any:
                    inputs = own.smoother, own.design, width, fit
                    own_fit = fit if own is problem else own.call(_steps.sibling_fit, *inputs)
                    return rehearsed(procedure, own, width, own_fit, *args)

                return jax.device_get(problem.each(one, list(Family(problem, self.samples))))
            run = partial(problem.call, _steps.for_siblings, procedure, problem.smoother)
            inputs = problem.design, width, fit, *args
            parts = jax.device_get(
                [run(Y, *inputs) for Y in batches(problem, [each.y for each in self.samples], size)]
            )
        return [
            jax.tree.map(itemgetter(k % size), parts[k // size]) for k in range(len(self.samples))
        ]


def explained(whole: Sample, varying: Sample, settings: Settings, h: float) -> np.ndarray:
    """The R-squared of the `whole` regression, whose residuals are those of its `varying` part."""
    centred = spans_constant(whole)
    y = np.where(
        whole.usable, whole.y - centred * np.median(whole.y[whole.usable][:_LEVEL_ROWS]), 0
    )
    with on_device(varying, settings) as problem:
        inputs = problem.design, problem.width(h), np.nan_to_num(problem.pad(y)), centred
        return problem.unpad(problem.call(_steps.rsquared, problem.smoother, *inputs))
