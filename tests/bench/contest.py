"""Runs redis-benchmark against Hearsay and a peer in turn, and compares what each spends."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import astuple, dataclass, replace
from statistics import median

from client import KEYS, RedisClient, key
from peers import SHARDS
from servers import BenchError, Host, Server, Starter, cpu_seconds, output_of, pinned
from targets import marked

# A warm-up has this many batches from each client, and no fewer requests than the minimum.
WARM_UP_BATCHES, MIN_WARM_UP_REQUESTS = 20, 2000

HEADINGS = ["Setup", "Requests", "Server", "Per CPU second", "Ratio", "Target", "Per second"]
HEADINGS += ["p50 ms", "p99 ms"]


@dataclass(frozen=True)
class Workload:
    command: str
    # The targets, as multiples of the peer's figure: the least requests per CPU second, and the
    # greatest median latency.
    target: float | None = None
    p50_target: float | None = None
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
    # If not 0, a run lasts about this long, whatever the workload's `requests`.
    run_s: float = 0


@dataclass(frozen=True)
class Figures:
    per_cpu_second: float
    per_second: float
    p50_ms: float
    p99_ms: float


def both(target: float | None = None, pipeline: int = 32,
         requests: int = Workload.requests) -> list[Workload]:
    return [Workload(name, target, pipeline=pipeline, requests=requests) for name in ("GET", "SET")]


def run_load(host: Host, server: Server, contest: Contest, workload: Workload) -> tuple[str, float]:
    """What redis-benchmark prints, and the seconds of CPU that the servers spend meanwhile."""
    flags = ["-p", server.redis_port, "-t", workload.command, "-n", workload.requests, "--csv"]
    flags += ["-r", contest.keys, "-d", contest.value_bytes]
    flags += ["-c", workload.clients, "-P", workload.pipeline]
    flags += ["--cluster"] if contest.is_cluster_aware else []
    flags += ["--tls", "--cacert", server.certificate] if server.certificate else []
    before = cpu_seconds(server.pids)
    report = output_of(pinned(host.client_core, "redis-benchmark", *flags))
    return report, cpu_seconds(server.pids) - before


def measure(host: Host, server: Server, contest: Contest, workload: Workload) -> Figures:
    report, spent = run_load(host, server, contest, workload)
    if server.certificate:
        # TLS handshakes would be much of a short run, so take off a run that has little else.
        handshakes = replace(workload, pipeline=1, requests=workload.clients)
        spent -= run_load(host, server, contest, handshakes)[1]
    (row,) = csv.DictReader(line for line in report.splitlines() if line.startswith('"'))
    columns = ("rps", "p50_latency_ms", "p99_latency_ms")
    return Figures(workload.requests / spent, *(float(row[column]) for column in columns))


def fill(host: Host, server: Server, contest: Contest) -> None:
    """So that reads are hits, and writes are overwrites."""
    if contest.is_cluster_aware:
        # redis-benchmark chooses the keys' tags, so it must write them. This leaves out 2%.
        measure(host, server, contest, Workload("SET", requests=4 * SHARDS * contest.keys))
        return
    with closing(RedisClient(server.redis_port, server.certificate)) as client:
        client.write(map(key, range(contest.keys)), b"v" * contest.value_bytes)


def median_of(runs: Sequence[Figures]) -> Figures:
    return Figures(*(median(column) for column in zip(*map(astuple, runs))))


def describe(workload: Workload) -> str:
    if workload.clients == 1:
        return f"{workload.command}, one client"
    return workload.command + (f" × {workload.pipeline}" if workload.pipeline > 1 else "")


def is_chosen(host: Host, workload: Workload) -> bool:
    def plain(name: str) -> str:
        return name.lower().replace("×", "x").replace(" ", "").replace(",", "")

    return not host.workloads or plain(describe(workload)) in map(plain, host.workloads)


def sized(host: Host, server: Server, contest: Contest, workload: Workload) -> Workload:
    """For a timed run, with as many requests as a warm-up suggests that this server will take."""
    if not (run_s := host.run_s or contest.run_s):
        return workload
    in_flight = workload.clients * workload.pipeline
    warm_up = replace(workload, requests=max(WARM_UP_BATCHES * in_flight, MIN_WARM_UP_REQUESTS))
    per_second = measure(host, server, contest, warm_up).per_second
    return replace(workload, requests=max(round(per_second * run_s / in_flight), 1) * in_flight)


def comparison(
    contest: Contest, workload: Workload, theirs: Figures, ours: Figures
) -> Iterator[list[str]]:
    """The peer's row, and then Hearsay's."""

    def row(name: str, figures: Figures, verdict: list[str], is_late: bool) -> list[str]:
        return [
            contest.name,
            describe(workload),
            name,
            f"{figures.per_cpu_second:,.0f}",
            *verdict,
            f"{figures.per_second:,.0f}",
            marked(f"{figures.p50_ms:.3f}", is_late),
            f"{figures.p99_ms:.2f}",
        ]

    ratio = ours.per_cpu_second / theirs.per_cpu_second
    targets, is_costly, is_late = [], False, False
    if workload.target is not None:
        targets.append(f"{workload.target:g}")
        is_costly = ratio < workload.target
    if workload.p50_target is not None:
        targets.append(f"p50 within {workload.p50_target:g}×")
        is_late = ours.p50_ms > workload.p50_target * theirs.p50_ms
    yield row(contest.peer_name, theirs, ["", ""], False)
    yield row("Hearsay", ours, [marked(f"{ratio:.2f}", is_costly), ", ".join(targets)], is_late)


def contest_rows(
    host: Host, runs: int, contest: Contest, workloads: Sequence[Workload]
) -> Iterator[list[str]]:
    with ExitStack() as stack:
        servers = [start(stack, host) for start in (contest.peer, contest.ours)]
        for server in servers:
            fill(host, server, contest)
        for workload in workloads:
            loads = [(server, sized(host, server, contest, workload)) for server in servers]
            # The servers take turns, so that a busy spell of the host falls on both.
            turns = [[measure(host, s, contest, load) for s, load in loads] for _ in range(runs)]
            theirs, ours = (median_of(own) for own in zip(*turns))
            if ours.per_cpu_second <= 0:
                raise BenchError("the runs were too short to tell from their TLS handshakes")
            yield from comparison(contest, workload, theirs, ours)


def chosen_rows(host: Host, runs: int, contests: Sequence[Contest]) -> Iterator[list[str]]:
    """Starts only the servers that the chosen setups and workloads need."""
    for contest in contests:
        workloads = [workload for workload in contest.workloads if is_chosen(host, workload)]
        if workloads and host.setup in contest.name:
            yield from contest_rows(host, runs, contest, workloads)
