"""Turns the means that an analytic method found into the result's tree."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from schemas.base import Caveat
from schemas.network_result import NetworkResult
from solvers.caveats import truncation_warning
from solvers.compiled import Floats
from solvers.networks.model import Network
from solvers.networks.traffic import Traffic, overload_warning

LONGEST_DISTRIBUTION = 100_000


@dataclass
class Means:
    """Matrices are by station and class. Infinity stands for no bound, NaN for not known."""

    throughput: Floats
    queue_length: Floats
    busy: Floats
    """Mean number of servers at work."""
    class_throughput: Floats
    admitted: Floats | None = None
    """Requests let in per time unit, where that differs from `class_throughput`."""
    in_system: Floats | None = None
    """Requests under way, where that differs from the sum of their queue lengths."""
    station_loss: Floats | None = None
    class_loss: Floats | None = None
    blocked: Floats | None = None
    distributions: dict[int, Floats] = field(default_factory=dict)


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def quotient(numerator: float, denominator: float) -> float | None:
    return finite(numerator / denominator) if denominator > 0 else None


def metrics_tree(network: Network, means: Means) -> dict[str, Any]:
    admitted = (means.class_throughput if means.admitted is None else means.admitted).tolist()
    rows = zip(
        *(each.tolist() for each in (network.cell_visits, means.throughput, means.queue_length, means.busy)),
        strict=True,
    )
    stations = {}
    for number, (station, (visits, throughput, length, busy)) in enumerate(zip(network.stations, rows, strict=True)):
        servers = 0 if station.is_delay else station.servers
        distribution = means.distributions.get(number)
        stations[station.name] = {
            **_visit_metrics(servers, sum(throughput), sum(length), sum(busy)),
            "loss_probability": 0.0 if means.station_loss is None else finite(means.station_loss[number]),
            "blocked": 0.0 if means.blocked is None else means.blocked[number],
            "queue_length_distribution": None if distribution is None else distribution.tolist(),
            "classes": {
                members.name: {
                    **_visit_metrics(servers, throughput[owner], length[owner], busy[owner]),
                    "residence_time": quotient(length[owner], admitted[owner]),
                }
                for owner, members in enumerate(network.classes)
                if visits[owner] > 0
            },
        }
    in_system = (means.queue_length.sum(axis=0) if means.in_system is None else means.in_system).tolist()
    classes = {
        members.name: {
            "throughput": finite(means.class_throughput[owner]),
            "response_time": quotient(in_system[owner], admitted[owner]),
            "loss_probability": 0.0 if means.class_loss is None else finite(means.class_loss[owner]),
        }
        for owner, members in enumerate(network.classes)
    }
    return {"stations": stations, "classes": classes}


def _visit_metrics(servers: int, throughput: float, length: float, busy: float) -> dict[str, float | None]:
    utilization = quotient(busy, servers)
    return {
        "utilization": utilization and min(utilization, 1.0),
        "throughput": finite(throughput),
        "queue_length": finite(length),
        "response_time": quotient(length, throughput),
    }


def bottleneck(network: Network, traffic: Traffic, stations: dict[str, Any]) -> str | None:
    """The overloaded station with the most load or, if there is none, the busiest."""
    overloaded = [any(row) for row in traffic.overloaded.tolist()]
    loads = {
        station.name: 1 + offered if is_overloaded else round(stations[station.name]["utilization"] or 0, 12)
        for station, offered, is_overloaded in zip(network.stations, traffic.offered.tolist(), overloaded, strict=True)
        if not station.is_delay
    }
    return max(loads, key=loads.__getitem__) if any(loads.values()) else None


def analytic_result(
    network: Network, traffic: Traffic, means: Means, method: str, warnings: list[Caveat], **more: Any
) -> NetworkResult:
    tree = metrics_tree(network, means)
    stable = not traffic.overloaded.any()
    if not stable:
        warnings = [overload_warning(network, traffic, traffic.overloaded), *warnings]
    for number, distribution in means.distributions.items():
        if (missing := 1 - distribution.sum()) > 1e-8:
            warnings = [*warnings, truncation_warning(repr(network.stations[number].name), len(distribution), missing)]
    fields = {"method": method, "exact": method != "approximate", "stable": stable, "warnings": warnings}
    return NetworkResult.model_validate(
        {**fields, **tree, "bottleneck": bottleneck(network, traffic, tree["stations"]), **more}
    )


def without_far_tail(distribution: Floats) -> Floats:
    tail = np.cumsum(distribution[::-1])[::-1]
    return distribution[: max(1, int(np.count_nonzero(tail > 1e-13)))]
