"""Servers on loopback, and what the kernel says that they use."""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

PATIENCE_S = 30
# Room for every workload's keys, so that nothing is evicted.
MEMORY = "1GB"


class BenchError(Exception):
    pass


@dataclass(frozen=True)
class Host:
    build: Path
    server_core: int
    client_core: int


@dataclass(frozen=True)
class Server:
    pids: Sequence[int]
    redis_port: int


# Starts a server, which runs until the stack is closed.
Starter = Callable[[ExitStack, Host], Server]


def cpu_seconds(pids: Sequence[int]) -> float:
    """User and system time of all their threads."""
    threads = [path for pid in pids for path in Path(f"/proc/{pid}/task").iterdir()]
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def pinned(core: int, *command: object) -> list[str]:
    return ["taskset", "-c", str(core), *map(str, command)]


def output_of(command: Sequence[object]) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True)
    if done.returncode != 0:
        raise BenchError(f"{' '.join(words)} failed: {done.stderr.strip()}")
    return done.stdout


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        ports = [each.getsockname()[1] for each in held]
    return ports


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(host: Host, port: int, *command: object) -> Iterator[int]:
    """Gives the process's id once it listens on `port`."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("HEARSAY_")}
    with tempfile.TemporaryDirectory() as folder, open(Path(folder) / "log", "w+") as log:
        words = pinned(host.server_core, *command)
        process = subprocess.Popen(words, stdout=log, stderr=log, cwd=folder, env=env)
        try:
            deadline = time.monotonic() + PATIENCE_S
            while not is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise BenchError(f"{command[0]} did not start: {log.read().strip()}")
                time.sleep(0.02)
            yield process.pid
        finally:
            process.kill()
            process.wait()


def start_redis(stack: ExitStack, host: Host) -> Server:
    (port,) = free_ports(1)
    flags = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--appendonly", "no"]
    return Server([stack.enter_context(running(host, port, "redis-server", *flags))], port)


def hearsay(nodes: int) -> Starter:
    """A settled cluster, whose clients all use the first node."""

    def start(stack: ExitStack, host: Host) -> Server:
        ports = free_ports(2 * nodes)
        seed = f"127.0.0.1:{ports[0]}"
        pids = []
        for port, redis_port in zip(ports[:nodes], ports[nodes:]):
            flags = ["--port", port, "--redis-port", redis_port, "--join", seed, "--memory", MEMORY]
            flags += ["--memcached-port", 0]
            node = running(host, redis_port, host.build / "hearsayd", *flags)
            pids.append(stack.enter_context(node))
        output_of([host.build / "hearsay", "-n", seed, "wait", "--members", nodes])
        return Server(pids, ports[nodes])

    return start
