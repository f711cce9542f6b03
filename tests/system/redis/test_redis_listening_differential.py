"""Clients of three nodes and of a real Redis do the same, and are sent the same replies and pushes.

DIFFERENTIAL_SEEDS=100-400 tries other seeds."""

import io
import itertools
import os
import random
import select
import shlex
from contextlib import closing

import pytest

from harness import PATIENCE, wait_until
from listening import Listener
from resp import command, exchange, read_reply

FIRST_SEED, LAST_SEED = map(int, os.environ.get("DIFFERENTIAL_SEEDS", "1-6").split("-"))
ROUNDS_PER_SEED = 400

# Each client's node. Only those that share one may REDIRECT to each other.
NODE_OF = {"a": 0, "b": 0, "c": 1, "d": 2, "e": 2}
INVALIDATIONS = "__redis__:invalidate"
PUSHES = [("$", name) for name in (
    b"message", b"pmessage", b"smessage", b"invalidate", b"tracking-redir-broken"
)]
CLIENT_FIELDS = (b"flags", b"sub", b"psub", b"ssub", b"redir", b"resp")


def is_push(frame):
    kind, content = frame
    return kind in "*>" and bool(content) and content[0] in PUSHES


def invalidations_in(frame):
    """One for each key, with the rest of its frame. A flush's has the null in place of a key."""
    kind, (*title, (keys_kind, keys)) = frame
    if title[-1][1] not in (b"invalidate", INVALIDATIONS.encode()) or isinstance(keys, bytes):
        return set()
    return {(kind, *title, keys_kind, key) for key in keys or [None]}


def read_frame(stream, pushes):
    """As `read_reply`, but takes out the pushes that Redis writes into the middle of a reply."""
    if stream.peek(1)[:1] != b"*":
        return read_reply(stream)
    count, items = int(stream.readline()[1:]), []
    while len(items) < count:
        item = read_frame(stream, pushes)
        (pushes if is_push(item) else items).append(item)
    return "*", items if count >= 0 else None


def with_patterns_sorted(messages):
    def delivery(frame):
        return frame[1][0], frame[1][-2:]

    return [each for _, same in itertools.groupby(messages, delivery) for each in sorted(same)]


def normalise(words, replies, queued=()):
    """Takes out the order of names that Redis has from a hash table, or sorts."""
    name = [word.upper() for word in words[:2]]
    kind, content = replies[0]
    if kind in "-+":
        return replies
    if len(name) == 1 and name[0].endswith("UNSUBSCRIBE"):
        names = sorted(frame[1][1] for frame in replies)
        return names, [(frame[0], frame[1][::2]) for frame in replies]
    if name[0] == "PUBSUB" and name[1].endswith("CHANNELS"):
        return kind, sorted(content)
    if name == ["CLIENT", "TRACKINGINFO"]:
        return kind, content[:-1], content[-1][0], sorted(content[-1][1])
    if name in (["CLIENT", "INFO"], ["CLIENT", "LIST"]):
        return kind, [each for each in content.split() if each.split(b"=")[0] in CLIENT_FIELDS]
    if name == ["EXEC"] and content:
        results = zip(queued, content, strict=True)
        return kind, [normalise(words, [reply]) for words, reply in results], replies[1:]
    return replies


class Twin:
    """A client of a node, and one of Redis."""

    def __init__(self, node, real_redis, resp):
        self.ours, self.theirs = (
            Listener(server, "CLIENT", "ID", resp=resp) for server in (node, real_redis)
        )
        self.queued = []
        # Hearsay may invalidate a key sooner than Redis, and then has no need to do it again.
        self.early = set()

    def sent_by_redis(self):
        """The replies and the pushes that are waiting."""
        data, replies, pushes = b"", [], []
        while select.select([self.theirs.socket], [], [], 0)[0]:
            data += (more := self.theirs.socket.recv(1 << 16))
            assert more, "Redis has closed the connection"
        stream = io.BufferedReader(io.BytesIO(data))
        while stream.peek(1):
            frame = read_frame(stream, pushes)
            (pushes if is_push(frame) else replies).append(frame)
        return replies, pushes

    def next_frame(self):
        """None for an invalidation."""
        frame = read_reply(self.ours.stream)
        if is_push(frame) and (invalidations := invalidations_in(frame)):
            assert len(invalidations) == 1
            self.early |= invalidations
            return None
        return frame

    def frames(self, count):
        frames = []
        while len(frames) < count:
            if frame := self.next_frame():
                frames.append(frame)
        return frames

    def await_invalidations(self, wanted):
        while not wanted <= self.early:
            assert self.next_frame() is None
        self.early -= wanted

    def close(self):
        self.ours.close()
        self.theirs.close()


