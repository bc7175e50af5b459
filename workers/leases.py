"""The job store as a worker sees it: claim a step, keep the claim alive, and report how the step ended."""

import json
import logging
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import psutil
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from schemas.limits import limits, past_job_limit
from solvers.compiled import source_digest
from solvers.work import Control
from workers import records
from workers.settings import CONNECTION, Settings

BEAT_SECONDS = 0.25
# Library code such as a sparse factorization cannot be interrupted. Past this, its process is ended and replaced.
GRACE_SECONDS = 1.5
log = logging.getLogger("sojourn.worker")
T = TypeVar("T")


def connect(settings: Settings) -> Any:
    return Redis.from_url(settings.store_url, decode_responses=True, retry=Retry(NoBackoff(), 0), **CONNECTION)


@dataclass(frozen=True)
class Claim:
    job_id: str
    step: str
    number: int
    others_pending: int


class Leases:
    def __init__(self, settings: Settings, closing: Callable[[], bool]) -> None:
        self.redis, self.settings, self.closing = connect(settings), settings, closing
        self._claim, self._report = (self.redis.register_script(records.script(name)) for name in ("claim", "report"))
        self._build, self._overtime = source_digest(), past_job_limit("job_seconds").problem.model_dump_json()

    def claim(self, job_id: str) -> Claim | None:
        claimed = self._claim(args=[job_id, self._build, self.settings.lease_ms])
        return Claim(job_id, *claimed) if claimed else None

    def report(self, claim: Claim, spent: float, verb: str, value: str = "", extra: str | int = "") -> Any:
        step = [claim.job_id, claim.step, claim.number, f"{spent:.6f}"]
        return self._report(args=[*step, verb, value, extra, limits().job_seconds, self._overtime])

    def patiently(self, call: Callable[[], T]) -> T:
        """Repeat a call until Redis answers, so that finished work outlasts an outage."""
        while True:
            try:
                return call()
            except RedisError:
                if self.closing():
                    raise
                time.sleep(BEAT_SECONDS)


class Lease:
    """Keeps a claim while its step runs. A thread renews it, writes progress, and passes on the word to stop."""

    def __init__(self, leases: Leases, claim: Claim) -> None:
        self.control = Control()
        self._leases, self._claim = leases, claim
        self._over = threading.Event()
        self._counted = time.process_time()
        self._keeper = threading.Thread(target=self._keep, daemon=True)

    def __enter__(self) -> "Lease":
        self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._keeper.join()

    def end(self, verb: str, value: str = "", extra: str = "") -> Any:
        """Report the step's end. None if the claim had been lost, in which case nothing was written."""
        spent = self._spent()
        return self._leases.patiently(lambda: self._leases.report(self._claim, spent, verb, value, extra))

    def _spent(self) -> float:
        before, self._counted = self._counted, time.process_time()
        return self._counted - before

    def _keep(self) -> None:
        while not self._over.wait(BEAT_SECONDS):
            try:
                if self._leases.closing():
                    self.control.cancel()
                    self._leases.report(self._claim, self._spent(), "release")
                elif psutil.Process().memory_info().rss > limits().job_memory_bytes:
                    problem = past_job_limit("job_memory_bytes").problem.model_dump_json()
                    self._leases.report(self._claim, self._spent(), "error", problem)
                    log.warning(
                        "the job went past its memory; ending its process", extra={"job_id": self._claim.job_id}
                    )
                    os._exit(1)
                elif self._renew():
                    continue
            except RedisError:
                if not self._leases.closing():
                    continue
            self.control.cancel()
            if not self._over.wait(GRACE_SECONDS):
                log.warning("the step did not stop in time; ending its process", extra={"job_id": self._claim.job_id})
                os._exit(1)

    def _renew(self) -> bool:
        progress = json.dumps([self.control.fraction, self.control.message])
        return bool(self._leases.report(self._claim, self._spent(), "renew", progress, self._leases.settings.lease_ms))
