"""What we change in Numba's cache."""

import os
import subprocess
import sys

HELPER = "from sketches.core.jit import inline\n@inline\ndef step(x):\n    return x + {}\n"
KERNEL = """
import os, sys
import numpy as np
from helper import step
from sketches.core.jit import kernel, on_compile
@kernel
def run(x):
    return np.full(1, step(x))
on_compile(lambda: print("compiling", end=" "))
if "die" in sys.argv:
    os.replace = lambda *paths, replace=os.replace: (replace(*paths), os._exit(0))
print(run(1)[0], "scipy.linalg" in sys.modules)
"""


def test_a_cached_kernel_loads_lightly_and_follows_its_helpers(tmp_path):
    def run(step, *words):
        (tmp_path / "helper.py").write_text(HELPER.format(step))
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, tmp_path / "main.py", *words]
        return subprocess.check_output(command, text=True, env=environment).split()

    (tmp_path / "main.py").write_text(KERNEL)
    assert run(1)[:2] == ["compiling", "2"]
    assert run(1) == ["2", "False"]
    assert run(5)[:2] == ["compiling", "6"]
    # Another process may look at any moment of a save, or the saver may be killed.
    run(7, "die")
    assert run(7)[-2] == "8"
    assert len(list((tmp_path / "__pycache__").iterdir())) == 1
