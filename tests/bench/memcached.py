"""What gets cost on the memcached port, beside a memcached with one thread."""

import getpass
import os
import random
import socket
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median

from servers import MEMORY, PATIENCE_S, BenchError, Host, cpu_seconds, free_ports, output_of
from servers import running

KEYS = 1_000_000
VALUE = b"v" * 32
CLIENTS = 50
# A name, the keys in each get, the gets in a run, and the highest share of memcached's CPU.
WORKLOADS = [("get", 1, 100_000, 1.0), ("get of 100 keys", 100, 10_000, 2 / 3)]

HEADINGS = ["Workload", "memcached CPU µs", "Hearsay CPU µs", "Ratio", "Target"]


def key(number: int) -> bytes:
    return b"key:%012d" % number


class Target:
    """A filled server, and its clients."""

    def __init__(self, stack: ExitStack, pid: int, port: int) -> None:
        self.pid = pid
        address = ("127.0.0.1", port)
        self.clients = [
            stack.enter_context(socket.create_connection(address, PATIENCE_S))
            for _ in range(CLIENTS)
        ]
        writes = (b"set %s 0 0 %d noreply\r\n%s\r\n" % (key(n), len(VALUE), VALUE)
                  for n in range(KEYS))
        self.clients[0].sendall(b"".join(writes) + b"mn\r\n")
        self.receive(self.clients[0], b"MN\r\n")

    @staticmethod
    def receive(client: socket.socket, end: bytes) -> bytes:
        reply = b""
        while not reply.endswith(end):
            if not (more := client.recv(1 << 16)):
                raise BenchError(f"the server closed a connection after {reply[-80:]!r}")
            reply += more
        return reply

    def cost_us(self, gets: list[bytes], width: int) -> float:
        """Each client has one get in flight."""
        before = cpu_seconds([self.pid])
        for first in range(0, len(gets), CLIENTS):
            for client, get in zip(self.clients, gets[first:first + CLIENTS], strict=True):
                client.sendall(get)
            for client in self.clients:
                if self.receive(client, b"END\r\n").count(b"VALUE ") != width:
                    raise BenchError("a key that was written is missing")
        return (cpu_seconds([self.pid]) - before) / len(gets) * 1e6


def start_both(stack: ExitStack, host: Host) -> list[Target]:
    theirs, ours, peers = free_ports(3)
    flags = ["-l", "127.0.0.1", "-p", theirs, "-t", 1, "-m", 1024, "-u", getpass.getuser()]
    memcached = stack.enter_context(running(host, theirs, "memcached", *flags))
    flags = ["--port", peers, "--memcached-port", ours, "--redis-port", 0, "--memory", MEMORY]
    node = stack.enter_context(running(host, ours, host.build / "hearsayd", *flags))
    output_of([host.build / "hearsay", "-n", f"127.0.0.1:{peers}", "wait", "--members", 1])
    return [Target(stack, memcached, theirs), Target(stack, node, ours)]


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    source = random.Random(1)
    with ExitStack() as stack:
        targets = start_both(stack, host)
        stack.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        os.sched_setaffinity(0, {host.client_core})
        for name, width, count, goal in WORKLOADS:
            picks = (source.choices(range(KEYS), k=width) for _ in range(count))
            gets = [b"get %s\r\n" % b" ".join(map(key, numbers)) for numbers in picks]
            turns = [[target.cost_us(gets, width) for target in targets] for _ in range(runs)]
            theirs, ours = (median(own) for own in zip(*turns))
            yield [name, *(f"{figure:.2f}" for figure in (theirs, ours, ours / theirs, goal))]
