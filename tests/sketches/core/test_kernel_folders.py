"""Running as a user with no name, no home and nothing to write to. Only root can arrange that."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from tests.sketches.core.test_jit import HELPER, KERNEL

ROOT = Path(__file__).parents[3]
NOBODY = 54321


class Image:
    """A copy of the packages that root owns, and a Python that anyone may run."""

    def __init__(self, folder):
        self.folder, self.tmp = folder, folder / "tmp"
        folder.chmod(0o755)
        self.tmp.mkdir(0o755)
        for package in ("processor", "sketches", "topics"):
            shutil.copytree(ROOT / package, folder / package)
        (folder / "helper.py").write_text(HELPER.format(1))
        (folder / "main.py").write_text(KERNEL)
        system = "/usr/bin/python{}.{}".format(*sys.version_info)
        for self.python in (sys.executable, system):
            try:
                if self.run("-c", "import numba").returncode == 0:
                    return
            except OSError:
                continue
        pytest.skip("no Python with our libraries can be run by another user")

    def run(self, *words, user=NOBODY, **variables):
        path = f"{self.folder}:{sysconfig.get_path('platlib')}"
        return subprocess.run(
            [self.python, *words],
            env={"PYTHONPATH": path, "TMPDIR": str(self.tmp), **variables},
            cwd=self.folder,
            user=user,
            group=user,
            extra_groups=[],
            capture_output=True,
            text=True,
            timeout=600,
        )

    def kernel(self, **options):
        """Whether the small kernel had to be compiled, and what was said."""
        done = self.run("main.py", **options)
        assert done.stdout.split()[-2:-1] == ["2"], done.stderr
        return "compiling" in done.stdout, done.stderr


@pytest.fixture
def image():
    if os.geteuid():
        pytest.skip("only root can run as another user")
    with tempfile.TemporaryDirectory() as folder:
        yield Image(Path(folder))


@pytest.mark.parametrize("named", [False, True], ids=["in-tree", "NUMBA_CACHE_DIR"])
def test_a_cache_that_cannot_be_written_is_read(image, named):
    variables = {"NUMBA_CACHE_DIR": str(image.folder / "kernels")} if named else {}
    assert image.kernel(user=0, **variables) == (True, "")
    assert image.kernel(**variables) == (False, "")


def test_else_a_private_folder_is_used_and_never_a_strangers(image):
    image.tmp.chmod(0o1777)
    assert image.kernel() == (True, "")
    assert image.kernel() == (False, "")
    (private,) = image.tmp.iterdir()
    assert (private.stat().st_uid, private.stat().st_mode & 0o777) == (NOBODY, 0o700)

    def is_passed_over():
        compiled, said = image.kernel()
        return compiled and said.count("cannot be saved") == 1

    private.chmod(0o777)
    assert is_passed_over()
    os.chown(private, NOBODY + 1, NOBODY + 1)
    assert is_passed_over()
    os.chown(private, NOBODY, NOBODY)
    private.chmod(0o700)
    private.symlink_to(private.rename(image.tmp / "elsewhere"))
    assert is_passed_over()


@pytest.mark.slow
def test_the_whole_pipeline_runs_with_and_without_the_images_kernels(image):
    for cached in image.folder.rglob("*.nb[ic]"):
        cached.unlink()
    bare = image.run("-m", "processor", "demo")
    assert bare.returncode == 0, bare.stderr
    assert "2 (verified" in bare.stdout
    assert (bare.stdout + bare.stderr).count("cannot be saved") == 1

    assert image.run("-m", "processor", "demo", user=0).returncode == 0  # as the Dockerfile does
    built = image.run("-m", "processor", "demo")
    assert (built.returncode, built.stderr) == (0, "")
    assert "2 (verified" in built.stdout
    assert "compil" not in built.stdout
