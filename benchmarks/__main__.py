"""Run every benchmark, or those named: ``connectivity``, or one part, ``connectivity:dense``.

Set GRAPHZEPPELIN to the path of its ``process_stream`` program to measure it too.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
from pathlib import Path


def modules() -> list[str]:
    """The benchmarks are the modules here that run as programs."""
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [file.stem for file in files if 'if __name__ == "__main__"' in file.read_text()]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, "
        f"{memory:.0f} GiB, Python {platform.python_version()}"
    )


def main() -> str | None:
    known = modules()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME[:PART,...]", help=", ".join(known))
    parser.add_argument("--quick", action="store_true", help="tiny inputs: the figures are noise")
    args = parser.parse_args()
    chosen = [name.partition(":") for name in args.names or known]
    for name in {name for name, _, _ in chosen} - set(known):
        parser.error(f"no benchmark {name!r}; there are: {', '.join(known)}")

    print(f"# Benchmarks\n\n{machine()}.\n")
    if args.quick:
        print("This is a quick run, on tiny inputs. Its figures mean nothing.\n")
    failed = []
    for name, _, parts in chosen:
        print(f"## {name}\n", flush=True)
        start = time.monotonic()
        words = [*filter(None, parts.split(",")), *["--quick"] * args.quick]
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *words]).returncode:
            failed.append(name)
        print(f"\n{name} took {time.monotonic() - start:.0f} s\n", file=sys.stderr)
    return f"failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main())
