"""What it costs to deliver a message, and to read a key that is then tracked."""

import os
import random
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from statistics import median

from client import VALUE, RedisClient, key, resp
from dozen import NODES
from lockstep import CLIENTS, Clients
from peers import cluster_masters, redis, redis_cli
from servers import (
    DEFAULT_MEMORY, PATIENCE_S, BenchError, Host, Server, Starter, cpu_seconds, hearsay,
    start_node, wait_for_members, wait_until,
)
from structures import END, END_REPLY, verdict

CHANNEL = b"news"
PUBLISH = resp(b"PUBLISH", CHANNEL, VALUE)
MESSAGE = resp(b"message", CHANNEL, VALUE)
# Few enough for a node with default memory to track for every client.
TRACKED_KEYS = 10_000
# How many batches a run has, for each depth of pipeline.
TRACKED_BATCHES = {1: 30_000, 32: 5000}

HEADINGS = ["Setup", "Work", "Peer", "Peer's", "Hearsay's", "Ratio", "Target"]

# Starts a setup's servers. The publishers use the first, and the subscribers the last.
Group = Callable[[ExitStack, Host], Sequence[Server]]


def alone(start: Starter) -> Group:
    return lambda stack, host: [start(stack, host)]


def dozen_masters(stack: ExitStack, host: Host) -> list[Server]:
    return cluster_masters(stack, host, NODES)


def dozen_nodes(stack: ExitStack, host: Host) -> list[Server]:
    first = start_node(stack, host, "", *DEFAULT_MEMORY)
    rest = [start_node(stack, host, first.address, *DEFAULT_MEMORY) for _ in range(NODES - 1)]
    wait_for_members(host, first.address, NODES)
    return [first, *rest]


@dataclass(frozen=True)
class Work:
    subscribers: int
    pipeline: int
    # In each, every publisher sends one batch.
    rounds: int
    target: float


@dataclass(frozen=True)
class Setup:
    name: str
    peer_name: str
    peer: Group
    ours: Group
    works: Sequence[Work]


ONE_NODE = Setup("one node", "Redis", alone(redis()), alone(hearsay(1)),
                 [Work(1, 1, 800, 1), Work(1, 32, 200, 1), Work(100, 1, 100, 1),
                  Work(100, 32, 15, 1)])
DOZEN = Setup(f"{NODES} nodes", "Redis Cluster", dozen_masters, dozen_nodes,
              [Work(1, 1, 200, 2), Work(1, 32, 20, 2)])


def connect(stack: ExitStack, server: Server) -> socket.socket:
    address = ("127.0.0.1", server.redis_port)
    return stack.enter_context(socket.create_connection(address, PATIENCE_S))


def receive(connection: socket.socket, wanted: bytes) -> None:
    """Comparing bytes is all the work, so a subscriber spends less than its server does."""
    done = 0
    while done < len(wanted):
        more = connection.recv(len(wanted) - done)
        if not more or not wanted.startswith(more, done):
            raise BenchError(f"{more[:80]!r} came in place of {wanted[done:][:80]!r}")
        done += len(more)


class Channel:
    """Its publishers each send a batch, and go on once every subscriber has had all of those."""

    def __init__(self, stack: ExitStack, servers: Sequence[Server], work: Work) -> None:
        self.work = work
        self.pids = [pid for server in servers for pid in server.pids]
        first, last = servers[0], servers[-1]
        wait_until(lambda: redis_cli(last.redis_port, "pubsub", "channels") == "", "the channel")
        self.subscribers = [connect(stack, last) for _ in range(work.subscribers)]
        for each in self.subscribers:
            each.sendall(resp(b"SUBSCRIBE", CHANNEL))
            receive(each, b"*3\r\n$9\r\nsubscribe\r\n$%d\r\n%b\r\n:1\r\n" % (len(CHANNEL), CHANNEL))
        self.publishers = [connect(stack, first) for _ in range(CLIENTS)]
        # Redis Cluster counts only the subscribers of the asked node, and Hearsay all of them.
        self.publishers[0].sendall(PUBLISH)
        self.reply = self.publishers[0].recv(100)
        if not self.reply.startswith(b":"):
            raise BenchError(f"PUBLISH was answered with {self.reply!r}")
        for each in self.subscribers:
            receive(each, MESSAGE)

    def deliveries_per_cpu_second(self) -> float:
        work = self.work
        batch, replies = PUBLISH * work.pipeline, self.reply * work.pipeline
        messages = MESSAGE * work.pipeline * CLIENTS
        before = cpu_seconds(self.pids)
        for _ in range(work.rounds):
            for each in self.publishers:
                each.sendall(batch)
            for each in self.publishers:
                receive(each, replies)
            for each in self.subscribers:
                receive(each, messages)
        spent = cpu_seconds(self.pids) - before
        return work.rounds * work.pipeline * CLIENTS * work.subscribers / spent


def describe(command: str, pipeline: int) -> str:
    return command + (f" × {pipeline}" if pipeline > 1 else "")


def row(setup: Setup, name: str, turns: list[list[float]], target: float | None) -> list[str]:
    theirs, ours = (median(own) for own in zip(*turns))
    return [setup.name, name, setup.peer_name, f"{theirs:,.0f}", f"{ours:,.0f}",
            *verdict(ours / theirs, target, ours / theirs < (target or 0))]


def delivery_rows(host: Host, runs: int, setup: Setup) -> Iterator[list[str]]:
    with ExitStack() as running:
        groups = [start(running, host) for start in (setup.peer, setup.ours)]
        for work in setup.works:
            with ExitStack() as stack:
                stack.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
                os.sched_setaffinity(0, {host.client_core})
                channels = [Channel(stack, servers, work) for servers in groups]
                turns = [[c.deliveries_per_cpu_second() for c in channels] for _ in range(runs)]
            name = f"{describe('PUBLISH', work.pipeline)}, delivered to {work.subscribers}"
            yield row(setup, name, turns, work.target)


def tracking_clients(stack: ExitStack, host: Host, server: Server) -> Clients:
    with closing(RedisClient(server.redis_port)) as client:
        client.fill(TRACKED_KEYS)
    clients = Clients(stack, host, server.pids, server.redis_port)
    opening = resp(b"HELLO", b"3") + resp(b"CLIENT", b"TRACKING", b"ON") + END
    clients.cost_us([opening] * CLIENTS, END_REPLY, b"+OK", 1)
    return clients


def tracking_rows(host: Host, runs: int) -> Iterator[list[str]]:
    chooser = random.Random(1)
    reply = b"$%d\r\n%b\r\n" % (len(VALUE), VALUE)
    with ExitStack() as stack:
        loads = [tracking_clients(stack, host, start(stack, host)[0])
                 for start in (ONE_NODE.peer, ONE_NODE.ours)]
        for pipeline, count in TRACKED_BATCHES.items():
            picks = (chooser.choices(range(TRACKED_KEYS), k=pipeline) for _ in range(count))
            batches = [b"".join(resp(b"GET", key(n)) for n in numbers) for numbers in picks]
            turns = [
                [pipeline * 1e6 / each.cost_us(batches, reply * pipeline, VALUE, pipeline)
                 for each in loads]
                for _ in range(runs)
            ]
            yield row(ONE_NODE, describe("tracked GET", pipeline), turns, None)


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    if host.setup in ONE_NODE.name:
        yield from delivery_rows(host, runs, ONE_NODE)
        yield from tracking_rows(host, runs)
    if host.setup in DOZEN.name:
        yield from delivery_rows(host, runs, DOZEN)
