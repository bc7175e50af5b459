"""The result for a queueing network."""

from typing import Literal

from pydantic import Field

from schemas.aggregate import AggregateUse
from schemas.base import Output
from schemas.simulation import Confidence, ModelResult


class VisitMetrics(Output):
    """Means at a station. Null where there is no finite value."""

    utilization: float | None = None
    """Mean share of the servers that are working, 0 to 1. Null for a `delay` or an `aggregate`."""
    throughput: float | None = None
    """Visits completed per time unit."""
    queue_length: float | None = None
    """Mean number of customers present, those in service included."""
    response_time: float | None = None
    """Mean time of one visit, waiting included, in time units."""


class StationClassMetrics(VisitMetrics):
    """One class's part in a station's means."""

    residence_time: float | None = None
    """Mean time at this station per request, over all its visits, in time units."""


class StationMetrics(VisitMetrics):
    """Means at a station, over all classes."""

    loss_probability: float | None = 0.0
    """Share of arriving customers that are turned away, 0 to 1."""
    blocked: float | None = 0.0
    """Mean number of customers that are done here but wait for room at their next station."""
    queue_length_distribution: list[float] | None = None
    """Share of time with 0, 1, 2, … customers present. Only with `distributions`."""
    aggregate: AggregateUse | None = None
    """For an aggregate: how it fared."""
    classes: dict[str, StationClassMetrics] = Field(default_factory=dict)
    """The classes that visit the station, by name."""


class ClassMetrics(Output):
    """Means over whole requests. Null where there is no finite value."""

    throughput: float | None = None
    """Requests per time unit: entries to `start` for a closed class, exits for an open one."""
    response_time: float | None = None
    """Mean time from `start` to the end of a request, without think time, in time units."""
    response_time_percentiles: dict[str, float | None] | None = None
    """Response time by percentile, in time units. From simulation; null where too few requests were seen."""
    loss_probability: float | None = 0.0
    """Share of requests that are dropped somewhere, 0 to 1."""


class NetworkMetrics(Output):
    """All the means of a network."""

    stations: dict[str, StationMetrics]
    """By station name."""
    classes: dict[str, ClassMetrics]
    """By class name."""


class NetworkConfidence(Confidence):
    """How sure a simulation is."""

    half_width: NetworkMetrics
    """Half the width of each metric's interval, in the metric's own place and unit."""


class RecurrentClass(NetworkMetrics):
    """A set of states that the network never leaves once it is there, and the long run inside it."""

    states: int
    """Number of states in the set."""
    probability: float
    """The probability of ending up here from the given start."""


class NetworkResult(NetworkMetrics, ModelResult):
    """The long-run performance of a network."""

    kind: Literal["network"] = "network"
    """The kind of model."""
    bottleneck: str | None = None
    """The station with the highest load."""
    confidence: NetworkConfidence | None = None
    """From simulation."""
    states: int | None = None
    """From `markov_chain`: the number of states."""
    residual: float | None = None
    """From `markov_chain`: the imbalance of probability flow, as a share of all flow."""
    recurrent_classes: list[RecurrentClass] | None = None
    """From `markov_chain`, if the long run depends on where the customers start: each outcome, largest first."""
