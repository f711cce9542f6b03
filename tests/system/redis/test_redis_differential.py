"""The same random commands go to a real Redis and to one node of three, and the replies agree.

DIFFERENTIAL_SEEDS=100-400 tries other seeds."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import resp
from harness import PATIENCE
from random_collections import CollectionCommands
from random_commands import DATABASES, EVERYTHING, KEYS, YEAR_2100, Commands, flatten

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
        elif name == b"EXEC" and theirs[0] == ours[0] == "*":
            for each in zip(self.queued, ours[1], theirs[1], strict=True):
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
