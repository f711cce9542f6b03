"""Random commands on sets, sorted sets and lists, which grow and shrink through every layout."""

from random_commands import EVEN, EVERYTHING, LISTS, SETS, SORTED_SETS, TAGGED, Commands, shapes

GROWING = "SADD set members | ZADD zset scored | RPUSH list members | LPUSH list members"
SHAPES = """
    SREM set members | SCARD set | SISMEMBER set member | SMISMEMBER set members | SMEMBERS set
    SRANDMEMBER set sample | SPOP set certain_count | SMOVE set set member
    SSCAN set cursor scan_options | SUNION sets | SINTER sets | SDIFF sets
    SUNIONSTORE set sets | SINTERSTORE set sets | SDIFFSTORE set sets
    SINTERCARD counted_sets limit
    ZADD zset add_options scored | ZADD zset add_options score member | ZINCRBY zset score member
    ZREM zset members | ZCARD zset | ZSCORE zset member | ZMSCORE zset members
    ZRANK zset member | ZREVRANK zset member | ZRANDMEMBER zset scored_sample
    ZSCAN zset cursor scan_options | ZPOPMIN zset pop_count | ZPOPMAX zset pop_count
    ZMPOP counted_zsets extreme count_option
    ZRANGE zset index index range_options | ZREVRANGE zset index index range_options
    ZRANGE zset bound bound BYSCORE range_options | ZRANGEBYSCORE zset bound bound range_options
    ZREVRANGEBYSCORE zset bound bound range_options | ZCOUNT zset bound bound
    ZRANGESTORE zset zset index index range_options
    ZRANGESTORE zset zset bound bound BYSCORE range_options
    ZREMRANGEBYRANK zset index index | ZREMRANGEBYSCORE zset bound bound
    ZADD even evenly_scored | ZRANGE even word word BYLEX range_options
    ZRANGEBYLEX even word word range_options | ZREVRANGEBYLEX even word word range_options
    ZLEXCOUNT even word word | ZREMRANGEBYLEX even word word
    ZUNION combination | ZINTER combination | ZDIFF counted_zsets scores
    ZUNIONSTORE zset combination | ZINTERSTORE zset combination | ZDIFFSTORE zset counted_zsets
    ZINTERCARD counted_zsets limit
    LPUSHX list members | RPUSHX list members | LPOP list pop_count | RPOP list pop_count
    LMPOP counted_lists side count_option | LLEN list | LINDEX list index | LSET list index member
    LREM list index member | LINSERT list beside member member | LPOS list member search_options
    LRANGE list index index | LRANGE list index index | LTRIM list index index
    LMOVE list list side side | RPOPLPUSH list list
    SORT collection sort_options | SORT_RO collection sort_options
    SORT collection sort_options STORE list | SET weight small | HSET record F small
"""
SCORES = "0 1 -1 2.5 0.1 1e17 123456789012345678 1e-200 1e308 inf +inf -inf 0x10".split()


