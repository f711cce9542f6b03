"""What each further member of an idle cluster costs a node."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing

from client import RedisClient, key
from servers import DEFAULT_MEMORY, Host, descriptors, hearsay, resident_bytes
from targets import marked

SETUP = "idle peers"
SMALL, LARGE = 2, 12
# Of absent keys: enough that every member is asked, so that no link is still unopened.
READS = 1000
# A node closes the sockets that its links replace within about three seconds.
REST_S = 5
# The most for each peer, in the order of costs().
TARGETS = {"descriptors": 4, "resident KB": 128}

HEADINGS = ["Setup", "Cost", f"One of {SMALL}", f"One of {LARGE}", "Per peer", "Target"]


def costs(host: Host, nodes: int) -> tuple[float, float]:
    with ExitStack() as stack:
        server = hearsay(nodes, *DEFAULT_MEMORY)(stack, host)
        with closing(RedisClient(server.redis_port)) as client:
            client.missing([key(number) for number in range(READS)])
        time.sleep(REST_S)
        figures = descriptors(server.pids[0]), resident_bytes(server.pids[0]) / 1024
    return figures


def rows(host: Host, _runs: int) -> Iterator[list[str]]:
    """One run, since the result hardly varies."""
    if host.workloads or host.setup not in SETUP:
        return
    clusters = [costs(host, nodes) for nodes in (SMALL, LARGE)]
    for (name, target), small, large in zip(TARGETS.items(), *clusters):
        each = (large - small) / (LARGE - SMALL)
        verdict = [marked(f"{each:.1f}", each > target), str(target)]
        yield [SETUP, name, f"{small:,.0f}", f"{large:,.0f}", *verdict]
