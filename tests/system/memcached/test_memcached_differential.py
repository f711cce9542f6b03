"""The same random commands go to a real memcached and to one node of three, and the replies agree.

DIFFERENTIAL_SEEDS=100-400 tries other seeds."""

import base64
import os
import re
from collections import deque

import pytest

import memcached
from harness import PATIENCE
from memcached import Binary, Text, packet
from random_memcached import KEYS, Commands

FIRST_SEED, LAST_SEED = map(int, os.environ.get("DIFFERENTIAL_SEEDS", "1-6").split("-"))
COMMANDS_PER_SEED = 2000


def unpadded(value):
    return value.rstrip(b" ") if re.fullmatch(rb"\d+ +", value) else value


def with_plain_key(line):
    """On a hit, memcached encodes the key if it was stored encoded; Hearsay, if it was asked so."""
    if not line.startswith((b"HD", b"VA ")):
        return line
    return re.sub(rb" k(\S+) b\b", lambda found: b" k" + base64.b64decode(found[1]), line)


class Comparison:
    def __init__(self, seed):
        self.source = Commands(seed)
        self.token_maps = {key: ({0: 0}, {0: 0}) for key in KEYS}
        self.history = {key: deque(maxlen=8) for key in KEYS}

    def tokens_agree(self, key, ours, theirs):
        """Each server's token must change just when the other's does."""
        ours_of, theirs_of = self.token_maps[key]
        if theirs not in ours_of:
            self.source.tokens[key].append((ours, theirs))
        known = ours_of.setdefault(theirs, ours), theirs_of.setdefault(ours, theirs)
        return known == (ours, theirs)

    def flags_agree(self, key, ours, theirs):
        if ours[:1] == theirs[:1] == b"c":
            return self.tokens_agree(key, int(ours[1:]), int(theirs[1:]))
        if ours[:1] == theirs[:1] and re.fullmatch(rb"[tl]\d+ [tl]\d+", ours + b" " + theirs):
            return abs(int(ours[1:]) - int(theirs[1:])) <= PATIENCE
        return ours == theirs

    def lines_agree(self, key, ours, theirs):
        if len(ours) != len(theirs):
            return False
        pairs = zip(ours, theirs)
        for pair in pairs:
            a, b = (with_plain_key(line).split(b" ") for line in pair)
            if a[0] != b[0] or len(a) != len(b):
                return False
            if a[0] in (b"VALUE", b"VA"):
                our_value, their_value = next(pairs)
                if our_value != unpadded(their_value):
                    return False
                b[1 if a[0] == b"VA" else 3] = b"%d" % len(our_value)
            if a[0] == b"VALUE" and len(a) == 5:
                if not self.tokens_agree(a[1], int(a.pop()), int(b.pop())):
                    return False
            is_meta = len(a[0]) == 2
            if not (all(self.flags_agree(key, *each) for each in zip(a, b)) if is_meta else a == b):
                return False
        return True

    def packets_agree(self, key, ours, theirs):
        return len(ours) == len(theirs) and all(
            self.tokens_agree(key, a.token, b.token)
            and a._replace(token=0, value=unpadded(a.value))
            == b._replace(token=0, value=unpadded(b.value))
            for a, b in zip(ours, theirs)
        )

    def run(self, clients, commands, agree):
        """The node gets them as a pipeline. memcached does not: there, a reply that is still queued
        pins its item, and an error discards the replies before it."""
        ours, theirs = clients
        ours.send(b"".join(command(0) + ours.END for _, command in commands))
        for key, command in commands:
            theirs.send(command(1) + theirs.END)
            try:
                replies = ours.replies(), theirs.replies()
            except TimeoutError:
                pytest.fail(f"no answer to {command(1)!r:.300}")
            self.history[key].append(f"{command(1)!r:.300} -> {replies[1]!r:.300}")
            if not agree(key, *replies):
                pytest.fail("\n".join([*self.history[key], f"Hearsay: {replies[0]!r:.300}"]))


@pytest.mark.parametrize("seed", range(FIRST_SEED, LAST_SEED + 1))
def test_replies_and_data_agree(trio, real_memcached, seed):
    both, node = Comparison(seed), trio[seed % 3]
    with Text(node) as a, Text(real_memcached) as b, Binary(node) as c, Binary(real_memcached) as d:
        assert a.ask(b"flush_all") == b.ask(b"flush_all") == [b"OK"]
        text = (a, b), both.source.text, both.lines_agree
        binary = (c, d), both.source.binary, both.packets_agree
        left = COMMANDS_PER_SEED
        while left > 0:
            clients, make, agree = both.source.pick(text, text, binary)
            batch = [make() for _ in range(both.source.pick(1, 3, 10, 30))]
            both.run(clients, batch, agree)
            left -= len(batch)
        reads = [(key, lambda _, key=key: b"mg %s v f c t\r\n" % key) for key in KEYS]
        both.run((a, b), reads, both.lines_agree)


@pytest.mark.parametrize(
    "request_bytes",
    [
        packet(memcached.GET),
        packet(memcached.GET, b"k" * 251),
        packet(memcached.GET, b"key", b"value"),
        packet(memcached.GET, b"key", extras=bytes(4)),
        packet(memcached.SET, b"key", b"value"),
        packet(memcached.APPEND, b"key", b"value", bytes(8)),
        packet(memcached.INCREMENT, b"key", extras=bytes(8)),
        packet(memcached.DELETE, b"key", extras=bytes(4)),
        packet(memcached.VERSION, b"key"),
        packet(memcached.QUIT),
        memcached.HEADER.pack(0x80, memcached.SET, 9, 8, 0, 0, 3, 0, 0) + bytes(17),
    ],
    ids=lambda request: request[:12].hex(),
)
def test_the_same_packets_end_the_connection(trio, real_memcached, request_bytes):
    with Binary(trio[0]) as ours, Binary(real_memcached) as theirs:
        for client in ours, theirs:
            client.send(request_bytes)
        assert ours.response() == theirs.response()
        assert ours.stream.read() == b""
