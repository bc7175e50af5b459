"""The kind `sizing`."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from schemas.base import Caveat
from schemas.limits import enforce
from schemas.pointers import Keys, half_width_at, is_quantity, keys_of, resolve
from schemas.problems import Problem, Refusal, SojournError
from schemas.simulation import SimulationOptions
from schemas.studies import SizingResult, SizingSpec, Trial
from solvers.studies.inner import Inner, sampled_plans, sheltered, study_plan, summary_fields
from solvers.work import Plan, Steps, spanning, together

_MOST_TRIALS = 100
_SCAN_POINTS = 7
_CLOSER_LOOK = 3


@dataclass
class _Tried:
    trial: Trial
    failures: frozenset[int | str]
    """The requirements that were not met, or what stood in their way."""
    result: dict[str, Any] | None


class _Sizing:
    def __init__(self, spec: SizingSpec, inner: Inner) -> None:
        self.spec, self.inner, vary = spec, inner, spec.vary
        self.low: float = math.ceil(vary.low) if vary.integer else vary.low
        self.high: float = math.floor(vary.high) if vary.integer else vary.high
        self.model = _with_percentiles(spec)
        samples = [self._changes(value) for value in (self.low, self._between(self.low, self.high, 0.5), self.high)]
        self.plans = sampled_plans(
            inner, self.model, samples, {f"/vary/paths/{index}": path for index, path in enumerate(vary.paths)}
        )
        self.tolerance = spec.tolerance or (0.005 if any(plan.method == "simulation" for plan in self.plans) else 1e-6)
        span = self.high - self.low + 1 if vary.integer else 1 / self.tolerance
        self.expected_trials = 2 + math.ceil(math.log2(span))

    def _changes(self, value: float) -> list[tuple[Keys, Any]]:
        return [(keys_of(path), value) for path in self.spec.vary.paths]

    def _between(self, low: float, high: float, share: float) -> float:
        """Across several orders of magnitude, the middle is the geometric one."""
        low, high = sorted((low, high))
        value = low * (high / low) ** share if high > 8 * low > 0 else low + share * (high - low)
        return min(max(round(value), int(low) + 1), max(int(high) - 1, int(low))) if self.spec.vary.integer else value

    def _judged(self, value: float, outcome: dict[str, Any] | Problem) -> _Tried:
        if isinstance(outcome, Problem):
            blank: list[float | None] = [None] * len(self.spec.require)
            return _Tried(
                Trial(value=value, verdict="error", metrics=blank, half_widths=blank, error=outcome),
                frozenset(["error"]),
                None,
            )
        metrics, widths, failures, is_missed = [], [], set[int | str](), False
        for index, requirement in enumerate(self.spec.require):
            keys = keys_of(requirement.metric)
            try:
                metric = resolve(outcome, keys)
            except LookupError as error:
                raise Refusal.at(f"/require/{index}/metric", f"names nothing in the model's result: {error}") from None
            if metric is not None and not is_quantity(metric):
                raise Refusal.at(f"/require/{index}/metric", "must name one number of the model's result")
            width = half_width_at(outcome, keys)
            sign, bound = (
                (1, requirement.at_most) if requirement.at_most is not None else (-1, requirement.at_least or 0.0)
            )
            # Rounding must not fail a metric that is exactly on its bound.
            margin = -math.inf if metric is None else sign * (bound - metric) + 1e-12 * abs(bound)
            failures |= {index} if margin < (width or 0) else set()
            is_missed |= margin < -(width or 0)
            metrics.append(metric)
            widths.append(width)
        verdict: Any = "missed" if is_missed else "undecided" if failures else "met"
        if outcome.get("stable", True) is not True:
            verdict, failures = "overloaded" if outcome["stable"] is False else "undecided", {"overloaded"}
        return _Tried(
            Trial(value=value, verdict=verdict, metrics=metrics, half_widths=widths, error=None),
            frozenset(failures),
            outcome,
        )

    def _try(self, value: float, seed: int) -> Steps[_Tried]:
        tried = self._judged(value, (yield from sheltered(self.inner, self.model, self._changes(value), seed)))
        confidence = (tried.result or {}).get("confidence")
        # One step of a whole number is a large one, and worth a longer run to be sure of.
        if (
            self.spec.vary.integer
            and tried.trial.verdict == "undecided"
            and confidence
            and not confidence["precision"] > 0.1
        ):
            sharper = (("simulation", "precision"), max(confidence["precision"] / _CLOSER_LOOK, 1e-6))
            if not (self.model.get("simulation") or {}).get("horizon"):
                tried = self._judged(
                    value, (yield from sheltered(self.inner, self.model, [*self._changes(value), sharper], seed))
                )
        return tried

    def _next_values(self, tried: dict[float, _Tried]) -> list[float]:
        """Halve the first gap that may hide a better value: one whose ends have no cause of failure in common."""
        order = sorted(tried, reverse=self.spec.goal == "maximize")
        for nearer, further in pairwise(order):
            if not tried[nearer].failures:
                return []
            smallest = (
                1
                if self.spec.vary.integer
                else self.tolerance * max(abs(nearer), abs(further), 1e-6 * (self.high - self.low))
            )
            if abs(further - nearer) > smallest and tried[nearer].failures.isdisjoint(tried[further].failures):
                return [self._between(nearer, further, 0.5)]
        if all(each.failures for each in tried.values()):
            # The targets may be met only in the middle, as when both too few and too many threads are slow.
            scan = (
                self._between(self.low, self.high, share)
                for share in np.linspace(0, 1, _SCAN_POINTS + 2)[1:-1].tolist()
            )
            return sorted(set(scan) - set(tried))
        return []

    def steps(self, spare_seed: int) -> Steps[SizingResult]:
        seed = spare_seed if self.spec.seed is None else self.spec.seed
        tried: dict[float, _Tried] = {}
        values = sorted({self.low, self.high})
        while values and len(tried) < _MOST_TRIALS:
            start, end = (1 - 0.1 ** (count / self.expected_trials) for count in (len(tried), len(tried) + len(values)))
            found = yield from spanning(together([self._try(value, seed) for value in values]), start, end)
            tried |= dict(zip(values, found, strict=True))
            values = self._next_values(tried)
        order = [tried[value] for value in sorted(tried, reverse=self.spec.goal == "maximize")]
        errors = [each.trial.error for each in order if each.trial.error]
        if len(errors) == len(order):
            raise SojournError.reporting(errors[0])
        best = next((each for each in order if not each.failures), None)
        return SizingResult(
            **summary_fields([each.result for each in order if each.result], seed),
            warnings=self._warnings(order[: order.index(best)] if best else order, best),
            feasible=best is not None,
            value=best.trial.value if best else None,
            result=best.result if best else None,
            axis=self.spec.vary.name or self.spec.vary.paths[0],
            require=[each.model_dump(exclude_none=True) for each in self.spec.require],
            points=[tried[value].trial for value in sorted(tried)],
        )

    def _warnings(self, passed_over: list[_Tried], best: _Tried | None) -> list[Caveat]:
        warnings = [Caveat(**each) for each in best.result["warnings"]] if best and best.result else []
        trials = [each.trial for each in passed_over]
        if undecided := [trial.value for trial in trials if trial.verdict == "undecided"]:
            message = (
                f"At {undecided[0]:g} the targets may be met, but the simulation cannot tell; a finer 'precision' "
                "might."
            )
            warnings.append(Caveat(code="undecided", message=message))
        if errors := [trial for trial in trials if trial.error]:
            message = (
                f"The model could not be solved at {errors[-1].value:g}: "
                f"{errors[-1].error.detail if errors[-1].error else ''}"
            )
            warnings.append(Caveat(code="failed_points", message=message))
        if blank := [trial for trial in trials if trial.verdict == "missed" and None in trial.metrics]:
            metric = self.spec.require[blank[0].metrics.index(None)].metric
            warnings.append(
                Caveat(
                    code="metric_unknown",
                    message=f"At {blank[0].value:g}, {metric} is null, which counts as missing its target.",
                )
            )
        if best and not passed_over and self.low < self.high:
            warnings.append(
                Caveat(
                    code="at_range_end",
                    message="The end of the range meets the targets already; a better value may lie beyond it.",
                )
            )
        return warnings


def _with_percentiles(spec: SizingSpec) -> dict[str, Any]:
    """A target on a percentile asks the model for that percentile, which makes `auto` simulate."""
    places = [keys_of(each.metric) for each in spec.require]
    wanted = [
        float(keys[-1])
        for keys in places
        if any(key.endswith("_percentiles") for key in keys) and re.fullmatch(r"\d\d?(\.\d+)?", keys[-1])
    ]
    options = spec.model.get("simulation") or {}
    if (
        not wanted
        or spec.model.get("kind") not in ("network", "ml_system", "server_farm")
        or not isinstance(options, dict)
    ):
        return spec.model
    given = options.get("percentiles", SimulationOptions().percentiles)
    return {
        **spec.model,
        "simulation": {**options, "percentiles": [*given, *wanted] if isinstance(given, list) else given},
    }


def plan_sizing(spec: SizingSpec, inner: Inner) -> Plan[SizingResult]:
    sizing = _Sizing(spec, inner)
    seconds = sizing.expected_trials * (0.001 + float(np.median([plan.seconds for plan in sizing.plans] or [0])))
    enforce("job_seconds", seconds, "seconds of processor time are expected", "/vary")
    return study_plan(sizing.plans, f"Bisection, in about {sizing.expected_trials} trials.", seconds, sizing.steps)
