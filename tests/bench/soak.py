"""Three nodes under a mixed load while a fourth comes and goes, to show any leak."""

import os
import random
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import count

from client import MemcachedClient, RedisClient, key
from servers import Host, Server, descriptors, page, resident_bytes, start_node, wait_for_members

MINUTES, ROWS = 30, 6
FLAGS = ("--memory", "64MB")
VISIT_S, PAUSE_S = 4, 0.02
KEYS, BATCH = 400_000, 100
SIZES = [32] * 40 + [300] * 20 + [3000] * 3 + [40_000]
SCRIPT = b"return redis.call('incr', KEYS[1])"

HEADINGS = ["Minute", "Joins", "Requests", "Resident MiB", "Outside the store MiB", "Descriptors"]


def work(node: Server, chooser: random.Random) -> int:
    """On new connections. Returns how many requests that was."""
    names = [key(chooser.randrange(KEYS)) for _ in range(BATCH)]
    value, ttl_s = b"v" * chooser.choice(SIZES), chooser.choice([0, 5, 300])
    with closing(RedisClient(node.redis_port)) as client:
        missing = client.missing(names)
        client.write(missing, value, ttl_s)
        client.ask(b"DEL", *names[:5])
        client.ask(b"HSET", b"hash:%d" % chooser.randrange(100), b"%d" % (ttl_s % 7), value)
        client.ask(b"EVAL", SCRIPT, b"1", b"counter:%d" % chooser.randrange(100))
        client.ask(b"DBSIZE")
    with closing(MemcachedClient(node.memcached_port)) as other:
        other.missing(names)
    page(node, chooser.choice(["/metrics", "/status?arcs", "/readyz", "/"]))
    return BATCH + len(missing) + 6


def load(nodes: list[Server], chooser: random.Random) -> int:
    requests, end = 0, time.monotonic() + VISIT_S
    while time.monotonic() < end:
        requests += work(chooser.choice(nodes), chooser)
        time.sleep(PAUSE_S)
    return requests


def sample(node: Server) -> tuple[float, float, int]:
    """A leak would come out of the store's share, so the resident size alone could not show it."""
    with closing(RedisClient(node.redis_port)) as client:
        used = client.info("used_memory")
    resident = resident_bytes(node.pids[0])
    return resident / 2**20, (resident - used) / 2**20, descriptors(node.pids[0])


def rows(host: Host, _runs: int) -> Iterator[list[str]]:
    """Each row has the mean of the three nodes over the visits since the row before."""
    with ExitStack() as stack:
        nodes = [start_node(stack, host, "", *FLAGS)]
        nodes += [start_node(stack, host, nodes[0].address, *FLAGS) for _ in range(2)]
        wait_for_members(host, nodes[0].address, 3)
        chooser, start, requests, visits = random.Random(1), time.monotonic(), 0, count(1)
        for minute in range(MINUTES // ROWS, MINUTES + 1, MINUTES // ROWS):
            samples: list[tuple[float, float, int]] = []
            joins = 0
            while time.monotonic() < start + 60 * minute:
                joins = next(visits)
                with ExitStack() as visit:
                    visitor = start_node(visit, host, nodes[0].address, *FLAGS)
                    requests += load(nodes, chooser)
                    os.kill(visitor.pids[0], signal.SIGTERM if joins % 2 else signal.SIGKILL)
                    wait_for_members(host, nodes[0].address, 3)
                requests += load(nodes, chooser)
                samples += map(sample, nodes)
            means = [f"{sum(column) / len(column):.1f}" for column in zip(*samples)]
            yield [str(minute), str(joins), f"{requests:,}", *means]
