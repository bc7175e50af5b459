"""How far aggregates are from the exact answer, on the tandem of Bause's report. This takes several minutes."""

from collections.abc import Iterator
from typing import Any, get_args

from benchmarks.harness import Row, best, duration, solve
from schemas.aggregate import Variant

SERVICES: dict[str, dict[str, Any]] = {
    "exponential": {"type": "exponential", "rate": 1.2},
    "Erlang-4": {"type": "erlang", "rate": 1.2, "stages": 4},
    "hyperexponential, cv 3": {"type": "hyperexponential", "rate": 1.2, "cv": 3},
}


def accuracy(service: str, variant: str) -> Row:
    tasks = {
        "a": {"station": "agg", "service": SERVICES[service], "next": {"b": 1}},
        "b": {"station": "q2", "service": {"type": "exponential", "rate": 1.3}, "next": {"a": 1}},
    }
    model = {
        "kind": "network",
        "stations": {"agg": {}, "q2": {}},
        "classes": {"jobs": {"population": 5, "start": "a", "tasks": tasks}},
    }
    seconds, result = best(
        lambda: solve({"kind": "aggregation", "model": model, "replace": ["agg"], "variant": variant}), 1
    )
    ours, classical = (errors.stations["q2"] for errors in (result.errors.aggregated, result.errors.flow_equivalent))

    def described(errors: dict[str, float]) -> str:
        return f"queue {errors['queue_length']:+.1%}, throughput {errors['throughput']:+.1%}"

    worst = 100 * max(abs(ours["queue_length"]), abs(ours["throughput"]))
    return Row(
        f"`{variant}`, {service}: {result.diagnostics.hidden_states} states, {duration(seconds)}",
        described(ours),
        f"flow-equivalent: {described(classical)}",
        worst,
        at_most=2 if variant == "state_aware" else None,
        unit="%",
    )


def measure() -> Iterator[Row]:
    for variant in get_args(Variant):
        for service in SERVICES:
            yield accuracy(service, variant)
