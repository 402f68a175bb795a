"""Each tutorial's commands, run in its example's folder, print what its page shows."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from tests.support.workers import EDGESKETCH, PATIENCE
from tests.test_manual import ROOT, blocks

pytestmark = pytest.mark.slow

COMMAND = r"(?m)^\$ ((?:.*\\\n)*.*\n)"


def steady(text):
    """Without what depends on the time of day, or on how the input fell into steps."""
    text = re.sub(r"\d\d:\d\d:\d\d |(?<=step )\d+|(?<=component )\d+", "", text)
    return re.sub(r"(horizon +)(?!170\d{7}\n).*", r"\1", text)


@pytest.fixture
def follow(deployment, tmp_path):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name, command in {"edgesketch": EDGESKETCH, "python": [sys.executable]}.items():
        (tools / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (tools / name).chmod(0o755)
    where = deployment.connection
    env = os.environ | {"EDGESKETCH_BROKERS": where.brokers, "EDGESKETCH_PREFIX": where.prefix}
    env["PATH"] = f"{tools}:{env['PATH']}"

    def run(shown, folder):
        script = ["bash", "-ec", "".join(re.findall(COMMAND, shown))]
        with (log := tmp_path / "out").open("w") as out:
            shell = subprocess.Popen(script, cwd=folder, env=env, stdout=out, process_group=0)
        try:
            assert shell.wait(PATIENCE) == 0, log.read_text()
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        print(log.read_text())
        assert steady(log.read_text()) == steady(re.sub(COMMAND, "", shown))

    return run


def test_shared_devices(follow, deployment, prefix, tmp_path):
    page = ROOT / "docs/shared-devices.md"
    folder = shutil.copytree(ROOT / "examples/shared_devices", tmp_path / "example")
    config, (first, *rest) = folder / "edgesketch.toml", blocks(page, "shell-session")
    assert blocks(page, "toml") == [config.read_text()]
    config.write_text(config.read_text().replace("logins", f"{prefix}-logins"))
    follow(first, folder)
    deployment.start("--config", config)
    follow("".join(rest), folder)


def test_network_health(follow, deployment, tmp_path):
    folder = shutil.copytree(ROOT / "examples/network_health", tmp_path / "example")
    deployment.start()
    follow("".join(blocks(ROOT / "docs/network-health.md", "shell-session")), folder)
