"""Invalidations for the caching clients of nodes that stay as they are."""

import pytest

from harness import wait_until
from listening import Listener
from resp import exchange

CHANNEL = b"__redis__:invalidate"
TRACK = ["CLIENT", "TRACKING", "ON"]


def invalidation(key):
    return [b"invalidate", None if key is None else [key]]


@pytest.fixture
def tag(request):
    return b"{%s}" % request.node.name.encode()


CHANGES = {
    "set": lambda key: [["SET", key, 2]],
    "delete": lambda key: [["DEL", key]],
    "append": lambda key: [["APPEND", key, "x"]],
    "expire": lambda key: [["EXPIRE", key, 100]],
    "rename": lambda key: [["RENAME", key, "elsewhere"]],
    "script": lambda key: [["EVAL", "redis.call('incr', ARGV[1])", 0, key]],
    "multi": lambda key: [["MULTI"], ["INCR", key], ["INCR", "elsewhere"], ["EXEC"]],
    "database": lambda key: [["SELECT", 3], ["SET", key, 2], ["SELECT", 0]],
}


@pytest.mark.parametrize("is_broadcast", [False, True])
def test_a_client_hears_of_a_change_whatever_made_it(trio, is_broadcast):
    prefix = b"heard%d:" % is_broadcast
    writers = [Listener(node) for node in trio]
    listener = Listener(trio[0], *TRACK, *(["BCAST", "PREFIX", prefix] if is_broadcast else []))
    numbers = iter(range(1000))

    def read_new_key(*options):
        key = b"%s%d" % (prefix, next(numbers))
        writers[1].call("SET", key, 1, *options)
        if is_broadcast:
            assert listener.push() == invalidation(key)
        listener.call("GET", key)
        return key

    for name, change in CHANGES.items():
        for writer in writers * 2:
            key = read_new_key()
            for words in change(key):
                assert not isinstance(writer.call(*words), str)
            assert listener.push() == invalidation(key), name
    for node in trio * 2:
        key = read_new_key()
        with node.connect(node.memcached_port) as memcached:
            exchange(memcached, b"incr %s 1\r\n" % key, b"2\r\n")
        assert listener.push() == invalidation(key)
        node.cli("set", key := read_new_key(), "2")
        assert listener.push() == invalidation(key)
    keys = [read_new_key("PX", 2000) for _ in range(6)]
    assert sorted(listener.push() for _ in keys) == sorted(map(invalidation, keys))
    for words in (["FLUSHDB"], ["FLUSHALL"]):
        writers[2].call(*words)
        assert listener.push() == invalidation(None)


def test_every_way_of_reading_tracks_its_keys(trio):
    writer = trio[1].redis()
    for number in range(6):
        a, b = b"ways:a%d" % number, b"ways:b%d" % number
        for commands in [
            [["MGET", a, b]],
            [["EXISTS", a, b]],
            [["LCS", a, b]],
            [["MULTI"], ["PTTL", a], ["GET", b], ["EXEC"]],
            [["EVAL", "return redis.call('mget', unpack(KEYS))", 2, a, b]],
            [["EVAL_RO", "return redis.call('mget', KEYS[1], ARGV[1])", 1, a, b]],
            [["MULTI"], ["EVAL", "return redis.call('mget', unpack(ARGV))", 0, a, b], ["EXEC"]],
        ]:
            listener = Listener(trio[0], *TRACK)
            for words in commands:
                listener.call(*words)
            writer.mset({a: 1, b: 1})
            assert sorted(listener.push() for _ in "ab") == [invalidation(a), invalidation(b)]


def test_only_what_was_asked_for_is_invalidated(trio, tag):
    a, b, c = (tag + name for name in (b"a", b"b", b"c"))
    writer = trio[1].redis()

    def heard(options, *commands):
        listener = Listener(trio[0], *TRACK, *options)
        for words in commands:
            listener.call(*words)
        for key in (a, b, c, a):
            writer.set(key, 1)
        return listener.invalidations_until_mark(writer, tag)

    caching = ["CLIENT", "CACHING"]
    assert heard([], ["GET", a], ["SET", b, 1], ["DEL", tag], ["GET", tag]) == [a]
    assert heard(["OPTIN"], ["GET", a], [*caching, "YES"], ["GET", b], ["GET", c]) == [b]
    assert heard(["OPTOUT"], ["GET", a], [*caching, "NO"], ["GET", b], ["GET", c]) == [a, c]
    both = [["MULTI"], ["GET", a], ["GET", b], ["EXEC"]]
    assert heard(["OPTIN"], [*caching, "YES"], *both, ["GET", c]) == [a, b]
    assert heard([], ["GET", a], [*TRACK[:2], "OFF"], TRACK, ["GET", b]) == [b]
    assert heard(["BCAST", "PREFIX", a, "PREFIX", tag + b"m"]) == [a, a]


@pytest.mark.parametrize("options", [[], ["BCAST"]])
def test_noloop_spares_a_client_its_own_writes_and_no_others(trio, tag, options):
    key, writer = tag + b"key", trio[1].redis()
    for node in trio:
        listener = Listener(node, *TRACK, "NOLOOP", *options, *(["PREFIX", tag] if options else []))
        for words in [["GET", key], ["SET", key, 1], ["EVAL", "redis.call('del', KEYS[1])", 1, key],
                      ["MULTI"], ["INCR", key], ["INCR", "far"], ["GET", key], ["EXEC"]]:
            listener.call(*words)
        assert key not in listener.invalidations_until_mark(writer, tag)
        writer.set(key, 5)
        assert key in listener.invalidations_until_mark(writer, tag)
        listener.close()


