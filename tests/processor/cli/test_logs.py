import json
import subprocess
import sys

_SCRIPT = r"""
import logging, sys, time, warnings
from processor.cli import logs

logs.configure(sys.argv[1], "info")
ours, kafka = logging.getLogger("edgesketch.worker"), logging.getLogger("edgesketch.kafka")
ours.debug("too fine")
ours.info("graph %s", "a\nb\x1b[2J\u2028")
logging.getLogger("faust").warning("chatter")
warnings.warn("chatter")
kafka.warning("chatter")
for attempt in range(500):
    kafka.error("connection refused %d", attempt)
later = {"name": kafka.name, "levelno": 40, "levelname": "ERROR", "msg": "100% down"}
kafka.handle(logging.makeLogRecord(later | {"created": time.time() + 60}))
try:
    raise ValueError("two\nlines")
except ValueError:
    logging.getLogger("faust").exception("broken")
"""


def logged(form):
    command = [sys.executable, "-c", _SCRIPT, form]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()


def test_text_is_one_printable_line_a_record():
    *lines, last = (line.partition("Z ")[2] for line in logged("text"))
    assert lines == [
        r"INFO graph a\nb\x1b[2J\u2028",
        "ERROR connection refused 0",
        "ERROR 100% down (499 earlier Kafka errors not shown)",
    ]
    assert last.startswith(r"ERROR broken\nTraceback")


def test_json_keeps_the_text_whole():
    first, _, _, last = map(json.loads, logged("json"))
    assert first.pop("time").endswith("Z")
    message = "graph a\nb\x1b[2J\u2028"
    assert first == {"level": "info", "logger": "edgesketch.worker", "message": message}
    assert last["exception"].endswith("ValueError: two\nlines")
