"""Jobs on one and on ten million keys: their time, the memory, and the loop's longest turn."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from client import KEYS, RedisClient
from servers import Host, Server, page, resident_bytes, start_node, wait_for_members, wait_until

# A node remembers its longest turn for one to two seconds.
POLL_S, FORGET_S = 0.25, 2
TAG = b"{t}:"

HEADINGS = ["Setup", "Keys", "Job", "Seconds", "Bytes per item", "Turns", "Over 5 ms"]
HEADINGS += ["Longest ms"]


class Rig:
    """A cluster with one copy of each key, and a client of its first node."""

    def __init__(self, stack: ExitStack, host: Host, keys: int) -> None:
        self.stack, self.host, self.keys = stack, host, keys
        self.flags: list[object] = ["--copies", 1]
        self.nodes: list[Server] = []
        self.probes: list[RedisClient] = []
        self.empty_bytes = 0

    def connect(self, node: Server) -> RedisClient:
        return self.stack.enter_context(closing(RedisClient(node.redis_port)))

    def add(self, *flags: object) -> None:
        seed = self.nodes[0].address if self.nodes else ""
        name = f"node{len(self.nodes)}"
        node = start_node(self.stack, self.host, seed, "--name", name, *self.flags, *flags)
        self.nodes.append(node)
        self.probes.append(self.connect(node))
        wait_for_members(self.host, node.address, len(self.nodes))

    def start(self, count: int, *flags: object) -> RedisClient:
        self.flags += flags
        for _ in range(count):
            self.add()
        self.empty_bytes = self.resident_bytes()
        return self.connect(self.nodes[0])

    def resident_bytes(self) -> int:
        return sum(resident_bytes(node.pids[0]) for node in self.nodes)

    def longest_turn_ms(self) -> float:
        return max(probe.info("recent_longest_turn_us") for probe in list(self.probes)) / 1000

    def turn_counts(self) -> tuple[int, int]:
        """So far: all of them, and those over 5 ms."""
        lines = [line.split() for n in self.nodes for line in page(n, "/metrics").splitlines()]
        names = (f'hearsay_turn_duration_seconds_bucket{{le="{top}"}}' for top in ("+Inf", 0.005))
        turns, short = (sum(int(words[1]) for words in lines if words[0] == name) for name in names)
        return turns, turns - short

    def measure(self, title: str, job: Callable[[], object], shows_size: bool = False) -> list[str]:
        def timed() -> float:
            start = time.monotonic()
            job()
            return time.monotonic() - start

        time.sleep(FORGET_S)
        before = self.turn_counts()
        with ThreadPoolExecutor(1) as pool:
            running, turns_ms = pool.submit(timed), []
            while not running.done():
                time.sleep(POLL_S)
                turns_ms.append(self.longest_turn_ms())
        # What a job leaves to tidy up is part of it.
        for _ in range(4):
            time.sleep(POLL_S)
            turns_ms.append(self.longest_turn_ms())
        size = (self.resident_bytes() - self.empty_bytes) / self.keys
        figures = [f"{running.result():.2f}", f"{size:.1f}" if shows_size else ""]
        figures += [f"{now - then:,}" for now, then in zip(self.turn_counts(), before)]
        return [f"{self.keys:,}", title, *figures, f"{max(turns_ms):.1f}"]


def wait_for_no_keys(client: RedisClient) -> None:
    wait_until(lambda: client.ask(b"DBSIZE") == b"0", "an empty cache")


def flush(client: RedisClient) -> None:
    client.ask(b"FLUSHALL")
    wait_for_no_keys(client)


def one_node(rig: Rig) -> Iterator[list[str]]:
    client = rig.start(1)
    yield rig.measure("fill", lambda: client.fill(rig.keys, b"EX", b"3600"), shows_size=True)
    start = time.time()
    yield rig.measure("overwrite, as a control", lambda: client.fill(rig.keys, b"EX", b"3600"))
    deadline = time.time() + 1.5 * (time.time() - start)
    client.fill(rig.keys, b"PXAT", b"%d" % (deadline * 1000))
    time.sleep(max(deadline - time.time() - FORGET_S, 0))
    yield rig.measure("all expire at once", lambda: wait_for_no_keys(client))
    client.fill(rig.keys)
    yield rig.measure("flush", lambda: flush(client))


def full_node(rig: Rig) -> Iterator[list[str]]:
    client = rig.start(1, "--memory", rig.keys * 80)
    # An overwritten key gets a second chance, so that eviction has to search.
    client.fill(rig.keys)
    client.fill(rig.keys)
    yield rig.measure("evict", lambda: client.fill(rig.keys // 2, prefix=b"new:"))


def three_nodes(rig: Rig) -> Iterator[list[str]]:
    client = rig.start(3)
    yield rig.measure("fill", lambda: client.fill(rig.keys), shows_size=True)
    yield rig.measure("a fourth joins", rig.add)


def one_tag(rig: Rig) -> Iterator[list[str]]:
    client = rig.start(1)
    yield rig.measure("fill", lambda: client.fill(rig.keys, prefix=TAG), shows_size=True)
    yield rig.measure("hand over", lambda: rig.add("--weight", 6000))
    yield rig.measure("flush", lambda: flush(client))


SETUPS = {
    "one node": (one_node, [KEYS, 10 * KEYS]),
    "one full node": (full_node, [10 * KEYS]),
    "three nodes": (three_nodes, [KEYS, 10 * KEYS]),
    "one {tag}": (one_tag, [KEYS]),
}


def rows(host: Host, _runs: int) -> Iterator[list[str]]:
    """One run, since each figure is already the worst of thousands of turns."""
    for name, (setup, counts) in SETUPS.items():
        for keys in counts if host.setup in name else []:
            with ExitStack() as stack:
                yield from ([name, *row] for row in setup(Rig(stack, host, keys)))
