"""No one command holds a node up for long: beyond a limit it fails, and has changed nothing."""

import pytest
import redis

from load import chunks

MB = 1 << 20
TOO_MANY_BYTES = "may not go through more than 256 MB"
SLOW_PATTERN = "*" + "a" * 4000 + "b"


@pytest.fixture
def client(cluster):
    client = cluster.add().redis()
    client.set("{t}to", "kept")
    yield client
    assert client.get("{t}to") == b"kept"


def refuses(client, *commands, why=TOO_MANY_BYTES):
    for words in commands:
        with pytest.raises(redis.ResponseError, match=why):
            client.execute_command(*words)


def test_sorting_by_long_weights(client):
    client.rpush("{t}list", *[1, 2] * 2000)
    client.mset({f"{{t}}w{i}": "0" * 4 * MB + str(3 - i) for i in (1, 2)})
    by = ["SORT", "{t}list", "BY", "{t}w*"]
    refuses(
        client, by, [*by, "ALPHA"], [*by, "ALPHA", "STORE", "{t}to"],
        ["SORT", "{t}list", "GET", "x" * MB],
    )
    client.ltrim("{t}list", 0, 3)
    assert client.sort("{t}list", by="{t}w*", alpha=True) == [b"2", b"2", b"1", b"1"]


def test_matching_long_names(client):
    name = "a" * MB
    client.sadd("set", name)
    client.zadd("zset", {name: 1})
    client.hset("hash", name, 1)
    client.mset({f"{'a' * 16_000}{{t}}{i}": 1 for i in range(10)})
    scans = [["SSCAN", "set"], ["ZSCAN", "zset"], ["HSCAN", "hash"]]
    refuses(client, *([*scan, 0, "MATCH", SLOW_PATTERN] for scan in scans), ["KEYS", SLOW_PATTERN])
    assert client.sscan("set", match="*aaa") == (0, [name.encode()])
    assert len(client.keys("*a{t}?")) == 10


def test_matching_that_is_slow_only_in_all_goes_on_in_the_next_page(client):
    members = [f"{'a' * 1500}{i}" for i in range(300)]
    client.sadd("set", *members)
    client.mset(dict.fromkeys(members, 1))
    pattern = "*" + "a" * 500 + "7"
    assert list(client.sscan_iter("set", pattern, 1000)) == [members[7].encode()]
    assert client.keys(pattern) == [members[7].encode()]


def test_combining_long_strings(client):
    client.set("{t}bits", b"\xff" * 15 * MB)
    client.set("{t}short", b"\x0f")
    refuses(client, ["BITOP", "OR", "{t}to", *["{t}bits"] * 200])
    assert client.bitop("AND", "{t}and", "{t}bits", *["{t}short"] * 20_000) == 15 * MB
    assert client.bitcount("{t}and") == 4


def test_combining_long_members(client):
    client.sadd("{t}set", *(letter * MB for letter in "abc"))
    keys = ["{t}set"] * 1000
    refuses(
        client, ["SUNIONSTORE", "{t}to", *keys], ["SINTERSTORE", "{t}to", *keys],
        ["ZUNIONSTORE", "{t}to", 1000, *keys], ["SINTERCARD", 1000, *keys],
    )
    assert client.sunionstore("{t}union", keys[:10]) == 3


def test_a_limit_or_a_small_key_spares_the_rest(client):
    for chunk in chunks(range(100_000), 10_000):
        client.sadd("{t}set", *chunk)
    client.sadd("{t}few", 1, "other")
    keys = ["{t}set"] * 30
    for name in ("SINTERCARD", "ZINTERCARD"):
        refuses(client, [name, 30, *keys], why="more than 2097152 elements")
        for limit in (1, 1000):
            assert client.execute_command(name, 30, *keys, "LIMIT", limit) == limit
    assert client.sinter([*keys, "{t}few"]) == {b"1"}
    assert client.sdiff(["{t}few", *keys]) == {b"other"}
    assert client.sdiffstore("{t}rest", ["{t}set", *["{t}few"] * 30]) == 99_999


def test_an_unsorted_range_of_a_list_that_is_too_long_to_sort(cluster):
    client = cluster.add("--max-value", "32MB").redis()
    for _ in range(22):
        client.rpush("list", *[b"1"] * 100_000)
    client.rpush("list", 2, 3)
    refuses(client, ["SORT", "list", "LIMIT", 0, 1], why="more than 2097152 elements")
    assert client.sort("list", 0, 3, by="nosort", desc=True) == [b"3", b"2", b"1"]


def test_what_is_too_long_to_return_store_or_send(cluster):
    client = cluster.add("--max-value", "64KB").redis()
    keys = [f"{{t}}{i}" for i in range(5)]
    for key in keys:
        client.sadd(key, *(f"{key}:{i:090}" for i in range(400)))
    assert len(client.sunion(keys[:2])) == 800
    refuses(client, ["SUNION", *keys], why="reply would be larger")
    refuses(
        client, ["SUNIONSTORE", keys[0], *keys], ["SREM", keys[0], *["x" * 1000] * 70],
        why="larger than max_value",
    )
    assert client.srem(keys[0], *client.smembers(keys[0])) == 400
