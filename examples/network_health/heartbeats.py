"""Stand in for a network's probes: once a second, report each link that a file lists as up."""

import csv
import sys
import time
from pathlib import Path

from topics import Client

with Client() as client:
    while True:
        for link in csv.DictReader(Path(sys.argv[1]).read_text().splitlines()):
            client.insert(link["source"], link["target"], float(link["weight"]), "backbone")
        client.flush()
        time.sleep(1)
