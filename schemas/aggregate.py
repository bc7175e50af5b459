"""The aggregate: a stand-in for a subsystem, as a document that users keep."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from schemas.base import WHOLE, Finding, Natural, Output, Positive, Raw, Spec, is_number, is_numbers
from schemas.iohmm import Iohmm, sizes_of

FORMAT = 1
Variant = Literal["state_aware", "clamped", "credit", "resampled", "virtual_arrivals"]
Unseen = Literal["identity", "nearest"]


class Aggregate(Spec):
    """At the end of each interval the model reads what happened in it, and says how many customers leave.

    For `state_aware` the input is (level × (top_arrivals + 1) + arrivals) × 2 + departed: `level` numbers the entry of
    `levels` that the customers present fall under, `arrivals` is capped at `top_arrivals`, and `departed` is 1 if the
    interval before had a departure. For the other variants it is the number of arrivals.
    """

    format: Annotated[int, Field(ge=1), WHOLE]
    """The version of this document's layout."""
    variant: Variant
    """What the model is told, and what becomes of departures for which there is no customer."""
    interval: Positive
    """The length of a step, in the time unit of the data that it was learnt from."""
    unseen: Unseen = "identity"
    """Outside the training range, `identity` lets arrivals straight through; `nearest` acts as at the range's edge."""
    top_arrivals: Natural
    """`state_aware`: this many arrivals and more are one input. Others: the most arrivals seen in an interval."""
    levels: list[Natural] = Field(min_length=1)
    """`state_aware`: the least number present of each level, from 0 up. Others: the arrival counts seen."""
    fewest_present: Natural
    """The least number of customers present in training."""
    most_present: Natural
    """The greatest."""
    mean_stay: Positive
    """The mean time in the subsystem in training, in time units. It only helps to plan a run."""
    model: Iohmm
    """Its output is the number of departures."""

    @classmethod
    def findings(cls, raw: Raw) -> Iterator[Finding]:
        if is_number(raw.get("format")) and raw["format"] > FORMAT:
            yield ("format",), f"is from a later release; this one reads formats up to {FORMAT}"
        levels, top, sizes = raw.get("levels", []), raw.get("top_arrivals", 0), sizes_of(raw.get("model"))
        if not (is_numbers(levels) and levels and is_number(top) and sizes):
            return
        if levels[0] != 0 or any(later <= earlier for earlier, later in pairwise(levels)):
            yield ("levels",), "must rise from 0"
        inputs = 2 * len(levels) * (top + 1) if raw.get("variant") == "state_aware" else top + 1
        if sizes[1] != inputs:
            yield ("model", "transition"), f"must have {inputs:g} inputs to fit 'levels' and 'top_arrivals'"


class AggregateUse(Output):
    """How an aggregate fared in a run, over all replications."""

    intervals: int
    """Intervals that passed."""
    steps: int
    """Those that had to be simulated; in the others nothing happened."""
    events: int
    """Events simulated in the whole network meanwhile."""
    departures: int
    """Customers released."""
    surplus_departures: int
    """Departures that the model called for when there was no customer to release."""
    unseen_inputs: int
    """Steps whose input lay outside the training range."""
    unseen_share: float
    """Share of the arrivals that came in such a step, 0 to 1."""
