"""The link to Redis, and what datasets and jobs share: blobs, records, idempotency and paging."""

import hashlib
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any, Generic, Literal, TypeVar

import orjson
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from coda_engine.errors import CodaError
from workers.packing import FORMAT, check_format

QUEUE = "coda:doorbell"
CHUNK_BYTES = 8 << 20
# A blob that no record has taken by then was abandoned.
UNCLAIMED_SECONDS = 900
# The rest of Redis's memory is kept for the results of jobs that were already accepted.
ACCEPTING_SHARE = 0.9
_WRITE_CHUNK = """
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('EXPIRE', KEYS[1], ARGV[3])
"""

Kind = Literal["dataset", "job"]
Fields = dict[str, str]
T = TypeVar("T")


class Unavailable(CodaError):
    """Redis is away or full. The same call may succeed later."""


def _full() -> Unavailable:
    return Unavailable("storage-full", "The store is full. Delete datasets or jobs, or give Redis more memory.")


def not_found(kind: Kind, identifier: str) -> CodaError:
    return CodaError("not-found", f"There is no {kind} '{identifier[:100]}'. It may have expired or been deleted.")


def moment(milliseconds: str | None) -> datetime | None:
    return datetime.fromtimestamp(int(milliseconds) / 1000, UTC) if milliseconds else None


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"


@dataclass(frozen=True)
class Idempotency:
    """A client's key, and a hash of what it sent with it."""

    key: str
    fingerprint: str

    def name(self, kind: Kind, owner: str) -> str:
        return f"coda:idempotency:{kind}:{owner}:{hashlib.sha256(self.key.encode()).hexdigest()}"


@dataclass(frozen=True)
class Page(Generic[T]):
    """Newest first. `cursor` continues the list, if it may go on."""

    items: list[T]
    cursor: int | None


class _Client(redis.Redis):
    def execute_command(self, *args: Any, **options: Any) -> Any:
        try:
            return super().execute_command(*args, **options)  # type: ignore[no-untyped-call]
        except (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError) as error:
            raise Unavailable("unavailable", "The store cannot be reached. Try again shortly.") from error
        except redis.ResponseError as error:
            if isinstance(error, redis.OutOfMemoryError) or "OOM command" in str(error):
                raise _full() from error
            if any(word in str(error) for word in ("MISCONF", "BUSY", "NOREPLICAS", "MASTERDOWN")):
                raise Unavailable("unavailable", "The store cannot take writes. Try again shortly.") from error
            raise