class Comparison:
    """Redis goes first, and shows how much each of Hearsay's clients has to wait for."""

    def __init__(self, trio, real_redis, resp):
        self.twins = {name: Twin(trio[i], real_redis, resp) for name, i in NODE_OF.items()}
        self.ids = {twin.ours.answer: twin.theirs.answer for twin in self.twins.values()}
        self.fence = real_redis.connect()
        self.history = []

    def close(self):
        for each in [*self.twins.values(), self.fence]:
            each.close()

    def with_their_ids(self, frame):
        kind, content = frame
        if isinstance(content, list):
            return kind, [*map(self.with_their_ids, content)]
        if isinstance(content, bytes):
            for ours, theirs in self.ids.items():
                content = content.replace(b"redir=%d " % ours, b"redir=%d " % theirs)
        return kind, self.ids.get(content, content)

    def send(self, actor, words):
        """`@b` stands for the id of client b. On return, Redis has written all that follows."""
        for side in ("ours", "theirs"):
            ids = {f"@{name}": getattr(twin, side).answer for name, twin in self.twins.items()}
            getattr(actor, side).send([ids.get(word, word) for word in words])
        assert select.select([actor.theirs.socket], [], [], PATIENCE)[0]
        exchange(self.fence, command("PING"), b"+PONG\r\n")

    def compare(self, twin, words):
        replies, pushes = twin.sent_by_redis()
        if replies:
            ours = [*map(self.with_their_ids, twin.frames(len(replies)))]
            assert normalise(words, ours, twin.queued) == normalise(words, replies, twin.queued)
            if replies == [("+", b"QUEUED")]:
                twin.queued.append(words)
            elif words[0].upper() in ("EXEC", "DISCARD", "RESET"):
                twin.queued = []
        messages = [each for each in pushes if not invalidations_in(each)]
        ours = [*map(self.with_their_ids, twin.frames(len(messages)))]
        assert with_patterns_sorted(ours) == with_patterns_sorted(messages)
        twin.await_invalidations(set().union(*map(invalidations_in, pushes)))

    def run(self, lines):
        """Each is a client's name and a command. A last RESET shows any frame too many."""
        for line in lines:
            self.step(line)
        for name in self.twins:
            self.step(f"{name} RESET")

    def step(self, line):
        self.history.append(line)
        name, *words = shlex.split(line)
        self.send(self.twins[name], words)
        if words == ["QUIT"]:
            with closing(self.twins.pop(name)) as twin:
                assert twin.ours.frames_until_closed() == twin.theirs.frames_until_closed()
        for twin in self.twins.values():
            self.compare(twin, words)


def assert_alike(trio, real_redis, resp, lines):
    def is_forgotten(server):
        """The clients of a comparison that failed have only just gone."""
        with server.redis() as client:
            shards = client.execute_command("PUBSUB", "SHARDCHANNELS")
            return not (shards or client.pubsub_channels() or client.pubsub_numpat())

    wait_until(lambda: all(map(is_forgotten, [*trio, real_redis])), "old subscriptions to end")
    with closing(Comparison(trio, real_redis, resp)) as comparison:
        try:
            comparison.run([f"a DEL {' '.join(KEYS)}", *lines])
        finally:
            print(*comparison.history, sep="\n")


def script(*words, keys=()):
    """An EVAL that calls one command."""
    arguments = ", ".join(word if word.startswith("KEYS[") else f"'{word}'" for word in words)
    return f'EVAL "return redis.call({arguments})" {len(keys)} {" ".join(keys)}'


KEYS = ["k1", "k2", "k3", "user:1", "user:2", "{k1}x"]
CHANNELS = ["news", "news.eu", "sport", "k1"]
PATTERNS = ["*", "news*", "n?ws", "[ns]*", "news", "''"]
PREFIXES = ["k", "k1", "user:", "user:1", "{", "''"]
# Their scripts write nothing, since under BCAST Redis does not see such a write as their own.
NOLOOP_USERS = "ac"

