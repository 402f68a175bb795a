"""Stand in for a login service: write each line of a file to the bound topic."""

import os
import sys
import tomllib
from pathlib import Path

from confluent_kafka import Producer

config = tomllib.loads(Path(__file__).with_name("edgesketch.toml").read_text())
producer = Producer({"bootstrap.servers": os.environ.get("EDGESKETCH_BROKERS", "127.0.0.1:9092")})
failures: list[object] = []
for line in Path(sys.argv[1]).read_bytes().splitlines():
    producer.produce(
        config["bindings"][0]["topic"], line, on_delivery=lambda error, _: failures.append(error)
    )
if producer.flush(30) or any(failures):
    sys.exit("Kafka did not take every line")
