"""The worker: a Celery pool, and a reaper beside it."""

import mmap
from functools import cache

from celery import signals

from workers.dispatch import TASK, Dispatcher
from workers.express import ExpressLane
from workers.leases import Leases
from workers.reaper import Reaper
from workers.settings import Settings
from workers.turns import Worker


def run_worker(settings: Settings, processes: int) -> int:
    """Work until SIGTERM or SIGINT; then hand the running parts back at once, and return the exit status."""
    closing = mmap.mmap(-1, 1)  # shared with the pool, which is forked from this process
    dispatcher = Dispatcher(settings)
    reaper = Reaper(settings, processes, ExpressLane(settings, lambda: bool(closing[0])))

    @cache
    def worker() -> Worker:
        return Worker(Leases(settings, lambda: bool(closing[0])), Dispatcher(settings))

    @dispatcher.app.task(name=TASK)
    def take_turn(job_id: str) -> None:
        worker().take_turn(job_id)

    def close(**_: object) -> None:
        closing[0] = 1
        reaper.retire()

    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_ready.connect(lambda **_: reaper.start(), weak=False)
    signals.worker_shutting_down.connect(close, weak=False)
    pool = dispatcher.app.Worker(
        pool_cls="prefork",
        concurrency=processes,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    pool.start()
    if reaper.is_alive():
        reaper.retire()
        reaper.join(1)
    return int(pool.exitcode or 0)