CASES = {
    "subscribing": """
        a UNSUBSCRIBE; a PUNSUBSCRIBE; a SUNSUBSCRIBE; a UNSUBSCRIBE x y
        a SUBSCRIBE; a PSUBSCRIBE; a SSUBSCRIBE
        a SUBSCRIBE x y x ''; a PSUBSCRIBE x* x * x*; a SSUBSCRIBE x z; a subscribe y
        b CLIENT LIST ID @a; a UNSUBSCRIBE y y nosuch; a PUNSUBSCRIBE x y; a SUNSUBSCRIBE y z
        a UNSUBSCRIBE; a UNSUBSCRIBE; a PUNSUBSCRIBE; a GET k1; a SUNSUBSCRIBE; a GET k1""",
    "publishing": r"""
        a SUBSCRIBE x ''; b PSUBSCRIBE x * ? [w-y] [^x] '\*' ''; c SSUBSCRIBE x; c SUBSCRIBE x
        d PUBLISH x 1; d PUBLISH x ''; d PUBLISH * 2; d PUBLISH X 3; d SPUBLISH x 4; d SPUBLISH y 5
        d PUBLISH; d PUBLISH x; d PUBLISH x 1 2; d SPUBLISH x; d SELECT 3; d PUBLISH x 6
        a PUBLISH x own; b PUBLISH x own; c SPUBLISH x own
        b PUNSUBSCRIBE *; d PUBLISH '' 7""",
    "pubsub": """
        d PUBSUB CHANNELS; d PUBSUB NUMPAT; d PUBSUB NUMSUB; d PUBSUB SHARDNUMSUB
        a SUBSCRIBE x y; b SUBSCRIBE x; c SUBSCRIBE x z; a PSUBSCRIBE p q; c PSUBSCRIBE p
        b SSUBSCRIBE s x; c SSUBSCRIBE s
        d PUBSUB CHANNELS; d PUBSUB CHANNELS [xy]; d PUBSUB CHANNELS ''; d pubsub numpat
        d PUBSUB NUMSUB x y s p x; d PUBSUB SHARDCHANNELS; d PUBSUB SHARDCHANNELS s*
        d PUBSUB SHARDNUMSUB s x y; d PUBSUB; d PUBSUB NOSUCH; d PUBSUB NUMPAT x
        d PUBSUB channels x y; d PUBSUB SHARDCHANNELS x y; d PUBSUB HELP x
        c RESET; d PUBSUB NUMSUB x z; d PUBSUB NUMPAT; d PUBSUB SHARDNUMSUB s""",
    "subscriber mode": """
        a SUBSCRIBE x; a PING; a PING hello; a PING ''; a PING 1 2; a GET k1; a GET; a NOSUCH 1
        a PUBLISH x 1; a PUBSUB NUMPAT; a PUBSUB NOSUCH; a CLIENT INFO; a CLIENT; a SELECT 1
        a MULTI; a PING; a EXEC; a DISCARD; a EXEC 1; a WATCH k1; a EVAL 'return 1' 0; a AUTH x
        a HELLO 3; a ECHO x; a RESET 1; a RESET; a PING; c PUBLISH x 2; a CLIENT INFO
        b PSUBSCRIBE x; b PING; b GET k1; c SSUBSCRIBE x; c PING; c GET k1; c CLIENT INFO
        d HELLO 3; d SUBSCRIBE x; d HELLO 2; d PING; d GET k1; a PUBLISH x 3""",
    "transactions": """
        a SUBSCRIBE x; b PSUBSCRIBE *; b SSUBSCRIBE x
        c MULTI; c PUBLISH x 1; c SET k1 1; c SPUBLISH x 2; c SET k2 1; c PUBLISH y 3; c EXEC
        c MULTI; c PUBSUB NUMSUB x; c PUBSUB CHANNELS; c PUBSUB NUMPAT; c PING; c EXEC
        c MULTI; c PUBLISH x 4; c DISCARD; c MULTI; c PUBLISH x 5; c PUBLISH x; c EXEC
        c MULTI; c PUBLISH x 6; c RESET; c MULTI; c LPOP k1; c PUBLISH x 7; c EXEC
        c WATCH k1; d SET k1 2; c MULTI; c PUBLISH x 8; c SUBSCRIBE x; c EXEC; c PING
        a MULTI; a PUBLISH x own; a GET k1; a EXEC""",
    "subscribing in a transaction": """
        a MULTI; a SUBSCRIBE x; a GET k1; a PING; a PSUBSCRIBE y; a CLIENT INFO; a EXEC; a PING
        c MULTI; c SSUBSCRIBE x; c SUNSUBSCRIBE; c UNSUBSCRIBE; c PUNSUBSCRIBE y; c EXEC
        c MULTI; c SUBSCRIBE x; c PUBSUB NUMSUB x; c UNSUBSCRIBE; c PING; c EXEC; c PING
        d MULTI; d SET k1 1; d SUBSCRIBE x y z; d EXEC; c PUBLISH x 1
        b MULTI; b SUBSCRIBE; b EXEC; b MULTI; b SUBSCRIBE x; b DISCARD; c PUBLISH x 2""",
    "scripts": f"""
        a SUBSCRIBE x; b PSUBSCRIBE *; b SSUBSCRIBE x
        c {script("publish", "x", "1")}; c {script("spublish", "KEYS[1]", "2", keys=["x"])}
        c {script("publish", "x")}; a {script("publish", "x", "own")}
        c EVAL 'return redis.call(unpack(ARGV))' 1 k1 PUBLISH x 3
        c EVAL_RO 'return redis.call("publish", "x", 4)' 0
        c EVAL 'redis.call("publish", "x", 5) return redis.call("nosuch")' 0
        c MULTI; c {script("publish", "x", "6")}; c PUBLISH x 7; c EXEC
        c {script("pubsub", "numsub", "x")}; c {script("pubsub", "numpat")}
        c {script("pubsub", "channels")}; c {script("pubsub", "shardnumsub", "x")}
        c {script("subscribe", "x")}; c {script("psubscribe", "x")}; c {script("ssubscribe", "x")}
        c {script("unsubscribe")}; c {script("punsubscribe")}; c {script("sunsubscribe")}
        c {script("client", "tracking", "on")}; c {script("client", "caching", "yes")}
        c {script("client", "getredir")}; c {script("client", "trackinginfo")}
        c {script("reset")}; c {script("ping")}; a {script("ping")}""",
    "tracking options": """
        a CLIENT TRACKINGINFO; a CLIENT GETREDIR; a CLIENT GETREDIR 1; a CLIENT TRACKINGINFO 1
        a CLIENT TRACKING; a CLIENT TRACKING maybe; a CLIENT TRACKING ON NOSUCH
        a CLIENT TRACKING ON PREFIX; a CLIENT TRACKING ON PREFIX k; a CLIENT TRACKING ON REDIRECT
        a CLIENT TRACKING ON REDIRECT x; a CLIENT TRACKING ON REDIRECT 0
        a CLIENT TRACKING ON REDIRECT -1; a CLIENT TRACKING OFF REDIRECT 999999999
        a CLIENT TRACKING ON REDIRECT @b REDIRECT @b; a CLIENT TRACKING ON OPTIN OPTOUT
        a CLIENT TRACKING ON BCAST OPTIN; a CLIENT TRACKING OFF BCAST OPTIN PREFIX k
        a client tracking on optin noloop redirect @b; a CLIENT TRACKINGINFO; a CLIENT GETREDIR
        a CLIENT INFO; a CLIENT TRACKING ON OPTOUT; a CLIENT TRACKING ON BCAST
        a CLIENT TRACKING ON; a CLIENT TRACKINGINFO; a CLIENT TRACKING OFF; a CLIENT INFO
        a CLIENT TRACKING ON BCAST PREFIX k PREFIX k1; a CLIENT TRACKING ON BCAST PREFIX k PREFIX k
        a CLIENT TRACKING ON BCAST PREFIX u PREFIX k; a CLIENT TRACKING ON BCAST PREFIX k1
        a CLIENT TRACKING ON BCAST PREFIX k; a CLIENT TRACKING ON BCAST PREFIX ''
        a CLIENT TRACKINGINFO; a CLIENT TRACKING ON BCAST; a CLIENT TRACKINGINFO; a CLIENT INFO
        a CLIENT TRACKING ON; a RESET; a CLIENT TRACKINGINFO; a CLIENT INFO""",
    "caching": """
        a CLIENT CACHING; a CLIENT CACHING YES; a CLIENT CACHING maybe; a CLIENT TRACKING ON
        a CLIENT CACHING YES; a CLIENT CACHING NO; a CLIENT CACHING maybe
        a CLIENT TRACKING ON OPTIN; a CLIENT CACHING NO; a CLIENT CACHING YES 1
        a CLIENT CACHING YES; a CLIENT TRACKINGINFO; a GET k1; a CLIENT TRACKINGINFO; c SET k1 1
        a CLIENT CACHING YES; a SUBSCRIBE x; a UNSUBSCRIBE; a CLIENT TRACKINGINFO
        a CLIENT CACHING YES; a MULTI; a GET k1; a GET k2; a EXEC; c MSET k1 2 k2 2
        a MULTI; a CLIENT CACHING YES; a CLIENT TRACKINGINFO; a GET k3; a EXEC; c SET k3 1
        a CLIENT TRACKINGINFO; d CLIENT TRACKING ON OPTOUT; d CLIENT CACHING YES
        d CLIENT CACHING NO; d CLIENT TRACKINGINFO; d GET k1; d GET k2; c MSET k1 3 k2 3""",
    "invalidations": f"""
        a CLIENT TRACKING ON; c CLIENT TRACKING ON BCAST PREFIX k; b CLIENT TRACKING ON NOLOOP
        a MGET k1 k2 k3; b GET k1; d MSET k1 1 k2 1 user:1 1; d DEL k1; d SET k3 1
        a GET k1; a SET k1 own; b GET k1; b SET k1 own; b GET k1; d APPEND k1 x
        a MULTI; a GET k2; a INCR k2; a GET k3; a EXEC; d RENAME k3 k2
        a {script("get", "KEYS[1]", keys=["k2"])}; d {script("del", "KEYS[1]", keys=["k2"])}
        a GET k1; d SELECT 2; d SET k1 1; d FLUSHDB; d FLUSHALL""",
    "redirection": f"""
        b SUBSCRIBE {INVALIDATIONS}; a CLIENT TRACKING ON REDIRECT @b; a MGET k1 k2; c SET k1 1
        a SET k2 1; c PUBLISH {INVALIDATIONS} ordinary; c FLUSHALL
        b UNSUBSCRIBE; a GET k1; c SET k1 2; b SUBSCRIBE other; a GET k2; c SET k2 2
        b RESET; a GET k3; c SET k3 1; b SUBSCRIBE {INVALIDATIONS}; a GET k1; c SET k1 3
        a CLIENT TRACKINGINFO; a CLIENT INFO
        d CLIENT TRACKING ON REDIRECT @d BCAST; d SUBSCRIBE {INVALIDATIONS}; c SET k1 4""",
    "redirection between protocols": f"""
        a HELLO 3; b HELLO 2; d HELLO 2; e HELLO 3; b SUBSCRIBE {INVALIDATIONS}
        a CLIENT TRACKING ON REDIRECT @b; d CLIENT TRACKING ON REDIRECT @e
        a GET k1; d GET k1; c SET k1 1""",
    "quitting": f"""
        a HELLO 3; b SUBSCRIBE {INVALIDATIONS}; a CLIENT TRACKING ON REDIRECT @b; a GET k1
        b QUIT; a CLIENT TRACKINGINFO; c SET k1 1; a CLIENT TRACKINGINFO; a CLIENT INFO
        a CLIENT GETREDIR; a CLIENT TRACKING ON; a CLIENT TRACKINGINFO; a CLIENT INFO""",
    "what is a read, and what a change": """
        a CLIENT TRACKING ON; a TYPE k1; c SET k1 1; a TTL k1; c SET k1 1; a TOUCH k1; c SET k1 1
        a HGET k1 f; c EXPIRE k1 100; a STRLEN k1; c PERSIST k1; a GET k1; c GETEX k1 EX 100
        a GET k1; c SETRANGE k1 0 2; a SORT_RO k2; c COPY k1 k2; a GET k2; c GETDEL k2
        a EVAL 'return redis.call("get", ARGV[1])' 1 k2 k3; c SET k3 1; c SET k2 1
        a MULTI; a SET k3 2; a GET k3; a EXEC; c SET k3 3; a GET k1; c MOVE k1 2; c FLUSHALL""",
    "a star does not match the empty channel": "a PSUBSCRIBE *; c PUBLISH '' 1",
    "CACHING ends with an unknown command":
        "a CLIENT TRACKING ON OPTOUT; a CLIENT CACHING NO; a NOSUCH; a CLIENT TRACKINGINFO",
    "CACHING YES does not show while it is only queued":
        "a CLIENT TRACKING ON OPTIN; a MULTI; a CLIENT TRACKINGINFO; a CLIENT CACHING YES; a EXEC",
    "a subscriber's refused EXEC ends its watches":
        "a WATCH k1; a SUBSCRIBE x; a EXEC; a UNSUBSCRIBE; c SET k1 1; a MULTI; a EXEC",
}


