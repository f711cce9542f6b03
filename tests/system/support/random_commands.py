"""Random Redis commands, valid and not, whose replies do not depend on when they run."""

import random

NO_TAG = b"(t)"  # in place of the tag, for the seeds that spread their keys
TAGGED = [b"{t}%d" % i for i in range(4)]
SETS, SORTED_SETS, LISTS = ([b"{t}%c%d" % (kind, i) for i in range(3)] for kind in b"szl")
PLAIN = [b"a", b"b", b"ab", b"", b"k\r\n\0\xff", b"[x]*", b"long" * 80, *TAGGED]
EVEN = b"{t}even"  # a sorted set with one score, without which a range of strings means nothing
MIXED = [*PLAIN, *SETS, *SORTED_SETS, *LISTS]
KEYS = [*MIXED, EVEN]
KEYS += [key.replace(b"{t}", NO_TAG) for key in KEYS if b"{t}" in key]
DATABASES = [0, 1, 15]
EVERYTHING = 5000  # a count that is above the size of any hash or database here
YEAR_2100 = 4102444800

INTEGERS = [0, 1, -1, 2, 7, -5, 255, 2**31, 2**63 - 1, 2**63 - 2, -(2**63), -(2**63) + 1]
NOT_INTEGERS = ["", "x", " 1", "1 ", "+1", "01", "-0", "-", "1.0", "1\0", 2**63, -(2**63) - 1]
FLOATS = "0.1 -0.1 1.5 3e3 1e-20 -1e-20 .5 5. 0x10 1e30 1e4932 1e5000 inf -inf nan 1e 1,5".split()
PATTERNS = r"* ** a* *b ? ?? {t}* [ab] [^a]* [a-c]* [c-a] \[x* *\* f1* f?0 [ [] [^ a\ *[0-9]"

# The words that follow each name. Those in lower case are methods of Commands.
SHAPES = """
    GET key | MGET keys | GETDEL key | GETEX key getex_options | GETSET key value
    SET key value | SET key value set_options | SET key value set_options | SETNX key value
    SETEX key seconds value | PSETEX key ms value | MSET key_pairs | MSETNX tagged_pairs
    APPEND key value | STRLEN key | GETRANGE key index index | SUBSTR key index index
    SETRANGE key offset value | INCR key | DECR key | INCRBY key integer | DECRBY key integer
    INCRBYFLOAT key real | LCS tagged tagged lcs_options
    SETBIT key bit_offset bit | GETBIT key bit_offset | BITCOUNT key bit_range
    BITPOS key bit bit_range | BITFIELD key bit_fields | BITFIELD_RO key bit_fields
    BITOP operator tagged tagged_keys | COPY tagged tagged copy_options | MOVE key database
    HSET key pairs | HSET key pairs | HMSET key pairs | HSETNX key field value | HGET key field
    HMGET key fields | HDEL key fields | HLEN key | HSTRLEN key field | HEXISTS key field
    HGETALL key | HKEYS key | HVALS key | HSCAN key cursor scan_options | HRANDFIELD key sample
    HINCRBY key field integer | HINCRBYFLOAT key field real
    DEL keys | UNLINK key | EXISTS keys | TOUCH keys | TYPE key
    RENAME tagged tagged | RENAMENX tagged tagged
    EXPIRE key seconds conditions | PEXPIRE key ms conditions | PERSIST key
    EXPIREAT key at_seconds conditions | PEXPIREAT key at_ms conditions
    TTL key | PTTL key | EXPIRETIME key | PEXPIRETIME key
"""
KEYLESS_SHAPES = """
    SCAN cursor scan_options | SCAN cursor scan_options | KEYS pattern | KEYS pattern | DBSIZE
    SELECT database | PING | ECHO value | NOSUCH fields | FLUSHDB manner | FLUSHALL manner
"""
# Each command is in ARGV, after the number of its words.
RUN_ALL = b"""local replies, at = {}, 1
    while ARGV[at] do
        replies[#replies + 1] = redis.pcall(unpack(ARGV, at + 1, at + ARGV[at]))
        at = at + ARGV[at] + 1
    end
    return replies"""


def commands_in_script(words):
    """Those that an EVAL of RUN_ALL runs."""
    rest = iter(words[3 + int(words[2]):])
    return [[next(rest) for _ in range(int(count))] for count in rest]


