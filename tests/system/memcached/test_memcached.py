"""The memcached port on three nodes: what a comparison with one memcached cannot show."""

import random
import socket
from contextlib import ExitStack, suppress

import pytest

import memcached
from harness import wait_until
from load import Load
from memcached import Binary, Text, ask, packet, storage

TOO_LARGE = b"SERVER_ERROR object too large for cache"
BAD_FORMAT = b"CLIENT_ERROR bad command line format"


@pytest.fixture
def nodes(trio):
    assert ask(trio[0], b"flush_all") == [b"OK"]
    return trio


def stats(node, group=b""):
    *lines, end = ask(node, b"stats " + group)
    assert end == b"END"
    return dict(line.decode().split()[1:] for line in lines)


def test_values_cross_between_the_ports_and_the_cli(nodes):
    value = b"\x00\xff\r\nEND\r\n"
    assert ask(nodes[0], storage(b"set m 5 1000", value), storage(b"set n 0 0", b"41"))
    with nodes[1].redis() as redis, Binary(nodes[2]) as binary:
        assert redis.get("m") == value and 900 < redis.ttl("m") <= 1000 and redis.incr("n") == 42
        assert nodes[2].cli("get", "n").stdout.strip() == b"42"
        redis.set("r", value)
        nodes[0].cli("set", "c", "typed")
        found = binary.ask(*(packet(memcached.GET, key) for key in (b"m", b"r", b"c")))
        assert [(each.value, each.extras[3]) for each in found] == [
            (value, 5), (value, 0), (b"typed", 0)
        ]
        redis.hset("h", "field", "value")
        assert ask(nodes[0], b"get h", b"mg h v N9", b"touch h 1") == [b"END", b"EN", b"NOT_FOUND"]
        assert redis.hgetall("h") == {b"field": b"value"} and redis.ttl("h") == -1


def test_thousands_of_keys_come_back_in_order(nodes):
    values = {b"key:%d" % i: b"%d" % i * (1 if i % 100 else 2000) for i in range(5000)}
    writes = (storage(b"set %s 0 0" % key, value, b"noreply") for key, value in values.items())
    assert ask(nodes[0], *writes) == []
    keys = [b"key:%d" % i for i in random.Random(1).choices(range(6000), k=8000)]
    hits = [(key, values[key]) for key in keys if key in values]
    expected = [x for key, value in hits for x in (b"VALUE %s 0 %d" % (key, len(value)), value)]
    for command in b"get ", b"gat 100 ":
        assert ask(nodes[1], command + b" ".join(keys)) == [*expected, b"END"]


@pytest.mark.parametrize(
    "setup, flags",
    [([], b"N100"), ([b"ms %s 1 T50\r\nx"], b"R100"), ([b"ms %s 1\r\nx", b"md %s I"], b"v")],
    ids=["missing", "ending", "stale"],
)
def test_one_client_in_the_cluster_wins(nodes, setup, flags):
    keys = [b"hot:%d" % i for i in range(200)]
    ask(nodes[0], *(command % key for key in keys for command in setup))
    with ExitStack() as stack:
        clients = [stack.enter_context(Text(node)) for node in nodes * 3]
        for key in keys:
            for client in clients:
                client.send(b"mg %s %s\r\n" % (key, flags) + Text.END)
            marks = [word for client in clients for word in client.replies()[0].split()]
            assert (marks.count(b"W"), marks.count(b"Z")) == (1, len(clients) - 1)


def test_a_counter_takes_the_last_expiry_that_applies(nodes):
    found = ask(nodes[0], b"ma n T100 N0", b"mg n t", b"ma n T1000 N0", b"mg n t")
    assert found[:3] == [b"HD", b"HD t-1", b"HD"] and 900 < int(found[3][4:]) <= 1000


def test_a_long_value_s_marks_are_from_before_later_reads(nodes):
    ask(nodes[0], storage(b"ms long", b"x" * 5000, b"T50"))
    found = ask(nodes[0], b"mg long v h R100", b"mg long h R100")
    assert found[::2] == [b"VA 5000 h0 W", b"HD h1 Z"]


