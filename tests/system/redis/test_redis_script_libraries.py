"""cjson, cmsgpack, struct and bit give what Redis's do, for good input and for bad."""

import random

import pytest
from twins import assert_alike, converse

# Shows values in full, which a reply would round or cut short. Tables come in their own order.
SHOW = """local function show(...)
    local parts = {}
    for i = 1, select('#', ...) do
        local v = select(i, ...)
        if type(v) == 'table' then
            local members = {}
            for k, each in pairs(v) do members[#members + 1] = show(k, each) end
            table.sort(members)
            parts[i] = '{' .. table.concat(members, ';') .. '}'
        elseif type(v) == 'number' then parts[i] = v ~= v and 'nan' or ('%.17g'):format(v)
        elseif type(v) == 'string' then parts[i] = '"' .. v .. '"'
        else parts[i] = v == cjson.null and 'null' or tostring(v) end
    end
    return table.concat(parts, ',')
end
local function nest(depth) local t = {} for i = 2, depth do t = {t} end return t end
"""
NUMBERS = """0 1 -1 1.5 2.5 -0.5 0.1 1/3 31 32 -32 -33 127 128 -128 -129 255 256 32767 -32769 65535
    65536 2^31 -2^31 -2^31-1 2^32 2^32+5 1e14-1 1e14 -1e14+1 1e15 1e17 2^53 2^63 -2^63 2^64 1e39
    -1e300 1e-320 1/0 -1/0 tonumber('-0') '12'""".split()
VALUES = [
    *NUMBERS,
    *"""nil true false '' 'x' type cjson.null {} {{}} {1,2,3} {1,nil,3} {a=1} {1,a=2} {[0]=1}
    {[1.5]=1} {[-1]=1} {[10]=1} {[11]=1} {[true]=1} {[{}]=1} {a={b={1,'c',false}}} {type}
    {a=1,b=2,c=3,d=4} nest(16) nest(17) nest(18) {('x'):rep(15):byte(1,-1)}
    {('x'):rep(16):byte(1,-1)} ('x'):rep(31) ('x'):rep(32) ('x'):rep(256) ('x'):rep(65536)
    '\\0\\1\\b\\t\\n\\f\\r\\31"/\\\\\\127\\128\\255'""".split(),
]
SETTINGS = """encode_sparse_array encode_max_depth decode_max_depth encode_number_precision
    encode_keep_buffer encode_invalid_numbers decode_invalid_numbers""".split()
JSON_PIECES = r"""{ } [ ] : , " "a" "a": "" 1 -1 0 01 - + +1 1.5 .5 1e3 1e 0x1f -0x inf -Inf nan
    Infinity true false null nul t \ \n \/ \x \u \u0000 \u00e9 \u20AC \ud83d\ude00 \ud83d \ude00
    \u12g4 é [1,2] {"k":[]}""".split() + [" ", "\t\r\n", "\0"]
# Redis overflows a shift in reading a signed integer of more than eight bytes.
FORMAT_PIECES = "< > ! !2 !4 !3 x b B h H l L T i I i1 i3 I3 I7 i8 I9 I16 i33 f d s c c0 c3 z z7"


@pytest.fixture
def compare(trio, real_redis):
    def compare_calls(calls):
        """Each is an expression, or a tuple of one and its ARGV."""
        calls = [(call,) if isinstance(call, str) else call for call in calls]
        commands = [["EVAL", f"{SHOW} return show({call})", 0, *rest] for call, *rest in calls]
        for first in range(0, len(commands), 200):
            assert_alike(trio[0], real_redis, commands[first:first + 200], 2)

    random.seed(1)
    return compare_calls


def jumble(pieces, most):
    return random.choices(pieces, k=random.randint(0, most))


def test_numbers_reach_commands_as_in_redis(compare):
    compare(f"redis.call('echo', {number})" for number in NUMBERS)


def test_the_version_is_that_of_info(trio):
    client = trio[0].redis()
    text, number = client.eval("return {redis.REDIS_VERSION, redis.REDIS_VERSION_NUM}", 0)
    assert text.decode() == client.info()["redis_version"]
    assert number.to_bytes(3, "big") == bytes(map(int, text.split(b".")))


def test_bit(compare):
    names = "tobit bnot bswap band bor bxor lshift rshift arshift rol ror tohex".split()
    compare(f"bit.{name}({bad})" for name in names for bad in ["", "{}", "1", "1, 'x'", "1, nil"])
    # Redis 7.0 crashes on a count of digits that is -2^31 modulo 2^32.
    others = [number for number in NUMBERS if number not in ("2^31", "-2^31")] + ["-4", "8", "9"]
    compare(
        f"bit.{name}({random.choice(NUMBERS)}, {other}, {random.choice(NUMBERS)})"
        for name in names for other in others
    )


def test_json_is_encoded(compare):
    compare(f"cjson.encode({value})" for value in [*VALUES, "", "1, 2", "0/0"])
    compare(["#cjson.encode(nest(1000))", "cjson.encode(nest(1001))", "cjson._VERSION"])


