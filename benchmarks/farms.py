"""Farms beside ParallelQueue, and dHSIC beside hyppo."""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np
from hyppo.d_variate import dHsic
from parallelqueue.base_models import RedundancyQueueSystem
from parallelqueue.monitors import JobTotal

from benchmarks.harness import Row, agree, best, duration, one_core, rate, solve


def redundancy(servers: int, jobs: float) -> dict[str, Any]:
    return {
        "kind": "server_farm",
        "servers": servers,
        "arrival": {"type": "exponential", "rate": servers / 2},
        "service": {"type": "exponential", "mean": 1},
        "policy": {"type": "redundancy", "d": 2},
        "simulation": {"seed": 1, "replications": 2, "horizon": jobs / servers},
    }


def parallelqueue(jobs: int, monitors: list[Any]) -> Any:
    draws = {"Arrival": random.expovariate, "AArgs": 50, "Service": random.expovariate, "SArgs": 1}
    system = RedundancyQueueSystem(maxTime=jobs / 50, parallelism=100, seed=1, d=2, Monitors=monitors, **draws)
    system.RunSim()
    return system


def simulation() -> Iterator[Row]:
    small, result = best(lambda: solve(redundancy(100, 1e7)), 5)
    agree(
        result.response_time, np.mean(list(parallelqueue(30_000, [JobTotal]).MonitorOutput["JobTotal"].values())), 0.05
    )
    ours, theirs = 1e7 / small, 20_000 / best(lambda: parallelqueue(20_000, []))[0]
    yield Row(
        "Redundancy(2), 100 servers, load 0.5",
        rate(ours, "jobs"),
        f"ParallelQueue {rate(theirs, 'jobs')}",
        ours / theirs,
        500,
    )
    large, _ = best(lambda: solve(redundancy(100_000, 1e7)))
    yield Row(
        "Cost of a job, 100,000 servers against 100",
        f"{large * 100:.0f} ns",
        f"{small * 100:.0f} ns",
        large / small,
        at_most=4,
    )


def independence() -> Row:
    variables = np.random.default_rng(0).normal(size=(5, 500, 1))
    ours, result = best(lambda: solve({"kind": "independence_test", "variables": variables.tolist(), "resamples": 500}))
    theirs, verdict = best(lambda: dHsic().test(*variables, reps=500, workers=1), 1)
    # hyppo chooses its kernel's width in another way, so only the verdicts can be compared.
    agree(result.reject, float(verdict.pvalue <= 0.05), 0)
    return Row(
        "dHSIC, 500 observations, 5 variables, 500 permutations",
        duration(ours),
        f"hyppo {duration(theirs)}",
        theirs / ours,
        40,
    )


def measure() -> Iterator[Row]:
    with one_core():
        yield from simulation()
        yield independence()