def test_oversized_values_are_skipped_and_leave_no_older_one(cluster):
    nodes = cluster.start(2, "--max-value", "64KB")
    commands = b"flush_all\r\n" * (int(stats(nodes[0], b"settings")["item_size_max"]) // 11 + 1)
    small = storage(b"set big 0 0", b"old")
    with Text(nodes[0]) as text, Binary(nodes[1]) as binary:
        text.ask(storage(b"set kept 0 0", b"x"))
        for line in b"set big 0 0", b"replace big 0 0", b"ms big":
            assert text.ask(small, storage(line, commands), b"mg big") == [
                b"STORED", TOO_LARGE, b"EN"
            ]
        assert text.ask(small, storage(b"append big 0 0", commands), b"mg big s")[1:] == [
            TOO_LARGE, b"HD s3"
        ]
        found = binary.ask(
            packet(memcached.SETQ, b"big", commands, bytes(8)), packet(memcached.GET, b"big")
        )
        assert [each.status for each in found] == [3, 1]
        assert text.ask(b"mg kept") == [b"HD"]


def test_a_refused_command_s_value_is_not_run(nodes):
    lines = [b"set %s 0 0" % (b"k" * 251), b"set k x 0", b"set k 4294967296 0", b"set k 0 x"]
    refused = [storage(line, b"flush_all") for line in lines]
    found = ask(nodes[0], storage(b"ms kept", b"x"), *refused, b"mg kept")
    assert found == [b"HD", *[BAD_FORMAT] * len(lines), b"HD"]
    with Binary(nodes[0]) as binary:
        unknown = packet(0x50, b"key", packet(memcached.FLUSH), bytes(4))
        found = binary.ask(unknown, packet(memcached.GET, b"kept"))
        assert [each.status for each in found] == [0x81, 0]


def test_garbage_harms_only_its_own_connection(nodes):
    source = random.Random(1)
    starts = [b"", b"\x80", b"get ", b"ms k 9", b"x" * 5000, b"POST / HTTP/1.1\r\n\r\nflush_all\n"]
    with Text(nodes[0]) as bystander:
        bystander.ask(storage(b"ms kept", b"x"))
        for start in starts * 10:
            with Text(nodes[0]) as client, suppress(ConnectionError):
                client.send(start + source.randbytes(source.choice([10, 100, 10000])))
                with suppress(OSError):
                    client.socket.shutdown(socket.SHUT_WR)
                client.stream.read()
            assert bystander.ask(b"mg kept v") == [b"VA 1", b"x"]


def test_the_nodes_stats_add_up_to_what_clients_did(nodes):
    before = [stats(node) for node in nodes]
    ask(
        nodes[0], storage(b"set a 0 0", b"1"), storage(b"add a 0 0", b"2"), b"get a a b",
        b"incr a 1", b"decr b 1", b"touch a 9", storage(b"cas a 0 0", b"3", b"1"), b"delete b",
    )
    after = [stats(node) for node in nodes]
    expected = dict(cmd_get=3, get_hits=2, get_misses=1, cmd_set=3, total_items=1, cas_badval=1)
    expected |= dict(incr_hits=1, decr_misses=1, touch_hits=1, delete_misses=1, delete_hits=0)
    assert expected == {
        name: sum(int(new[name]) - int(old[name]) for old, new in zip(before, after))
        for name in expected
    }
    wait_until(lambda: sum(int(stats(node)["curr_items"]) for node in nodes) == 1, "the count")
    assert ask(nodes[0], b"stats reset", b"stats slabs", b"stats items") == [b"ERROR"] * 3


def test_tokens_flags_and_marks_outlive_a_handoff_and_a_failover(cluster):
    nodes = cluster.start(3)
    keys = [b"key:%d" % i for i in range(300)]

    def each(node, command):
        return ask(node, *(command % key for key in keys))

    # Long values reach their replicas as patches.
    values = {key: key * (1 + i % 2 * 99) for i, key in enumerate(keys)}
    ask(nodes[0], *(storage(b"ms " + key, value, b"F77") for key, value in values.items()))
    assert set(each(nodes[1], b"md %s I")) == {b"HD"}
    won = each(nodes[2], b"mg %s f c")
    assert all(line.startswith(b"HD f77 c") and line.endswith(b" X W") for line in won)
    assert set(each(nodes[0], b"touch %s 1000")) == {b"TOUCHED"}
    expected = [line.replace(b"X W", b"Z X") for line in won]
    newcomer = cluster.add()
    assert each(newcomer, b"mg %s f c") == expected
    for node in nodes[:2]:
        node.kill()
        assert each(nodes[2], b"mg %s f c") == expected
        cluster.settle()
    tokens = [line.split()[2][1:] for line in won]
    swaps = [storage(b"cas %s 0 0" % key, b"new", token) for key, token in zip(keys, tokens)]
    assert ask(newcomer, *swaps, *swaps) == [b"STORED"] * len(keys) + [b"EXISTS"] * len(keys)


class Swapper(Load):
    """Increments shared counters by compare-and-swap."""

    KEYS = [b"count:%d" % i for i in range(30)]

    def __init__(self, node):
        super().__init__(node, Text(node))
        self.successes = dict.fromkeys(self.KEYS, 0)

    def _round(self):
        found = self._client.ask(b"gets " + b" ".join(self.KEYS))
        swaps = [
            storage(b"cas %s 0 0" % key, b"%d" % (int(value) + 1), line.split()[4])
            for key, line, value in zip(self.KEYS, found[:-1:2], found[1::2], strict=True)
        ]
        for key, reply in zip(self.KEYS, self._client.ask(*swaps), strict=True):
            assert reply in (b"STORED", b"EXISTS")
            self.successes[key] += reply == b"STORED"


class SilentWriter(Load):
    """Pipelines writes with noreply, whose result depends on their order."""

    def _round(self):
        for key in (b"silent:%d" % i for i in range(50)):
            self._client.send(
                storage(b"set %s 0 0" % key, b"%d" % self.rounds, b"noreply")
                + storage(b"append %s 0 0" % key, b"0", b"noreply")
                + b"incr %s 7 noreply\r\nmg %s v\r\n" % (key, key)
            )
        assert self._client.ask()[1::2] == [b"%d" % (self.rounds * 10 + 7)] * 50


def test_swaps_and_silent_writes_stay_exact_during_a_join(cluster):
    nodes = cluster.start(3)
    ask(nodes[0], *(storage(b"set %s 0 0" % key, b"0") for key in Swapper.KEYS))
    with ExitStack() as stack:
        swappers = [stack.enter_context(Swapper(node)) for node in nodes]
        stack.enter_context(SilentWriter(nodes[0], Text(nodes[0])))
        swappers.append(stack.enter_context(Swapper(cluster.add())))
    counts = ask(nodes[1], b"get " + b" ".join(Swapper.KEYS))[1::2]
    assert counts == [b"%d" % sum(s.successes[key] for s in swappers) for key in Swapper.KEYS]


def test_a_delayed_flush_reaches_every_node(nodes):
    keys = [b"key:%d" % i for i in range(100)]
    writes = [storage(b"ms " + key, b"x", b"q") for key in keys]
    read = b"get " + b" ".join(keys)
    assert len(ask(nodes[0], *writes, b"flush_all 1000 noreply", read)) == 2 * len(keys) + 1
    assert ask(nodes[1], b"flush_all 1") == [b"OK"]
    wait_until(lambda: ask(nodes[2], read) == [b"END"], "the flush")
    assert len(ask(nodes[0], *writes, read)) == 2 * len(keys) + 1


def test_counters_use_all_64_bits_and_wrap_only_upwards(trio):
    with Text(trio[0]) as client:
        assert client.ask(b"set wide 0 0 19\r\n%d" % (2**63 - 1)) == [b"STORED"]
        assert client.ask(b"incr wide 1") == [b"%d" % 2**63]
        assert client.ask(b"incr wide %d" % (2**63 - 1)) == [b"%d" % (2**64 - 1)]
        assert client.ask(b"incr wide 99") == [b"98"]
        assert client.ask(b"ma wide D%d v" % (2**64 - 1)) == [b"VA 2", b"97"]
        assert client.ask(b"decr wide %d" % (2**64 - 1)) == [b"0"]
    with Binary(trio[0]) as client:
        steps = [packet(memcached.INCREMENT, b"wide", extras=(2**63).to_bytes(8) + bytes(12))] * 2
        assert [int.from_bytes(reply.value) for reply in client.ask(*steps)] == [2**63, 0]
