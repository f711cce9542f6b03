"""Debian's Prometheus and its Redis exporter, on loopback."""

import json
import subprocess
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from harness import PATIENCE, wait_until


def fetch(port, path, **parameters):
    url = f"http://127.0.0.1:{port}{path}?{urlencode(parameters)}"
    with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as response:
        return response.read().decode()


@contextmanager
def serving(cluster, program, *flags, probe):
    """Runs the program until the block ends, and gives its port and its log."""
    port, log_path = cluster.ports.take(), cluster.folder / f"{program}.log"

    def answers():
        assert process.poll() is None, log_path.read_text()
        try:
            return fetch(port, probe)
        except OSError:
            return False

    with open(log_path, "wb") as log:
        words = [program, f"--web.listen-address=127.0.0.1:{port}", *flags]
        process = subprocess.Popen(words, stderr=log, cwd=cluster.folder)
    try:
        wait_until(answers, program)
        yield port, log_path
    finally:
        process.kill()
        process.wait()


def query(port, expression):
    """Its values now. One that does not parse fails the test."""
    try:
        result = json.loads(fetch(port, "/api/v1/query", query=expression))["data"]["result"]
    except HTTPError as error:
        raise AssertionError(f"{expression}: {error.read()}") from None
    return [float(series["value"][1]) for series in result]
