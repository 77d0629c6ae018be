"""What a pool process does when it is woken: claim steps and run them until none is left."""

import logging
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

import psutil
from cachetools import LRUCache

from coda_engine import __version__
from coda_engine.errors import CodaError
from workers._memory import return_freed_memory
from workers._pool import Activity, Doing
from workers.catalog import ANALYSES
from workers.contract import Limits
from workers.execution import Execution
from workers.store import Claim, Job, Store, Unavailable

# How long a result waits for room in a full store.
FULL_SECONDS = 120
OUT_OF_MEMORY = CodaError("memory-limit", "The job passed its memory limit. Use fewer parts or samples.")
# Below this share of the memory limit, what earlier jobs freed is not worth the time to collect.
_TIDY_SHARE = 0.05
T = TypeVar("T")
log = logging.getLogger(__name__)


def _patiently(action: Callable[..., T], *arguments: Any) -> T:
    """Wait out an absence of Redis, so that finished work is not thrown away."""
    start = time.monotonic()
    while True:
        try:
            return action(*arguments)
        except Unavailable as error:
            if error.code == "storage-full" and time.monotonic() - start > FULL_SECONDS:
                raise
            time.sleep(1 if error.code == "storage-full" else 0.2)


class Stepper:
    """Keeps the executions of recent jobs, so that their data are prepared once per process."""

    def __init__(
        self, store: Store, worker: str, limits: Limits, ring: Callable[[], None], activity: Activity | None = None
    ) -> None:
        self._store = store
        self._worker = worker
        self._limits = limits
        self._ring = ring
        self._activity = activity or Activity()
        self._last_job: str | None = None
        self._executions: LRUCache[str, Execution] = LRUCache(4)

    def work(self, short_seconds: float | None = None) -> None:
        """With `short_seconds`, take only jobs that are shorter."""
        self._activity.tell(Doing.ONE_JOB)
        try:
            while found := _patiently(self._store.steps.claim, self._worker, os.getpid(), short_seconds):
                claim, others_wait = found
                if others_wait:
                    self._ring()
                try:
                    self._run(claim)
                except Exception as error:
                    self._executions.pop(claim.job, None)
                    _patiently(self._store.steps.fail, claim, self._problem(error, claim))
        finally:
            self._executions.clear()
            self._activity.tell(Doing.NOTHING)

    def _clear_for(self, job: Job) -> None:
        """Drop what earlier jobs left, which would count against this one's memory. Running jobs keep theirs."""
        unneeded = [
            other for other in self._executions if other != job.id and (job.alone or not self._is_active(other))
        ]
        for other in unneeded:
            del self._executions[other]
        self._store.datasets.forget_frames(keep=job.datasets.values())
        if job.id != self._last_job and psutil.Process().memory_info().rss > self._limits.memory_bytes * _TIDY_SHARE:
            return_freed_memory()
        self._last_job = job.id
        shared = any(other != job.id for other in self._executions)
        self._activity.tell(Doing.SEVERAL_JOBS if shared else Doing.ONE_JOB)

    def _is_active(self, identifier: str) -> bool:
        job = _patiently(self._store.jobs.for_worker, identifier)
        return job is not None and job.active

    @staticmethod
    def _problem(error: Exception, claim: Claim) -> CodaError:
        if isinstance(error, CodaError | MemoryError):
            known = error if isinstance(error, CodaError) else OUT_OF_MEMORY
            log.info("job failed", extra={"job_id": claim.job, "problem": known.code})
            return known
        log.error("job crashed", exc_info=error, extra={"job_id": claim.job})
        return CodaError("internal-error", "The job met an error in the service. Give its id to the operator.")

    def _execution(self, job: Job) -> Execution:
        if job.id not in self._executions:
            analysis = ANALYSES[job.analysis]
            self._executions[job.id] = Execution(
                analysis,
                analysis.request.model_validate_json(_patiently(self._store.jobs.request, job)),
                lambda dataset: _patiently(self._store.datasets.frame, job.datasets[dataset]),
                self._limits,
                seed=job.seed,
            )
        return self._executions[job.id]

    def _run(self, claim: Claim) -> None:
        steps = self._store.steps
        job = _patiently(self._store.jobs.for_worker, claim.job)
        if job is None or not job.active:
            return
        self._clear_for(job)
        execution = self._execution(job)
        # A result never mixes the blocks of two releases.
        if execution.plan.n_blocks != job.n_blocks or job.version != __version__:
            _patiently(steps.plan, claim, execution.plan.n_blocks)
        elif claim.step == "finish":
            del self._executions[job.id]
            if len(blocks := _patiently(steps.blocks, job.id)) == job.n_blocks:
                _patiently(steps.succeed, claim, execution.finish(blocks))
                log.info(
                    "job finished", extra={"job_id": job.id, "request_id": job.request_id, "analysis": job.analysis}
                )
        else:
            _patiently(steps.block, claim, execution.block(int(claim.step)))
