"""Seeded commands for memcached's protocols, most of them valid.

A command is a function from a server's side (0 for Hearsay, 1 for memcached) to the bytes that it
is sent, because each has its own CAS tokens."""

import base64
import random
import struct

import memcached
from memcached import packet, storage

# memcached may change a counter in place, padding it with spaces and keeping its marks. So these
# are not appended to, measured or marked, and no other key ever holds a number.
COUNTERS = [b"count:%d" % i for i in range(4)]
KEYS = [*COUNTERS, *(b"key:%d" % i for i in range(6)), b"k" * 180, "clé\x01".encode()]
# Their sums stay under 2**63: memcached 1.6.18 now and then calls a larger counter non-numeric.
NUMBERS = [0, 1, 7, 10, 99, 1000, 2**32, 2**40 - 1, 2**40, 2**50 - 1]
LASTING = [0, 0, 1000, 5000, 30 * 86400, 2**31 - 1000]
EXPIRIES = [*LASTING, *LASTING, -1, 30 * 86400 + 1]
FLAGS = [0, 0, 1, 2**16, 2**32 - 1]
UNUSED_TOKEN = 2**63 + 5
TOKEN = b"<token>"

NONSENSE = b"""
|bogus|GET key:1|get|gets|gat|gat 1|gat x key:1|set|set key:1 0 0|set key:1 0 0 -1|set key:1 0 0 x
|cas key:1 0 0 1|set key:1 0 0 1 2 3|incr|incr count:1|incr count:1 x|incr count:1 -1
|decr count:1 18446744073709551616|incr count:1 x noreply|touch key:1|touch key:1 x|delete
|delete key:1 1|delete key:1 0 0|delete key:1 0 noreply|delete key:1 1 noreply|delete a b c d e
|flush_all x|verbosity|verbosity 0|verbosity 0 noreply|verbosity x|stats nonsense|  get   key:1 |mg
|ms|md|ma|me|ms key:1|ms key:1 x|mg key:1 v v|mg key:1 !|mg key:1 Tx|mg key:1 Nx|mg key:1 Rx|mg ! b
|md key:1 !|md key:1 Cx|md key:1 q q|ma count:1 Dx|ma count:1 Jx|ma count:1 MX|ma count:1 MII|mx a
|me missing|mg key:1 Pa Lb s|mg key:1 O12345678901234567890123456789012 s|get LONG|incr LONG 1
|touch LONG 1|delete LONG|mg LONG v|md LONG|ma LONG|set key:1 0 0 1\r\nabc|ms key:1 1\r\nabc
|ms key:1 1 MX\r\na|ms key:1 1 !\r\na|ms key:1 1 Tx\r\na|ms key:1 1 Fx\r\na|ms key:1 1 c c\r\na
""".replace(b"\n|", b"|").replace(b"LONG", b"k" * 251).strip().split(b"|")


