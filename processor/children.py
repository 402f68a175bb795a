"""Running one of our modules in a process of its own."""

import os
import subprocess
import sys
from typing import Any


def start_module(name: str, *arguments: object, **options: Any) -> "subprocess.Popen[bytes]":
    """It imports from where this process does, and never from the working folder."""
    command = [sys.executable, "-P", "-m", name, *map(str, arguments)]
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, env=os.environ | paths, **options)
