"""MULTI, EXEC and WATCH: Redis's replies, and the settings that narrow them."""

import pytest
import redis
from twins import assert_alike, converse, work_through_a_join

CROSSSLOT = b"-CROSSSLOT Keys in request don't hash to the same slot\r\n"
CONVERSATIONS = [
    "EXEC; DISCARD; MULTI; MULTI; WATCH a; EXEC; MULTI; SET a 1; DISCARD; GET a",
    "MULTI; SET a 1; NOPE; SET b 1; EXEC; GET a; MULTI; GET; EXEC; NOPE; MULTI; PING; EXEC",
    "MULTI; SET a 1; EXEC now; EXEC; GET a; EXEC now",
    "MULTI; SET a x; INCR a; HSET a f v; SET b 1; GET c; APPEND a y; INCR b; GET a; EXEC",
    "MULTI; SET a 1; SET b 2; MGET a b c; INCR a; DEL a b; INCR b; INCR a; EXISTS a b; EXEC",
    "MULTI; SET a 1; SET b 1; DBSIZE; FLUSHDB; INCR a; KEYS *; INCR a; ECHO hi; EXEC",
    "MULTI; SET a 0; SELECT 3; INCR a; SELECT 99; INCR a; SET b 3; EXEC; MGET a b; SELECT 0; GET a",
    "MULTI; HSET {t}h f 1; MSET {t}a 1 {t}b 2; RENAME {t}a {t}c; HGETALL {t}h; GET {t}a; EXEC",
    "WATCH a; SET a 1; MULTI; INCR a; RESET; EXEC; MULTI; INCR a; EXEC",
    "WATCH a; MULTI; INCR a; PING; UNWATCH; EXEC; WATCH a; MULTI; EXEC",
    "WATCH a; SET a 1; MULTI; SELECT 1; INCR a; EXEC; GET a; MULTI; INCR a; EXEC",
    "SET a 1; WATCH a; DEL a; MULTI; EXEC; WATCH a; SET a 1; UNWATCH; MULTI; INCR a; EXEC",
    "SET a 1; WATCH a; EXPIRE a 99; WATCH a; MULTI; EXEC; WATCH a; FLUSHDB; MULTI; EXEC",
    "WATCH {t}a {t}b; HSET {t}b f 1; MULTI; GET {t}a; EXEC; WATCH a; MULTI; DISCARD; INCR a",
    "WATCH a; SELECT 1; SET a 1; MULTI; INCR a; EXEC; WATCH a; DEL b; GET a; MULTI; GET a; EXEC",
    "WATCH a b; SET b 1; MULTI; SET c 1; EXEC; WATCH a b; SET c 2; MULTI; INCR c; INCR d; EXEC",
    "WATCH a; SELECT 1; WATCH b; SELECT 0; SET b 1; MULTI; INCR a; SELECT 1; INCR b; EXEC",
    "MSET a 1 b 2; WATCH a b; RENAME a c; MULTI; EXEC; WATCH b c; COPY b d; MULTI; PING; EXEC",
    "SET a 1; MULTI; RENAME a b; RENAME a c; COPY b c DB 2; MSETNX c 1 d 2; MGET a b c d; EXEC",
    "MSET a 1 b 2; MULTI; FLUSHALL; SET c 3; RENAME c a; DBSIZE; RANDOMKEY; EXEC; MGET a b c",
    "SET a 1; MULTI; MOVE a 1; SELECT 1; RENAME a b; FLUSHDB; SET c 1; KEYS *; EXEC; MGET a b c",
    "MULTI; SET a 1; CLIENT SETNAME x; SET b 1; CLIENT GETNAME; MSET a 1 b; EXEC; MGET a b",
]
ACROSS_POSITIONS = [
    "WATCH a b",
    "WATCH a; WATCH b; MULTI; SET a new; EXEC",
    "WATCH b; MULTI; SET a new; EXEC",
    "WATCH a; MULTI; SET a new; MGET a b; EXEC",
    "WATCH a; MULTI; FLUSHALL; EXEC",
]


