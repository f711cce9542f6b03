"""What requests cost each server, under redis-benchmark."""

import csv
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import astuple, dataclass
from statistics import median

from servers import BenchError, Host, Server, Starter, cpu_seconds, hearsay, output_of, pinned
from servers import start_redis

KEYS = 1_000_000
VALUE = "v" * 32
# redis-benchmark puts twelve digits in place of the marker, which makes a 16-byte key.
KEY = "key:__rand_int__"


@dataclass(frozen=True)
class Workload:
    name: str
    command: tuple[str, ...]
    pipeline: int = 32
    clients: int = 50
    requests: int = 2_000_000


WORKLOADS = [
    Workload("GET", ("GET", KEY)),
    Workload("SET", ("SET", KEY, VALUE)),
]

# Ratios are to the first.
SERVERS: dict[str, Starter] = {
    "Redis": start_redis,
    "Hearsay": hearsay(nodes=1),
}

HEADINGS = ["Workload", "Server", "Requests per CPU second", "Ratio to Redis", "Requests/s"]
HEADINGS += ["p50 ms", "p99 ms"]


@dataclass(frozen=True)
class Figures:
    per_cpu_second: float
    per_second: float
    p50_ms: float
    p99_ms: float


def fill(server: Server) -> None:
    """Writes every key, so that each read is a hit and each write an overwrite."""
    lines = "".join(f"SET key:{number:012} {VALUE}\r\n" for number in range(KEYS))
    command = ["redis-cli", "-p", str(server.redis_port)]
    subprocess.run([*command, "--pipe"], input=lines.encode(), capture_output=True)
    held = output_of([*command, "dbsize"]).strip()
    if held != str(KEYS):
        raise BenchError(f"after {KEYS} writes, the server's DBSIZE is {held}")


def measure(host: Host, server: Server, workload: Workload) -> Figures:
    flags = ["-p", server.redis_port, "-r", KEYS, "-n", workload.requests, "--csv"]
    flags += ["-c", workload.clients, "-P", workload.pipeline]
    before = cpu_seconds(server.pids)
    report = output_of(pinned(host.client_core, "redis-benchmark", *flags, *workload.command))
    spent = cpu_seconds(server.pids) - before
    (row,) = csv.DictReader(report.splitlines())
    columns = ("rps", "p50_latency_ms", "p99_latency_ms")
    return Figures(workload.requests / spent, *(float(row[column]) for column in columns))


def median_of(runs: Sequence[Figures]) -> Figures:
    return Figures(*(median(column) for column in zip(*map(astuple, runs))))


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    with ExitStack() as stack:
        servers = {name: start(stack, host) for name, start in SERVERS.items()}
        for server in servers.values():
            fill(server)
        for workload in WORKLOADS:
            # The servers take turns, so that a busy spell of the host falls on them all.
            turns = [[measure(host, s, workload) for s in servers.values()] for _ in range(runs)]
            medians = [median_of(own) for own in zip(*turns)]
            for name, figures in zip(servers, medians):
                yield [
                    workload.name,
                    name,
                    f"{figures.per_cpu_second:,.0f}",
                    f"{figures.per_cpu_second / medians[0].per_cpu_second:.2f}",
                    f"{figures.per_second:,.0f}",
                    f"{figures.p50_ms:.2f}",
                    f"{figures.p99_ms:.2f}",
                ]