def lines_of(case):
    return [line.strip() for line in case.strip().replace(";", "\n").splitlines()]


@pytest.mark.parametrize("resp", [2, 3])
@pytest.mark.parametrize("case", CASES)
def test_fixed_cases(trio, real_redis, case, resp):
    assert_alike(trio, real_redis, resp, lines_of(CASES[case]))


class RandomLines(random.Random):
    def some(self, names, least, most):
        return " ".join(self.choices(names, k=self.randint(least, most)))

    def subscription(self):
        kind, names = self.choice([("", CHANNELS), ("P", PATTERNS), ("S", CHANNELS)])
        return self.choice([
            f"{kind}SUBSCRIBE {self.some(names, 1, 3)}",
            f"{kind}UNSUBSCRIBE {self.some(names, 1, 3)}",
            f"{kind}UNSUBSCRIBE",
        ])

    def tracking(self, name):
        targets = [other for other, node in NODE_OF.items() if node == NODE_OF[name]]
        prefixes = "".join(f" PREFIX {each}" for each in self.sample(PREFIXES, self.randint(0, 2)))
        options = ["OPTIN", "OPTOUT", f"BCAST{prefixes}", f"BCAST{prefixes}", prefixes]
        options.append(f"REDIRECT @{self.choice(targets)}")
        options += ["NOLOOP"] * 2 if name in NOLOOP_USERS else []
        switch = self.choice(["ON"] * 4 + ["OFF"])
        return f"CLIENT TRACKING {switch} {self.some(options, 0, 2)}"

    def queueable(self, name):
        key, channel, value = self.choice(KEYS), self.choice(CHANNELS), self.randrange(10**6)
        return self.choice([
            f"PUBLISH {channel} {value}", f"PUBLISH {channel} {value}",
            f"SPUBLISH {channel} {value}", script("publish", "KEYS[1]", str(value), keys=[channel]),
            f"PUBSUB {self.choice(['', 'SHARD'])}CHANNELS {self.some(PATTERNS, 0, 1)}",
            f"PUBSUB {self.choice(['', 'SHARD'])}NUMSUB {self.some(CHANNELS, 0, 3)}",
            "PUBSUB NUMPAT", f"PING {self.some(CHANNELS, 0, 1)}",
            f"CLIENT {self.choice(['INFO', 'TRACKINGINFO', 'GETREDIR'])}",
            f"CLIENT CACHING {self.choice(['YES', 'NO'])}",
            f"GET {key}", f"GET {key}", f"MGET {self.some(KEYS, 1, 4)}",
            script("get", "KEYS[1]", keys=[key]),
            script("exists" if name in NOLOOP_USERS else "incr", "KEYS[1]", keys=[key]),
            f"SET {key} {value}", f"INCR {key}", f"DEL {self.some(KEYS, 1, 2)}",
        ])

    def commands(self, name):
        roll = self.random()
        if roll < 0.55:
            return [self.queueable(name)]
        if roll < 0.70:
            return [self.subscription()]
        if roll < 0.82:
            return [self.tracking(name)]
        if roll < 0.92:
            queued = [self.queueable(name) for _ in range(self.randint(0, 4))]
            # Hearsay's one invalidation follows EXEC, and so covers a read after the write too.
            # Redis would send a second.
            queued.sort(key=lambda each: each.startswith(("SET", "INCR", "DEL")) or "incr" in each)
            return ["MULTI", *queued, self.choice(["EXEC"] * 6 + ["DISCARD", "RESET"])]
        if roll < 0.96:
            return ["UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE"]
        return self.choice([["RESET"], ["RESET", "HELLO 3"], ["HELLO 3"], ["HELLO 3"], ["HELLO 2"]])

    def lines(self):
        for name in self.choices("abcd", k=ROUNDS_PER_SEED):
            for each in self.commands(name):
                yield f"{name} {each}"
                # Until they change, Redis remembers the keys of a client that has stopped tracking.
                if each.startswith(("RESET", "CLIENT TRACKING OFF")):
                    yield "e MSET " + " ".join(f"{key} 0" for key in KEYS)


@pytest.mark.parametrize("resp", [2, 3])
@pytest.mark.parametrize("seed", range(FIRST_SEED, LAST_SEED + 1))
def test_random_sequences(trio, real_redis, seed, resp):
    assert_alike(trio, real_redis, resp, RandomLines(2 * seed + resp).lines())
