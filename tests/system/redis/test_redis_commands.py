"""Each Redis command, byte for byte, on a key's owner and through the other nodes."""

import pytest
import redis

from load import write_all
from resp import command, exchange, receive_until_closed

OK, NULL = "+OK", "$-1"
NOT_INTEGER = "-ERR value is not an integer or out of range"
SYNTAX = "-ERR syntax error"

DIALOGUES = {
    "ping": [("PING", "+PONG"), ("ping hi", "$2\r\nhi"), ("EcHo hi", "$2\r\nhi")],
    "set": [("GET k", NULL), ("SET k a", OK), ("SET k bb", OK), ("GET k", "$2\r\nbb")],
    "conditions": [
        ("SET k a XX", NULL),
        ("SET k b nx", OK),
        ("SET k c NX", NULL),
        ("GET k", "$1\r\nb"),
        ("SET k d XX", OK),
        ("GET k", "$1\r\nd"),
    ],
    "bad options": [
        ("SET k a NX XX", SYNTAX),
        ("SET k a EX", SYNTAX),
        ("SET k a EX 1 PX 1", SYNTAX),
        ("SET k a EX soon", NOT_INTEGER),
        ("SET k a EX 0", "-ERR invalid expire time in 'set' command"),
        (f"SET k a EX {2**63 - 1}", "-ERR invalid expire time in 'set' command"),
        ("EXISTS k", ":0"),
    ],
    "several keys": [
        ("SET a 1", OK),
        ("SET b 2", OK),
        ("MGET a k b a", "*4\r\n$1\r\n1\r\n$-1\r\n$1\r\n2\r\n$1\r\n1"),
        ("EXISTS a k b a", ":3"),
        ("DBSIZE", ":2"),
        ("DEL a k b a", ":2"),
        ("DBSIZE", ":0"),
    ],
    "counters": [
        ("INCR k", ":1"),
        ("INCRBY k 10", ":11"),
        ("DECR k", ":10"),
        ("DECRBY k 15", ":-5"),
        ("GET k", "$2\r\n-5"),
    ],
    "bad counters": [
        ("INCRBY k 1.5", NOT_INTEGER),
        (f"DECRBY k {-2**63}", "-ERR decrement would overflow"),
        (f"SET k {2**63 - 1}", OK),
        ("INCR k", "-ERR increment or decrement would overflow"),
        ("SET k 007", OK),
        ("INCR k", NOT_INTEGER),
    ],
    "expiry": [
        ("TTL k", ":-2"),
        ("PTTL k", ":-2"),
        ("EXPIRE k 1000", ":0"),
        ("SET k 1", OK),
        ("PTTL k", ":-1"),
        ("PERSIST k", ":0"),
        ("EXPIRE k 1000", ":1"),
        ("PERSIST k", ":1"),
        ("TTL k", ":-1"),
        ("PEXPIRE k 1000000", ":1"),
        ("SET k 2", OK),
        ("TTL k", ":-1"),
        ("EXPIRE k never", NOT_INTEGER),
        ("EXPIRE k -1", ":1"),
        ("GET k", NULL),
    ],
    "flush": [
        ("SET k 1", OK),
        ("FLUSHALL now", SYNTAX),
        ("EXISTS k", ":1"),
        ("FLUSHDB", OK),
        ("INCR k", ":1"),
        ("FLUSHALL ASYNC", OK),
        ("GET k", NULL),
    ],
    "mistakes": [
        ("FROB a", "-ERR unknown command 'FROB', with args beginning with: 'a' "),
        ("GET", "-ERR wrong number of arguments for 'get' command"),
        ("SET k", "-ERR wrong number of arguments for 'set' command"),
        ("PING a b", "-ERR wrong number of arguments for 'ping' command"),
    ],
    "objects": [
        ("OBJECT ENCODING k", NULL),
        ("SET k 12", OK),
        ("OBJECT ENCODING k", "$3\r\nint"),
        ("OBJECT FREQ k", ":0"),
        ("APPEND k x", ":3"),
        ("OBJECT ENCODING k", "$6\r\nembstr"),
        ("OBJECT REFCOUNT k", ":1"),
        ("GET k", "$3\r\n12x"),
        ("OBJECT FREQ k", ":3"),
    ],
    "out of scope": [
        ("PFADD k a", "-ERR unknown command 'PFADD': Hearsay does not support HyperLogLog"),
        ("geopos k", "-ERR unknown command 'geopos': Hearsay does not support geo indexes"),
    ],
    "quit": [("SET k 1", OK), ("QUIT", OK)],
}


