"""How often each cache misses when they are all the same resident size."""

import lzma
import random
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import accumulate, count, islice
from pathlib import Path

from caches import CACHES, CacheStarter
from client import key
from servers import Host, resident_bytes

RESIDENT_MB = 48
REQUESTS = 1_000_000
# Read together, and then those that missed are written together.
BATCH = 20
ZIPF_KEYS = 1_000_000
ZIPF_EXPONENT = 0.9
SCAN_EVERY, SCAN_LENGTH = 200_000, 40_000
# Values are sized so that the keys in use are this many times what would fit with no overhead.
OVERSUBSCRIPTION = 5

HEADINGS = ["Load", "Value bytes", "Server", "Resident MiB", "Misses", "Ratio to the best peer"]


def zipf_with_scans() -> list[int]:
    """Popular keys, broken by runs of keys that are never read again."""
    weights = list(accumulate(rank**-ZIPF_EXPONENT for rank in range(1, ZIPF_KEYS + 1)))
    chooser, cold = random.Random(1), count(ZIPF_KEYS)
    requests: list[int] = []
    while len(requests) < REQUESTS:
        popular = SCAN_EVERY - SCAN_LENGTH
        requests += islice(cold, SCAN_LENGTH)
        requests += chooser.choices(range(ZIPF_KEYS), cum_weights=weights, k=popular)
    return requests


def read_trace(path: Path) -> list[int]:
    with lzma.open(path) if path.suffix == ".xz" else path.open("rb") as file:
        data = file.read(4 * REQUESTS)
    return list(struct.unpack_from(f">{len(data) // 4}I", data))


def replay(
    host: Host, start: CacheStarter, limit_mb: int, requests: Sequence[int], value: bytes
) -> tuple[float, float]:
    """The resident megabytes at the end, and the share of requests that missed."""
    with ExitStack() as stack:
        pid, client = start(stack, host, limit_mb)
        stack.enter_context(closing(client))
        misses = 0
        for first in range(0, len(requests), BATCH):
            end = first + BATCH
            absent = set(client.missing([key(number) for number in requests[first:end]]))
            client.write(sorted(absent), value)
            misses += len(absent)
        resident_mb = resident_bytes(pid) / 2**20
    return resident_mb, misses / len(requests)


def fitting_limit_mb(host: Host, start: CacheStarter, value: bytes) -> int:
    """Each server counts its limit in its own way, so this fills one to see what it then takes."""
    cold = range(2 * RESIDENT_MB * 2**20 // (len(value) + 32))
    resident_mb, _ = replay(host, start, RESIDENT_MB, cold, value)
    return round(2 * RESIDENT_MB - resident_mb)


def rows(host: Host, _runs: int) -> Iterator[list[str]]:
    """One run, since the requests are the same each time."""
    loads = {path.name.partition(".")[0]: read_trace(path) for path in host.traces}
    for load, requests in (loads or {"Zipf with scans": zipf_with_scans()}).items():
        value = b"v" * min(OVERSUBSCRIPTION * RESIDENT_MB * 2**20 // len(set(requests)), 2**16)
        results = {
            name: replay(host, start, fitting_limit_mb(host, start, value), requests, value)
            for name, start in CACHES.items()
        }
        best = min(missed for name, (_, missed) in results.items() if name != "Hearsay")
        for name, (resident_mb, missed) in results.items():
            figures = [f"{resident_mb:.1f}", f"{missed:.2%}", f"{missed / best:.3f}"]
            yield [load, f"{len(value):,}", name, *figures]
