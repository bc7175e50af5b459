"""Input-output hidden Markov models. Symbols and states count from 0."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from schemas.base import (
    WHOLE,
    Finding,
    ModelSpec,
    Natural,
    Probability,
    Raw,
    Result,
    Spec,
    adds_up_to_one,
    given,
    is_matrix,
    is_number,
)

Symbols = Annotated[list[Annotated[int, Field(ge=0, le=100_000)]], Field(min_length=1)]
States = Annotated[int, Field(ge=1, le=500), WHOLE]
Iterations = Annotated[int, Field(ge=0, le=100_000), WHOLE]
Restarts = Annotated[int, Field(ge=1, le=1_000), WHOLE]


class Iohmm(Spec):
    """At each step the model reads an input, moves, and emits an output from the state that it has entered."""

    initial: list[Probability] = Field(min_length=1, max_length=500)
    """[state]: the probability of each state before the first input."""
    transition: list[list[list[Probability]]] = Field(min_length=1)
    """[input][from][to]: the probability of each move."""
    emission: list[list[list[Probability]]] = Field(min_length=1)
    """[input][state entered][output]: the probability of each output."""

    @classmethod
    def findings(cls, raw: Raw) -> Iterator[Finding]:
        yield from adds_up_to_one(("initial",), raw.get("initial"))
        for name in ("transition", "emission"):
            for symbol, matrix in enumerate(raw[name] if isinstance(raw.get(name), list) else ()):
                if matrix == [] or (isinstance(matrix, list) and [] in matrix):
                    yield (name, symbol), "is empty, or has an empty row"
        if not (sizes := sizes_of(raw)):
            return
        states, inputs, outputs = sizes
        if len(raw["emission"]) != inputs:
            yield ("emission",), f"has {len(raw['emission'])} inputs, and 'transition' has {inputs}"
        for name, columns in (("transition", states), ("emission", outputs)):
            for symbol, matrix in enumerate(raw[name]):
                if len(matrix) != states or any(len(row) != columns for row in matrix):
                    yield (name, symbol), f"must be {states} by {columns}"
                else:
                    for state, row in enumerate(matrix):
                        yield from adds_up_to_one((name, symbol, state), row)


def sizes_of(model: Any) -> tuple[int, int, int] | None:
    """The states, inputs and outputs of a raw model, if it is formed well enough to tell."""
    if not (isinstance(model, dict) and isinstance(model.get("initial"), list)):
        return None
    for name in ("transition", "emission"):
        if not (isinstance(model.get(name), list) and model[name] and all(map(is_matrix, model[name]))):
            return None
    return len(model["initial"]), len(model["transition"]), len(model["emission"][0][0])


class SymbolSequence(Spec):
    """What went in and what came out, step by step."""

    inputs: Symbols
    """The input symbol of each step."""
    outputs: Symbols
    """The output symbol of each step."""

    @classmethod
    def findings(cls, raw: Raw) -> Iterator[Finding]:
        inputs, outputs = raw.get("inputs"), raw.get("outputs")
        if isinstance(inputs, list) and isinstance(outputs, list) and len(inputs) != len(outputs):
            yield ("outputs",), f"has {len(outputs)} steps, and 'inputs' has {len(inputs)}"


class IohmmScoreSpec(ModelSpec):
    """How likely sequences are under an input-output hidden Markov model, and their most likely states."""

    kind: Literal["iohmm_score"]
    """The kind of model."""
    model: Iohmm
    """The model to score by."""
    sequences: list[SymbolSequence] = Field(min_length=1)
    """Independent sequences."""


class IohmmFitSpec(ModelSpec):
    """Learn an input-output hidden Markov model from sequences, by Baum-Welch."""

    kind: Literal["iohmm_fit"]
    """The kind of model."""
    sequences: list[SymbolSequence] = Field(min_length=1)
    """Independent sequences."""
    states: States | None = None
    """Number of hidden states. Required without `initial_model`."""
    iterations: Iterations = 200
    """The most updates in each restart."""
    tolerance: float = Field(1e-7, ge=0, le=1)
    """A restart has converged when an update gains less than this much log-likelihood per step."""
    restarts: Restarts | None = None
    """Independent starts, of which the best is returned. Default: 4, or 1 with `initial_model`."""
    seed: Natural | None = None
    """Makes the fit repeatable. Drawn at random, and reported, if absent."""
    initial_model: Iohmm | None = None
    """Where the first restart begins. Its zeros stay zero in all restarts."""
    evolutionary: bool = False
    """After every 10 updates, change the best model's transitions at random and go on from there."""

    @classmethod
    def findings(cls, raw: Raw) -> Iterator[Finding]:
        if not given(raw, "states", "initial_model"):
            yield ("states",), "is required without 'initial_model'"
        elif (
            (sizes := sizes_of(raw.get("initial_model"))) and is_number(raw.get("states")) and raw["states"] != sizes[0]
        ):
            yield ("states",), f"is {raw['states']:g}, but 'initial_model' has {sizes[0]}"


class IohmmScoreResult(Result):
    """The likelihood of the sequences."""

    kind: Literal["iohmm_score"] = "iohmm_score"
    """The kind of model."""
    log_likelihood: float | None
    """The natural logarithm of P(outputs | inputs), over all sequences; null if one of them is impossible."""
    log_likelihoods: list[float | None]
    """The same for each sequence."""
    paths: list[list[int] | None]
    """For each sequence, the most likely states, one for each step."""


class IohmmFitResult(Result):
    """The best model found."""

    kind: Literal["iohmm_fit"] = "iohmm_fit"
    """The kind of model."""
    model: Iohmm
    """Rows that the data never reach keep their starting values."""
    log_likelihood: float
    """The natural logarithm of P(outputs | inputs) under the returned model."""
    history: list[float]
    """The best restart's log-likelihood at its start and after each update. If evolutionary, the best so far."""
    converged: bool
    """True only if the returned model met `tolerance`; not if the updates ran out."""
    restart_log_likelihoods: list[float]
    """Where each restart ended. A wide spread suggests more restarts."""
    seed: int
    """The seed that repeats the fit."""
