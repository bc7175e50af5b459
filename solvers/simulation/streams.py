"""Random streams: one SFC64 generator (Doty-Humphrey) for each source of chance.

A stream is keyed by its source's name. A source then draws the same numbers whatever else the model holds, which is
what makes runs of two designs comparable. NumPy has the same generator, but a kernel cannot hold many of its objects.
"""

import hashlib
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from solvers.compiled import Record, Records, inlined, kernel

STREAM = np.dtype([(name, np.uint64) for name in ("a", "b", "c", "counter")], align=True)
_MIXING_ROUNDS = 12


@lru_cache(maxsize=65_536)
def _key(name: str) -> bytes:
    return hashlib.blake2b(name.encode(), digest_size=24).digest()


def open_streams(seed: np.random.SeedSequence, names: Sequence[str]) -> Records:
    words = np.ones((len(names), 4), np.uint64)
    words[:, :3] = np.frombuffer(b"".join(map(_key, names)), "<u8").reshape(-1, 3) ^ seed.generate_state(3, np.uint64)
    streams = words.view(STREAM).reshape(-1)
    _mix(streams)
    return streams


@inlined
def bits(stream: Record) -> np.uint64:
    drawn: np.uint64 = stream.a + stream.b + stream.counter
    stream.counter += np.uint64(1)
    stream.a = stream.b ^ (stream.b >> np.uint64(11))
    stream.b = stream.c + (stream.c << np.uint64(3))
    stream.c = ((stream.c << np.uint64(24)) | (stream.c >> np.uint64(40))) + drawn
    return drawn


@kernel
def _mix(streams: Records) -> None:
    for index in range(len(streams)):
        for _ in range(_MIXING_ROUNDS):
            bits(streams[index])


@inlined
def uniform(stream: Record) -> float:
    """Strictly between 0 and 1, so that its logarithm is finite and not 0."""
    return (float(np.int64(bits(stream) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def below(stream: Record, count: int) -> int:
    """One of 0, 1, …, count − 1."""
    return int(uniform(stream) * count)


@inlined
def standard_exponential(stream: Record) -> float:
    return -math.log(uniform(stream))


@inlined
def standard_normal(stream: Record) -> float:
    return math.sqrt(2 * standard_exponential(stream)) * math.cos(2 * math.pi * uniform(stream))
