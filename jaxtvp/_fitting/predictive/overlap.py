"""Responses that span several rows, so that each overlaps its neighbours."""

from collections.abc import Sequence

import numpy as np

from jaxtvp._fitting.host_statistics import autocorrelations
from jaxtvp._inputs import Sample

_LONGEST = 1000
_SPANS = 4  # the horizons that a sample must hold
_ON_GRID = 0.9  # the share of the rows that a grid must hold
_KEPT = 15  # the fewest rows that thinning leaves, for each coefficient
_RECENT, _SERIES = 20_000, 64  # rows and series that are enough to notice an overlap


def require_rows_for(horizon: int | None, samples: Sequence[Sample]) -> None:
    rows = max(len(each.y) for each in samples)
    if horizon and horizon > (most := max(min(rows // _SPANS, _LONGEST), 1)):
        raise ValueError(
            f"horizon={horizon} is too long: it may be at most a quarter of the {rows:,} rows, and "
            f"at most {_LONGEST:,}, so {most:,} here. It counts rows, not days; for a long "
            "horizon, use data of a lower frequency."
        )


def own_rows(rows: np.ndarray, horizon: int) -> tuple[slice, int]:
    """The grid that the flagged rows keep to, such as every third, and the horizon in its steps."""
    flagged = np.flatnonzero(rows)
    step = int(np.median(np.diff(flagged))) if len(flagged) > 1 else 1
    counts = np.bincount(flagged % step, minlength=1)
    if counts.max() < _ON_GRID * len(flagged):
        return slice(None), horizon
    return slice(int(counts.argmax()), None, step), -(-horizon // step)


def thinned(rows: np.ndarray, horizon: int, p: int) -> np.ndarray:
    """At most three of the flagged rows in each horizon, if that leaves enough for p coefficients.

    The errors of those follow a moving average of order 2 or less. The constancy test's
    autoregression misjudges the long-run variance of a longer one, and so rejects too often.
    """
    grid, horizon = own_rows(rows, horizon)
    step = max(min(-(-horizon // 3), rows.sum() // (_KEPT * p)), 1)
    flagged, kept = np.flatnonzero(rows[grid]), np.zeros(len(rows), bool)
    kept[grid][flagged[np.diff(flagged // step, prepend=-1) > 0]] = True
    return kept


def apparent_span(samples: Sequence[Sample]) -> int:
    """The number of rows that each y seems to add up; 1 if there is no sign of an overlap.

    A shock enters such a sum once and leaves it n rows later, so the changes in y have an
    autocorrelation of -1/2 at lag n. Persistence gives no such spike, and a season a positive one.
    """
    responses = [each.y[-_RECENT:] for each in samples[:_SERIES]]
    responses = [y for y in responses if np.isfinite(np.diff(y)).sum() >= 40]
    if not responses:
        return 1
    rows = max(map(len, responses))
    lags = min(rows // _SPANS, _LONGEST)
    changes = np.mean([autocorrelations(_clipped(np.diff(y)), lags) for y in responses], axis=0)
    first = np.mean([autocorrelations(_clipped(y), 1) for y in responses])
    span, depth = int(changes.argmin()) + 1, -changes.min()
    clear = depth > max(0.3, 4 / rows**0.5) and changes[span:].max(initial=0) < 0.7 * depth
    return span if clear and first > 0.6 * (1 - 1 / span) else 1


def _clipped(series: np.ndarray) -> np.ndarray:
    """With gaps at the mean and far values pulled in, since a few would pass for a pattern."""
    centred = np.nan_to_num(series - np.nanmean(series))
    return centred.clip(*np.quantile(centred, [0.1, 0.9]))
