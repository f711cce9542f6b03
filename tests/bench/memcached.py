"""What gets cost on the memcached port, beside a memcached with one thread."""

import random
from collections.abc import Iterator
from contextlib import ExitStack, closing
from statistics import median

from client import KEYS, VALUE, MemcachedClient, key
from lockstep import Clients
from peers import memcached
from servers import Host, Starter, hearsay

# A name, the keys in each get, the gets in a run, and the highest share of memcached's CPU.
WORKLOADS = [("get", 1, 100_000, 1.0), ("get of 100 keys", 100, 10_000, 2 / 3)]

HEADINGS = ["Workload", "memcached CPU µs", "Hearsay CPU µs", "Ratio", "Target"]


def filled(stack: ExitStack, host: Host, start: Starter) -> Clients:
    server = start(stack, host)
    with closing(MemcachedClient(server.memcached_port)) as client:
        client.write(map(key, range(KEYS)), VALUE)
    return Clients(stack, host, server.pids, server.memcached_port)


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    chooser = random.Random(1)
    with ExitStack() as stack:
        both = [filled(stack, host, start) for start in (memcached(), hearsay(1))]
        for name, width, count, goal in WORKLOADS:
            picks = (chooser.choices(range(KEYS), k=width) for _ in range(count))
            gets = [b"get %s\r\n" % b" ".join(map(key, numbers)) for numbers in picks]
            turns = [
                [clients.cost_us(gets, b"END\r\n", b"VALUE ", width) for clients in both]
                for _ in range(runs)
            ]
            theirs, ours = (median(own) for own in zip(*turns))
            yield [name, *(f"{figure:.2f}" for figure in (theirs, ours, ours / theirs, goal))]
