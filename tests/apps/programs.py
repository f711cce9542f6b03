"""Runs the programs in jobs/. Each checks its own results, and prints "done" if all were right."""

import os
import subprocess
import sys
from pathlib import Path

from harness import PATIENCE
from node_programs import FOLDER as NODE_CLIENTS

JOBS = Path(__file__).parent / "jobs"


def run(server, *words, env=None):
    command = [*words, server.host, str(server.redis_port)]
    env = os.environ | (env or {})
    done = subprocess.run(command, capture_output=True, text=True, env=env, timeout=PATIENCE)
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stdout + done.stderr


def run_php(server, job, client):
    run(server, "php", JOBS / f"{job}.php", client)


def run_node(server, job, env=None):
    modules = NODE_CLIENTS / "node_modules"
    assert modules.exists(), "./run test-apps installs the Node packages"
    run(server, "node", JOBS / f"{job}.cjs", env={"NODE_PATH": str(modules)} | (env or {}))


def run_python(server, job):
    run(server, sys.executable, JOBS / f"{job}.py")
