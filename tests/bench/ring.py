"""How long finding a position's owner takes, in a small cluster and in a large one."""

import json
from collections.abc import Iterator
from statistics import median

from servers import Host, output_of, pinned

HASHES = ["slots", "xxh3"]
SIZES = [10, 1000]
KEYS = 2_000_000

HEADINGS = ["Hash", *(f"ns at {size:,} members" for size in SIZES), "Ratio", "Target"]


def ns_per_owner(host: Host, name: str, members: int) -> float:
    job = ["simulate", "--hash", name, "--nodes", members, "--keys", KEYS, "--trials", 1, "--json"]
    (row,) = json.loads(output_of(pinned(host.server_core, host.build / "hearsay", *job)))
    return float(row["ns_per_owner"])


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    for name in HASHES:
        times = [[ns_per_owner(host, name, size) for size in SIZES] for _ in range(runs)]
        small, large = (median(run[i] for run in times) for i in range(len(SIZES)))
        yield [name, f"{small:.1f}", f"{large:.1f}", f"{large / small:.2f}", "2.00"]
