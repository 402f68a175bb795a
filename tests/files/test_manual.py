"""The console examples of the manual print what it shows."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.support.workers import EDGESKETCH, PATIENCE

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.mark.parametrize("page", ["files.md", "commands.md"])
def test_examples(page, tmp_path):
    shown = "".join(re.findall(r"```console\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S))
    commands = re.findall(r"^\$ (.*\n)", shown, re.M)
    script = f'edgesketch() {{ {shlex.join(EDGESKETCH)} "$@"; }}\nexec 2>&1\n' + "".join(commands)
    ran = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
    )
    assert commands and ran.returncode == 0
    assert re.sub(r".*compiling kernels.*\n", "", ran.stdout) == re.sub(r"(?m)^\$ .*\n", "", shown)