class Connection:
    """`url` is redis://, rediss:// or unix://."""

    def __init__(self, url: str) -> None:
        timeouts = {"socket_timeout": 5, "socket_connect_timeout": 2}
        self.redis: Any = _Client.from_url(
            url, protocol=2, retry=Retry(NoBackoff(), 1), max_connections=1000, **timeouts
        )
        self._transitions = self.redis.register_script(
            files(__package__).joinpath("transitions.lua").read_text("utf-8")
        )
        self._write_chunk = self.redis.register_script(_WRITE_CHUNK)

    def apply(self, operation: str, payload: bytes = b"", /, **arguments: Any) -> Any:
        """Run one of the atomic transitions. Arguments that are None are left out."""
        given = {name: value for name, value in arguments.items() if value is not None}
        return self._transitions(args=[operation, orjson.dumps(given), payload])

    def require_room(self, size: int = 0) -> None:
        """Refuse new data that Redis could not keep."""
        memory = self.redis.info("memory")
        if limit := memory.get("maxmemory"):
            if str(memory.get("maxmemory_policy")).startswith("allkeys"):
                raise Unavailable("unavailable", "Redis may evict records. Set its maxmemory-policy to noeviction.")
            if memory["used_memory"] + size > ACCEPTING_SHARE * limit:
                raise _full()

    def put_blob(self, data: bytes) -> str:
        """Store bytes in chunks. They expire unless a record takes them."""
        chunks, view = range(0, len(data), CHUNK_BYTES), memoryview(data)
        blob = f"{secrets.token_hex(12)}.{len(chunks)}"
        try:
            for index, start in enumerate(chunks):
                self._write_chunk([f"coda:blob:{blob}"], [index, view[start : start + CHUNK_BYTES], UNCLAIMED_SECONDS])
        except Unavailable:
            self.drop_blob(blob)
            raise
        return blob

    def drop_blob(self, blob: str) -> None:
        """Free a blob that no record took."""
        self.redis.unlink(f"coda:blob:{blob}")

    def get_blob(self, blob: str) -> bytes:
        chunks = [self.redis.hget(f"coda:blob:{blob}", index) for index in range(int(blob.partition(".")[2]))]
        if None in chunks:
            raise CodaError("not-found", "The data were deleted while they were being read.")
        return b"".join(chunks)

    def fields(self, record: str) -> Fields:
        """A record's fields and id, whoever owns it; nothing if it does not exist."""
        found = {name.decode(): value.decode() for name, value in self.redis.hgetall(record).items()}
        if found:
            check_format(int(found["format"]))
            found["id"] = record.rpartition(":")[2]
        return found

    def _live(self, record: str) -> Fields:
        found = self.fields(record)
        return found if float(found.get("expires", "inf")) > 1000 * time.time() else {}

    def record(self, kind: Kind, identifier: str, owner: str) -> Fields:
        """Another owner's record is as absent as one that never was."""
        found = self._live(f"coda:{kind}:{identifier}") if identifier.isascii() and identifier.isidentifier() else {}
        if found.get("owner") != owner:
            raise not_found(kind, identifier)
        return found

    def earlier(self, kind: Kind, owner: str, idempotency: Idempotency) -> Fields:
        """The record that this key has already made, if any."""
        record, fingerprint = self.redis.hmget(idempotency.name(kind, owner), "record", "fingerprint")
        found = self._live(record.decode()) if record else {}
        if found and fingerprint.decode() != idempotency.fingerprint:
            raise CodaError(
                "idempotency-conflict", "This Idempotency-Key came with a different request. Use a new key."
            )
        return found

    def create(
        self,
        kind: Kind,
        owner: str,
        content: bytes,
        fields: Fields,
        idempotency: Idempotency | None,
        held: tuple[str, ...] = (),
        **arguments: Any,
    ) -> Fields:
        """Store `content`, and a record that holds it and the `held` blobs. A repeat gives the first record."""
        self.require_room(len(content))
        blob = self.put_blob(content)
        outcome, detail = self.apply(
            "create",
            kind=kind,
            id=new_id("ds" if kind == "dataset" else "job"),
            owner=owner,
            blobs=[blob, *held],
            fields={"format": str(FORMAT), "content": blob, **fields},
            idempotency=idempotency and idempotency.name(kind, owner),
            fingerprint=idempotency and idempotency.fingerprint,
            **arguments,
        )
        if outcome != b"created":
            self.drop_blob(blob)
        if outcome == b"full":
            message = f"You have {arguments['max_active']} unfinished jobs, which is the limit. Wait, or dismiss some."
            raise CodaError("too-many-jobs", message)
        if outcome == b"gone" and detail.decode() != blob:
            raise CodaError("not-found", "A dataset was deleted while the job was being submitted.")
        if outcome == b"conflict" and idempotency:
            found = self.earlier(kind, owner, idempotency)
        else:
            found = {} if outcome == b"gone" else self.fields(detail.decode())
        if not found:
            raise Unavailable("unavailable", "The store did not keep the request. Send it again.")
        return found

    def page(
        self,
        kind: Kind,
        owner: str,
        limit: int,
        cursor: int | None,
        parse: Callable[[Fields], T],
        wanted: Callable[[T], bool],
    ) -> Page[T]:
        items: list[T] = []
        while batch := self.redis.zrevrangebyscore(
            f"coda:{kind}s:{owner}", "+inf" if cursor is None else f"({cursor}", "-inf", 0, 200, withscores=True
        ):
            for record, position in batch:
                if (fields := self._live(record.decode())) and wanted(item := parse(fields)):
                    if len(items) == limit:
                        return Page(items, cursor)
                    items.append(item)
                cursor = int(position)
        return Page(items, None)

    def counts(self) -> dict[str, int]:
        """Totals over the whole deployment: jobs by outcome, active jobs, blocks, lost steps and live workers."""
        flat = self.apply("counts")
        return {name.decode(): int(value) for name, value in zip(flat[::2], flat[1::2], strict=True)}
