"""What requests cost a dozen nodes with default settings, entered through one of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import contest
from contest import Contest, Workload, both
from peers import twemproxy
from servers import DEFAULT_MEMORY, Host, hearsay

NODES = 12
KEYS = 100_000
RUN_S = 0.8
# Longer, since a part of each run goes on handshakes.
TLS_RUN_S = 1.2


def versus_twemproxy(
    name: str, workloads: Sequence[Workload], nodes: int = NODES,
    has_secret: bool = False, has_tls: bool = False,
) -> Contest:
    """twemproxy has neither a secret nor TLS, so it always runs in the clear."""
    peer = twemproxy(nodes, has_replicas=True)
    ours = hearsay(nodes, *DEFAULT_MEMORY, has_secret=has_secret, has_tls=has_tls)
    return Contest(name, "twemproxy", peer, ours, workloads, keys=KEYS, run_s=RUN_S)


WITHOUT_TARGETS = [*both(), *both(pipeline=1)]

CONTESTS = [
    versus_twemproxy("12 nodes", [
        Workload("GET", 4),
        Workload("SET", 2),
        *both(pipeline=4),
        Workload("GET", 1.3, pipeline=1),
        Workload("SET", 1, pipeline=1),
        Workload("GET", 1.2, p50_target=1, pipeline=1, clients=1),
    ]),
    versus_twemproxy("24 nodes", [Workload("SET", 1), Workload("SET", 1, pipeline=1)], nodes=24),
    versus_twemproxy("6 nodes", WITHOUT_TARGETS, nodes=6),
    replace(versus_twemproxy("300-byte values", both()), value_bytes=300),
    replace(versus_twemproxy("4 KB values", both()), value_bytes=4096),
    versus_twemproxy("with a secret", WITHOUT_TARGETS, has_secret=True),
    replace(versus_twemproxy("with client TLS", WITHOUT_TARGETS, has_tls=True), run_s=TLS_RUN_S),
]

HEADINGS = contest.HEADINGS


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    return contest.chosen_rows(host, runs, CONTESTS)
