"""How often the default 95% interval holds the true mean response time of an M/M/1 queue."""

from collections.abc import Iterator

from benchmarks.harness import Row, solve
from tests.helpers import queue, simulated

SEEDS = 200


def measure() -> Iterator[Row]:
    for load in (0.5, 0.9):
        results = [solve(simulated(queue(load), seed=seed)).model_dump() for seed in range(SEEDS)]
        covered = sum(
            abs(each["classes"]["c"]["response_time"] - 1 / (1 - load))
            <= each["confidence"]["half_width"]["classes"]["c"]["response_time"]
            for each in results
        )
        yield Row(f"Load {load}", f"{covered} of {SEEDS} seeds", "95%", 100 * covered / SEEDS, 90, unit="%")
