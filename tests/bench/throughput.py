"""What requests cost Hearsay and a peer, under redis-benchmark."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import astuple, dataclass, replace
from statistics import median

from client import KEYS, RedisClient, key
from peers import SHARDS, redis, redis_cluster, twemproxy
from servers import Host, Server, Starter, cpu_seconds, hearsay, output_of, pinned


@dataclass(frozen=True)
class Workload:
    command: str
    target: str
    pipeline: int = 32
    clients: int = 50
    requests: int = 1_000_000


@dataclass(frozen=True)
class Contest:
    name: str
    peer_name: str
    peer: Starter
    ours: Starter
    workloads: Sequence[Workload]
    keys: int = KEYS
    value_bytes: int = 32
    is_cluster_aware: bool = False


def both(target: str, pipeline: int = 32, requests: int = 1_000_000) -> list[Workload]:
    return [Workload(command, target, pipeline, requests=requests) for command in ("GET", "SET")]


ONE_NODE = Contest("one node", "Redis", redis(), hearsay(1), both("2") + both("1", 1, 100_000))
THREE_NODES = hearsay(SHARDS, "--copies", 1)
WITH_SECRET = hearsay(SHARDS, "--copies", 1, has_secret=True)
THROUGH_ONE = [Workload("GET", "4"), Workload("SET", "3"), *both("1.2", 1, 100_000)]
THROUGH_ONE += [Workload("GET", "p50 1.5", pipeline=1, clients=1, requests=10_000)]

CONTESTS = [
    ONE_NODE,
    replace(ONE_NODE, name="4 KB values", workloads=both("1", 32, 100_000), keys=100_000,
            value_bytes=4096),
    replace(ONE_NODE, name="1 MB values", workloads=both("1", 1, 1000), keys=200,
            value_bytes=2**20),
    Contest("three nodes, one entry", "twemproxy", twemproxy, THREE_NODES, THROUGH_ONE),
    Contest("three nodes, cluster client", "Redis Cluster", redis_cluster, THREE_NODES, both("2"),
            keys=KEYS // SHARDS, is_cluster_aware=True),
    Contest("with a secret", "Hearsay with none", THREE_NODES, WITH_SECRET,
            [replace(workload, target="") for workload in THROUGH_ONE]),
    Contest("4 KB with a secret", "Hearsay with none", THREE_NODES, WITH_SECRET,
            both("", 32, 50_000), keys=100_000, value_bytes=4096),
]

HEADINGS = ["Setup", "Requests", "Server", "Per CPU second", "Ratio", "Target", "Per second"]
HEADINGS += ["p50 ms", "p99 ms"]


@dataclass(frozen=True)
class Figures:
    per_cpu_second: float
    per_second: float
    p50_ms: float
    p99_ms: float


def measure(host: Host, server: Server, contest: Contest, workload: Workload) -> Figures:
    flags = ["-p", server.redis_port, "-t", workload.command, "-n", workload.requests, "--csv"]
    flags += ["-r", contest.keys, "-d", contest.value_bytes]
    flags += ["-c", workload.clients, "-P", workload.pipeline]
    flags += ["--cluster"] if contest.is_cluster_aware else []
    before = cpu_seconds(server.pids)
    report = output_of(pinned(host.client_core, "redis-benchmark", *flags))
    spent = cpu_seconds(server.pids) - before
    (row,) = csv.DictReader(line for line in report.splitlines() if line.startswith('"'))
    columns = ("rps", "p50_latency_ms", "p99_latency_ms")
    return Figures(workload.requests / spent, *(float(row[column]) for column in columns))


def fill(host: Host, server: Server, contest: Contest) -> None:
    """So that reads are hits, and writes are overwrites."""
    if contest.is_cluster_aware:
        # redis-benchmark chooses the keys' tags, so it must write them. This leaves out 2%.
        measure(host, server, contest, Workload("SET", "", requests=4 * SHARDS * contest.keys))
        return
    with closing(RedisClient(server.redis_port)) as client:
        client.write(map(key, range(contest.keys)), b"v" * contest.value_bytes)


def median_of(runs: Sequence[Figures]) -> Figures:
    return Figures(*(median(column) for column in zip(*map(astuple, runs))))


def describe(workload: Workload) -> str:
    if workload.clients == 1:
        return f"{workload.command}, one client"
    return workload.command + (f" × {workload.pipeline}" if workload.pipeline > 1 else "")


def contest_rows(host: Host, runs: int, contest: Contest) -> Iterator[list[str]]:
    with ExitStack() as stack:
        servers = [start(stack, host) for start in (contest.peer, contest.ours)]
        for server in servers:
            fill(host, server, contest)
        for workload in contest.workloads:
            # The servers take turns, so that a busy spell of the host falls on both.
            turns = [[measure(host, s, contest, workload) for s in servers] for _ in range(runs)]
            theirs, ours = (median_of(own) for own in zip(*turns))
            ratio = f"{ours.per_cpu_second / theirs.per_cpu_second:.2f}"
            for name, figures, verdict in (
                (contest.peer_name, theirs, ["", ""]),
                ("Hearsay", ours, [ratio, workload.target]),
            ):
                yield [
                    contest.name,
                    describe(workload),
                    name,
                    f"{figures.per_cpu_second:,.0f}",
                    *verdict,
                    f"{figures.per_second:,.0f}",
                    f"{figures.p50_ms:.3f}",
                    f"{figures.p99_ms:.2f}",
                ]


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    for contest in CONTESTS:
        if host.setup in contest.name:
            yield from contest_rows(host, runs, contest)
