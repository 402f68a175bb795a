import os
import socket
import subprocess
import sys
import time

from processor.kafka import fetching
from processor.kafka.fetcher import Fetcher


def test_a_trickle_reaches_a_busy_reader_in_few_batches(deployment):
    fetcher = Fetcher(deployment.connection)
    batches = fetcher.read(deployment.names.updates, {0: 0}, 1000)
    next(batches)  # the partition's end
    for number in range(60):
        deployment.produce([number], partition=0)
    time.sleep(0.5)
    sizes = []
    while sum(sizes) < 60:
        sizes.append(len(next(batches).values))
    fetcher.close()
    assert len(sizes) <= 4


def test_a_child_whose_parent_died_while_it_started_ends():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        command = [sys.executable, "-m", fetching.__name__, str(theirs.fileno()), str(os.getppid())]
        assert subprocess.run(command, pass_fds=[theirs.fileno()], timeout=30).returncode == 0