def test_json_is_decoded(compare):
    texts = ["".join(jumble(JSON_PIECES, 5)) for _ in range(1500)]
    texts += [frame % each for frame in ('"%s"', "[%s]", '{"a":%s}') for each in texts[:400]]
    texts += [*JSON_PIECES, '"' + "é\\n" * 1000 + '"', "[" * 1001]
    strict = "(function(j) j.decode_invalid_numbers(false) return j end)(cjson.new())"
    compare((f"{json}.decode(ARGV[1])", text) for json in ("cjson", strict) for text in texts)
    compare(f"cjson.decode({bad})" for bad in ["", "nil", "{}", "12", "'1', 2"])


def test_json_settings(compare):
    """Redis keeps the global table's settings for later scripts, so these use tables of their own.
    """
    arguments = """nil true false 'on' 'off' 'null' 'x' 0 1 3 14 15 -1 {} 1,1 true,0 nil,3,4
        false,1,0 true,-1 true,1,-1 true,1,1,1""".split()
    uses = [f"encode, {each}" for each in "1/3 123456 0/0 -1/0 {{{{}}}} {[4]=1} {[12]=1}".split()]
    uses += ["decode, '[[[[]]]]'", "decode, '0x10'"]
    tries = ", ".join(f"{{pcall(j.{use})}}" for use in uses)
    compare(
        f"(function(j) return {{j.{name}({each})}}, {{j.{name}()}}, {tries}, cjson.{name}() end)"
        "(cjson.new())"
        for name in SETTINGS for each in arguments
    )


def test_the_global_cjson_has_settings_too(trio):
    body = "cjson.encode_number_precision(3) return cjson.encode(1/3) .. cjson.new().encode(1/3)"
    assert trio[0].redis().eval(body, 0) == b"0.3330.33333333333333"


def test_messagepack_is_packed(compare):
    values = [*VALUES, "", "1, nil, 'x'", "(function() local t = {} t.t = t return t end)()"]
    compare(f"cmsgpack.pack({value})" for value in values)
    compare(f"cmsgpack.unpack(cmsgpack.pack({value}))" for value in values)
    long = "(function(t) for i = 1, 7e4 do t[i] = i end return t end)"
    compare(f"redis.sha1hex(cmsgpack.pack({long}({start})))" for start in ["{}", "{[0]=1}"])


def test_messagepack_is_unpacked(compare):
    likely = [0, 0, 0, 1, 1, 2, 0x81, 0x91, 0x92, 0xA1, 0xFF] * 8 + list(range(0xC0, 0xE1))
    inputs = [bytes(jumble(likely, 12)) for _ in range(2000)]
    inputs += [bytes([first]) + rest for first in range(256) for rest in (bytes(8), b"\xff" * 8)]
    compare(("cmsgpack.unpack(ARGV[1])", each) for each in inputs)
    numbers = ["nil", "-1", "0", "1", "2", "4", "5", "'x'"]
    calls = [f"unpack_one(ARGV[1], {offset})" for offset in numbers]
    calls += [f"unpack_limit(ARGV[1], {limit}, {at})" for limit in numbers for at in numbers]
    calls += ["unpack()", "unpack({})", "unpack(12)", "unpack(('\\1'):rep(9000))"]
    compare((f"cmsgpack.{call}", b"\x01\x91\x02\x03") for call in calls)


def test_struct(compare):
    formats = ["".join(jumble([*FORMAT_PIECES.split(), " "], 4)) for _ in range(1200)]
    formats += ["c99999999999", "!0", "?", "Bc0", "bc0", "sc0", "dc0"]
    values = [*NUMBERS, "''", "'abc'", "'a\\0bcd'", "{}"]
    compare((f"struct.pack(ARGV[1], {', '.join(random.choices(values, k=3))})", each)
            for each in formats)
    compare(("struct.size(ARGV[1])", each) for each in formats)
    compare(
        (f"struct.unpack(ARGV[1], ARGV[2], {random.choice(['nil'] * 9 + [0, 2, 5])})", each,
         bytes(jumble([0, 1, 2, 0x31, 0x7F, 0x80, 0xFF], 40)) + b"1234")
        for each in formats * 2
    )
    compare(f"struct.{name}({bad})" for name in ("pack", "unpack", "size") for bad in ("", "'b'"))
    compare(f"pcall(struct.unpack, 'b', 'x', {at}) or 0" for at in (-1, 0, 2, 99, "2^63", "0/0"))
    compare(["struct.unpack(('b'):rep(9000), ('x'):rep(9000))"])


def test_depth_has_a_limit_that_no_setting_lifts(trio):
    lifted = "cjson.encode_max_depth(1e9) cjson.decode_max_depth(1e9) return type(%s)"
    for call, error in [
        ("cjson.encode(nest(%d))", b"excessive nesting (2001)"),
        ("cjson.decode(('['):rep(%d) .. (']'):rep(2000))", b"too many nested data structures"),
        ("cmsgpack.unpack(('\\145'):rep(%d) .. '\\1')", b"nested more than 2000 deep"),
    ]:
        commands = [["EVAL", SHOW + lifted % call % n, 0] for n in (2000, 2001)]
        deep, deeper = converse(trio[0], commands)
        assert deep.startswith(b"$") and error in deeper, call
