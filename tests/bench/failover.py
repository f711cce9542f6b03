"""How long a lost member's keys go unanswered."""

import os
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median

from servers import PATIENCE_S, BenchError, Host, hearsay

FAULTS = {"killed": (signal.SIGKILL, 1), "silent": (signal.SIGSTOP, 5)}
CLUSTER_SIZES = (3, 10)
# Enough that the lost member has some with each of the others.
KEYS = 2000

HEADINGS = ["Lost member", "Nodes", "Median s", "Worst s", "Target s"]


def exchange(connection: socket.socket, request: str, reply: str) -> None:
    """Pipelines the request for each key, and waits for every reply."""
    connection.sendall("".join(request.format(key) for key in range(KEYS)).encode())
    with connection.makefile(newline="") as replies:
        for _ in range(KEYS):
            if (line := replies.readline()) != reply:
                raise BenchError(f"{request.split()[0]} was answered with {line!r}")


def outage_seconds(host: Host, nodes: int, fault: signal.Signals) -> float:
    """From the signal until every key has been read through another node."""
    with ExitStack() as stack:
        server = hearsay(nodes)(stack, host)
        address = ("127.0.0.1", server.redis_port)
        connection = stack.enter_context(socket.create_connection(address, PATIENCE_S))
        exchange(connection, "SET key:{} value\r\n", "+OK\r\n")
        start = time.monotonic()
        os.kill(server.pids[-1], fault)
        exchange(connection, "EXISTS key:{}\r\n", ":1\r\n")
        end = time.monotonic()
    return end - start


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    for name, (fault, target_s) in FAULTS.items():
        for nodes in CLUSTER_SIZES:
            times = [outage_seconds(host, nodes, fault) for _ in range(runs)]
            yield [name, str(nodes), f"{median(times):.2f}", f"{max(times):.2f}", str(target_s)]