def test_a_cache_that_obeys_its_invalidations_ends_with_no_stale_copy(trio):
    """An invalidation that overtook its reply would leave one."""
    keys = [b"raced%d" % number for number in range(20)]
    listener, writer, reader = Listener(trio[0], *TRACK), Listener(trio[1]), trio[2].redis()
    cache = {}

    def obey():
        while listener.pushes:
            for key in listener.pushes.popleft()[1]:
                cache.pop(key, None)

    def is_fresh():
        listener.call("PING")
        obey()
        return all(reader.get(key) == value for key, value in cache.items())

    for _ in range(150):
        writer.send(*(["INCR", key] for key in keys))
        listener.send(*(["GET", key] for key in keys))
        for key in keys:
            value = listener.reply()
            obey()
            cache[key] = value
            writer.reply()
        wait_until(is_fresh, "the invalidations", patience=10)


@pytest.mark.parametrize("resp", [2, 3])
def test_invalidations_are_redirected_to_a_connection_on_the_same_node(trio, resp):
    target = Listener(trio[0], "CLIENT", "ID", resp=resp)
    target.send(["SUBSCRIBE", CHANNEL])
    target.frame()
    listener = Listener(trio[0], *TRACK, "REDIRECT", target.answer, resp=resp)
    keys = [b"redirected%d" % number for number in range(6)]
    title = [b"invalidate"] if resp == 3 else [b"message", CHANNEL]
    for key in keys:
        listener.call("GET", key)
        trio[1].redis().set(key, 1)
        assert target.frame() == [*title, [key]]
    trio[2].redis().flushall()
    assert target.frame() == [*title, None]

    listener.call("GET", keys[0])
    assert trio[0].redis().client_kill_filter(_id=target.answer) == 1
    trio[1].redis().set(keys[0], 2)
    if resp == 3:
        assert listener.push() == [b"tracking-redir-broken", target.answer]
    else:
        assert listener.frames_until_closed() == []


def test_a_redirected_invalidation_waits_until_its_reply_has_been_written(trio, tag):
    target, writer = Listener(trio[0], "CLIENT", "ID"), trio[1].redis()
    listener = Listener(trio[0], *TRACK, "REDIRECT", target.answer)
    witness = Listener(trio[0], *TRACK)
    writer.set(tag, bytes(12_000_000))
    listener.send(["GET", tag])
    assert listener.stream.peek(1) and witness.call("EXISTS", tag) == 1
    writer.delete(tag)
    assert witness.push() == invalidation(tag)
    assert target.pushes_so_far() == []
    assert len(listener.reply()) == 12_000_000
    assert target.push() == invalidation(tag)


def test_the_id_of_another_nodes_client_is_refused_with_the_reason(trio):
    crowd = [Listener(node, "CLIENT", "ID") for node in trio for _ in range(20)]
    assert len({each.answer for each in crowd}) == len(crowd)
    assert all(0 < each.answer < 2**53 for each in crowd)
    for other in crowd[20:40]:
        refusal = crowd[0].call(*TRACK, "REDIRECT", other.answer)
        assert f"it is {trio[1].name}'s. Open both connections to one node" in refusal
    assert crowd[0].call("CLIENT", "GETREDIR") == -1


def heard_keys(listener, wanted):
    heard = set()
    while not wanted <= heard:
        heard.update(listener.push()[1])
    return heard


def test_an_evicted_key_is_invalidated(cluster):
    first, second = cluster.start(2, "--memory", "16MB")
    listener, writer = Listener(first, *TRACK), second.redis()
    keys = {b"evicted%d" % number for number in range(20)}
    writer.mset(dict.fromkeys(keys, 1))
    assert listener.call("EXISTS", *keys) == len(keys)
    for number in range(600):
        writer.set(number, bytes(100_000))
    assert heard_keys(listener, keys) == keys
    assert writer.exists(*keys) == 0


@pytest.mark.parametrize("full_end", ["entry", "owner"])
def test_a_full_table_sheds_its_oldest_keys_by_invalidating_them(cluster, full_end):
    small = cluster.start(1, "--memory", "16MB")[0]
    large = cluster.add("--memory", "256MB")
    entry, owner = (small, large) if full_end == "entry" else (large, small)
    tag = b"{%s}" % owner.key_owned()
    keys = [tag + b"%d" % number for number in range(10_000)]
    listener = Listener(entry, *TRACK)
    assert listener.call("EXISTS", *keys) == 0
    assert keys[-1] not in heard_keys(listener, set(keys[:5000]))
    at_entry = entry.redis().info()["tracking_total_keys"]
    assert 1000 < (at_entry if full_end == "entry" else owner.metrics()["tracked_keys"]) < 5000
    owner.redis().mset(dict.fromkeys(keys, 1))
    heard_keys(listener, set(keys[-1000:]))


def test_the_keys_of_a_client_that_has_gone_are_forgotten(cluster):
    node = cluster.start(1)[0]
    listener, admin = Listener(node, *TRACK), node.redis()
    listener.call("EXISTS", *range(1000))
    assert (admin.info()["tracking_clients"], admin.info()["tracking_total_keys"]) == (1, 1000)
    listener.close()
    wait_until(lambda: admin.info()["tracking_total_keys"] == 0, "the table to empty")
    assert admin.info()["tracking_clients"] == 0
