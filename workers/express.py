"""A lane for brief jobs, for when every process of the pool is held by a long part."""

import contextlib
import multiprocessing
import os
import time
from collections.abc import Callable, Sequence
from multiprocessing.process import BaseProcess

from workers.dispatch import Dispatcher
from workers.leases import Leases
from workers.settings import Settings
from workers.turns import Worker

# A job is brief while both its estimate and the processor time that it has had are under this.
BRIEF_SECONDS = 3
# An estimate can be wrong. After this long the lane hands its part back.
_LANE_SECONDS = 10


class ExpressLane:
    """At most one extra process, which exists only while brief jobs are kept waiting."""

    def __init__(self, settings: Settings, closing: Callable[[], bool]) -> None:
        self._settings, self._closing = settings, closing
        self._process: BaseProcess | None = None
        self._deadline, self._parent = 0.0, os.getpid()

    def offer(self, job_ids: Sequence[str]) -> None:
        if self._process and self._process.is_alive():
            if time.monotonic() > self._deadline + _LANE_SECONDS:
                self._process.kill()
        elif job_ids:
            self._deadline = time.monotonic() + _LANE_SECONDS
            # Forked, so that it starts with the kernels loaded.
            self._process = multiprocessing.get_context("fork").Process(target=self._serve, args=(job_ids,))
            with contextlib.suppress(OSError):
                self._process.start()

    def _serve(self, job_ids: Sequence[str]) -> None:
        def is_over() -> bool:
            return self._closing() or time.monotonic() > self._deadline or os.getppid() != self._parent

        worker = Worker(Leases(self._settings, is_over), Dispatcher(self._settings))
        for job_id in job_ids:
            worker.take_turn(job_id, BRIEF_SECONDS)
        os._exit(0)  # the exit handlers that it inherited belong to the pool
