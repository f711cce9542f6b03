"""What a script costs on one node, beside Redis."""

import random
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from statistics import median

from client import RedisClient, key, resp
from lockstep import Clients
from peers import redis
from servers import Host, Server, hearsay
from structures import BATCHES, END, PIPELINE, cost_us, verdict

KEYS = 100_000

HEADINGS = ["Script", "Redis", "Hearsay", "Ratio", "Target"]


@dataclass(frozen=True)
class Work:
    name: str
    target: float | None
    body: bytes
    argument: bytes


WORKS = [
    Work("EVALSHA of INCR and PEXPIRE", 1.2, b"""
        local count = redis.call('INCR', KEYS[1])
        redis.call('PEXPIRE', KEYS[1], ARGV[1])
        return count""", b"600000"),
    Work("EVALSHA that decodes and encodes JSON", None, b"""
        local session = cjson.decode(ARGV[1])
        session.visits = session.visits + 1
        return redis.call('SET', KEYS[1], cjson.encode(session))""",
         b'{"user":"someone@example.com","visits":41,"roles":["reader","writer"],"admin":false}'),
]


def load(server: Server, work: Work) -> bytes:
    with closing(RedisClient(server.redis_port)) as client:
        return client.ask(b"SCRIPT", b"LOAD", work.body)


def batch_of(digest: bytes, work: Work) -> bytes:
    keys = (key(random.randrange(KEYS)) for _ in range(PIPELINE))
    return b"".join(resp(b"EVALSHA", digest, b"1", each, work.argument) for each in keys) + END


def row(host: Host, runs: int, work: Work) -> list[str]:
    with ExitStack() as stack:
        servers = [start(stack, host) for start in (redis(), hearsay(1))]
        (digest,) = {load(server, work) for server in servers}
        loads = [Clients(stack, host, server.pids, server.redis_port) for server in servers]
        batches = [batch_of(digest, work) for _ in range(BATCHES)]
        turns = [[cost_us(each, batches) for each in loads] for _ in range(runs)]
    theirs, ours = (PIPELINE * 1e6 / median(own) for own in zip(*turns))
    is_miss = ours / theirs < (work.target or 0)
    return [work.name, f"{theirs:,.0f}", f"{ours:,.0f}",
            *verdict(ours / theirs, work.target, is_miss)]


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    random.seed(1)
    for work in WORKS:
        if not host.workloads or any(name in work.name for name in host.workloads):
            yield row(host, runs, work)