class Commands:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.tokens = {key: [(UNUSED_TOKEN, UNUSED_TOKEN)] for key in KEYS}

    def pick(self, *choices):
        return self.random.choice(choices)

    def chance(self, probability):
        return self.random.random() < probability

    def token(self, key):
        return self.pick(*self.tokens[key][-2:], self.tokens[key][-1])

    def value(self, key):
        if key in COUNTERS:
            return self.pick(*(b"%d" % n for n in NUMBERS), b"007", b"+5", b"", b"x", b"1" * 21)
        length = self.pick(0, 1, 10, 300, 3000)
        return self.pick(b"x", b"x\r\nEND\r\n") + self.random.randbytes(length)

    def classic(self, key):
        quiet = self.pick(b"", b"", b"", b"noreply")
        keys = b" ".join([key] * self.pick(1, 1, 3))
        expiry = self.pick(*EXPIRIES)
        head = b" %s %d %d" % (key, self.pick(*FLAGS), expiry)
        extend = [] if key in COUNTERS else [b"append", b"prepend"]
        return self.pick(
            storage(b"set" + head, self.value(key), quiet),
            storage(self.pick(b"add", b"replace", *extend) + head, self.value(key), quiet),
            storage(b"cas" + head, self.value(key), TOKEN + b" " + quiet),
            b"gets " + keys,
            b"get " + b" ".join(self.random.choices(KEYS, k=self.pick(1, 50))),
            b"%s %d %s" % (self.pick(b"gat", b"gats"), expiry, keys),
            b"%s %s %d %s" % (self.pick(b"incr", b"decr"), key, self.pick(*NUMBERS), quiet),
            b"%s %s" % (self.pick(b"touch %s %d" % (key, expiry), b"delete " + key), quiet),
        )

    def flags(self, plain, *others):
        chosen = [each for each in [*plain.split(), *others] if self.chance(0.3)]
        self.random.shuffle(chosen)
        return b" ".join(chosen)

    def meta(self, key):
        name, common = (base64.b64encode(key), b"b ") if self.chance(0.1) else (key, b"")
        common += self.flags(b"k q Oabc") + b" "
        ttl, create = (b"%s%d" % (flag, self.pick(*LASTING)) for flag in (b"T", b"N"))
        compare = b"C" + TOKEN
        if key in COUNTERS:
            modes, marking, stale, vivify = b"SER", b"", b"", []
            counting = [create, b"J%d" % self.pick(*NUMBERS), b"M%c" % self.pick(*b"I+D-")]
        else:
            modes, marking, stale, vivify, counting = b"SERAP", b"s h R3000", b"I", [create], []
        get = self.flags(b"c f l t u v " + marking, ttl, *vivify)
        if marking and b"v" in get.split() and b"h" not in get.split():
            get += b" h"  # or the W for a stale key could go to a later mg of the pipeline
        mode = b"M%c" % self.pick(*modes)
        store = self.flags(b"c " + stale, ttl, compare, b"F%d" % self.pick(*FLAGS), mode)
        count = self.flags(b"c t v", ttl, compare, b"D%d" % self.pick(*NUMBERS), *counting)
        if ttl in count.split():
            # memcached loses the new expiry whenever it could not change the counter in place.
            count += b"\r\ntouch %s %s noreply" % (key, ttl[1:])
        return self.pick(
            *[b"mg %s %s" % (name, common + get)] * 3,
            *[storage(b"ms " + name, self.value(key), common + store)] * 2,
            b"md %s %s" % (name, common + self.flags(stale, ttl, compare)),
            b"ma %s %s" % (name, common + count),
        )

    def text(self):
        """Returns the key and the command."""
        key = self.pick(*KEYS)
        token = self.token(key)
        if self.chance(0.05):
            request = self.pick(*NONSENSE, b"flush_all", b"flush_all 0 noreply")
        else:
            request = self.pick(self.classic, self.meta)(key)
        if not request.endswith(b"\r\n"):
            request += b"\n" if b"\n" not in request and self.chance(0.2) else b"\r\n"
        return key, lambda side: request.replace(TOKEN, b"%d" % token[side])

    def binary(self):
        key = self.pick(*KEYS)
        expiry = struct.pack(">I", self.pick(*LASTING, 30 * 86400 + 1))
        item = {"value": self.value(key), "extras": struct.pack(">I", self.pick(*FLAGS)) + expiry}
        counter = struct.pack(">QQ", self.pick(*NUMBERS), self.pick(*NUMBERS))
        counter += expiry if key in COUNTERS and self.chance(0.7) else b"\xff" * 4
        opcodes, parts = self.pick(
            *[([0x00, 0x09, 0x0C, 0x0D], {})] * 2,
            *[([0x01, 0x02, 0x03, 0x11, 0x12, 0x13], item)] * 2,
            ([0x00], {}) if key in COUNTERS else ([0x0E, 0x0F, 0x19, 0x1A], {"value": b"x"}),
            ([0x1C, 0x1D, 0x1E, 0x23, 0x24], {"extras": expiry}),
            ([0x05, 0x06, 0x15, 0x16], {"extras": counter}),
            ([0x04, 0x14], {}),
        )
        parts = {"key": key, "opaque": self.random.getrandbits(32), **parts}
        if self.chance(0.01):
            opcodes, parts = [memcached.FLUSH, 0x18, 0x1B, 0x50, 0xFF], {}
        opcode = self.pick(*opcodes)
        token = self.token(key) if self.chance(0.3) else (0, 0)
        return key, lambda side: packet(opcode, token=token[side], **parts)
