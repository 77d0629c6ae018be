"""Structured logs: one JSON object per line, on standard error."""

import logging
import sys
from datetime import UTC, datetime
from typing import Any

import orjson

_EXTRAS = ("request_id", "job_id", "analysis", "problem")


def _line(level: str, logger: str, message: str, fields: dict[str, Any]) -> str:
    entry = {"time": datetime.now(UTC), "level": level, "logger": logger, "message": message, **fields}
    return orjson.dumps(entry, default=str).decode()


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {name: value for name in _EXTRAS if (value := getattr(record, name, None))}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info).encode(errors="replace").decode()
        return _line(
            record.levelname.lower(), record.name, record.getMessage().encode(errors="replace").decode(), fields
        )


def log_request(**fields: Any) -> None:
    """Written directly: a log record costs as much as a small transform."""
    sys.stderr.write(_line("info", "service.access", "request", fields) + "\n")


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    # httpx would log webhook addresses, which may hold tokens.
    for name in ("celery", "kombu", "httpx", "httpcore", "uvicorn", "matplotlib", "fontTools", "python_multipart"):
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))
