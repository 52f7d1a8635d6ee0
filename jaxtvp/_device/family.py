"""Responses that are observed on the same rows of the same X, and so share its inverses."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxtvp._device.problem import Problem
from jaxtvp._device.progress import track
from jaxtvp._engine import sizes
from jaxtvp._inputs import Sample
from jaxtvp.core import _steps

_MOST = 64  # series that are scored together; few more share a value of gamma


class Family:
    """`samples`, and the `problem` of one that has their rows. A fit has a family of one."""

    def __init__(
        self, problem: Problem, samples: Sequence[Sample], progress: bool | None = False
    ) -> None:
        self.problem, self.samples, self.progress = problem, samples, progress

    def part(self, members: Iterable[int]) -> "Family":
        return Family(self.problem, [self.samples[i] for i in members], self.progress)

    def __iter__(self) -> Iterator[Problem]:
        lead = self.problem
        for sample in track(self.samples, "series", self.progress):
            if sample is lead.sample:
                yield lead
            else:
                design = lead.call(_steps.sibling, lead.smoother, lead.design, lead.pad(sample.y))
                yield Problem(sample, lead.settings, design)

    def scores(
        self, criterion: str, shares: np.ndarray, leave_out: int, among: np.ndarray, label: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (series, shares) criteria, and the rows `among` the given that each share scored."""
        lead, mask, steps = self.problem, jax.device_put(among), list(shares)
        if len(self.samples) > 1 and criterion != "mse":
            losses, rows = self._shared_scores(criterion, steps, leave_out, mask)
            return np.array([np.concatenate(each) for each in losses]).T[
                : len(self.samples)
            ], np.array(rows)
        table = [
            [
                problem.score(criterion, h, leave_out, mask)
                for h in track(steps, label, lead.settings.progress)
            ]
            for problem in self
        ]
        losses = [[loss for loss, _ in each] for each in table]
        losses, rows = jax.device_get((losses, [rows for _, rows in table[0]]))
        return np.array(losses), np.array(rows)

    def _shared_scores(
        self, criterion: str, shares: list[float], leave_out: int, among: Any
    ) -> Any:
        lead = self.problem
        smoother, design, size = lead.smoother, lead.design, batch_size(lead, 2, _MOST)
        responses = [
            lead.call(_steps.centre_siblings, smoother, Y, design)
            for Y in batches(lead, [sample.y for sample in self.samples], size)
        ]

        def score(h: float) -> tuple[list[Any], Any]:
            width = lead.width(h)
            fit = lead.call(_steps.criterion_fit, smoother, criterion, design, width, leave_out)
            strip = _steps.choose_strip(lead, lead.widest(width), size)
            inputs = design, width, fit, leave_out, among
            each = [
                lead.call(_steps.score_siblings, smoother, criterion, strip, Y, *inputs)
                for Y in responses
            ]
            return [losses for losses, _ in each], each[0][1]

        return zip(*jax.device_get(lead.each(score, shares)), strict=True)


def batch_size(problem: Problem, values_per_row: int, most: int) -> int:
    """Series in a batch: what the device holds well, up to `most` rounded up to a power of two."""
    return max(
        1, min(sizes().batch // (problem.length * values_per_row), 1 << (most - 1).bit_length())
    )


def batches(problem: Problem, arrays: Sequence[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """An array of each series, padded and stacked `size` at a time. Zeros fill the last batch."""
    for start in range(0, len(arrays), size):
        part = arrays[start : start + size]
        batch = np.empty((size, problem.length, *arrays[0].shape[1:]), problem.settings.dtype)
        for row, values in zip(batch, part, strict=False):
            row[: len(values)], row[len(values) :] = values, np.nan
        batch[len(part) :] = 0
        yield batch