@pytest.mark.parametrize("resp", [2, 3])
@pytest.mark.parametrize("conversation", CONVERSATIONS + ACROSS_POSITIONS)
def test_replies_are_those_of_redis(trio, real_redis, conversation, resp):
    for node in trio:
        assert_alike(node, real_redis, conversation.split("; "), resp)


def test_without_atomic_multi_only_a_plain_multi_goes_position_by_position(cluster, real_redis):
    (node,) = cluster.start(1, "--atomic-multi", "off", "--max-value", "1MB")
    for conversation in CONVERSATIONS + ACROSS_POSITIONS:
        assert_alike(node, real_redis, conversation.split("; "), 2)

    too_much = ["MULTI", *[["SET", "a", bytes(900_000)]] * 2, "INCR b", "EXEC", "MGET a b"]
    *_, executed, values = converse(node, ["FLUSHALL", *too_much])
    assert executed.startswith(b"*3\r\n-ERR") and values == b"*2\r\n$-1\r\n$1\r\n1\r\n"
    *_, executed, values = converse(node, ["FLUSHALL", "WATCH c", *too_much])
    assert executed.startswith(b"-ERR") and values == b"*2\r\n$-1\r\n$-1\r\n"


def test_a_default_pipeline_of_unrelated_keys_keeps_its_order(trio):
    pipeline = trio[0].redis().pipeline()
    for _ in range(2):
        for i in range(10000):
            pipeline.incrby(f"many:{i}", i)
    assert pipeline.execute() == [i * times for times in (1, 2) for i in range(10000)]


def test_strict_multi_and_the_limits(cluster):
    (node,) = cluster.start(1, "--strict-multi", "--memory", "32MB", "--max-value", "1MB")
    large = b"x" * 900_000
    for conversation in ["MULTI; SET a 1; SET b 1; EXEC", *ACROSS_POSITIONS]:
        replies = converse(node, ["SET a old", *conversation.split("; "), "GETDEL a"])
        assert replies[-2:] == [CROSSSLOT, b"$3\r\nold\r\n"], conversation
    assert converse(node, ["MULTI", "INCR a", "INCR {a}b", "EXEC"])[-1] == b"*2\r\n:1\r\n:1\r\n"

    replies = converse(node, ["MULTI", *[["SET", "a", large]] * 8, "EXEC", "GET a"])
    assert any(b"transactions may not hold over" in reply for reply in replies)
    assert replies[-2].startswith(b"-EXECABORT") and replies[-1] == b"$1\r\n1\r\n"
    replies = converse(node, ["MULTI", ["SET", "a", large + large], "INCR a", "EXEC"])
    assert replies[-1].startswith(b"-EXECABORT")

    pipeline = node.redis().pipeline().set("a", large).get("a").get("a").incr("{a}b")
    stored, first, second, count = pipeline.execute(raise_on_error=False)
    assert (stored, first, count) == (True, large, 2)
    assert "may not return more than max_value" in str(second)


def test_transactions_are_atomic_through_a_join_and_outlive_their_owner(cluster):
    nodes = cluster.start(3)
    tags, done = [f"{{{i}}}" for i in range(12)], []

    def work(client):
        for tag in tags:
            pipeline = client.pipeline().incr(tag + "a").get("other").incr(tag + "b")
            a, _, b = pipeline.execute()
            assert a == b
            with client.pipeline() as pipeline:
                pipeline.watch(tag + "c")
                count = int(pipeline.get(tag + "c") or 0)
                pipeline.multi()
                try:
                    pipeline.set(tag + "c", count + 1).execute()
                    done.append(tag)
                except redis.WatchError:
                    pass

    work_through_a_join(cluster, work)

    keys = [tag + name for tag in tags for name in "abc"]
    before = nodes[0].redis().mget(keys)
    assert [int(count) for count in before[2::3]] == [done.count(tag) for tag in tags]
    owner = nodes[0].locate([b"{0}a"])[b"{0}a"][0]
    next(node for node in cluster.nodes if node.name == owner).kill()
    assert cluster.live()[0].redis().mget(keys) == before
