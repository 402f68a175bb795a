"""The manual's examples run and print what it shows, and its links lead somewhere."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.workers import EDGESKETCH, PATIENCE

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def pages(words, but=None):
    chosen = [page for page in PAGES if words in page.read_text("utf-8") and page.name != but]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pages("```console", but="sources.md")  # its example needs a topic with messages
def test_console_examples(page, tmp_path):
    shown, command = "".join(blocks(page, "console")), r"(?m)^\$ ((?:.*\\\n)*.*\n)"
    script = f'edgesketch() {{ {shlex.join(EDGESKETCH)} "$@"; }}\nexec 2>&1\n'
    script += "".join(re.findall(command, shown))
    ran = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
    )
    assert re.sub(r".*compiling kernels.*\n", "", ran.stdout) == re.sub(command, "", shown)
    assert ran.returncode == 0


@pages(">>> ")
def test_library_examples(page):
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted and not failed


def test_the_first_screen_and_the_client_example(deployment):
    def run(code):
        where = deployment.connection
        code = code.replace("127.0.0.1:9092", where.brokers)
        code = code.replace("edgesketch.updates", deployment.names.updates)
        code = f"import os; os.environ['EDGESKETCH_PREFIX'] = {where.prefix!r}\n{code}"
        return subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE)

    deployment.start()
    run(blocks(ROOT / "README.md", "python")[0])
    for line in blocks(ROOT / "README.md", "sh")[1].splitlines():
        command, _, answer = line.partition("#")
        assert deployment.run(*command.split()[1:]).stdout.splitlines()[1].endswith(answer)
    assert run(blocks(ROOT / "docs/messages.md", "python")[-1]) == "{'connected': False}\n"


def test_the_demo_tells_its_story(tmp_path):
    ran = subprocess.run(
        [*EDGESKETCH, "demo"], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
    )
    assert re.findall(r"reach mad\? +(\w+)", ran.stdout) == ["yes", "yes", "NO", "yes"]
    assert "2 (verified" in ran.stdout
    assert (ran.returncode, ran.stderr, list(tmp_path.iterdir())) == (0, "", [])


def test_the_reference_is_current():
    printed = subprocess.check_output([*EDGESKETCH, "sketches", "--markdown"], text=True)
    assert (ROOT / "docs/reference.md").read_text("utf-8").endswith(printed)


@pages("](")
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_architecture_names_real_files_and_none_twice_on_one_way():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    for path in re.findall(r"`([\w/]+\.py)`", text):
        assert (ROOT / path).exists() or (ROOT / "processor" / path).exists(), path
    for heading in ("One update", "One query"):
        section = text.partition(f"### {heading}")[2].partition("###")[0]
        way = re.findall(r"(?m)^\| `(.*?)`", section)
        assert len(set(way)) == len(way) > 5
