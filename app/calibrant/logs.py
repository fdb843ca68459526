"""Logs on standard error: a line a record, with the ids of its campaign and batch."""

import json
import logging
from datetime import UTC, datetime
from typing import Literal

Format = Literal["text", "json"]

_FACTS = ("campaign_id", "batch_id", "kind", "actor")


class _Lines(logging.Formatter):
    """Values are JSON strings in both formats, so no user's text can forge a line."""

    def __init__(self, form: Format) -> None:
        super().__init__()
        self._form = form

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        facts = {key: value for key in _FACTS if (value := getattr(record, key, None))}
        facts["message"] = record.getMessage()
        if record.exc_info:
            facts["exception"] = self.formatException(record.exc_info)
        if self._form == "json":
            return json.dumps(
                {"time": time, "level": record.levelname, "logger": record.name, **facts}
            )
        return " ".join(
            [time, record.levelname, *(f"{k}={json.dumps(v)}" for k, v in facts.items())]
        )


def configure(form: Format | None) -> None:
    """With no format, only warnings are shown, as bare sentences for a person at a terminal."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(form) if form else logging.Formatter("%(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(form is not None)
    for name in ("calibrant", "calibrant_workers"):
        logging.getLogger(name).setLevel(logging.INFO if form else logging.WARNING)


def is_service_log() -> bool:
    return any(isinstance(handler.formatter, _Lines) for handler in logging.root.handlers)
