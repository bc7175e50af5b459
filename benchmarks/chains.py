"""The Markov chain method for networks, beside LINE's CTMC solver."""

from collections.abc import Iterator
from typing import Any

import line_solver as line

from benchmarks.harness import Row, agree, alone, best, duration, one_core, solve

ROUTES = {0: {1: 0.5, 2: 0.5}, 1: {0: 1.0}, 2: {0: 1.0}}


def service_rate(station: int, owner: int) -> float:
    return (3.0, 1.0, 1.5)[station] * (1 + 2 * owner)


def central_server(populations: tuple[int, int]) -> dict[str, Any]:
    """Two classes with their own rates on three FCFS stations."""
    classes = {
        f"c{owner}": {
            "population": population,
            "start": "t0",
            "tasks": {
                f"t{station}": {
                    "station": f"q{station}",
                    "service": {"type": "exponential", "rate": service_rate(station, owner)},
                    "next": {f"t{target}": chance for target, chance in onward.items()},
                }
                for station, onward in ROUTES.items()
            },
        }
        for owner, population in enumerate(populations)
    }
    return {
        "kind": "network",
        "stations": {f"q{station}": {} for station in ROUTES},
        "classes": classes,
        "method": "markov_chain",
    }


def line_central_server(populations: tuple[int, int]) -> float:
    model = line.Network("central server")
    queues = [line.Queue(model, f"q{station}", line.SchedStrategy.FCFS) for station in ROUTES]
    classes = [line.ClosedClass(model, f"c{owner}", count, queues[0]) for owner, count in enumerate(populations)]
    routing = model.initRoutingMatrix()
    for owner, members in enumerate(classes):
        for station, onward in ROUTES.items():
            queues[station].setService(members, line.Exp(service_rate(station, owner)))
            for target, chance in onward.items():
                routing.set(members, members, queues[station], queues[target], chance)
    model.link(routing)
    return float(line.SolverCTMC(model, verbose=False).getAvgQLen()[0].sum())


def measure() -> Iterator[Row]:
    with one_core():
        ours, result = best(lambda: solve(central_server((4, 4))), 10)
        theirs, length = best(lambda: line_central_server((4, 4)), 2)
        agree(result.stations["q0"].queue_length, length, 1e-7)
        yield Row(
            f"Two classes, FCFS, {result.states:,} states",
            duration(ours),
            f"LINE CTMC {duration(theirs)}",
            theirs / ours,
            100,
        )
        seconds, peak, large = alone(central_server((7, 9)))
        described = f"{duration(seconds)}, residual {large['residual']:.0e}"
        yield Row(f"The same, {large['states']:,} states: peak memory", described, "", peak, at_most=4096, unit=" MiB")
