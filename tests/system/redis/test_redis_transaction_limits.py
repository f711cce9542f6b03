"""Large transactions over any keys work, and those beyond the limits change nothing."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from harness import is_sanitized
from memcached import ask, storage

MB = 1 << 20
MAX_VALUE = 16 * MB
WORDPRESS_FLUSH = """local cur, i, tmp = 0, 0
    repeat
        tmp = redis.call('SCAN', cur, 'MATCH', ARGV[1])
        cur = tonumber(tmp[1])
        for _, v in pairs(tmp[2]) do redis.call('del', v) i = i + 1 end
    until 0 == cur
    return i"""


@pytest.fixture
def client(trio):
    trio[0].redis().flushall()
    return trio[0].redis()


def set_all(client, keys, value):
    pipeline = client.pipeline()
    for key in keys:
        pipeline.set(key, value)
    return pipeline.execute()


def test_a_pipeline_of_100_000_sets_and_a_script_that_deletes_them(cluster):
    client = cluster.start(3, "--script-timeout-ms", 1000)[0].redis()
    assert set_all(client, (f"wp:posts:{i}" for i in range(100_000)), "v") == [True] * 100_000
    client.set("wp:users:1", "kept")
    assert client.eval(WORDPRESS_FLUSH, 0, "wp:posts:*") == 100_000
    assert client.keys() == [b"wp:users:1"]


def test_a_script_may_need_only_so_many_undeclared_keys_one_after_another(client):
    keys = [f"n:{i}" for i in range(5000)]
    client.mset(dict.fromkeys(keys, 2))
    body = """redis.call('incr', 'runs') local sum = 0
        for i = 1, ARGV[1] do sum = sum + redis.call('get', 'n:' .. i - 1) end return sum"""
    assert client.eval(body, 0, 200) == 400
    with pytest.raises(redis.ResponseError, match="one after another, and was not run"):
        client.eval(body, 0, 5000)
    assert client.eval(body, 5000, *keys, 5000) == 10_000
    assert client.get("runs") == b"2"


def test_the_largest_value_moves_between_nodes_with_its_expiry_and_flags(trio, client):
    first, second, third = (node.key_owned() for node in trio)
    value = random.randbytes(MAX_VALUE)
    ask(trio[0], storage(b"set %s 77 0" % first, value))
    client.pexpireat(first, 2**42)
    assert client.rename(first, second) and client.copy(second, third)
    assert client.copy(third, second, replace=True) and not client.exists(first)
    for key in (second, third):
        assert ask(trio[0], b"mg %s f s" % key) == [b"HD f77 s%d" % MAX_VALUE]
        assert client.get(key) == value and abs(client.pexpiretime(key) - 2**42) < 1000


def test_a_script_that_changes_large_values_and_then_strays_does_so_once(client):
    keys = ["{t}a", "{t}b"]
    client.mset(dict.fromkeys(keys, bytes(7 * MB)))
    body = "for _, key in ipairs(KEYS) do redis.call('append', key, 1) end redis.call('incr', 'b')"
    client.eval(body, 2, *keys)
    assert [*map(client.strlen, keys), client.get("b")] == [7 * MB + 1, 7 * MB + 1, b"1"]


@pytest.mark.parametrize("eviction", ["on", "off"])
def test_small_and_full_caches(cluster, eviction):
    nodes = cluster.start(3, "--memory", "32MB", "--max-value", "1MB", "--eviction", eviction)
    client = nodes[0].redis()
    for body in (
        "for i = 1, 3 do redis.call('set', '{t}' .. i, ('x'):rep(9e5)) end",
        "for i = 1, 99 do redis.call('set', i, ('x'):rep(2e5)) end",
    ):
        with pytest.raises(redis.ResponseError, match="it was not run"):
            client.eval("redis.call('set', 'a', 1) " + body, 2, "a", "b")
        assert client.dbsize() == 0

    def fill(number):
        """Returns the keys of the transactions that were refused."""
        own, refused = nodes[number % 3].redis(), []
        for batch in range(25):
            keys = [f"{number}:{batch}:{i}" for i in range(20)]
            try:
                if batch % 2:
                    assert all(set_all(own, keys, bytes(30_000)))
                else:
                    own.msetnx(dict.fromkeys(keys, bytes(30_000)))
                assert eviction == "on" or own.exists(*keys) == len(keys)
            except redis.ResponseError as error:
                assert "cache is full" in str(error) and own.exists(*keys) == 0
                refused += keys
        return refused

    with ThreadPoolExecutor(6) as pool:
        assert any(list(pool.map(fill, range(6)))) == (eviction == "off")
    with pytest.raises(redis.ResponseError, match="it was not run"):
        client.eval(body, 2, "a", "b")
    assert client.pipeline().delete(*client.keys()).execute()[0] > 0 and client.dbsize() == 0
    if not is_sanitized():
        assert max(node.memory("VmHWM") for node in nodes) < (32 * 1.1 + 16) * MB
