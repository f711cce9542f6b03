"""The same random commands go to a real Redis and to one node of three, and the replies agree.

DIFFERENTIAL_SEEDS=100-400 tries other seeds."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import resp
from harness import PATIENCE
from random_collections import CollectionCommands
from random_commands import (
    DATABASES, EVERYTHING, KEYS, YEAR_2100, Commands, commands_in_script, flatten,
)

FIRST_SEED, LAST_SEED = map(int, os.environ.get("DIFFERENTIAL_SEEDS", "1-8").split("-"))
SEEDS = range(FIRST_SEED, LAST_SEED + 1)
COMMANDS_PER_SEED = 3000
UNORDERED = b"KEYS HKEYS HVALS HGETALL SMEMBERS SUNION SINTER SDIFF".split()
UNITS_PER_SECOND = {b"TTL": 1, b"EXPIRETIME": 1, b"PTTL": 1000, b"PEXPIRETIME": 1000}


def in_order(reply, width):
    kind, items = reply
    return kind, sorted(items[i:][:width] for i in range(0, len(items), width))


def outline(reply):
    kind, content = reply
    return kind, [*map(outline, content)] if isinstance(content, list) else content is None


def normalise(words, reply):
    """Takes out what Redis leaves open: the order of keys and fields, and random picks."""
    name = words[0].upper()
    kind, content = reply
    if kind == "-":
        return kind, content.replace(b"(proto-max-bulk-len)", b"(max_value)")
    if name in (b"HRANDFIELD", b"SRANDMEMBER", b"ZRANDMEMBER", b"SPOP"):
        is_whole = len(words) == 3 and int(words[2]) >= EVERYTHING
        return in_order(reply, 1) if is_whole else outline(reply)
    if name in UNORDERED:
        return in_order(reply, 2 if name == b"HGETALL" else 1)
    if name == b"ZSCAN":  # it spells a large score in two ways, by the size of the set
        content[1][1][1::2] = [float(score) for _, score in content[1][1][1::2]]
    if name in (b"SCAN", b"HSCAN", b"SSCAN", b"ZSCAN"):
        is_whole = b"%d" % EVERYTHING in words
        return is_whole and (content[0], in_order(content[1], 2 if name[0] in b"HZ" else 1))
    return reply


def agree(words, ours, theirs):
    if ours[0] == "-" and b"too long for LCS" in ours[1]:  # docs/redis.md has the limit
        return theirs[0] != "-" or b"LCS" in theirs[1]
    if theirs[0] == ours[0] == "-" and words[0].upper()[:5] in (b"ZUNIO", b"ZINTE", b"ZDIFF"):
        # With both a bad key and a bad option, Redis names the key and Hearsay the option.
        return ours == theirs or theirs[1].startswith(b"WRONGTYPE")
    units = UNITS_PER_SECOND.get(words[0].upper())
    if units and ours[0] == theirs[0] == ":" and min(ours[1], theirs[1]) > 0:
        # Only a deadline that was given as a date is the same whenever the command ran.
        if theirs[1] < YEAR_2100 * units:
            return abs(ours[1] - theirs[1]) <= PATIENCE * units
    return normalise(words, ours) == normalise(words, theirs)


class Comparison:
    """A connection to a node and one to Redis, which are sent the same."""

    def __init__(self, node, real_redis, protocol):
        self.sockets = [node.connect(), real_redis.connect()]
        self.streams = [each.makefile("rb") for each in self.sockets]
        self.sender = ThreadPoolExecutor(1)
        self.queued = []
        if protocol == 3:
            assert [each[0][0] for each in self.exchange(resp.command("HELLO", 3), 1)] == ["%"] * 2

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self.streams + self.sockets:
            each.close()
        self.sender.shutdown()

    def exchange(self, request, count):
        for each in self.sockets:
            self.sender.submit(each.sendall, request)
        return [[resp.read_reply(stream) for _ in range(count)] for stream in self.streams]

    def check(self, words, ours, theirs):
        name = words[0].upper()
        if theirs == ("+", b"QUEUED"):
            assert ours == theirs, words
            self.queued.append(words)
        elif name == b"EXEC" and theirs[0] == ours[0] == "*" and None not in (ours[1], theirs[1]):
            for each in zip(self.queued, ours[1], theirs[1], strict=True):
                self.check(*each)
        elif name == b"EVAL" and theirs[0] == ours[0] == "*":
            for each in zip(commands_in_script(words), ours[1], theirs[1], strict=True):
                self.check(*each)
        elif name == b"MULTI":
            assert ours == theirs
            self.queued = []
        elif not agree(words, ours, theirs):
            pytest.fail(f"{words!r:.400}\nHearsay: {ours!r:.400}\nRedis:   {theirs!r:.400}")

    def run(self, commands, encode=resp.command):
        commands = [flatten(words) for words in commands]
        replies = self.exchange(b"".join(encode(*words) for words in commands), len(commands))
        for each in zip(commands, *replies):
            self.check(*each)

    def play(self, seed, halfway=None):
        source = (CollectionCommands if seed // 2 % 2 else Commands)(seed)

        def encode(*words):
            is_inline = source.chance(0.1) and sum(map(len, words)) < 1000
            return (resp.inline if is_inline else resp.command)(*words)

        self.run([["FLUSHALL"]])
        left = COMMANDS_PER_SEED
        while left > 0:
            batch = [words for _ in range(source.pick(1, 5, 40, 200)) for words in source.next()]
            self.run(batch, encode)
            left -= len(batch)
            if halfway and left < COMMANDS_PER_SEED / 2:
                halfway = halfway()

    def compare_data(self):
        names = ["GET", "HGETALL", "SMEMBERS", "PEXPIRETIME"]
        reads = [[name, key] for key in KEYS for name in names]
        reads += [["LRANGE", key, 0, -1] for key in KEYS]
        reads += [["ZRANGE", key, 0, -1, "WITHSCORES"] for key in KEYS]
        for database in DATABASES:
            self.run([["SELECT", database], *reads, ["KEYS", "*"], ["DBSIZE"]])


@pytest.mark.parametrize("seed", SEEDS)
def test_replies_and_data_agree(trio, real_redis, seed):
    with Comparison(trio[seed % 3], real_redis, protocol=2 + seed % 2) as both:
        both.play(seed)
        both.compare_data()


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_the_replicas_agree_too(cluster, real_redis, seed):
    nodes = cluster.start(3, "--copies", 3)
    with Comparison(nodes[0], real_redis, protocol=2) as both:
        both.play(seed)
        for node in nodes[1:]:
            node.kill()
            cluster.settle()
            both.compare_data()


@pytest.mark.parametrize("seed", SEEDS[1::5])
def test_they_agree_with_the_owner_killed_halfway(cluster, real_redis, seed):
    nodes = cluster.start(3)
    (holders,) = nodes[0].locate([b"{t}"]).values()
    owner = next(node for node in nodes if node.name == holders[0])

    def kill_owner():
        owner.kill()
        cluster.settle()

    entry = next(node for node in nodes if node is not owner)
    with Comparison(entry, real_redis, protocol=3) as both:
        both.play(seed, kill_owner)
        both.compare_data()


@pytest.mark.parametrize("padding", [0, 500])
def test_odd_scores_and_encodings_agree_in_small_and_large_collections(trio, real_redis, padding):
    scores = ["-0", "1e17", "-1e17", "123456789012345678", "4e18", "5e18", "0.1", "inf"]
    with Comparison(trio[0], real_redis, protocol=2) as both:
        both.run([["FLUSHALL"], *(["ZADD", "{t}z", 1, i] for i in range(padding))])
        both.run([
            *(["ZADD", "{t}z", score, f"m{score}"] for score in scores),
            ["ZINCRBY", "{t}z", "-0", "new"], ["ZRANGE", "{t}z", 0, -1, "WITHSCORES"],
            ["ZUNION", 1, "{t}z", "WEIGHTS", -1, "WITHSCORES"],
            ["ZUNIONSTORE", "{t}u", 1, "{t}z", "WEIGHTS", -1], ["ZSCORE", "{t}u", "m-0"],
        ])
        for score in scores:
            scan = resp.command("ZSCAN", "{t}z", 0, "MATCH", f"m{score}", "COUNT", 10_000)
            ours, theirs = both.exchange(scan, 1)
            assert ours == theirs
        for more in ([-7], ["07"], range(1000, 1600)):
            both.run([["DEL", "s"], ["SADD", "s", *range(padding), *more]])
            both.run([["OBJECT", "ENCODING", "s"]])


@pytest.mark.parametrize("size", [3, 30_000])
def test_the_same_idle_writes_trip_a_watch(trio, real_redis, size):
    writes = """LTRIM l 0 -1 | LSET l 0 0 | LREM l 0 x | LINSERT l BEFORE x y | LPOP l 0
        | RPOPLPUSH l l | SADD s 1 | SREM s x | SMOVE s s 1 | ZADD z 1 1 | ZINCRBY z 0 1 | ZREM z x
        | ZREMRANGEBYSCORE z 5 6 | ZPOPMIN z 0 | LTRIM none 0 -1 | SREM none x | LPOP none"""
    with Comparison(trio[0], real_redis, protocol=2) as both:
        both.run([["FLUSHALL"], ["RPUSH", "l", *range(size)], ["SADD", "s", *range(size)]])
        both.run([["ZADD", "z", *([1, i] for i in range(size))], ["PEXPIREAT", "l", 2**42]])
        for words in map(str.split, writes.split("|")):
            both.run([["WATCH", words[1]], words, ["MULTI"]])
            ours, theirs = both.exchange(resp.command("EXEC"), 1)
            assert ours == theirs, words
        both.run([["LRANGE", "l", 0, -1], ["PEXPIRETIME", "l"]])
