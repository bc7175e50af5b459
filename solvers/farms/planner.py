"""The kind `server_farm`."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from schemas.base import Caveat
from schemas.limits import enforce
from schemas.server_farm import ServerFarmResult, ServerFarmSpec
from solvers.caveats import heavy_tail_warning, infinite_mean_warning, truncation_warning
from solvers.farms.formulas import LONGEST_DISTRIBUTION, Solver, exact_solver, mean_field_solver
from solvers.farms.model import Farm
from solvers.farms.monitors import Recorder
from solvers.farms.simulator import FarmSimulator
from solvers.simulation.estimates import UNKNOWN, Estimate, distribution, percentile_key, percentiles, ratio
from solvers.simulation.replications import estimated_seconds, simulate
from solvers.simulation.simulator import Experiment, Sample
from solvers.work import Control, NotApplicable, Plan, Round, Steps, first_that_applies, in_one_part, spanning


def plan_server_farm(spec: ServerFarmSpec) -> Plan[ServerFarmResult]:
    farm = Farm.of(spec)
    methods = {method: partial(_by_formula, spec, farm, method) for method in ("exact", "mean_field")}
    order = ["simulation"] if spec.simulation.asks_for_a_run or spec.monitors else ["exact", "simulation"]
    return first_that_applies(spec.method, methods | {"simulation": partial(_simulated, spec, farm)}, order)


def overload_warning(farm: Farm, by_formula: bool) -> Caveat:
    if farm.load >= 1 - 1e-12:
        cause = f"the farm is offered {farm.load:.4g} times the work that it can do"
    elif len(farm.pattern) > 1 and not farm.races and by_formula:
        cause = "the slower servers are sent more than they can do"
    else:
        cause = f"the load is {farm.load:.4g} without copies, but " + (
            "the copies are more than the farm can do" if by_formula else "the queues grew steadily throughout the run"
        )
    return Caveat(code="overloaded", message=f"There is no steady state: {cause}.")


def _cut_off(shares: list[float] | None) -> list[Caveat]:
    missing = 1 - sum(shares or [1])
    return [truncation_warning("the queue length", LONGEST_DISTRIBUTION, missing)] if missing > 1e-8 else []


def _by_formula(spec: ServerFarmSpec, farm: Farm, method: str) -> Plan[ServerFarmResult]:
    if spec.monitors:
        raise NotApplicable("'monitors' record a simulation")
    solver = exact_solver(farm) if method == "exact" else mean_field_solver(farm)
    reason = "A formula holds at this size." if method == "exact" else "The limit as the number of servers grows."
    steps = in_one_part(ServerFarmResult, partial(_evaluate, spec, farm, method, solver))
    return Plan(method, method == "exact", reason, (0.001 if method == "exact" else 0.02) + 5e-8 * farm.servers, steps)


def _evaluate(spec: ServerFarmSpec, farm: Farm, method: str, solver: Solver, _control: Control) -> ServerFarmResult:
    fields: dict[str, Any] = {
        "method": method,
        "exact": method == "exact",
        "load": farm.load,
        "copies_per_job": farm.most_copies,
    }
    # Of the farms with a formula, only identical copies on every server do more work than there is.
    work = farm.servers if farm.races and farm.identical else 1
    if farm.is_overloaded() or farm.load * work >= 1 - 1e-12:
        loads = farm.load * work * np.mean(farm.pattern) / np.array(farm.pattern)
        fields |= {
            "throughput": farm.rate * np.minimum(1, 1 / loads).mean(),
            "utilization": np.minimum(loads, 1).mean(),
        }
        return ServerFarmResult.model_validate(fields | {"stable": False, "warnings": [overload_warning(farm, True)]})
    formula = solver(farm)
    shares = formula.distribution().tolist() if formula.distribution else None
    warnings = _cut_off(shares)
    if method == "mean_field":
        message = (
            f"These are the limits for infinitely many servers. A farm of {farm.servers:,} differs by an amount of "
            "order 1 / servers."
        )
        warnings.append(Caveat(code="mean_field", message=message))
    if math.isinf(formula.response_time):
        warnings.append(infinite_mean_warning("Service"))
    if formula.tail:
        percents = spec.simulation.percentiles
        fields["response_time_percentiles"] = {
            percentile_key(each): formula.percentile(each) * farm.mean_service for each in percents
        }
    return ServerFarmResult.model_validate(
        {
            **fields,
            "stable": True,
            "warnings": warnings,
            "throughput": farm.rate,
            "response_time": formula.response_time * farm.mean_service,
            "utilization": farm.load * formula.work,
            "queue_length": farm.load * formula.copies_present,
            "queue_length_distribution": shares,
            "wasted_work_fraction": formula.wasted,
        }
    )


def seconds_per_event(farm: Farm) -> float:
    return (3e-8 + 2e-8 * farm.sampled) * (1 + math.sqrt(farm.servers) / 200)


def _has_infinite_wait(farm: Farm) -> bool:
    return farm.service.tail_index <= 2 and farm.policy in ("random", "round_robin")


def _summarize(spec: ServerFarmSpec, farm: Farm, sample: Sample) -> dict[str, Any]:
    server_time = sample["time"] * farm.servers
    metrics: dict[str, Any] = {
        "throughput": ratio(sample["requests"], sample["time"]),
        "utilization": ratio(sample["busy"], server_time),
        "copies_per_job": ratio(sample["copies"], sample["arrived"]) if farm.most_copies > 1 else Estimate(1.0, 0.0),
        "wasted_work_fraction": ratio(sample["wasted"], sample["wasted"] + sample["useful"]),
        "response_time": UNKNOWN,
        "queue_length_distribution": UNKNOWN,
    }
    if sample.diverging.any():
        return metrics
    if spec.simulation.horizon or not _has_infinite_wait(farm):
        metrics["response_time"] = ratio(sample["time_spent"], sample["requests"])
        metrics["queue_length"] = ratio(sample["area"][:, 0], server_time)
    if sample.histograms:
        metrics["response_time_percentiles"] = percentiles(
            [row[0] for row in sample.histograms], spec.simulation.percentiles
        )
    return metrics | {
        "queue_length_distribution": distribution(sample["levels"][:, :LONGEST_DISTRIBUTION], server_time)
    }


def _simulated(spec: ServerFarmSpec, farm: Farm) -> Plan[ServerFarmResult]:
    overloaded, options = farm.is_overloaded(), spec.simulation

    def targets(estimates: dict[str, Any]) -> Iterator[Estimate]:
        yield estimates["throughput"]
        if not _has_infinite_wait(farm):
            yield estimates["response_time"]

    experiment = Experiment(
        partial(FarmSimulator, farm),
        partial(_summarize, spec, farm),
        targets,
        2 * farm.rate,
        farm.service.mean / min(farm.pattern),
        2 * (1 + min(farm.service.scv, 100)) / (1 - farm.load if farm.load < 1 else 1) ** 2,
        np.array([overloaded is True]),
        np.array([overloaded is None]),
        seconds_per_event(farm),
    )
    recorder = Recorder(farm, spec.monitors, options.horizon) if spec.monitors else None
    if overloaded and options.horizon:
        refuse_pile_up(farm, options.horizon, "/simulation/horizon")

    def steps(seed: int) -> Steps[ServerFarmResult]:
        outcome = yield from spanning(simulate(experiment, options, seed), 0, 0.9 if recorder else 1)
        fields, warnings = outcome.fields(), outcome.warnings
        if recorder:
            (fields["monitors"],) = yield Round([partial(recorder.record, outcome.seed)], "monitored run", 0.9, 1)
        if outcome.stable is False:
            warnings.insert(0, overload_warning(farm, bool(overloaded)))
        if _has_infinite_wait(farm):
            warnings.append(infinite_mean_warning("Service"))
        elif farm.service.tail_index <= 4:
            warnings.append(heavy_tail_warning("Service"))
        warnings += _cut_off(fields["queue_length_distribution"])
        return ServerFarmResult.model_validate(fields | {"load": farm.load, "warnings": warnings})

    seconds = estimated_seconds(experiment, options) + (
        recorder.events * experiment.seconds_per_event + 0.02 if recorder else 0
    )
    return Plan("simulation", False, "Simulation applies to every farm.", seconds, steps)


def refuse_pile_up(farm: Farm, horizon: float, pointer: str) -> None:
    backlog = farm.rate * (1 - 1 / farm.load) * horizon * (farm.most_copies if farm.policy == "redundancy" else 1)
    enforce("customers", backlog, "copies would pile up in this overloaded farm", pointer)
