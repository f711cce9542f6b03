"""What requests cost one node or three, and a peer of the same size."""

from collections.abc import Iterator
from dataclasses import replace

import contest
from client import KEYS
from contest import Contest, Workload, both
from peers import SHARDS, redis, redis_cluster, twemproxy
from servers import Host, hearsay

ONE_NODE = Contest("one node", "Redis", redis(), hearsay(1), both(2) + both(1, 1, 100_000))
THREE_NODES = hearsay(SHARDS, "--copies", 1)
WITH_SECRET = hearsay(SHARDS, "--copies", 1, has_secret=True)
THROUGH_ONE = [Workload("GET", 4), Workload("SET", 3), *both(1.2, 1, 100_000)]
THROUGH_ONE += [Workload("GET", p50_target=1.5, pipeline=1, clients=1, requests=10_000)]

CONTESTS = [
    ONE_NODE,
    replace(ONE_NODE, name="4 KB values", workloads=both(1, 32, 100_000), keys=100_000,
            value_bytes=4096),
    replace(ONE_NODE, name="1 MB values", workloads=both(1, 1, 1000), keys=200,
            value_bytes=2**20),
    Contest("three nodes, one entry", "twemproxy", twemproxy(SHARDS), THREE_NODES, THROUGH_ONE),
    Contest("three nodes, cluster client", "Redis Cluster", redis_cluster, THREE_NODES, both(2),
            keys=KEYS // SHARDS, is_cluster_aware=True),
    Contest("with a secret", "Hearsay with none", THREE_NODES, WITH_SECRET,
            [replace(workload, target=None, p50_target=None) for workload in THROUGH_ONE]),
    Contest("4 KB with a secret", "Hearsay with none", THREE_NODES, WITH_SECRET,
            both(None, 32, 50_000), keys=100_000, value_bytes=4096),
]

HEADINGS = contest.HEADINGS


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    return contest.chosen_rows(host, runs, CONTESTS)
