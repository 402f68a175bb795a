"""The most memory that one call adds to a fresh process. Linux only."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

from topics.bindings.binding import Binding
from topics.bindings.decoder import BoundDecoder
from topics.decoding import UpdateDecoder
from topics.messages import BadCommand, encode_reject, parse_command


def measured(job, *arguments):
    """What the job of this name returns, and its peak in bytes."""
    done = subprocess.run(
        [sys.executable, "-m", __spec__.name],
        input=pickle.dumps((job, arguments)),
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[2],
        timeout=300,
        check=True,
    )
    return pickle.loads(done.stdout)


def decoding(values, keys=None, tables=()):
    """The number of updates, and ``(message, number of items, reason)`` for each refusal."""
    bindings = [Binding.parse({"topic": "t"} | table) for table in tables]
    decoder = BoundDecoder(bindings, ["default"]) if tables else UpdateDecoder()
    yield
    decoded = decoder.decode(values, keys)
    yield
    refused = [(m, None if i is None else len(i), reason) for m, i, reason, _ in decoded.refused]
    yield len(decoded.updates), refused


def parsing(value):
    yield
    try:
        outcome = parse_command(value).id, None
    except BadCommand as error:
        outcome = error.command and error.command.id, str(error)
    yield
    yield outcome


def rejecting(original):
    yield
    record = encode_reject("t", 0, 0, "why", original)
    yield
    yield record


def _memory(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


if __name__ == "__main__":
    job, arguments = pickle.load(sys.stdin.buffer)
    steps = globals()[job](*arguments)  # each job yields before and after the part that counts
    next(steps)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _memory("VmRSS")
    next(steps)
    peak = _memory("VmHWM") - before
    pickle.dump((next(steps), peak), sys.stdout.buffer)
