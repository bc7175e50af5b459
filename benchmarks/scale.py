"""Time and peak memory at ten times the usual size, each in a process of its own."""

from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.harness import Row, alone, duration
from tests.helpers import exp, simulated


def ring(stations: int, population: int) -> dict[str, Any]:
    demands = {f"s{index}": 1 + index / stations for index in range(stations)}
    classes = {"c": {"population": population, "demands": demands}}
    return {"kind": "network", "stations": {name: {} for name in demands}, "classes": classes}


def farm(servers: int) -> dict[str, Any]:
    model = {"kind": "server_farm", "servers": servers, "arrival": exp(1.25 / servers), "service": exp(1)}
    return simulated(model | {"policy": {"type": "jsq", "d": 2}}, horizon=500, replications=2)


CASES: list[tuple[str, Callable[[int], dict[str, Any]], int]] = [
    ("Exact network of 20 stations, {:,} customers", lambda size: ring(20, size), 1_000),
    ("Exact network of 100 customers, {:,} stations", lambda size: ring(size, 100), 100),
    ("Simulated network, {:,} stations", lambda size: simulated(ring(size, 5 * size), horizon=2e4, replications=2), 50),
    ("Simulated farm, {:,} servers", farm, 1_000),
]


def measure() -> Iterator[Row]:
    for name, spec, size in CASES:
        usual, large = alone(spec(size)), alone(spec(10 * size))
        shown = [f"{duration(seconds)}, {peak:.0f} MiB" for seconds, peak, _ in (large, usual)]
        yield Row(name.format(10 * size), shown[0], f"{size:,}: {shown[1]}", large[0] / usual[0])
