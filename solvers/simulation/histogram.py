"""Percentiles in constant memory.

A bucket spans 1/64 of a doubling, so a percentile is off by at most 1.6% and, by interpolation, usually by far less.
Buckets remember their least and greatest value, which makes fixed times come out exactly.
"""

from collections.abc import Sequence

import numpy as np

from solvers.compiled import Floats, Records, inlined, record

BUCKET = record(floats="count low high")
_DROPPED_BITS = 52 - 6
_BUCKETS = 64 * 64
_DOUBLINGS_BELOW_SCALE = 24


def new_histograms(count: int) -> Records:
    return np.zeros((count, _BUCKETS), BUCKET)


def first_bucket(scale: float) -> int:
    """Places a histogram's range around times of about `scale`."""
    return int(np.float64(scale * 2.0**-_DOUBLINGS_BELOW_SCALE).view(np.int64)) >> _DROPPED_BITS


@inlined
def observe(histograms: Records, which: int, first: int, value: float) -> None:
    # A float's leading bits are a piecewise linear logarithm.
    index: int = int(np.float64(value).view(np.int64) >> _DROPPED_BITS) - first
    bucket = histograms[np.uint64(which), np.uint64(min(max(index, 0), _BUCKETS - 1))]
    bucket.low = value if bucket.count == 0 else min(bucket.low, value)
    bucket.high = max(bucket.high, value)
    bucket.count += 1


def drain(histograms: Records) -> list[Floats]:
    """Empty the histograms, and return for each the rows (index, count, low, high) of the buckets that were in use."""
    drained = []
    for histogram in histograms:
        used = np.flatnonzero(histogram["count"])
        drained.append(np.column_stack([used, *(histogram[field][used] for field in ("count", "low", "high"))]))
        histogram[used] = 0
    return drained


def pooled(histograms: Sequence[Floats]) -> Floats:
    rows = np.concatenate(histograms)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    starts = np.flatnonzero(np.diff(rows[:, 0], prepend=-1))
    merges = (np.minimum, np.add, np.minimum, np.maximum)
    return np.column_stack([merge.reduceat(column, starts) for merge, column in zip(merges, rows.T, strict=True)])


def quantiles(histogram: Floats, shares: Floats) -> Floats:
    if not len(histogram):
        return np.full(len(shares), np.nan)
    _, count, low, high = histogram.T
    cumulative = np.cumsum(count)
    rank = shares * cumulative[-1]
    bucket = np.minimum(np.searchsorted(cumulative, rank), len(count) - 1)
    return np.asarray(high[bucket] - (high - low)[bucket] * (cumulative[bucket] - rank) / count[bucket])
