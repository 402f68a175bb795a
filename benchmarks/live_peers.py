"""Builds what the live forest is compared with, and runs work on it: the release, and dndtree."""

import functools
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

from benchmarks.harness import CACHE, check

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "17832eb"
_RUN = """
import pickle, sys
from benchmarks import live_runs
name, arguments = pickle.load(sys.stdin.buffer)
pickle.dump((live_runs.source(), getattr(live_runs, name)(*arguments)), sys.stdout.buffer)
"""


@functools.cache
def release() -> Path:
    """A folder with the release's packages, from this checkout's history."""
    folder = CACHE / f"release-{RELEASE}"
    if not (folder / "topics").is_dir():
        command = ["git", "-C", str(ROOT), "archive", RELEASE, "processor", "sketches", "topics"]
        ran = subprocess.run(command, capture_output=True)
        if ran.returncode:
            sys.exit(f"the comparison needs commit {RELEASE} in this checkout's history")
        with tarfile.open(fileobj=io.BytesIO(ran.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return folder


def run(source: Path, name: str, *arguments: Any) -> dict[str, Any]:
    """Call a function of ``live_runs`` in a new process, whose ``sketches`` is in ``source``."""
    output = subprocess.check_output(
        [sys.executable, "-c", _RUN],
        input=pickle.dumps((name, arguments)),
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    imported, figures = pickle.loads(output)
    check("the place of the package", Path(imported).resolve(), source.resolve())
    return dict(figures)


@functools.cache
def dndtree() -> Path | None:
    """Our driver for the crate, built in the cache; or None where there is no cargo."""
    if shutil.which("cargo") is None:
        return None
    folder = shutil.copytree(ROOT / "benchmarks/dndtree", CACHE / "dndtree", dirs_exist_ok=True)
    flags = os.environ | {"RUSTFLAGS": "-C target-cpu=native"}
    subprocess.run(["cargo", "build", "--quiet", "--release"], cwd=folder, env=flags, check=True)
    return Path(folder, "target/release/dndtree-driver")


def run_driver(program: Path, folder: str, vertices: int) -> dict[str, Any]:
    return dict(json.loads(subprocess.check_output([program, folder, str(vertices)])))
