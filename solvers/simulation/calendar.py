"""The event heap: a fixed set of timers, ordered by when they ring.

Every timer is always in the heap, at infinity if it is not set. Ties go to the timer that was set first, so a run
does not depend on the heap's layout.
"""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Ints, Records, inlined, record

ENTRY = record(floats="time", ints="order timer")


class Calendar(NamedTuple):
    entries: Records
    """A binary heap; entry 0 rings next."""
    places: Ints
    """Where each timer is in the heap, and in the last cell the number of settings so far."""


def new_calendar(timers: int) -> Calendar:
    entries = np.zeros(timers, ENTRY)
    entries["time"] = np.inf
    entries["timer"] = np.arange(timers)
    return Calendar(entries, np.append(np.arange(timers), 0))


@inlined
def _move(calendar: Calendar, source: int, target: int) -> None:
    entry, hole = calendar.entries[source], calendar.entries[target]
    hole.time, hole.order, hole.timer = entry.time, entry.order, entry.timer
    calendar.places[entry.timer] = target


@inlined
def set_timer(calendar: Calendar, timer: int, time: float) -> None:
    entries, count = calendar.entries, len(calendar.entries)
    place = calendar.places[timer]
    # The newest setting loses every tie: it rises only past later times, and sinks past equal ones.
    if time < entries[place].time:
        while place > 0 and time < entries[(place - 1) >> 1].time:
            _move(calendar, (place - 1) >> 1, place)
            place = (place - 1) >> 1
    else:
        while 2 * place + 1 < count:
            child = 2 * place + 1
            if child + 1 < count:
                left, right = entries[child], entries[child + 1]
                child += (right.time < left.time) | ((right.time == left.time) & (right.order < left.order))
            if entries[child].time > time:
                break
            _move(calendar, child, place)
            place = child
    calendar.places[count] += 1
    entry = entries[place]
    entry.time, entry.order, entry.timer = time, calendar.places[count], timer
    calendar.places[timer] = place
