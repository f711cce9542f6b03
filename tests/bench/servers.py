"""Servers on loopback, and what the kernel says that they use."""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from http.client import HTTPConnection
from pathlib import Path

PATIENCE_S = 30
# Room for every workload's keys, so that nothing is evicted.
MEMORY_MB = 1024
# Flags that give a node what it would have had, were it not started with MEMORY_MB.
DEFAULT_MEMORY = ("--memory", "256MB")


class BenchError(Exception):
    pass


@dataclass(frozen=True)
class Host:
    build: Path
    server_core: int
    client_core: int
    traces: Sequence[Path]
    setup: str
    workloads: Sequence[str]
    # If not 0, how long each run of redis-benchmark lasts.
    run_s: float


@dataclass(frozen=True)
class Server:
    pids: Sequence[int]
    redis_port: int = 0
    memcached_port: int = 0
    address: str = ""
    http_port: int = 0
    # Its path, if the client ports are on TLS.
    certificate: str = ""


# Starts a server, which runs until the stack is closed.
Starter = Callable[[ExitStack, Host], Server]


def cpu_seconds(pids: Sequence[int]) -> float:
    """User and system time of all their threads."""
    threads = [path for pid in pids for path in Path(f"/proc/{pid}/task").iterdir()]
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def descriptors(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


def page(node: Server, path: str) -> str:
    with closing(HTTPConnection("127.0.0.1", node.http_port, PATIENCE_S)) as connection:
        connection.request("GET", path)
        text = connection.getresponse().read().decode()
    return text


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


def wait_until(is_ready: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not is_ready():
        if time.monotonic() > deadline:
            raise BenchError(f"{what} was not ready in {PATIENCE_S} s")
        time.sleep(0.01)


@contextmanager
def running(host: Host, port: int, *command: object) -> Iterator[int]:
    """Gives the process's id once it listens on `port`."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("HEARSAY_")}
    with tempfile.TemporaryDirectory() as folder, open(Path(folder) / "log", "w+") as log:
        words = pinned(host.server_core, *command)
        process = subprocess.Popen(words, stdout=log, stderr=log, cwd=folder, env=env)
        try:
            wait_until(lambda: is_listening(port) or process.poll() is not None, str(command[0]))
            if process.returncode is not None:
                log.seek(0)
                raise BenchError(f"{command[0]} did not start: {log.read().strip()}")
            yield process.pid
        finally:
            process.kill()
            process.wait()


def start_node(stack: ExitStack, host: Host, seed: str, *flags: object) -> Server:
    """With no seed, it is its own."""
    port, redis_port, memcached_port, http_port = free_ports(4)
    address = f"127.0.0.1:{port}"
    command = [host.build / "hearsayd", "--port", port, "--redis-port", redis_port]
    command += ["--memcached-port", memcached_port, "--http-port", http_port]
    command += ["--join", seed or address]
    command += ["--memory", f"{MEMORY_MB}MB", *flags]
    pid = stack.enter_context(running(host, redis_port, *command))
    return Server([pid], redis_port, memcached_port, address, http_port)


def wait_for_members(host: Host, address: str, count: int, *flags: object) -> None:
    output_of([host.build / "hearsay", "-n", address, *flags, "wait", "--members", count])


def make_certificate(
    certificate: str, key: str, kind: str = "ec -pkeyopt ec_paramgen_curve:P-256"
) -> None:
    words = f"openssl req -x509 -newkey {kind} -nodes -subj /CN=bench"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    output_of([*words.split(), *names, "-out", certificate, "-keyout", key])


def hearsay(nodes: int, *flags: object, has_secret: bool = False, has_tls: bool = False) -> Starter:
    """A settled cluster, whose clients all use the first node."""

    def start(stack: ExitStack, host: Host) -> Server:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        shared: list[object] = []
        if has_secret:
            shared = ["--secret-file", f"{folder}/secret"]
            output_of([host.build / "hearsay", "keygen", shared[1]])
        settings, certificate = [*flags, *shared], ""
        if has_tls:
            certificate, key = f"{folder}/cert.pem", f"{folder}/key.pem"
            make_certificate(certificate, key)
            settings += ["--tls-cert", certificate, "--tls-key", key]
        first = start_node(stack, host, "", *settings)
        rest = [start_node(stack, host, first.address, *settings) for _ in range(nodes - 1)]
        wait_for_members(host, first.address, nodes, *shared)
        pids = [node.pids[0] for node in (first, *rest)]
        return replace(first, pids=pids, certificate=certificate)

    return start