class CollectionCommands(Commands):
    def __init__(self, seed):
        super().__init__(seed)
        self.keyed = self.random.sample(self.keyed, 15) + shapes(SHAPES) + shapes(GROWING) * 4
        self.member_count = [12, 300, 3000][seed % 3]
        self.are_numbers = self.chance(0.5)

    def mostly(self, keys):
        return self.pick(*(keys if self.chance(0.98) else TAGGED + SETS + LISTS))

    def set(self):
        return self.mostly(SETS)

    def zset(self):
        return self.mostly(SORTED_SETS)

    def list(self):
        return self.mostly(LISTS)

    def even(self):
        return EVEN

    def collection(self):
        return self.mostly(SETS + SORTED_SETS + LISTS)

    def sets(self):
        return self.some(self.set, most=3)

    def counted(self, keys):
        return [self.pick(*[len(keys)] * 30, 0, -1, 99, "x"), keys]

    def counted_sets(self):
        return self.counted(self.sets())

    def counted_lists(self):
        return self.counted(self.some(self.list, most=3))

    def counted_zsets(self):
        return self.counted(self.some(self.zset, most=3))

    def member(self):
        if not self.are_numbers and self.chance(0.02):
            return self.pick(b"", b"\xfe\r\n", b"w" * 254, b"w" * 255, b"wide" * 900)
        return (b"%d" if self.are_numbers else b"f%d") % self.random.randrange(self.member_count)

    def members(self):
        return self.some(self.member, most=self.pick(1, 3, 3, self.member_count // 3))

    def small(self):
        return self.random.randint(-20, 20)

    def score(self):
        if self.chance(0.01):
            return self.pick("nan", "", " 1", "1e999", "1e-999", "x")
        return self.pick(self.small(), self.small(), self.random.random(), self.pick(*SCORES))

    def scored(self):
        members = self.members()
        return [[self.score() if len(members) < 9 else self.small(), each] for each in members]

    def evenly_scored(self):
        return [[7, each] for each in self.members()]

    def add_options(self):
        return self.some(lambda: self.pick("NX", "xx", "GT", "lt", "CH", "ch", "INCR"), 0, 2)

    def bound(self):
        return self.pick("", "", "(") + str(self.score())

    def word(self):
        return self.pick(*[self.pick(b"(", b"[") + self.member()] * 9, "-", "+", "-", "+", "+x", "")

    def scores(self):
        return self.pick([], "WITHSCORES")

    def window(self):
        return ["LIMIT", self.pick(0, 0, 1, 5, 200, -1, "x"), self.pick(0, 1, 10, 10, -1, -7)]

    def range_options(self):
        return self.some(lambda: self.pick("withscores", "REV", self.window()), 0, 2)

    def limit(self):
        return self.pick([], ["LIMIT", self.pick(0, 1, 50, -1, "x")])

    def combination(self):
        keys = self.some(lambda: self.mostly(SORTED_SETS * 3 + SETS), most=3)
        weights = ["WEIGHTS", [self.pick(1, 2, 0.5, 3, "inf", "x") for _ in keys]]
        aggregate = ["AGGREGATE", self.pick("sum", "MIN", "MAX", "MAX", "mean")]
        options = self.some(lambda: self.pick(weights, aggregate, "WITHSCORES"), 0, 2)
        return [self.counted(keys), options]

    def scored_sample(self):
        count = self.pick(0, 1, 3, 100, -1, -9, EVERYTHING, 2**62, -(2**63), "x")
        return self.pick([], count, [count, "withscores"])

    def certain_count(self):
        """Which members a smaller one takes is left to chance."""
        return self.pick(0, 0, 0, EVERYTHING, -1, "x")

    def pop_count(self):
        return self.pick([], [], 0, 1, 3, 40, 200, -1, "x")

    def count_option(self):
        return self.pick([], ["COUNT", self.pop_count()])

    def extreme(self):
        return self.pick(*["MIN", "max"] * 5, "left")

    def side(self):
        return self.pick(*["LEFT", "right"] * 9, "min")

    def beside(self):
        return self.pick(*["BEFORE", "after"] * 5, "under")

    def search_options(self):
        numbers = [0, 1, 2, 100, -1, -2, "x"]
        return self.some(lambda: [self.pick("RANK", "COUNT", "maxlen"), self.pick(*numbers)], 0, 3)

    def weight(self):
        return b"{t}w" + self.member()[:9]

    def record(self):
        return b"{t}r" + self.member()[:9]

    def sort_options(self):
        """Redis leaves open the order of ties under ALPHA with BY, and of an unsorted set."""
        order = self.pick([], "ALPHA", "ALPHA", ["BY", "{t}w*"], ["by", "{t}r*->F"])
        get = ["GET", self.pick("#", "{t}w*", "{t}r*->F", "{t}r*->", "plain")]
        return [order, self.some(lambda: self.pick("DESC", "asc", get, self.window()), 0, 3)]

    def fill(self, shape):
        words = super().fill(shape)
        return [b"SCARD", words[1]] if words[0].upper() == b"SPOP" and len(words) == 2 else words

    def prepared(self, words):
        """Redis's SORT trips over the errno of an earlier number, which reading a score clears."""
        clearing = [b"ZADD", EVEN, b"XX", b"7", b"nobody"]
        return [clearing] * words[0].upper().startswith(b"SORT") + super().prepared(words)
