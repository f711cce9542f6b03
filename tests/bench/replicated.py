"""What a SET costs when it is acknowledged only once two servers have it."""

import random
from collections.abc import Iterator
from contextlib import ExitStack, closing
from statistics import median

from client import KEYS, VALUE, RedisClient, key, resp
from lockstep import Clients
from peers import redis_with_replica
from servers import Host, hearsay

PIPELINE = 32
BATCHES = 20_000
# How each is started, what follows each batch, and the reply to that.
SERVERS = [
    (redis_with_replica, resp(b"WAIT", b"1", b"0"), b":1\r\n"),
    (hearsay(2), resp(b"PING"), b"+PONG\r\n"),
]

HEADINGS = ["Requests", "Redis per CPU second", "Hearsay per CPU second", "Ratio", "Target"]


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    chooser = random.Random(1)
    picks = (chooser.choices(range(KEYS), k=PIPELINE) for _ in range(BATCHES))
    batches = [b"".join(resp(b"SET", key(n), VALUE) for n in numbers) for numbers in picks]
    with ExitStack() as stack:
        loads = []
        for start, last, end in SERVERS:
            server = start(stack, host)
            with closing(RedisClient(server.redis_port)) as client:
                client.write(map(key, range(KEYS)), VALUE)
            clients = Clients(stack, host, server.pids, server.redis_port)
            loads.append((clients, [batch + last for batch in batches], end))
        turns = [
            [clients.cost_us(requests, end, b"+OK", PIPELINE) for clients, requests, end in loads]
            for _ in range(runs)
        ]
    theirs, ours = (PIPELINE * 1e6 / median(own) for own in zip(*turns))
    yield [f"SET × {PIPELINE}", f"{theirs:,.0f}", f"{ours:,.0f}", f"{ours / theirs:.2f}", "1.5"]
