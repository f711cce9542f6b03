"""What commands on sets, sorted sets, lists, hashes and a growing string cost, beside Redis."""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from statistics import median

from client import RedisClient, resp
from lockstep import Clients
from peers import redis, redis_with_replica
from servers import Host, Server, Starter, hearsay, resident_bytes
from targets import marked

PIPELINE = 32
BATCHES = 4000
MEMBERS_PER_COMMAND = 500
END, END_REPLY = resp(b"PING"), b"+PONG\r\n"

HEADINGS = ["Copies", "Members", "Work", "Redis", "Hearsay", "Ratio", "Target"]

# Takes a key, the number of a member, and the size of the collection.
Maker = Callable[[bytes, int, int], bytes]


def member(number: int) -> bytes:
    return b"member:%09d" % number


def score() -> bytes:
    return b"%d" % random.randrange(10**9)


@dataclass(frozen=True)
class Work:
    name: str
    key: bytes
    target: float
    # They take turns, so that each write changes something and the size stays as it is.
    makers: tuple[Maker, ...]


def ten_scores(key: bytes, number: int, size: int) -> bytes:
    first = min(number, size - 10)
    return resp(b"ZRANGEBYSCORE", key, b"%d" % first, b"%d" % (first + 9))


WORKS = [
    Work("SISMEMBER", b"set", 1.2, (lambda k, n, _: resp(b"SISMEMBER", k, member(n)),)),
    Work("SADD of a member that it has", b"set", 1.2,
         (lambda k, n, _: resp(b"SADD", k, member(n)),)),
    Work("SADD and SREM", b"set", 1.2, (lambda k, n, s: resp(b"SADD", k, member(s + n)),
                                        lambda k, n, s: resp(b"SREM", k, member(s + n)))),
    Work("ZRANK", b"zset", 1.2, (lambda k, n, _: resp(b"ZRANK", k, member(n)),)),
    Work("ZRANGEBYSCORE of ten", b"zset", 1.2, (ten_scores,)),
    Work("ZADD of a new score", b"zset", 1.2,
         (lambda k, n, _: resp(b"ZADD", k, score(), member(n)),)),
    Work("HSET", b"hash", 1.2, (lambda k, n, _: resp(b"HSET", k, member(n), b"%09d" % n),)),
    Work("LPUSH and RPOP", b"list", 1, (lambda k, n, _: resp(b"LPUSH", k, member(n)),
                                        lambda k, n, _: resp(b"RPOP", k))),
    Work("LRANGE of ten", b"list", 1, (lambda k, n, _: resp(b"LRANGE", k, b"0", b"9"),)),
]
APPEND = Work("APPEND to one growing key", b"string", 0.5,
              (lambda k, n, _: resp(b"APPEND", k, member(n)),))
FILLERS: dict[bytes, tuple[bytes, Callable[[int], list[bytes]]]] = {
    b"set": (b"SADD", lambda n: [member(n)]),
    b"zset": (b"ZADD", lambda n: [b"%d" % n, member(n)]),
    b"hash": (b"HSET", lambda n: [member(n), b"%09d" % n]),
    b"list": (b"RPUSH", lambda n: [member(n)]),
}
# How many copies, how each server is started, and the sizes to try.
SETUPS: list[tuple[int, Starter, Starter, tuple[int, ...]]] = [
    (1, redis(), hearsay(1, "--max-value", "64MB"), (10, 100_000, 1_000_000)),
    (2, redis_with_replica, hearsay(2), (100_000,)),
]


def fill(server: Server, key: bytes, size: int) -> None:
    name, words_of = FILLERS[key]
    with closing(RedisClient(server.redis_port)) as client:
        for first in range(0, size, MEMBERS_PER_COMMAND):
            numbers = range(first, min(first + MEMBERS_PER_COMMAND, size))
            client.ask(name, key, *(word for n in numbers for word in words_of(n)))


def batches_of(work: Work, size: int) -> list[bytes]:
    def batch() -> bytes:
        numbers = (random.randrange(size) for _ in range(PIPELINE // len(work.makers)))
        return b"".join(make(work.key, n, size) for n in numbers for make in work.makers) + END

    return [batch() for _ in range(BATCHES)]


def cost_us(clients: Clients, batches: list[bytes]) -> float:
    """No reply may be an error."""
    return clients.cost_us(batches, END_REPLY, b"\n-", 0)


def verdict(ratio: float, target: float | None, is_miss: bool) -> list[str]:
    if target is None:
        return [f"{ratio:.2f}", ""]
    return [marked(f"{ratio:.2f}", is_miss), f"{target:g}"]


def size_rows(
    host: Host, runs: int, copies: int, starters: tuple[Starter, Starter], size: int
) -> Iterator[list[str]]:
    setup = [str(copies), f"{size:,}"]
    has_targets = copies == 1 and size <= 100_000
    with ExitStack() as stack:
        servers = [start(stack, host) for start in starters]
        for key in FILLERS:
            grown = []
            for server in servers:
                before = resident_bytes(server.pids[0])
                fill(server, key, size)
                grown.append((resident_bytes(server.pids[0]) - before) / size)
            if copies == 1 and size > 10 and key.endswith(b"set"):
                ratio = grown[1] / grown[0]
                name = f"resident bytes for a member of a {key.decode()}"
                yield [*setup, name, *(f"{each:.1f}" for each in grown),
                       *verdict(ratio, 0.6, ratio > 0.6)]
        loads = [Clients(stack, host, server.pids, server.redis_port) for server in servers]
        for work in WORKS + [APPEND] * (size == 100_000):
            if host.workloads and not any(name in work.name for name in host.workloads):
                continue
            batches = batches_of(work, size)
            turns = [[cost_us(each, batches) for each in loads] for _ in range(runs)]
            theirs, ours = (PIPELINE * 1e6 / median(own) for own in zip(*turns))
            target = work.target if has_targets else None
            yield [*setup, work.name, f"{theirs:,.0f}", f"{ours:,.0f}",
                   *verdict(ours / theirs, target, ours / theirs < work.target)]


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    random.seed(1)
    for copies, peer, ours, sizes in SETUPS:
        for size in sizes:
            if host.setup in f"{copies} copies of {size} members":
                yield from size_rows(host, runs, copies, (peer, ours), size)
