"""Distributions of times."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator

from schemas.base import (
    WHOLE,
    Finding,
    NonNegative,
    Positive,
    Probability,
    Raw,
    Real,
    Spec,
    adds_up_to_one,
    exactly_one,
    is_matrix,
    is_number,
    is_numbers,
    reachable,
    told_apart_by,
)


class Scaled(Spec):
    """A family whose scale is set by its mean."""

    mean: Positive | None = None
    """The mean, in time units. Give this or `rate`."""
    rate: Positive | None = None
    """1 / mean, per time unit."""

    @classmethod
    def findings(cls, raw: Raw) -> Iterator[Finding]:
        return exactly_one(raw, "mean", "rate")


class Exponential(Scaled):
    """Memoryless times; as an arrival process, Poisson."""

    type: Literal["exponential"]
    """The family."""


class Deterministic(Scaled):
    """Always the same time."""

    type: Literal["deterministic"]
    """The family."""


class Erlang(Scaled):
    """The sum of equal exponential stages."""

    type: Literal["erlang"]
    """The family."""
    stages: Annotated[int, Field(ge=1, le=1_000_000), WHOLE]
    """Number of stages; the coefficient of variation is 1 / sqrt(stages)."""


class Hyperexponential(Scaled):
    """A mix of two exponentials with balanced means."""

    type: Literal["hyperexponential"]
    """The family."""
    cv: float = Field(ge=1, le=1000)
    """Standard deviation / mean."""


class Gamma(Scaled):
    """Gamma times."""

    type: Literal["gamma"]
    """The family."""
    cv: float = Field(ge=1e-6, le=100)
    """Standard deviation / mean."""


class Lognormal(Scaled):
    """Times whose logarithm is normal. `mean` and `cv` are those of the times, not of the logarithm."""

    type: Literal["lognormal"]
    """The family."""
    cv: float = Field(ge=1e-6, le=1000)
    """Standard deviation / mean."""


class Weibull(Scaled):
    """Weibull times."""

    type: Literal["weibull"]
    """The family."""
    shape: float = Field(ge=0.1, le=1000)
    """Below 1 the tail is longer than exponential, above 1 shorter (no unit)."""


class Pareto(Scaled):
    """Pareto times of the first kind: the least value is mean × (shape − 1) / shape."""

    type: Literal["pareto"]
    """The family."""
    shape: float = Field(gt=1, le=1000)
    """The tail index (no unit). Up to 2 the variance is infinite."""


class Uniform(Spec):
    """Times spread evenly over a range."""

    type: Literal["uniform"]
    """The family."""
    low: NonNegative
    """The least value, in time units."""
    high: Positive
    """The greatest value, in time units."""

    @classmethod
    def findings(cls, raw: Raw) -> Iterator[Finding]:
        if is_numbers([raw.get("low"), raw.get("high")]) and raw["high"] < raw["low"]:
            yield ("high",), f"must be at least 'low' ({raw['low']:g})"


class PhaseType(Spec):
    """The time until a Markov chain is absorbed."""

    type: Literal["phase_type"]
    """The family."""
    initial: list[Probability] = Field(min_length=1, max_length=200)
    """The probability of starting in each phase."""
    generator: list[list[Real]] = Field(min_length=1, max_length=200)
    """Rates between phases, per time unit. What a row lacks to add up to 0 is its rate of absorption."""

    @classmethod
    def findings(cls, raw: Raw) -> Iterator[Finding]:
        initial, rows = raw.get("initial"), raw.get("generator", [])
        yield from adds_up_to_one(("initial",), initial)
        if not (isinstance(initial, list) and is_matrix(rows)):
            return
        if len(rows) != len(initial) or any(len(row) != len(rows) for row in rows):
            yield ("generator",), f"must be {len(initial)} by {len(initial)}, one row and column for each phase"
            return
        for i, row in enumerate(rows):
            if not -1e18 <= row[i] <= -1e-18 or any(rate < 0 for j, rate in enumerate(row) if j != i):
                yield ("generator", i), "needs a negative diagonal (-1e18 to -1e-18) and no negative rate beside it"
            elif sum(row) > 1e-9 * -row[i]:
                yield ("generator", i), f"adds up to {sum(row):g}; it must be 0 or less"
        sources = {j: [i for i, row in enumerate(rows) if row[j] > 0] for j in range(len(rows))}
        ending = reachable((i for i, row in enumerate(rows) if sum(row) < 1e-9 * row[i]), sources)
        if stuck := sorted(set(sources) - ending):
            yield ("generator", stuck[0]), "the time never ends once this phase is reached"


class Empirical(Spec):
    """Measured times, drawn with replacement."""

    type: Literal["empirical"]
    """The family."""
    samples: list[NonNegative] = Field(min_length=1)
    """The measurements, in time units."""

    @classmethod
    def findings(cls, raw: Raw) -> Iterator[Finding]:
        samples = raw.get("samples")
        if isinstance(samples, list) and samples and all(sample == 0 for sample in samples):
            yield ("samples",), "at least one sample must be more than 0"


AnyDistribution = (
    Exponential
    | Deterministic
    | Erlang
    | Hyperexponential
    | Gamma
    | Lognormal
    | Weibull
    | Pareto
    | Uniform
    | PhaseType
    | Empirical
)
_BY_TYPE = told_apart_by("type", AnyDistribution)
Distribution = Annotated[AnyDistribution, Field(discriminator="type"), _BY_TYPE]


def _mean_or_distribution(raw: Any, handler: Any) -> Any:
    if isinstance(raw, dict | Spec):
        return _BY_TYPE.func(raw, handler)  # type: ignore[call-arg]
    if is_number(raw) and (raw == 0 or 1e-18 <= raw <= 1e18):
        return float(raw)
    raise ValueError("must be a mean time (0, or from 1e-18 to 1e18) or a distribution")


MeanOrDistribution = Annotated[NonNegative | Distribution, WrapValidator(_mean_or_distribution)]
