"""What a small item costs in resident memory."""

from collections.abc import Iterator
from contextlib import ExitStack, closing

from caches import CACHES
from client import KEYS, VALUE, key
from servers import MEMORY_MB, BenchError, Host, resident_bytes

TTL_S = 3600

HEADINGS = ["Server", "Empty MiB", "Full MiB", "Bytes per item"]


def rows(host: Host, _runs: int) -> Iterator[list[str]]:
    """One run, since the result hardly varies."""
    for name, start in CACHES.items():
        with ExitStack() as stack:
            pid, client = start(stack, host, MEMORY_MB)
            stack.enter_context(closing(client))
            empty = resident_bytes(pid)
            client.write(map(key, range(KEYS)), VALUE, TTL_S)
            if client.missing([key(number) for number in range(0, KEYS, 10_000)]):
                raise BenchError(f"{name} did not keep every key")
            full = resident_bytes(pid)
        yield [name, f"{empty / 2**20:.1f}", f"{full / 2**20:.1f}", f"{(full - empty) / KEYS:.1f}"]