def shapes(text):
    return [shape.split() for line in text.strip().splitlines() for shape in line.split("|")]


def flatten(words):
    if isinstance(words, (list, tuple)):
        return [word for each in words for word in flatten(each)]
    return [words if isinstance(words, bytes) else str(words).encode()]


class Commands:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.keyed, self.keyless = shapes(SHAPES), shapes(KEYLESS_SHAPES)
        # Seeds differ in what they favour, so that some let hashes and strings grow large.
        self.keyed += self.random.sample(self.keyed, 6) * 5 + shapes("HSET key pairs") * (seed % 5)
        self.tag = NO_TAG if seed % 8 in (1, 2, 4, 6, 7) else b"{t}"
        self.field_count = self.pick(4, 30, 600)

    def pick(self, *choices):
        return self.random.choice(choices)

    def chance(self, odds):
        return self.random.random() < odds

    def some(self, make, least=1, most=4):
        return [make() for _ in range(self.random.randint(least, most))]

    def key(self):
        return self.pick(*(PLAIN if self.chance(0.97) else MIXED))

    def keys(self):
        return self.some(self.key)

    def tagged(self):
        return self.pick(*(TAGGED if self.chance(0.95) else SETS + SORTED_SETS + LISTS))

    def key_pairs(self):
        return self.some(lambda: [self.key(), self.value()], most=2)

    def tagged_pairs(self):
        return self.some(lambda: [self.tagged(), self.value()], most=2)

    def value(self):
        if self.chance(0.5):
            return self.real()
        return self.random.randbytes(self.pick(0, 1, 3, 3, 20, 20, 250, 256, 1500, 5000))

    def field(self):
        if self.chance(0.05):
            return self.pick(b"\0\xfe", b"wide" * 300)
        return b"f%d" % self.random.randrange(self.field_count)

    def fields(self):
        return self.some(self.field, most=self.pick(1, 3, self.field_count))

    def pairs(self):
        names = self.fields()
        return [[name, self.value() if len(names) < 30 else self.integer()] for name in names]

    def integer(self):
        return self.pick(*(NOT_INTEGERS if self.chance(0.15) else INTEGERS))

    def real(self):
        return self.pick(self.integer(), self.pick(*FLOATS))

    def index(self):
        return self.pick(self.integer(), self.random.randint(-30, 30), self.random.randint(0, 999))

    def offset(self):
        return self.pick(0, 1, 5, 255, 300, 4000, 70000, -1, 2**29 + 1, 2**62, "x")

    def tagged_keys(self):
        return self.some(self.tagged, most=3)

    def lcs_options(self):
        shortest = ["MINMATCHLEN", self.pick(0, 2, 3, -1, "x")]
        return self.some(lambda: self.pick("LEN", "idx", "IDX", "withmatchlen", shortest), 0, 3)

    def copy_options(self):
        database = ["DB", self.pick(self.database(), self.database(), 2**31)]
        return self.some(lambda: self.pick("replace", database), 0, 2)

    def operator(self):
        return self.pick("AND", "or", "XOR", "NOT", "not", "NAND")

    def bit(self):
        return self.pick(*[0, 1] * 8, 2, -1, "x")

    def bit_offset(self):
        near = self.random.randrange(self.pick(9, 70, 70, 3000, 400000))
        return self.pick(*[near] * 9, f"#{near % 50}", f"#{near % 5}", -1, 2**32, "#-1", "x")

    def bit_range(self):
        ends = self.some(self.index, 2, 2)
        return self.pick([], ends[0], ends, [ends, self.pick("BIT", "bit", "byte", "word")])

    def bit_field(self):
        width = self.pick(1, 2, 7, 8, 13, 32, 63, 63, 64, self.random.randrange(66))
        place = [self.pick("i", "i", "i", "u", "u", "u", "I") + str(width), self.bit_offset()]
        number = self.pick(self.integer(), self.random.randint(-300, 300))
        overflow = ["OVERFLOW", self.pick(*["wrap", "SAT", "FAIL"] * 4, "x")]
        reads = [["get", place]] * 2
        return self.pick(*reads, ["SET", place, number], ["INCRBY", place, number], overflow)

    def bit_fields(self):
        return self.some(self.bit_field, 0, 4)

    def time(self, good, *bad):
        return good if self.chance(0.75) else self.pick(0, -1, -(2**63), "x", "1.5", 2**63, *bad)

    def seconds(self):
        return self.time(self.random.randrange(10**5, 10**9), 2**63 - 1, 2**63 // 1000)

    def ms(self):
        return self.time(self.random.randrange(10**8, 10**12), 2**63 - 1)

    def at_seconds(self):
        return self.time(YEAR_2100 + self.pick(0, 1), 1, 10**9, 2**63 - 1)

    def at_ms(self):
        return self.time(YEAR_2100 * 1000 + self.pick(0, 1, 499, 500, 1000), 1, 10**12)

    def expiry(self):
        times = {"EX": self.seconds, "px": self.ms, "ExAt": self.at_seconds, "PXAT": self.at_ms}
        form = self.pick(*times)
        return [form, times[form]()]

    def set_options(self):
        others = ["NX", "xx", "GET", "get", "KEEPTTL", "PERSIST"]
        return self.some(lambda: self.pick(self.expiry(), self.expiry(), *others), most=3)

    def getex_options(self):
        return self.some(lambda: self.pick(self.expiry(), "persist", self.set_options()), 0, 2)

    def conditions(self):
        return self.some(lambda: self.pick("NX", "xx", "GT", "lt"), 0, 2)

    def cursor(self):
        return self.pick(*[0] * 12, "00", "x", " 0", "0 ", 2**64)

    def pattern(self):
        return self.pick(*PATTERNS.split(), "")

    def scan_options(self):
        kind = self.pick("string", "HASH", "list", "zset", "set", "stream")
        options = [["MATCH", self.pattern()], ["type", kind]]
        options += [["COUNT", self.pick(EVERYTHING, EVERYTHING, 0, -1, "x")]]
        return [["count", EVERYTHING], self.some(lambda: self.pick(*options), 0, 2)]

    def sample(self):
        count = self.pick(0, 1, 3, -1, -9, EVERYTHING, 2**63 - 1, 2**62, -(2**63), "x")
        return self.pick([], count, [count, "withvalues"])

    def database(self):
        return self.pick(*DATABASES, 0, 0, 16, -1, "x")

    def manner(self):
        return self.pick([], "SYNC", "async", *["never"] * 9)

    def fill(self, shape):
        words = flatten([getattr(self, word)() if word.islower() else word for word in shape])
        if self.chance(0.03):
            words = words[: self.random.randint(1, len(words))]
        elif self.chance(0.03):
            words.append(b"{t}extra")
        words = [word.replace(b"{t}", self.tag) for word in words]
        return [self.pick(words[0], words[0].lower()), *words[1:]]

    def prepared(self, words):
        """The command, after any that make Redis's reply to it certain."""
        if words[0].upper() == b"DBSIZE":  # Redis counts an expired key until it is looked up
            return [[b"EXISTS", *KEYS], words]
        return [words]

    def plain(self):
        shape = self.pick(*(self.keyless if self.chance(0.06) else self.keyed))
        return self.prepared(self.fill(shape))

    def script(self):
        """It declares no keys, some that it uses, or some that it does not."""
        commands = sum(self.some(self.plain), [])
        used = [word for words in commands for word in words[1:3] if word in KEYS]
        keys = self.pick([], used[:1], used, self.keys())
        return [flatten(["EVAL", RUN_ALL, len(keys), keys, [[len(c), c] for c in commands]])]

    def step(self):
        return self.script() if self.chance(0.04) else self.plain()

    def transaction(self):
        queued = sum(self.some(self.step, 0, 5), [])
        return [[b"MULTI"], *queued, [self.pick(b"EXEC", b"EXEC", b"EXEC", b"DISCARD")]]

    def watch(self):
        """The write in between is a sure one: docs/transactions.md has what else may differ."""
        watch = self.fill(["WATCH", "keys"])
        return [watch, *self.pick([], [[b"SET", self.key(), b"1"]]), *self.transaction()]

    def next(self):
        """One command or a few, each a list of words."""
        if self.chance(0.05):
            return self.pick(self.transaction, self.transaction, self.watch)()
        return self.step()
