"""What a worker adds to Celery's pool: a view of what each process is doing, and a spare process."""

import logging
import mmap
import os
import signal
import time
from collections.abc import Callable
from enum import IntEnum

from celery import platforms

from workers.store import Store
from workers.store.steps import Held

# Linux's largest pid_max. Only the pages that are touched take memory.
MAX_PID = 1 << 22
# The pool counts as held up once each of its processes has been on one step for this long.
HELD_SECONDS = 1.0
# A spare that is seen without a step for this long has hung.
HUNG_SECONDS = 30.0
# The pool counts as stalled once it has left waiting work alone for this many of the warden's rounds in a row.
STALLED_ROUNDS = 10
log = logging.getLogger(__name__)


class Doing(IntEnum):
    NOTHING = 0
    ONE_JOB = 1
    # The process also keeps the prepared data of other running jobs.
    SEVERAL_JOBS = 2


class Activity:
    """A byte for each pid, in memory that is shared with all processes forked later."""

    def __init__(self) -> None:
        self._bytes = mmap.mmap(-1, MAX_PID)

    def tell(self, doing: Doing) -> None:
        self._bytes[os.getpid() % MAX_PID] = doing

    def of(self, pid: int) -> Doing:
        return Doing(self._bytes[pid % MAX_PID])


class Spare:
    """One further process, which runs `work` for the jobs that the pool does not get to.

    While long steps hold all `processes` of the pool, it takes jobs that are estimated at less than `short_seconds` and
    have not yet used them. While the pool is stalled, for whatever reason, it stands in and takes any job.
    """

    def __init__(
        self, store: Store, processes: int, short_seconds: float, work: Callable[[float | None], None]
    ) -> None:
        self._steps = store.steps
        self._processes = processes
        self._short_seconds = short_seconds
        self._work = work
        self._pid: int | None = None
        self._seen = 0.0
        self._stalled_rounds = 0
        self._stands_in = False

    @property
    def running(self) -> bool:
        return self._pid is not None

    def reap(self) -> None:
        if self._pid is not None and os.waitpid(self._pid, os.WNOHANG)[0]:
            self._pid = None

    def tend(self, held: list[Held]) -> None:
        """Start the spare if it is needed, and end it if it is itself in the way."""
        if self._pid is None:
            held_up = sum(step.seconds > HELD_SECONDS for step in held) >= self._processes
            if held_up and self._steps.short_job_waits(self._short_seconds):
                self._fork(stands_in=False)
            elif self._is_stalled(held):
                log.warning("the pool takes no work, so a spare process stands in; restart the worker if this goes on")
                self._fork(stands_in=True)
        elif own := next((step for step in held if step.claim.pid == self._pid), None):
            self._seen = time.monotonic()
            overstays = own.seconds > self._short_seconds and not self._stands_in
            in_the_way = overstays and self._steps.short_job_waits(self._short_seconds)
            if in_the_way and self._steps.revoke(own.claim, None):
                log.info("a job is not as short as estimated, and waits for the pool", extra={"job_id": own.claim.job})
                os.kill(self._pid, signal.SIGKILL)
        elif time.monotonic() - self._seen > HUNG_SECONDS:
            os.kill(self._pid, signal.SIGKILL)

    def _is_stalled(self, held: list[Held]) -> bool:
        leaves_work = not held and self._steps.job_waits()
        self._stalled_rounds = self._stalled_rounds + 1 if leaves_work else 0
        return self._stalled_rounds >= STALLED_ROUNDS

    def _fork(self, *, stands_in: bool) -> None:
        """Not by `multiprocessing`: Celery's processes would inherit its list of children, and end them on exit."""
        self._seen = time.monotonic()
        self._stalled_rounds = 0
        self._stands_in = stands_in
        if pid := os.fork():
            self._pid = pid
            return
        try:
            platforms.set_pdeathsig("SIGKILL")  # type: ignore[attr-defined]
            # The warden decides when a step has to end.
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_IGN)
            self._work(None if stands_in else self._short_seconds)
        except Exception:
            log.exception("the spare process crashed")
        finally:
            os._exit(0)
