"""Who reads an upload, a thread or a process, and the bounded queues before the processes."""

import re
from collections.abc import Callable
from typing import IO, TypeVar

from anyio import CapacityLimiter, to_thread

from coda_engine.errors import CodaError
from service._uploads.process import Process
from service._uploads.reading import Order, Read, read
from service.readers import ReadLimits
from service.settings import Settings

# Plain text up to this size is read sooner than a process starts, so a thread reads it.
TINY_BYTES = 256 << 10
# Files up to this size have a process of their own, so that they need not wait for large ones.
SMALL_BYTES = 2 << 20
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x1f]")
T = TypeVar("T")


def _content(file: IO[bytes]) -> bytes:
    file.seek(0)
    return file.read()


class _Lane:
    """Up to `size` processes, started when they are first needed, and up to `queue` uploads that wait for one."""

    def __init__(self, size: int, queue: int, limits: ReadLimits) -> None:
        self.idle: list[Process] = []
        self._limiter = CapacityLimiter(size)
        self._places = size + queue
        self._limits = limits

    async def read(self, order: Order, use: Callable[[Read], T]) -> T:
        if not self._places:
            raise CodaError("busy", "Too many files are waiting to be read. Send this one again shortly.")
        self._places -= 1
        try:
            return await to_thread.run_sync(self._read, order, use, limiter=self._limiter)
        finally:
            self._places += 1

    def _take(self) -> Process:
        while True:
            try:
                process = self.idle.pop()
            except IndexError:
                return Process()
            if process.alive:
                return process
            process.stop()

    def _read(self, order: Order, use: Callable[[Read], T]) -> T:
        process = self._take()
        try:
            with process.reading(order, self._limits) as found:
                return use(found)
        except (EOFError, OSError):
            process.stop()
            message = (
                "Reading the file took more memory or time than the server has, or the file is damaged. "
                "Split it, or export it again as CSV."
            )
            raise CodaError("unreadable-file", message) from None
        except Exception as error:
            if not isinstance(error, CodaError):
                # The exchange may have broken off midway, and the next upload must not get this one's answer.
                process.stop()
            raise
        finally:
            self.idle.append(process)


class Readers:
    """A crash or a long parse in a reader costs one upload, and never the API."""

    def __init__(self, settings: Settings) -> None:
        self._limits = settings.read_limits()
        self._tiny = CapacityLimiter(2)
        self._small = _Lane(1, settings.max_queued_uploads, self._limits)
        self._large = _Lane(settings.upload_processes, settings.max_queued_uploads, self._limits)

    def prepare(self) -> None:
        """Have a process ready for the first large file. This forks, so call it before any thread has started."""
        self._large.idle.append(Process(fork=True))

    def _read_if_plain(self, order: Order) -> Read | None:
        data = _content(order.file)
        metadata = None if order.metadata is None else _content(order.metadata)
        if _CONTROL_BYTE.search(data) or _CONTROL_BYTE.search(metadata or b""):
            return None
        description, pieces = read(data, metadata, order.options, self._limits, dry_run=order.dry_run)
        return Read(description, b"".join(pieces))

    async def read(self, order: Order, use: Callable[[Read], T]) -> T:
        """Read the upload, and call `use` on it in a thread, while its content is still arriving."""
        is_tiny = order.size <= TINY_BYTES
        if is_tiny and (found := await to_thread.run_sync(self._read_if_plain, order, limiter=self._tiny)):
            return await to_thread.run_sync(use, found)
        lane = self._small if order.size <= SMALL_BYTES else self._large
        return await lane.read(order, use)
