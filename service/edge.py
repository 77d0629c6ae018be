"""What happens around every request: its id, access, the size limit, problems, metrics and the log."""

import logging
import random
import re
import time
from collections.abc import Mapping

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from coda_engine.errors import CodaError
from service.access import Access
from service.context import Context
from service.logs import RequestLog
from service.problems import CRASH, problem_response

_REQUEST_ID = re.compile(rb"[\w.-]{1,64}")
log = logging.getLogger(__name__)


def _limited(receive: Receive, limit: int) -> Receive:
    size = 0

    async def counted() -> Message:
        nonlocal size
        message = await receive()
        if (size := size + len(message.get("body", b""))) > limit:
            raise _too_large(limit)
        return message

    return counted


def _too_large(limit: int) -> CodaError:
    return CodaError("too-large", f"The body is over {limit:,} bytes. Compress the file with gzip, or split it.")


class Edge:
    """`shortcuts` are POST routes, served without FastAPI's middleware and its search through all routes."""

    def __init__(self, app: ASGIApp, context: Context, shortcuts: Mapping[str, ASGIApp]) -> None:
        self._app, self._metrics, self._shortcuts = app, context.metrics, shortcuts
        self._access, self._limit = Access(context.settings), int(context.settings.max_body_bytes)
        self._log = RequestLog() if context.settings.log_level in ("debug", "info") else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        start, headers, path, status = time.perf_counter(), dict(scope["headers"]), scope["path"], 0
        given = headers.get(b"x-request-id")
        request_id = given if given and _REQUEST_ID.fullmatch(given) else random.randbytes(8).hex().encode()
        scope["coda.request_id"], scope["coda.headers"] = request_id.decode(), headers
        shortcut = self._shortcuts.get(path) if scope["method"] == "POST" else None

        async def stamped(message: Message) -> None:
            nonlocal status
            if not status:
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            scope["coda.owner"] = self._access.owner(path, headers)
            if int(headers.get(b"content-length", 0)) > self._limit:
                raise _too_large(self._limit)
            await (shortcut or self._app)(
                scope, _limited(receive, self._limit) if b"transfer-encoding" in headers else receive, stamped
            )
        except ClientDisconnect:
            status = status or 499
        except Exception as error:
            if not isinstance(error, CodaError):
                log.exception("request crashed", extra={"request_id": scope["coda.request_id"]})
                error = CRASH
            if not status:
                await problem_response(error)(scope, receive, stamped)
        seconds = time.perf_counter() - start
        self._metrics.observe(path if shortcut else getattr(scope.get("route"), "path", "other"), status, seconds)
        if self._log:
            job = scope.get("coda.job_id") or scope.get("path_params", {}).get("job_id")
            told = {"method": scope["method"], "path": path[:200], "status": status, "ms": int(1e5 * seconds) / 100}
            self._log.add({**told, "request_id": scope["coda.request_id"], "job_id": job})
        return None
