import subprocess
import sys

from tests.support.workers import PATIENCE

PROGRAM = """
import threading
from processor.cli import main

main(["demo"])
consumers = ("shard-log", "exchange", "group", "results")  # the others read in child processes
print([thread.name for thread in threading.enumerate() if thread.name.endswith(consumers)])
"""


def test_no_thread_is_still_closing_a_consumer_when_the_process_exits():
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True)
    assert done.stdout.splitlines()[-1] == "[]"
