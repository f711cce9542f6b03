"""How long a fourth member takes to get its share of a million keys."""

import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from statistics import median

from client import KEYS, VALUE, RedisClient, key
from peers import cluster_member, fill_cluster, redis_cluster, slots_by_port, wait_for_cluster
from servers import BenchError, Host, hearsay, output_of, start_node, wait_for_members

READ_PAUSE_S = 0.001

HEADINGS = ["Server", "Median s", "Times faster", "Longest read ms", "In any run"]


def redis_seconds(host: Host) -> float:
    """Only the rebalancing, with the newcomer already a member."""
    with ExitStack() as stack:
        port = redis_cluster(stack, host).redis_port
        fill_cluster(port, map(key, range(KEYS)), VALUE)
        newcomer = cluster_member(stack, host).redis_port
        tool = ["redis-cli", "--cluster"]
        output_of([*tool, "add-node", f"127.0.0.1:{newcomer}", f"127.0.0.1:{port}"])
        wait_for_cluster([*slots_by_port(port), newcomer])
        start = time.monotonic()
        flags = ["--cluster-use-empty-masters", "--cluster-pipeline", "1000"]
        output_of([*tool, "rebalance", f"127.0.0.1:{port}", *flags])
        end = time.monotonic()
    return end - start


def hearsay_seconds(host: Host) -> tuple[float, float]:
    """From starting the process until `hearsay wait` returns, and the longest read meanwhile."""
    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        server = hearsay(3, "--copies", 1)(stack, host)
        client = stack.enter_context(closing(RedisClient(server.redis_port)))
        client.fill(KEYS)

        def join() -> float:
            start = time.monotonic()
            start_node(stack, host, server.address, "--copies", 1)
            wait_for_members(host, server.address, 4)
            return time.monotonic() - start

        joining, longest_s = pool.submit(join), 0.0
        while not joining.done():
            start = time.monotonic()
            if client.missing([key(random.randrange(KEYS))]):
                raise BenchError("a read missed during the join")
            longest_s = max(longest_s, time.monotonic() - start)
            time.sleep(READ_PAUSE_S)
    return joining.result(), longest_s


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    turns = [(redis_seconds(host), *hearsay_seconds(host)) for _ in range(runs)]
    theirs, ours, reads = zip(*turns)
    yield ["Redis Cluster", f"{median(theirs):.2f}", "1.0", "not measured", ""]
    ratio = median(theirs) / median(ours)
    waits = [f"{seconds * 1000:.0f}" for seconds in (median(reads), max(reads))]
    yield ["Hearsay", f"{median(ours):.2f}", f"{ratio:.1f}", *waits]