@pytest.fixture(params=range(3))
def node(trio, request):
    trio[0].redis().flushall()
    return trio[request.param]


@pytest.mark.parametrize("name", DIALOGUES)
def test_dialogue_one_command_at_a_time_and_pipelined_inline(node, name):
    with node.connect() as connection:
        for line, reply in DIALOGUES[name]:
            exchange(connection, command(*line.split()), f"{reply}\r\n".encode())
    node.redis().flushall()
    lines, replies = ("\r\n".join([*side, ""]).encode() for side in zip(*DIALOGUES[name]))
    with node.connect() as connection:
        exchange(connection, lines, replies)


def test_nothing_after_quit_is_run(node):
    with node.connect() as connection:
        connection.sendall(command("QUIT") + command("SET", "k", "v"))
        assert receive_until_closed(connection) == b"+OK\r\n"
    assert node.redis().get("k") is None


def test_times_to_live_read_back_in_their_units(node):
    client = node.redis()
    client.set("ex", 1, ex=5000)
    client.set("px", 1, px=5000000)
    client.incr("px")
    for key in ("ex", "px"):
        assert 4000 < client.ttl(key) <= 5000 and 4000000 < client.pttl(key) <= 5000100


def test_keys_and_values_are_binary_safe(trio, node):
    keys = [b"", b"\0", b"a\0b", b"\r\n", b"{}", b"{tag}x", bytes(range(256)), b"k" * 16384]
    write_all(node, {key: key[::-1] for key in keys})
    assert trio[0].redis().mget(keys) == [key[::-1] for key in keys]


def test_dbsize_and_flush_cover_the_cluster_and_its_replicas(trio, node):
    node.cli("fill", 5000)
    assert node.redis().dbsize() == 5000
    node.redis().flushall()
    assert [each.redis().dbsize() for each in trio] == [0, 0, 0]
    assert [member["replica_keys"] for member in node.settle(3)["members"]] == [0, 0, 0]


def test_randomkey_finds_every_key_of_its_database_and_no_other(trio, node):
    client = node.redis()
    assert client.randomkey() is None
    write_all(node, dict.fromkeys(range(3000), "other"))
    client = node.redis(db=3)
    assert client.randomkey() is None
    client.set("only", 1)
    assert {client.randomkey() for _ in range(20)} == {b"only"}
    client.mset({"a": 1, "b": 2, "{a}c": 3})
    assert {client.randomkey() for _ in range(300)} == {b"only", b"a", b"b", b"{a}c"}


def test_a_key_may_move_into_a_database_that_was_flushed_after_it_was_written(node):
    here, there = node.redis(), node.redis(db=1)
    here.mset({"moved": bytes(100_000), "copied": 1})
    there.flushdb()
    assert here.move("moved", 1) and here.copy("copied", "copied", destination_db=1)
    assert there.mget("moved", "copied") == [bytes(100_000), b"1"]
    here.flushdb()
    assert there.dbsize() == 2


def test_bits_and_subsequences_have_limits(node):
    client = node.redis()
    with pytest.raises(redis.ResponseError, match="max_value"):
        client.setbit("{t}a", 2**32 - 1, 1)
    assert not client.exists("{t}a")
    client.mset({"{t}a": "ab" * 1023, "{t}b": "ba" * 1023})
    assert client.execute_command("LCS", "{t}a", "{t}b", "LEN") == 2045
    client.append("{t}a", "abab")
    with pytest.raises(redis.ResponseError, match="too long for LCS"):
        client.execute_command("LCS", "{t}a", "{t}b")
