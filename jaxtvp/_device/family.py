"""Responses that are observed on the same rows of the same X, and so share its inverses."""

from collections.abc import Iterable, Iterator, Sequence

import jax
import numpy as np

from jaxtvp._device.problem import Problem
from jaxtvp._device.progress import track
from jaxtvp._engine import sizes
from jaxtvp._inputs import Sample
from jaxtvp.core import _steps

_MOST = 32  # series in a batch whose bandwidths were chosen, as few then share one


class Family:
    """`samples`, and the `problem` of one that has their rows. A fit has a family of one."""

    def __init__(self, problem: Problem, samples: Sequence[Sample]) -> None:
        self.problem, self.samples = problem, samples

    def part(self, members: Iterable[int]) -> "Family":
        return Family(self.problem, [self.samples[i] for i in members])

    def __iter__(self) -> Iterator[Problem]:
        lead = self.problem
        for sample in self.samples:
            if sample is lead.sample:
                yield lead
            else:
                design = lead.call(_steps.sibling, lead.smoother, lead.design, lead.pad(sample.y))
                yield Problem(sample, lead.settings, design)

    def scores(
        self, criterion: str, shares: np.ndarray, leave_out: int, among: np.ndarray, label: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (series, shares) criteria, and the rows `among` the given that each share scored."""
        lead, among = self.problem, jax.device_put(among)
        if len(self.samples) == 1 or criterion == "mse":
            steps = list(shares)
            each = [
                [
                    problem.score(criterion, h, leave_out, among)
                    for h in track(steps, label, lead.settings.progress)
                ]
                for problem in self
            ]
            losses, rows = jax.device_get(
                ([[loss for loss, _ in row] for row in each], [rows for _, rows in each[0]])
            )
            return np.array(losses), np.array(rows)
        parts = []
        for Y in batches(lead, self.samples, batch_size(lead, 2 * lead.p, _MOST)):
            Y = lead.call(_steps.centre_siblings, lead.smoother, Y, lead.design)
            inputs = lead.smoother, criterion, Y, lead.design
            scored = [
                lead.call(_steps.score_siblings, *inputs, lead.width(h), leave_out, among)
                for h in shares
            ]
            parts.append([loss for loss, _ in scored])
        parts, rows = jax.device_get((parts, [rows for _, rows in scored]))
        return np.concatenate(parts, axis=1).T[: len(self.samples)], np.array(rows)


def batch_size(problem: Problem, values_per_row: int, most: int) -> int:
    """Series in a batch: what the device holds well, up to `most` rounded up to a power of two."""
    return max(
        1, min(sizes().batch // (problem.length * values_per_row), 1 << (most - 1).bit_length())
    )


def batches(problem: Problem, samples: Sequence[Sample], size: int) -> Iterator[np.ndarray]:
    """The padded responses, (size, T) at a time. Zeros fill the last batch."""
    for start in range(0, len(samples), size):
        Y = np.zeros((size, problem.length), problem.settings.dtype)
        Y[:, problem.rows :] = np.nan
        for row, sample in zip(Y, samples[start : start + size], strict=False):
            row[: problem.rows] = sample.y
        yield Y
