"""Keys that go by themselves: at their deadline, or to make room."""

import pytest
import redis

from harness import total, wait_until
from load import read_all, write_all

MEMORY = 16 << 20
VALUE = bytes(1000)
TWICE_TOO_MANY = 2 * MEMORY // len(VALUE)


def test_an_expired_key_is_gone_for_every_command(cluster):
    first, second = cluster.start(2)
    client, key = first.redis(), second.key_owned()
    client.set(key, 41, px=50)
    wait_until(lambda: client.get(key) is None, "the key to expire")
    assert (client.exists(key), client.ttl(key), client.expire(key, 10)) == (0, -2, False)
    assert (client.incr(key), client.ttl(key)) == (1, -1)


def test_keys_that_nobody_reads_expire_on_owners_and_replicas(cluster):
    node, _, _ = cluster.start(3)
    pipeline = node.redis().pipeline(transaction=False).set("stays", "v", ex=5000)
    for i in range(10000):
        pipeline.set(i, VALUE, px=300)
    pipeline.execute()

    def has_shrunk():
        status = node.json("status")
        is_freed = total(status, "memory_used") < 10000 * len(VALUE)
        return is_freed and total(status, "keys") == total(status, "replica_keys") == 1

    wait_until(has_shrunk, "the keys to expire")
    assert node.redis().get("stays") == b"v"


@pytest.mark.parametrize("members", [1, 2])
def test_a_full_cache_evicts_keys_that_are_not_read(cluster, members):
    node, *_ = cluster.start(members, "--memory", MEMORY)
    hot = {f"hot:{i}": VALUE for i in range(100)}
    write_all(node, hot)
    for first in range(0, TWICE_TOO_MANY, 1000):
        assert read_all(node, hot) == hot
        write_all(node, dict.fromkeys(range(first, first + 1000), VALUE))
    status = node.json("status")
    assert total(status, "evictions") > 0
    assert all(member["memory_used"] <= MEMORY for member in status["members"])
    assert MEMORY / 3 < total(status, "keys") * len(VALUE) < MEMORY


def test_nothing_is_evicted_while_there_is_room(cluster):
    node = cluster.add("--memory", MEMORY)
    values = dict.fromkeys(range(TWICE_TOO_MANY // 4), VALUE)
    for _ in range(4):
        write_all(node, values)
    assert node.redis().dbsize() == len(values)
    assert total(node.json("status"), "evictions") == 0


@pytest.mark.parametrize("members", [1, 2])
def test_with_eviction_off_a_full_cache_refuses_writes_and_keeps_its_keys(cluster, members):
    node, *_ = cluster.start(members, "--memory", MEMORY, "--eviction", "off")
    client, kept, refusals = node.redis(), {}, []
    for first in range(0, TWICE_TOO_MANY, 500):
        pipeline = client.pipeline(transaction=False)
        for key in range(first, first + 500):
            pipeline.set(key, VALUE)
        for key, reply in enumerate(pipeline.execute(raise_on_error=False), first):
            if isinstance(reply, redis.ResponseError):
                refusals.append(str(reply))
            else:
                kept[key] = VALUE
    assert refusals and all("OOM the cache is full" in text for text in refusals)
    assert len(kept) * len(VALUE) > MEMORY / 3 and read_all(node, kept) == kept

    assert client.delete(*kept) == len(kept)
    assert client.set("room", VALUE)


def test_volatile_eviction_keeps_every_copy_of_the_keys_that_do_not_expire(cluster):
    node, other, victim = cluster.start(3, "--memory", MEMORY, "--eviction", "volatile")
    client = node.redis()
    assert client.config_get("maxmemory-policy") == {"maxmemory-policy": "volatile-lfu"}
    assert client.info()["maxmemory_policy"] == "volatile-lfu"
    kept = {}
    for first in range(0, 2 * TWICE_TOO_MANY, 500):
        pipeline = client.pipeline(transaction=False)
        for key in range(first, first + 500):
            pipeline.set(key, VALUE, ex=None if key % 20 == 0 else 1000)
        assert all(pipeline.execute())
        kept |= dict.fromkeys(range(first, first + 500, 20), VALUE)
    assert all(member["evictions"] > 0 for member in node.members().values())
    victim.kill()
    cluster.settle()
    assert read_all(other, kept) == kept
    with pytest.raises(redis.ResponseError, match="OOM the cache is full"):
        for key in range(TWICE_TOO_MANY):
            client.set(f"more{key}", VALUE)
            kept[f"more{key}"] = VALUE
    assert read_all(other, kept) == kept
