"""Point estimates and 95% intervals from independent replications."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from solvers.compiled import Floats
from solvers.simulation.histogram import pooled, quantiles

# A percentile with fewer observations beyond it than this says more about the run than about the model.
FEWEST_IN_TAIL = 10


class Estimate(NamedTuple):
    value: Any
    """A number, a list of numbers, or None."""
    half_width: Any
    deviations: Floats | None = None
    """Each replication's error, to first order. Runs on the same random numbers can be paired on these."""


UNKNOWN = Estimate(None, None)


def half_width(deviations: Floats) -> Any:
    count = len(deviations)
    return stdtrit(count - 1, 0.975) * deviations.std(axis=0, ddof=1) / math.sqrt(count)


def ratio(numerators: Floats, denominators: Floats) -> Estimate:
    """The ratio of two totals, with its interval by the delta method. Rows are replications.

    A mean of each replication's own ratio would be biased in short runs, however many there were.
    """
    if denominators.sum() <= 0:
        return UNKNOWN
    value = numerators.sum(axis=0) / denominators.sum()
    deviations = (numerators - np.multiply.outer(denominators, value)) / denominators.mean()
    return Estimate(value.tolist(), half_width(deviations).tolist(), deviations)


def distribution(times: Floats, durations: Floats, length: int = 0) -> Estimate:
    """Shares of time at each count: up to the highest that was seen, and at least `length` of them."""
    seen = int(np.flatnonzero(times.any(axis=0)).max(initial=0)) + 1
    return ratio(np.pad(times[:, :seen], [(0, 0), (0, max(length - seen, 0))]), durations)


def percentile_key(percent: float) -> str:
    return f"{percent:.10g}"


def percentiles(histograms: Sequence[Floats], percents: Sequence[float]) -> dict[str, Estimate]:
    """Percentiles of all observations, with intervals from the scatter of each replication's own (sectioning)."""
    shares = np.array(percents, np.float64) / 100
    everything = pooled(histograms)
    values = quantiles(everything, shares)
    deviations = np.array([quantiles(histogram, shares) for histogram in histograms]) - values
    estimates = {}
    for percent, share, value, errors in zip(percents, shares, values, deviations.T, strict=True):
        estimate = UNKNOWN
        if everything[:, 1].sum() * min(share, 1 - share) >= FEWEST_IN_TAIL:
            seen = errors[~np.isnan(errors)]
            # Scatter is taken around the pooled value, so that the bias of short sections widens the interval.
            spread = math.sqrt((seen**2).sum() / len(seen) / (len(seen) - 1)) if len(seen) > 1 else math.nan
            estimate = Estimate(float(value), float(stdtrit(len(seen) - 1, 0.975) * spread), errors)
        estimates[percentile_key(percent)] = estimate
    return estimates


def worst_relative_width(estimates: Iterable[Estimate]) -> float:
    """The largest half-width as a share of its value, over the estimates that have a value other than 0."""
    return max((each.half_width / abs(each.value) for each in estimates if each.value), default=0.0)


def project(tree: Any, field: str) -> Any:
    """A tree of estimates as a tree of one of their fields."""
    if isinstance(tree, Estimate):
        return getattr(tree, field)
    if isinstance(tree, dict):
        return {key: project(branch, field) for key, branch in tree.items()}
    return [project(branch, field) for branch in tree] if isinstance(tree, list) else tree
