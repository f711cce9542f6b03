"""What an empty node costs while nobody uses it."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median

from servers import Host, cpu_seconds, hearsay, resident_bytes

CLUSTERS = {"alone": 1, "one of three": 3}
RUN_S = 2

HEADINGS = ["Idle node", "Share of a core", "Resident MiB"]


def share_of_a_core(pid: int) -> float:
    before, start = cpu_seconds([pid]), time.monotonic()
    time.sleep(RUN_S)
    return (cpu_seconds([pid]) - before) / (time.monotonic() - start)


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    for name, nodes in CLUSTERS.items():
        with ExitStack() as stack:
            pid = hearsay(nodes)(stack, host).pids[0]
            share = median(share_of_a_core(pid) for _ in range(runs))
            yield [name, f"{share:.2%}", f"{resident_bytes(pid) / 2**20:.1f}"]
