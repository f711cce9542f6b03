"""What a transaction costs, at one position and over several."""

import os
import random
import selectors
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from statistics import median, quantiles

from client import key, resp
from lockstep import CLIENTS, Clients
from peers import redis
from servers import PATIENCE_S, BenchError, Host, Server, Starter, cpu_seconds, hearsay
from structures import END, END_REPLY, cost_us, verdict

KEYS = 100_000
BATCHES = 5000
ACCOUNTS = 12
TRANSFER_S = 1.0
TRANSFER_SCRIPT = b"""
    if tonumber(redis.call('GET', KEYS[1]) or 0) < -1000000 then return 0 end
    redis.call('DECRBY', KEYS[1], ARGV[1])
    return redis.call('INCRBY', KEYS[2], ARGV[1])"""

HEADINGS = ["Work", "Peer", "Peer's", "Hearsay's", "Ratio", "Target", "Per second", "p99 ms"]


def multi(*commands: bytes) -> bytes:
    return resp(b"MULTI") + b"".join(commands) + resp(b"EXEC")


def any_key() -> bytes:
    return key(random.randrange(KEYS))


def count_and_expire() -> bytes:
    counter = any_key()
    return multi(resp(b"INCR", counter), resp(b"EXPIRE", counter, b"600"))


def ten_sets() -> bytes:
    return multi(*(resp(b"SET", any_key(), b"v" * 32) for _ in range(10)))


def two_accounts() -> list[bytes]:
    return [key(number) for number in random.sample(range(ACCOUNTS), 2)]


def multi_transfer() -> bytes:
    giver, taker = two_accounts()
    return multi(resp(b"DECRBY", giver, b"1"), resp(b"INCRBY", taker, b"1"))


def script_transfer() -> bytes:
    return resp(b"EVAL", TRANSFER_SCRIPT, b"2", *two_accounts(), b"1")


@dataclass(frozen=True)
class Work:
    name: str
    make: Callable[[], bytes]
    ours: Starter
    peer_name: str
    peer: Starter
    target: float | None = None
    pipeline: int = 1


STEADY = [
    Work("one node, MULTI of INCR and EXPIRE × 8", count_and_expire, hearsay(1), "Redis", redis(),
         pipeline=8),
    Work("three nodes, MULTI of ten SETs", ten_sets, hearsay(3), "atomic_multi off",
         hearsay(3, "--atomic-multi", "off"), 0.33),
]
CONTENDED = [
    Work("three nodes, transfers by MULTI", multi_transfer, hearsay(3), "Redis", redis()),
    Work("three nodes, transfers by script", script_transfer, hearsay(3), "Redis", redis()),
]


def compare(work: Work, theirs: float, ours: float) -> list[str]:
    ratio = ours / theirs
    return [work.name, work.peer_name, f"{theirs:,.0f}", f"{ours:,.0f}",
            *verdict(ratio, work.target, ratio < (work.target or 0))]


def steady_row(host: Host, runs: int, work: Work) -> list[str]:
    with ExitStack() as stack:
        servers = [start(stack, host) for start in (work.peer, work.ours)]
        loads = [Clients(stack, host, server.pids, server.redis_port) for server in servers]
        batches = [b"".join(work.make() for _ in range(work.pipeline)) + END
                   for _ in range(BATCHES)]
        turns = [[cost_us(each, batches) for each in loads] for _ in range(runs)]
    theirs, ours = (work.pipeline * 1e6 / median(own) for own in zip(*turns))
    return [*compare(work, theirs, ours), "", ""]


def race(connections: list[socket.socket], make: Callable[[], bytes]) -> list[float]:
    """Each client sends its next request as soon as it has a reply. Gives their times."""
    times: list[float] = []
    started: dict[socket.socket, float] = {}
    replies = dict.fromkeys(connections, b"")
    until = time.monotonic() + TRANSFER_S

    def send(connection: socket.socket) -> None:
        replies[connection] = b""
        started[connection] = time.monotonic()
        connection.sendall(make() + END)

    with selectors.DefaultSelector() as selector:
        for connection in connections:
            selector.register(connection, selectors.EVENT_READ, connection)
            send(connection)
        while selector.get_map():
            if not (ready := selector.select(PATIENCE_S)):
                raise BenchError("a transfer got no answer")
            for connection in (each.data for each, _ in ready):
                more = connection.recv(1 << 16)
                reply = replies[connection] = replies[connection] + more
                if not more or b"\n-" in b"\n" + reply:
                    raise BenchError(f"a transfer failed: {reply[-200:]!r}")
                if not reply.endswith(END_REPLY):
                    continue
                times.append(time.monotonic() - started[connection])
                if time.monotonic() < until:
                    send(connection)
                else:
                    selector.unregister(connection)
    return times


def contend(host: Host, server: Server, work: Work) -> tuple[float, float, float]:
    """Transfers for each second of CPU and of the clock, and their p99 in milliseconds."""
    with ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        os.sched_setaffinity(0, {host.client_core})
        address = ("127.0.0.1", server.redis_port)
        connections = [stack.enter_context(socket.create_connection(address, PATIENCE_S))
                       for _ in range(CLIENTS)]
        before, started = cpu_seconds(server.pids), time.monotonic()
        times = race(connections, work.make)
        cpu_s, clock_s = cpu_seconds(server.pids) - before, time.monotonic() - started
    return len(times) / cpu_s, len(times) / clock_s, quantiles(times, n=100)[-1] * 1e3


def contended_row(host: Host, runs: int, work: Work) -> list[str]:
    with ExitStack() as stack:
        servers = [start(stack, host) for start in (work.peer, work.ours)]
        turns = [[contend(host, server, work) for server in servers] for _ in range(runs)]
    theirs, ours = ([median(column) for column in zip(*own)] for own in zip(*turns))
    return [*compare(work, theirs[0], ours[0]), f"{ours[1]:,.0f}", f"{ours[2]:.1f}"]


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    random.seed(1)
    for works, row in ((STEADY, steady_row), (CONTENDED, contended_row)):
        for work in works:
            if not host.workloads or any(name in work.name for name in host.workloads):
                yield row(host, runs, work)
