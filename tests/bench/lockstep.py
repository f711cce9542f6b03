"""A load for what redis-benchmark cannot send."""

import os
import socket
from collections.abc import Sequence
from contextlib import ExitStack

from servers import PATIENCE_S, BenchError, Host, cpu_seconds

CLIENTS = 50


class Clients:
    """They each send a request, and then they each read the reply."""

    def __init__(self, stack: ExitStack, host: Host, pids: Sequence[int], port: int) -> None:
        self.core, self.pids = host.client_core, pids
        self.connections = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE_S))
            for _ in range(CLIENTS)
        ]

    def exchange(self, requests: Sequence[bytes], end: bytes, sign: bytes) -> int:
        for connection, request in zip(self.connections, requests):
            connection.sendall(request)
        signs = 0
        for connection in self.connections[: len(requests)]:
            reply = b""
            while not reply.endswith(end):
                if not (more := connection.recv(1 << 16)):
                    raise BenchError(f"the server closed a connection after {reply[-80:]!r}")
                reply += more
            signs += reply.count(sign)
        return signs

    def cost_us(self, requests: Sequence[bytes], end: bytes, sign: bytes, width: int) -> float:
        """The servers' CPU for one request. A reply stops at `end`, and has `width` of `sign`."""
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {self.core})
        before = cpu_seconds(self.pids)
        rounds = (requests[first:first + CLIENTS] for first in range(0, len(requests), CLIENTS))
        signs = sum(self.exchange(each, end, sign) for each in rounds)
        spent = cpu_seconds(self.pids) - before
        os.sched_setaffinity(0, cores)
        if signs != width * len(requests):
            raise BenchError(f"{sign!r} came {signs} times, and not {width * len(requests)}")
        return spent / len(requests) * 1e6
