"""Noticing ``EDGESKETCH_*`` variables that nothing reads. Values are never shown."""

import difflib
import logging
import os
import re

_PREFIX = "EDGESKETCH_"
# Those of the tests, and those that Kubernetes makes for services whose names start like ours.
_FOREIGN = re.compile(
    r"TEST_.*|KILLS|FAULTS|LONG"
    r"|(\w+_)?(SERVICE_(HOST|PORT(_\w+)?)|PORT_\d+_(TCP|UDP|SCTP)(_(PROTO|PORT|ADDR))?)"
)
_LINK = re.compile(r"(\w+_)?PORT=(tcp|udp|sctp)://")

_log = logging.getLogger("edgesketch.settings")


def unknown_variables() -> dict[str, str]:
    """Each one that is set, with the known name that is nearest to it."""
    given = [name for name, value in os.environ.items() if value and _looks_like_ours(name, value)]
    known = _known() if given else []
    return {
        name: _PREFIX + difflib.get_close_matches(name[len(_PREFIX) :].upper(), known, 1, 0)[0]
        for name in sorted(given)
        if name.removeprefix(_PREFIX) not in known
    }


def report_unknown_variables() -> None:
    for name, nearest in unknown_variables().items():
        _log.warning("the variable %.100r is ignored; the nearest known one is %s", name, nearest)


def _looks_like_ours(name: str, value: str) -> bool:
    from topics.properties import VARIABLE_PREFIX

    rest = name[len(_PREFIX) :]
    if not name.upper().startswith(_PREFIX) or name.startswith(VARIABLE_PREFIX):
        return False
    return not (_FOREIGN.fullmatch(rest) or _LINK.match(f"{rest}={value}"))


def _known() -> list[str]:
    """The names that are read, without their prefix."""
    from processor import config
    from processor.cli.options import CONNECTION_SETTINGS
    from processor.cli.worker_settings import WORKER_SETTINGS
    from topics.bindings.binding import REGISTRY_VARIABLE
    from topics.security import SECRETS

    names = *CONNECTION_SETTINGS, *WORKER_SETTINGS, *SECRETS, config.VARIABLE, REGISTRY_VARIABLE
    return [name.upper().removeprefix(_PREFIX) for name in names]
