"""The event heap: a fixed set of timers in a tournament tree, whose root is the one that rings next.

Setting a timer replays its matches up to the root. That path is known in advance and has no branches to mispredict,
which makes it faster than sifting a binary heap, above all with many timers. Ties go to the timer that was set first.
"""

import numpy as np

from solvers.compiled import Records, inlined, record

# `time` holds a float's bits, which for times of 0 and more sort as the floats do. `tag` is the count of settings so
# far, followed by the timer's number. Node 0 is no part of the tree and keeps that count.
NODE = record(ints="time tag")
_TIMER_BITS = 22
MOST_TIMERS = 1 << _TIMER_BITS
Calendar = Records


def new_calendar(timers: int) -> Calendar:
    """A calendar with no timer set."""
    assert timers <= MOST_TIMERS
    calendar = np.zeros(2 * timers, NODE)
    calendar["time"] = np.float64(np.inf).view(np.int64)
    return calendar


@inlined
def next_timer(calendar: Calendar) -> tuple[int, float]:
    """The timer that rings next, and when; the time is infinite if none is set."""
    return calendar[1].tag & (MOST_TIMERS - 1), np.int64(calendar[1].time).view(np.float64)


@inlined
def set_timer(calendar: Calendar, timer: int, when: float) -> None:
    calendar[0].tag += MOST_TIMERS
    time, tag = np.float64(when).view(np.int64), calendar[0].tag + timer
    one = np.uint64(1)  # unsigned indices spare numba's test for negative ones
    place = np.uint64(len(calendar) // 2 + timer)
    while place > one:
        calendar[place].time, calendar[place].tag = time, tag
        rival = calendar[place ^ one]
        loses = (rival.time - time + ((rival.tag - tag) >> 63)) >> 63  # all ones if the rival comes first
        time ^= (time ^ rival.time) & loses
        tag ^= (tag ^ rival.tag) & loses
        place >>= one
    calendar[1].time, calendar[1].tag = time, tag
