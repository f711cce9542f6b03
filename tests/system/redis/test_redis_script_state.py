"""Scripts share one Lua state, and must find no trace of each other in it."""

import pytest
from twins import assert_alike, converse

SHARED = "_G string table math coroutine bit cjson cmsgpack struct redis".split()
WRITES = [
    "{}.kept = 1",
    "rawset({}, 'kept', 1)",
    "table.insert({}, 'kept')",
    "table.insert({}, 1, 'kept')",
    "setmetatable({}, {{}})",
    "setmetatable({}, nil)",
]
# Tries every way of writing to every table that it can reach, and returns those that gave way.
VANDAL = """
local seen, changed = {[KEYS] = true, [ARGV] = true}, {}
local function visit(t, path)
    if type(t) ~= 'table' or seen[t] then return end
    seen[t] = true
    for k, v in pairs(t) do
        visit(v, path .. '.' .. k)
        visit(rawget(t, k), path .. '.' .. k)
        if pcall(function() t[k] = nil end) then changed[#changed + 1] = path end
    end
    visit(select(2, pairs(t)), path)
    visit(getmetatable(t), path .. ' metatable')
    for _, write in ipairs({rawset, table.insert, function(t) setmetatable(t, nil) end}) do
        if pcall(write, t, 1, 1) then changed[#changed + 1] = path end
    end
end
visit(_G, '_G')
for _, v in ipairs({'', 0, true, type, cjson.null, coroutine.create(visit)}) do
    visit(getmetatable(v), type(v))
end
assert(seen[string] and seen[getmetatable('')] and seen[redis])
return changed
"""
STATE_KB = "return math.floor(collectgarbage('count'))"


@pytest.fixture
def node(cluster):
    return cluster.start(1)[0]


def evaluate(*bodies):
    return [["EVAL", body, 0] for body in bodies]


def test_shared_tables_are_read_only_as_in_redis(node, real_redis):
    writes = [write.format(name) for name in SHARED for write in WRITES]
    reads = [
        "string.len = nil",
        "KEYS = {}",
        "return {pcall(loadstring('kept = 1'))}",
        "coroutine.wrap(function() math.pi = 3 end)()",
        "return {rawget(_G, 'kept') or 0, type(rawget(_G, 'redis')), ('x'):len(), #math}",
        "local n = 0 for _ in pairs(bit) do n = n + 1 end return n",
        "local n = 0 for _ in next, struct do n = n + 1 end return n",
        "return {type(getmetatable(math)), getmetatable('').__index == string, _G._G == _G}",
        "return {type(coroutine.running()), type(coroutine.wrap(coroutine.running))}",
        "return coroutine.wrap(function() return type(coroutine.running()) end)()",
        "coroutine.yield()",
        "local t = setmetatable({}, {__index = math}) rawset(t, 1, 2) table.insert(t, 3) return t",
        "table.insert(ARGV, 'x') KEYS[1] = 'y' setmetatable(KEYS, {}) return {KEYS, ARGV}",
        "return {KEYS, ARGV, type(getmetatable(KEYS))}",
        *["pairs()", "next(1)", "rawset()", "rawget('', 1)", "getmetatable()", "table.insert()"],
    ]
    assert_alike(node, real_redis, evaluate(*writes, *reads), 2)


def test_no_table_that_a_script_can_reach_can_be_changed(node):
    assert node.redis().eval(VANDAL, 0) == []


def test_settings_last_for_one_script(node):
    show = """return cjson.encode({redis.call('hgetall', KEYS[1]), 1/3, {cjson.encode_max_depth()},
        {cjson.encode_sparse_array()}, cjson.decode_max_depth(), cjson.encode_keep_buffer(),
        cjson.encode_invalid_numbers(), cjson.decode_invalid_numbers()})"""
    change = """cjson.encode_sparse_array(true, 5, 6) cjson.encode_max_depth(1)
        cjson.decode_max_depth(1) cjson.encode_number_precision(2) cjson.encode_keep_buffer(false)
        cjson.encode_invalid_numbers('null') cjson.decode_invalid_numbers(false)
        redis.setresp(3) redis.call('select', 1)"""
    client = node.redis()
    client.hset("a", "f", 1)
    before = client.eval(show, 1, "a")
    for ending in ["", "error('x')", "redis.call('get', 'a')"]:
        converse(node, evaluate(f"{change} {ending}"))
        assert client.eval(show, 1, "a") == before


@pytest.mark.parametrize("setting", ["'stop'", "'setpause', 1e6", "'setstepmul', 1"])
def test_the_collector_is_as_it_was_for_the_next_script(node, setting):
    client = node.redis()
    client.eval(f"collectgarbage({setting})", 0)
    assert client.eval("for i = 1, 1e5 do local t = {} end " + STATE_KB, 0) < 500
    settings = "return {collectgarbage('setpause', 200), collectgarbage('setstepmul', 200)}"
    assert client.eval(settings, 0) == [200, 200]


def test_each_script_draws_its_own_random_numbers(node):
    draw = ["EVAL", "return math.random(2^30) * 2^20 + math.random(2^20)", 1, "a"]
    seeded = ["EVAL", "math.randomseed(1)", 1, "a"]
    alone = converse(node, [seeded, draw] * 10)[1::2]
    together = converse(node, ["MULTI", *[seeded, draw] * 10, "EXEC"])[-1].splitlines(True)[2::2]
    assert len({*alone, *together}) == 20


@pytest.mark.parametrize("catcher", [
    "pcall(use)",
    "xpcall(use, function() redis.log(redis.LOG_WARNING, 'caught') end)",
    "coroutine.resume(coroutine.create(function() pcall(coroutine.wrap(use)) end))",
    "pcall(string.gsub, 'a', '.', use)",
    "pcall(table.sort, {1, 2}, use)",
])
def test_a_script_that_moves_to_its_key_cannot_catch_that_and_spoils_nothing(node, catcher):
    """One that declares no keys is abandoned at its first, and run again."""
    body = f"""local count local function use() count = redis.call('incr', 'a') end
        {catcher} if not count then redis.log(redis.LOG_WARNING, 'caught') end return count"""
    client = node.redis()
    held = "return '" + "x" * 200_000 + "'"
    client.eval(held, 0)
    assert converse(node, evaluate(body) * 2000) == [b":%d\r\n" % (i + 1) for i in range(2000)]
    assert "caught" not in node.log()
    # The long script is still there, and the abandoned threads are not.
    assert 200 < client.eval("collectgarbage() " + STATE_KB, 0) < 600


def test_what_is_kept_is_bounded(cluster):
    (node,) = cluster.start(1, "--memory", "32MB")
    kept_kb = (32 * 1024 // 16 + 4096) // 4
    for length, count in [(1, 3000), (20_000, 200), (700_000, 3)]:
        bodies = [f"local s = '{i}{'x' * length}' {STATE_KB}" for i in range(count)]
        sizes = converse(node, evaluate(*(each for body in bodies for each in (body, STATE_KB))))
        assert max(int(size[1:]) for size in sizes[1::2]) <= kept_kb
    client = node.redis()
    client.eval("local t = {} for i = 1, 4e4 do t[i] = {} end", 0)
    assert client.eval(STATE_KB, 0) <= kept_kb
