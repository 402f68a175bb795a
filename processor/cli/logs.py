"""The worker's log, on standard error: one line for each record, as text or JSON."""

import json
import logging
import threading
from datetime import UTC, datetime

from processor.cli.output import escaped

_KAFKA = "edgesketch.kafka"
_KAFKA_SECONDS = 30


def configure(form: str, level: str) -> None:
    """``level`` is for our own records. Libraries show only their errors."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if form == "json" else _Text())
    handler.addFilter(_KafkaThrottle())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("edgesketch").setLevel(level.upper())
    logging.getLogger(_KAFKA).setLevel(logging.ERROR)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{_time(record)} {record.levelname} {escaped(super().format(record))}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields)


class _KafkaThrottle(logging.Filter):
    """While a broker is down, each of a worker's many clients reports each failed attempt."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._shown_at = float("-inf")
        self._left_out = 0

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name != _KAFKA or record.levelno > logging.ERROR:
            return True
        with self._lock:
            if abs(record.created - self._shown_at) < _KAFKA_SECONDS:
                self._left_out += 1
                return False
            if self._left_out:
                note = f"({self._left_out:,} earlier Kafka errors not shown)"
                record.msg, record.args = f"{record.getMessage()} {note}", None
            self._shown_at, self._left_out = record.created, 0
            return True


def _time(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
