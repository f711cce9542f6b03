"""Writes that build on a value do not carry it past a flush, a delete or a newer value."""

import pytest

from harness import settle_apart
from load import Load, read_all, write_all
from resp import command

KEYS = [f"key:{i}" for i in range(20)]
FLUSHES = 60
# No count that starts from nothing gets this far, and appending leaves it in place.
OLD = b"7000000"
COPY = "local v = redis.call('get', KEYS[1]) if v then redis.call('set', KEYS[1], v) end"

# For each: how the old value is written, built on and read. "K" stands for the key.
PLAIN = (["SET", "K", OLD + b"000000"], ["GET", "K"])
BUILDERS = {
    "expire": (["EXPIRE", "K", 1000], *PLAIN),
    "incr": (["INCR", "K"], *PLAIN),
    "append": (["APPEND", "K", "x"], *PLAIN),
    "script": (["EVAL", COPY, 1, "K"], *PLAIN),
    "hset": (["HSET", "K", "new", 1], ["HSET", "K", "old", OLD], ["HGET", "K", "old"]),
}


class Repeater(Load):
    """Sends the same commands over and over, faster than a client library could."""

    def __init__(self, node, commands):
        super().__init__(node, node.connect())
        self._batch = b"".join(command(*words) for words in [*commands, ["PING"]])

    def _round(self):
        self._client.sendall(self._batch)
        replies = b""
        while not replies.endswith(b"+PONG\r\n"):
            replies += (more := self._client.recv(1 << 16))
            assert more, "the node closed the connection"
        self.errors += [line for line in replies.splitlines() if line.startswith(b"-")]


def for_each_key(words, prefix=""):
    return [[prefix + key if word == "K" else word for word in words] for key in KEYS]


def send(client, commands):
    pipeline = client.pipeline(transaction=False)
    for words in commands:
        pipeline.execute_command(*words)
    return pipeline.execute()


def old_values(client, reads):
    return [value for value in send(client, reads) if value and value.startswith(OLD)]


@pytest.mark.parametrize("members", [1, 3])
@pytest.mark.parametrize("builder", BUILDERS)
def test_no_value_outlives_a_flush_that_races_with_writes_to_it(cluster, members, builder):
    builds, writes, reads = map(for_each_key, BUILDERS[builder])
    # Enough to keep a node busy for many turns, one of which the flush falls in.
    builds *= 5 if builder == "script" else 200
    nodes = cluster.start(members) * 3
    client, leaks = nodes[0].redis(), []
    with Repeater(nodes[1], builds) as one, Repeater(nodes[2], builds) as other:
        for _ in range(FLUSHES):
            send(client, writes)
            assert len(old_values(client, reads)) == len(KEYS)
            assert client.flushall()
            leaks += old_values(client, reads)
    assert leaks == one.errors == other.errors == []


def test_nor_a_flush_on_the_other_side_of_a_partition(network, cluster):
    left, right = network.start(cluster, 2)
    builds, writes, reads = (
        [words for name, steps in BUILDERS.items() for words in for_each_key(steps[step], name)]
        for step in range(3)
    )
    send(left.redis(), writes)
    network.cut([left], [right])
    settle_apart([left], [right])
    assert left.redis().flushall()
    send(right.redis(), builds)
    assert len(old_values(right.redis(), reads)) == len(reads)
    right.redis().set("plain", "later")

    network.heal()
    cluster.settle()
    for node in (left, right):
        assert old_values(node.redis(), reads) == []
        assert node.redis().get("plain") == b"later"


def test_a_change_of_expiry_beats_no_delete_and_no_newer_value_at_a_merge(network, cluster):
    changes = {"EXPIRE": [5000], "PERSIST": [], "GETEX": ["EX", 5000]}
    sessions, prices, others = (
        {f"{kind}:{change}:{key}": change for change in changes for key in KEYS}
        for kind in ("session", "price", "other")
    )
    keys = sessions | prices | others
    loner, *pair = nodes = network.start(cluster, 3)
    send(loner.redis(), [["SET", key, "old", "EX", 1000] for key in keys])
    network.cut([loner], pair)
    settle_apart([loner], pair)

    # The pair has a copy of every key, so all of its changes find one.
    loner.redis().delete(*sessions)
    write_all(loner, dict.fromkeys(prices, "new"))
    assert all(send(pair[0].redis(), [[how, key, *changes[how]] for key, how in keys.items()]))

    network.heal()
    cluster.settle()
    expected = dict.fromkeys(sessions) | dict.fromkeys(prices, b"new")
    for node in nodes:
        assert read_all(node, keys) == expected | dict.fromkeys(others, b"old")
    # Where nothing else happened to a key, the change holds.
    ttls = send(loner.redis(), [["TTL", key] for key in others])
    assert [ttl for ttl in ttls if not (ttl == -1 or ttl > 1000)] == []
