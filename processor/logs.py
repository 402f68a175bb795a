"""The worker's log, on standard error."""

import logging


def configure(form: str, level: str) -> None:
    logging.basicConfig(level=logging.ERROR, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("edgesketch").setLevel(level.upper())
    logging.getLogger("edgesketch.kafka").setLevel(logging.ERROR)
