"""Sets, sorted sets and lists as values of a cluster. The differential test has their replies."""

from collections import Counter

import pytest
import redis

from harness import wait_until
from load import chunks

ADDERS = {
    "set": lambda client, key, names: client.sadd(key, *names),
    "zset": lambda client, key, names: client.zadd(key, dict.fromkeys(names, 1)),
    "list": lambda client, key, names: client.rpush(key, *names),
}
COUNTS = {"set": "SCARD", "zset": "ZCARD", "list": "LLEN"}
POPS = {"set": "SPOP", "zset": "ZPOPMAX", "list": "LPOP"}


def names(count, first=0):
    return [b"member:%06d" % i for i in range(first, first + count)]


def contents(client, key):
    return client.sort(key, alpha=True)


def test_copies_agree_on_random_choices_through_a_join_and_deaths(cluster):
    nodes = cluster.start(2)
    client = nodes[0].redis()
    expected = {}
    for kind, add in ADDERS.items():
        for size in (20, 500, 20_000):
            add(client, f"{kind}:{size}", names(size))
            client.expire(f"{kind}:{size}", 1000)
            expected[f"{kind}:{size}"] = set(names(size))

    def pop_from_all():
        for key, members in expected.items():
            popped = client.execute_command(POPS[key.split(":")[0]], key, 5)
            members -= {each[0] if isinstance(each, tuple) else each for each in popped}

    pop_from_all()
    client = cluster.add().redis()
    for node in nodes:
        pop_from_all()
        node.kill()
        cluster.settle()
        for key, members in expected.items():
            assert contents(client, key) == sorted(members)
            assert 900 < client.ttl(key) <= 1000


@pytest.mark.parametrize("kind", ADDERS)
def test_a_full_collection_refuses_to_grow_and_still_shrinks(cluster, kind):
    node, _ = cluster.start(2, "--max-value", "256KB")
    client = node.redis()
    count = 0
    for step in (500, 1):
        with pytest.raises(redis.ResponseError, match="larger than max_value"):
            while count < 100_000:
                ADDERS[kind](client, "full", names(step, count))
                count += step
    assert count > 4000
    assert contents(client, "full") == names(count)
    if kind != "list":
        assert ADDERS[kind](client, "full", names(100)) == 0
    else:
        assert [client.rpoplpush("full", "full") for _ in range(count)] == names(count)[::-1]
        assert client.lrange("full", 0, -1) == names(count)
    for _ in range(count // 100):
        client.execute_command(POPS[kind], "full", 99)
    ADDERS[kind](client, "full", [b"again"])
    assert client.execute_command(COUNTS[kind], "full") == count - count // 100 * 99 + 1
    assert client.memory_usage("full") < 32_000


def test_a_member_that_is_named_many_times_counts_once(cluster):
    client = cluster.add("--max-value", "64KB").redis()
    assert client.sadd("set", *["a"] * 15_000) == 1
    assert client.execute_command("ZADD", "zset", *[0, "a"] * 10_000) == 1


def test_collections_are_evicted_and_stay_under_the_ceiling(cluster):
    (node,) = cluster.start(1, "--memory", "16MB")
    client = node.redis()
    for number in range(150):
        for kind, add in ADDERS.items():
            add(client, f"{kind}:{number}", [name * 10 for name in names(800)])
    assert 20 < client.dbsize() < 200
    assert client.zcard("zset:149") == 800
    assert node.members()[node.name]["memory_used"] < 18 << 20


@pytest.mark.parametrize("size", [5, 600])
@pytest.mark.parametrize("command", ["SRANDMEMBER", "ZRANDMEMBER", "HRANDFIELD"])
def test_samples_are_distinct_and_reach_every_member(trio, command, size):
    client = trio[0].redis()
    key = f"{command}:{size}"
    if command == "HRANDFIELD":
        client.hset(key, mapping=dict.fromkeys(names(size), 1))
    else:
        ADDERS["set" if command == "SRANDMEMBER" else "zset"](client, key, names(size))
    for count in (1, size // 5, size // 2, size - 1):
        sample = client.execute_command(command, key, count)
        assert len(set(sample)) == count and set(sample) <= set(names(size))
    batch = client.pipeline(transaction=False)
    for _ in range(size):
        batch.execute_command(command, key, -100)
    drawn = Counter(name for sample in batch.execute() for name in sample)
    assert sorted(drawn) == names(size)
    assert max(drawn.values()) < 400


def test_samples_of_a_large_set_are_spread_over_it(trio):
    client = trio[0].redis()
    ADDERS["zset"](client, "sampled", names(30_000))
    for count in (1000, 15_000, -15_000):
        sample = client.zrandmember("sampled", count)
        assert len(sample) == abs(count) and (len(set(sample)) == count) == (count > 0)
        assert 0.4 < sum(name < b"member:015000" for name in sample) / len(sample) < 0.6


def test_a_scan_in_pages_reaches_every_member(trio):
    client = trio[0].redis()
    for kind in ("set", "zset"):
        ADDERS[kind](client, f"paged:{kind}", names(3000))
    assert len(client.sscan("paged:set")[1]) < 100
    assert set(client.sscan_iter("paged:set")) == set(names(3000))
    assert dict(client.zscan_iter("paged:zset", "*99")) == dict.fromkeys(names(3000)[99::100], 1)


def test_one_command_may_not_walk_without_end(trio):
    client = trio[0].redis()
    for chunk in chunks(names(30_000), 10_000):
        client.sadd("walked", *chunk)
    with pytest.raises(redis.ResponseError, match="more than 2097152 elements"):
        client.sunion(["walked"] * 100)
    with pytest.raises(redis.ResponseError, match="reply would be larger"):
        client.srandmember("walked", -(10**12))


def test_scripts_see_scores_and_sets_in_both_protocols(trio, real_redis):
    script = """
        redis.setresp(tonumber(ARGV[1]))
        redis.call('zadd', KEYS[1], 1.5, 'a', 1798088598529, 'b')
        return cjson.encode({redis.call('zrange', KEYS[1], 0, -1, 'withscores'),
                             redis.call('zscore', KEYS[1], 'a'), redis.call('lpop', KEYS[2], 2),
                             redis.call('sadd', KEYS[2], 'x'), redis.call('spop', KEYS[2], 1)})"""
    for protocol in (2, 3):
        words = [script, 2, "{script}z", "{script}s", protocol]
        assert trio[0].redis().eval(*words) == real_redis.redis().eval(*words)


def test_the_cli_prints_each_type_as_text(trio):
    client = trio[0].redis()
    client.rpush("shown:list", "b", "a\n\x1b[2J")
    client.zadd("shown:zset", {"low": -1.5, "high": 2})
    client.sadd("shown:set", 10, 9)
    client.hset("shown:hash", "name", "a\tb")
    shown = [trio[1].cli("get", f"shown:{kind}").stdout for kind in [*ADDERS, "hash"]]
    assert shown == [
        b"9\n10\n", b"low\t-1.5\nhigh\t2\n", b"b\na\\x0a\\x1b[2J\n", b"name\ta\\x09b\n"
    ]


def test_they_expire(trio):
    client = trio[0].redis()
    client.sadd("brief", *names(1000))
    client.pexpire("brief", 50)
    client.sadd("brief", "one more")
    wait_until(lambda: client.scard("brief") == 0, "the set to expire")
    assert client.type("brief") == b"none"
