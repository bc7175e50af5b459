"""Independent replications: for a fixed horizon, or as many as a precision needs."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from schemas.base import Caveat
from schemas.limits import enforce, limits, past_limit
from schemas.problems import SolverFailure
from schemas.simulation import SimulationOptions
from solvers.compiled import Flags
from solvers.simulation.estimates import project, worst_relative_width
from solvers.simulation.pilot import BATCHES, FIRST_BATCH_EVENTS, Pilot, run_pilot
from solvers.simulation.simulator import Experiment, Sample, gains, snapshot, stacked
from solvers.simulation.steady_state import FEWEST_TIME_SCALES, drifts, growing
from solvers.work import Control, PartOutput, Round, Steps

FIXED_REPLICATIONS = 10
FIRST_REPLICATIONS, MOST_REPLICATIONS = 20, 400
SINGLE_RUN_BATCHES = 20
WINDOWS = 16
# A crash loses the running parts and other jobs wait for them, so parts are kept to a second or two where possible.
PART_SECONDS = 1.5
# What a run to a precision may spend before it settles for less.
BUDGET_SECONDS = 150
SETUP_SECONDS = 0.001
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Design(NamedTuple):
    warmup: float
    horizon: float
    replications: int
    stagger: float = 0.0
    """Runs start measuring up to this much later. Without it, a periodic system has the same edge error in each."""


@dataclass
class Outcome:
    """What a simulation found, for its model to put into words."""

    estimates: dict[str, Any]
    seed: int
    design: Design
    events: int
    diverging: Flags
    stable: bool | None
    halt: str | None
    precision: float
    warnings: list[Caveat] = field(default_factory=list)

    def fields(self) -> dict[str, Any]:
        """The members that every simulated result has, the metrics among them."""
        confidence = {
            **self.design._asdict(),
            "events": self.events,
            "precision": self.precision,
            "deviations": project(self.estimates, "deviations"),
            "half_width": project(self.estimates, "half_width"),
        }
        return {
            **project(self.estimates, "value"),
            "method": "simulation",
            "exact": False,
            "stable": self.stable,
            "seed": self.seed,
            "confidence": confidence,
        }


def estimated_seconds(experiment: Experiment, options: SimulationOptions) -> float:
    """The processor time that the run is likely to take. Refuses a run that is past the limits."""
    count = options.replications or (FIXED_REPLICATIONS if options.horizon else FIRST_REPLICATIONS)
    if options.horizon:
        events = experiment.event_rate * options.horizon * count
        enforce("events", events, "events expected in this run", "/simulation/horizon")
    else:
        warming = experiment.event_rate * (options.warmup or 0) * count
        enforce("events", warming, "events expected in the warm-up", "/simulation/warmup")
        batch = max(FIRST_BATCH_EVENTS, experiment.event_rate * experiment.time_scale)
        least = warming + batch * (BATCHES + 20 * count)
        enforce("events", least, "events expected in the shortest run that could settle", "")
        needed = 4 * experiment.effort / options.precision**2
        events = least + min(needed, BUDGET_SECONDS / experiment.seconds_per_event)
    return events * experiment.seconds_per_event + SETUP_SECONDS * (count + 8)


def stream_seed(seed: int, *path: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=path)


def replicate(experiment: Experiment, seed: int, design: Design, index: int, control: Control) -> PartOutput:
    simulator = experiment.build(stream_seed(seed, 1, index))
    most_events = limits().events / design.replications
    windows = WINDOWS * (SINGLE_RUN_BATCHES if design.replications == 1 else 1)
    delay = design.stagger * (index * _GOLDEN_RATIO % 1)
    marks, lengths, areas, histograms = [], [], [], []
    for window, time in enumerate(np.linspace(design.warmup, design.horizon, windows + 1) + delay):
        if not simulator.advance(time, control, most_events, design.horizon):
            needed = simulator.events * design.replications * design.horizon / max(simulator.now, 1e-300)
            raise SolverFailure(f"The simulation stopped: {past_limit('events', needed + 1, 'events are needed')}.")
        if window % (windows // WINDOWS) == 0:
            lengths.append(simulator.queues())
            areas.append(simulator.totals()["area"])
        if window % WINDOWS == 0:
            marks.append(snapshot(simulator))
            histograms.append(simulator.drain_histograms())
    measured = gains(marks)
    return {
        "rows": [{name: gain[row] for name, gain in measured.items()} for row in range(len(marks) - 1)],
        "histograms": histograms[1:],
        "lengths": np.array(lengths),
        "areas": np.diff(areas, axis=0),
        "events": simulator.events,
        "halt": simulator.halt,
    }


def _round(experiment: Experiment, seed: int, design: Design, first: int, start: float, end: float) -> Round:
    parts = [partial(replicate, experiment, seed, design, index) for index in range(first, design.replications)]
    return Round(parts, "replication", start, end)


def _outcome(experiment: Experiment, seed: int, design: Design, runs: list[PartOutput], diverging: Flags) -> Outcome:
    totals = stacked([row for run in runs for row in run["rows"]])
    sample = Sample(totals, [row for run in runs for row in run["histograms"]], diverging)
    halt = next((run["halt"] for run in runs if run["halt"]), None)
    events = sum(run["events"] for run in runs)
    estimates = experiment.summarize(sample)
    precision = worst_relative_width(experiment.targets(estimates))
    return Outcome(estimates, seed, design, events, diverging, not (halt or diverging.any()), halt, precision)


def simulate(experiment: Experiment, options: SimulationOptions, spare_seed: int) -> Steps[Outcome]:
    seed = spare_seed if options.seed is None else options.seed
    if options.horizon:
        design = Design(options.warmup or 0.0, options.horizon, options.replications or FIXED_REPLICATIONS)
        return (yield from _to_horizon(experiment, options, seed, design))
    return (yield from _to_precision(experiment, options, seed))


def _to_horizon(experiment: Experiment, options: SimulationOptions, seed: int, design: Design) -> Steps[Outcome]:
    runs = yield _round(experiment, seed, design, 0, 0.0, 1.0)
    outcome = _outcome(experiment, seed, design, runs, np.zeros_like(experiment.overloaded))
    lengths = np.array([run["lengths"] for run in runs])
    outcome.diverging = experiment.overloaded | experiment.doubtful & growing(
        lengths, design.horizon, experiment.time_scale
    )
    if outcome.diverging.any() or outcome.halt:
        outcome.stable = False
        return outcome
    drifting = drifts(np.array([run["areas"] for run in runs]))
    if drifting:
        message = (
            "The queues were still changing during the measured time, so the means describe this horizon and not the "
            "long run. Set a longer 'warmup', or leave out 'horizon'."
        )
        outcome.warnings.append(Caveat(code="not_steady", message=message))
    if experiment.doubtful.any() and (drifting or design.horizon < FEWEST_TIME_SCALES * experiment.time_scale):
        outcome.stable = None
    if "precision" in options.model_fields_set:
        outcome.warnings += _precision_warning(experiment, outcome, options.precision, "within the horizon")
    return outcome


def _to_precision(experiment: Experiment, options: SimulationOptions, seed: int) -> Steps[Outcome]:
    pilot: Pilot
    (pilot,) = yield Round([partial(run_pilot, experiment, stream_seed(seed, 0))], "pilot run", 0.0, 0.05)
    budget = min(BUDGET_SECONDS / experiment.seconds_per_event, limits().events / 2) / pilot["event_rate"]
    design = _first_design(experiment, options, pilot, budget)
    runs: list[PartOutput] = []
    events, start = pilot["events"], 0.05
    while True:
        end = start + (1 - start) * 0.85
        new_runs = yield _round(experiment, seed, design, len(runs), start, end)
        runs, start = runs + new_runs, end
        events += sum(run["events"] for run in new_runs)
        outcome = _outcome(experiment, seed, design, runs, pilot["diverging"])
        shortfall = (outcome.precision / options.precision) ** 2
        spare = budget - (events - pilot["events"]) / pilot["event_rate"]
        if shortfall <= 1 or outcome.halt or pilot["halt"]:
            break
        if options.replications or design.replications * shortfall > MOST_REPLICATIONS:
            # No more runs may be added, so start again with longer ones.
            length = min(
                (design.horizon - design.warmup) * shortfall * 1.5, spare / design.replications - design.warmup
            )
            if length > 1.2 * (design.horizon - design.warmup) and not outcome.diverging.any():
                design, runs = design._replace(horizon=design.warmup + length), []
                continue
        most = options.replications or min(MOST_REPLICATIONS, design.replications + int(spare / design.horizon))
        if most <= design.replications:
            break
        design = design._replace(replications=min(most, math.ceil(design.replications * shortfall * 1.1) + 1))
    outcome.events, outcome.halt = events, outcome.halt or pilot["halt"]
    if outcome.halt:
        outcome.stable = False
        return outcome
    outcome.warnings += _precision_warning(experiment, outcome, options.precision, "within the budget of events")
    if not pilot["settled"]:
        message = (
            f"The system had not settled after {pilot['events']:,} events, so the means may be off by more than their "
            "intervals."
        )
        outcome.warnings.append(Caveat(code="not_steady", message=message))
        if outcome.stable and experiment.doubtful.any():
            outcome.stable = None
    elif options.warmup is not None and drifts(np.array([run["areas"][:, ~outcome.diverging] for run in runs])):
        message = f"The 'warmup' is too short for the system to settle; the pilot run suggests {pilot['warmup']:.3g}."
        outcome.warnings.append(Caveat(code="not_steady", message=message))
    return outcome


def _first_design(experiment: Experiment, options: SimulationOptions, pilot: Pilot, budget: float) -> Design:
    warmup = pilot["warmup"] if options.warmup is None else options.warmup
    needed = min(pilot["relative_variance"] * (2.1 / options.precision) ** 2 * 1.15, 0.8 * budget)
    shortest = 16 * pilot["batch"] * (SINGLE_RUN_BATCHES / 2 if options.replications == 1 else 1)
    if pilot["halt"]:
        return Design(0.0, shortest, options.replications or 2)
    count = options.replications
    if count is None:
        part = max(PART_SECONDS / experiment.seconds_per_event / pilot["event_rate"], 10 * warmup)
        count = min(max(FIRST_REPLICATIONS, math.ceil(needed / part)), MOST_REPLICATIONS // 2)
        count = max(min(count, int(budget / (warmup + shortest))), 5)
    length = max(needed / count, min(shortest, budget / count))
    if pilot["diverging"].any():
        # A queue that grows takes memory, and the pilot has shown how long a run there is room for.
        length = min(length, BATCHES * pilot["batch"])
    return Design(warmup, warmup + length, count, pilot["batch"] if options.warmup is None else 0.0)


def _precision_warning(experiment: Experiment, outcome: Outcome, precision: float, where: str) -> list[Caveat]:
    targets, width = experiment.targets(outcome.estimates), outcome.precision
    if width > precision:
        message = f"The widest half-width is {width:.2%} of its mean; {precision:.2%} was not reached {where}."
    elif any(each.value is None for each in targets) and outcome.stable:
        message = f"No request of some class ended {where}, so its response time is unknown."
    else:
        return []
    return [Caveat(code="precision_not_reached", message=message)]
