"""Draws from the distributions of the API, inside kernels."""

import math
from collections.abc import Sequence

import numpy as np

from solvers.compiled import Floats, Record, Records, inlined, record, subroutine
from solvers.laws import Law
from solvers.simulation.streams import below, standard_exponential, standard_normal, uniform

_FAMILIES = ["exponential", "deterministic", "gamma", "hyperexponential", "lognormal"]
EXPONENTIAL, DETERMINISTIC, GAMMA, HYPEREXPONENTIAL, LOGNORMAL = range(5)
_FAMILIES += ["weibull", "pareto", "uniform", "empirical", "phase_type", "replayed"]
WEIBULL, PARETO, UNIFORM, EMPIRICAL, PHASE_TYPE, REPLAYED = range(5, 11)
# `first` and `count` place the law's stretch of the shared table.
LAW = record(floats="scale shape", ints="family first count")


def pack_laws(laws: Sequence[Law]) -> tuple[Records, Floats]:
    """The laws as records for `draw`, and the table that they share."""
    packed = np.zeros(len(laws), LAW)
    table: list[float] = []
    for index, law in enumerate(laws):
        count = int(law.shape) if law.family == "phase_type" else len(law.table)
        packed[index] = (_scale(law), law.shape, _FAMILIES.index(law.family), len(table), count)
        table.extend(_jump_table(law) if law.family == "phase_type" else law.table)
    return packed, np.array(table, np.float64)


def _scale(law: Law) -> float:
    match law.family:
        case "gamma":
            return law.mean / law.shape
        case "lognormal":
            return law.mean * math.exp(-(law.shape**2) / 2)
        case "weibull":
            return law.mean / math.gamma(1 + 1 / law.shape)
        case "pareto":
            return law.mean * (law.shape - 1) / law.shape
    return law.mean


def _jump_table(law: Law) -> list[float]:
    """Mean holding times, then cumulative chances of the first phase, then those of the phase after each phase."""
    phases = law.phases()
    assert phases is not None
    holding = -1 / phases.generator.diagonal()
    jumps = phases.generator * holding[:, None]
    np.fill_diagonal(jumps, 0)
    first = np.cumsum(phases.initial)
    return [*holding, *first / first[-1], *np.cumsum(jumps, axis=1).ravel()]


@inlined
def pick(cumulative: Floats, first: int, count: int, chance: float) -> int:
    """The first of `count` entries whose cumulative probability exceeds `chance`; `count` if none does."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if chance < cumulative[first + middle]:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def _standard_gamma(stream: Record, shape: float) -> float:
    """Marsaglia and Tsang, "A simple method for generating gamma variables"."""
    boost = uniform(stream) ** (1 / shape) if shape < 1 else 1.0
    offset = shape + (2 / 3 if shape < 1 else -1 / 3)
    spread = 1 / math.sqrt(9 * offset)
    while True:
        normal = standard_normal(stream)
        cube = (1 + spread * normal) ** 3
        if cube > 0:
            chance = uniform(stream)
            if chance < 1 - 0.0331 * normal**4 or math.log(chance) < normal**2 / 2 + offset * (
                1 - cube + math.log(cube)
            ):
                return float(offset * cube * boost)


@inlined
def _absorption_time(law: Record, table: Floats, stream: Record) -> float:
    elapsed = 0.0
    phase = pick(table, law.first + law.count, law.count, uniform(stream))
    while phase < law.count:
        elapsed += table[law.first + phase] * standard_exponential(stream)
        phase = pick(table, law.first + (2 + phase) * law.count, law.count, uniform(stream))
    return elapsed


@subroutine
def _draw_general(law: Record, table: Floats, stream: Record) -> float:
    if law.family == DETERMINISTIC:
        value = law.scale
    elif law.family == GAMMA:
        value = law.scale * _standard_gamma(stream, law.shape)
    elif law.family == HYPEREXPONENTIAL:
        chance = law.shape if uniform(stream) < law.shape else 1 - law.shape
        value = law.scale / (2 * chance) * standard_exponential(stream)
    elif law.family == LOGNORMAL:
        value = law.scale * math.exp(law.shape * standard_normal(stream))
    elif law.family == WEIBULL:
        value = law.scale * standard_exponential(stream) ** (1 / law.shape)
    elif law.family == PARETO:
        value = law.scale * math.exp(standard_exponential(stream) / law.shape)
    elif law.family == UNIFORM:
        value = table[law.first] + (table[law.first + 1] - table[law.first]) * uniform(stream)
    elif law.family == EMPIRICAL:
        value = table[law.first + below(stream, law.count)]
    elif law.family == REPLAYED:  # the table in order, over and over; `shape` is the place in it
        value = table[law.first + int(law.shape)]
        law.shape = (law.shape + 1) % law.count
    else:
        value = _absorption_time(law, table, stream)
    return float(value)


@inlined
def draw(law: Record, table: Floats, stream: Record) -> float:
    if law.family == EXPONENTIAL:
        return float(law.scale * standard_exponential(stream))
    return _draw_general(law, table, stream)
