"""Plain HTTP and a real browser, pointed at a worker's endpoints."""

import json
import os
import re
import shutil
import subprocess
import urllib.error
import urllib.request
from urllib.parse import urlencode

import pytest
from prometheus_client.parser import text_string_to_metric_families

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def url_of(worker):
    return re.search(r"status page at (http://[\d.:]+)", worker.output)[1]


def fetch(url, method="GET", **headers):
    """The status, headers and text of a response."""
    request = urllib.request.Request(url, headers=headers, method=method)
    try:
        response = _OPENER.open(request, timeout=30)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.headers, response.read().decode()


def metrics(url):
    """Each sample by its name without the prefix, then its labels' values in their names' order."""
    return {
        (it.name.removeprefix("edgesketch_"), *(v for _, v in sorted(it.labels.items()))): it.value
        for family in text_string_to_metric_families(fetch(f"{url}/metrics")[2])
        for it in family.samples
    }


def reading(url, graph):
    return json.loads(fetch(f"{url}/page.json?{urlencode({'graph': graph})}")[2])


def rendered(url, profile):
    """The page's document once its script has run."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    flags = [*_FLAGS.split(), f"--user-data-dir={profile}", "--virtual-time-budget=3000"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # it does not start as root otherwise
    command = [browser, *flags, "--dump-dom", url]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
