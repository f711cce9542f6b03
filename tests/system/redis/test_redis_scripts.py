"""EVAL and SCRIPT: Redis's replies, atomicity, and the sandbox."""

import hashlib
import json

import pytest
import redis
from twins import assert_alike, converse, work_through_a_join

SCRIPTS = """
return {KEYS[1], KEYS[2], ARGV[1], #KEYS, #ARGV, 3.9, -3.9, true, false, {}, {{1}}, nil, 5}
return
return {{ok='fine\\nreally'}, {err='BAD thing'}, {double=1.5}, {big_number='12'}, 2^70, type}
return {{map={a=1}}, {set={b=true}}, {verbatim_string={format='md', string='x'}}}
return {redis.call('set', KEYS[1], 0.1), redis.call('get', KEYS[1]), redis.call('get', KEYS[2])}
redis.call('hset', KEYS[2], 'f', 10^15) return redis.call('hgetall', KEYS[2])
redis.setresp(3) return {redis.call('hgetall', KEYS[2]), true, false, redis.call('get', '{t}no')}
return redis.call('mget', KEYS[1], '{t}undeclared')
return redis.call('rpush', '{t}list', ('x'):rep(99):byte(1, -1))
redis.call('select', 2) return redis.call('incr', KEYS[1])
return redis.call('incr', KEYS[2])
return redis.pcall('incr', KEYS[2])
return {pcall(redis.call, 'incr', KEYS[2])}
return redis.call()
return {#redis.call('time'), redis.call('ping'), type(redis.call('info', 'server'))}
return redis.call('nope')
return redis.call('get')
return redis.call('get', {})
return redis.call('multi')
return redis.call('eval', 'return 1', 0)
return {redis.error_reply('one'), redis.error_reply('TWO words'), redis.error_reply('-X y')}
return {redis.status_reply('fine'), redis.status_reply(), redis.error_reply(1)}
return {redis.sha1hex(''), redis.replicate_commands(), redis.log(redis.LOG_DEBUG, 'x')}
redis.log(9, 'x')
redis.setresp(4)
error('plain')
error({err='MINE own'})
local t = nil return t.x
return missing
created = 1
redis = nil
return (
return cjson.encode({1, 'a/b', {x=cjson.null}, 0.5})
return cjson.decode('{"a":[1,"b",true]}').a
return cjson.decode('{')
local t = {} t[1] = t return cjson.encode(t)
return {bit.band(12, 10), bit.tohex(255, -4), math.floor(2.5), table.concat({1, 2}, '-')}
return {('abc'):find('b'), (('a b'):gsub('%s', '_')), string.format('%5.1f', 2), unpack({7, 8})}
return {loadstring('return 1 + 1')(), coroutine.wrap(function() coroutine.yield(3) end)()}
math.randomseed(1) local a = math.random(9) math.randomseed(1) return a == math.random(9)
#!lua flags=no-writes;return redis.call('del', KEYS[1])
#!lua flags=allow-oom;return redis.call('del', KEYS[1])
#!lua flags=odd;return 1
#!ruby;return 1
"""
STRAYING = """
redis.call('flushall') redis.call('set', 'c', 1) return redis.call('keys', '*')
redis.call('incr', 'a') return {redis.call('incr', 'b'), redis.call('dbsize')}
redis.call('incr', 'a') redis.call('incr', 'b') error('after both')
redis.call('incr', 'a') return {pcall(redis.call, 'incr', 'd')}
redis.call('incr', 'a') return coroutine.wrap(function() return redis.call('incr', 'd') end)()
redis.call('set', 'next', 'c') return redis.call('get', redis.call('get', 'next'))
return redis.call('get', 'c') + redis.call('get', 'd')
while not redis.call('get', 'd') do redis.call('get', 'c') end return 1
redis.call('del', 'a') return redis.call('scan', 0, 'match', '[ab]', 'count', 1000)
redis.call('select', 1) redis.call('set', 'b', 1) redis.call('flushdb') return redis.call('dbsize')
local key = KEYS[1] key = 'b' return redis.call('incr', key)
KEYS[1] = 'd' return redis.call('incr', KEYS[1])
"""
COUNT = "return redis.call('incr', KEYS[1])"


def sha(body):
    return hashlib.sha1(body.encode()).hexdigest()


def run(node, body, *keys):
    return converse(node, [["EVAL", body, len(keys), *keys]])[0]


@pytest.mark.parametrize("resp", [2, 3])
def test_scripts_reply_as_in_redis(trio, real_redis, resp):
    bodies = [line.replace(";", "\n") for line in SCRIPTS.strip().splitlines()]
    commands = [["EVAL", body, 2, "{t}a", "{t}b", "x"] for body in bodies]
    for node in trio:
        assert_alike(node, real_redis, [*commands, "GET {t}a"], resp)


@pytest.mark.parametrize("resp", [2, 3])
def test_the_commands_reply_as_in_redis(trio, real_redis, resp):
    count, other = f"EVALSHA {sha(COUNT)} 1 a", COUNT + " "
    commands = [
        *["SCRIPT FLUSH", count, ["SCRIPT", "LOAD", COUNT], count, count.upper(), "EVALSHA x 0"],
        *[f"SCRIPT EXISTS {sha(COUNT)} x {sha(other)}", "SCRIPT LOAD (", "SCRIPT KILL"],
        *[f"EVALSHA_RO {sha(COUNT)} 1 a", ["EVAL_RO", "return redis.call('get', 'a')", 0]],
        *["EVAL return -1", "EVAL return 1", "EVAL return x", "SCRIPT FLUSH x", "SCRIPT"],
        *["SCRIPT FLUSH ASYNC", count, ["EVAL", COUNT, 1, "a"], count, "SELECT 1", count],
        *["MULTI", count, "GET a", ["EVAL", "return redis.call('incr', 'a')", 0], count, "EXEC"],
        *["MULTI", ["SCRIPT", "LOAD", other], f"EVALSHA {sha(other)} 1 a", "GET a", "EXEC"],
        *["WATCH a", "MULTI", "EVAL return 0", count, f"EVALSHA {sha('')} 1 a", "EXEC"],
    ]
    for node in trio:
        assert_alike(node, real_redis, commands, resp)


@pytest.mark.parametrize("resp", [2, 3])
def test_scripts_over_any_keys_reply_as_in_redis(trio, real_redis, resp):
    bodies = (SCRIPTS.strip() + STRAYING).replace("{t}", "").splitlines()
    for node, keys in zip(trio, (["a", "b"], ["a"], [])):
        commands = [["EVAL", body.replace(";", "\n"), len(keys), *keys, "x"] for body in bodies]
        assert_alike(node, real_redis, [*commands, "MGET a b c d"], resp)


def test_a_script_that_strays_writes_once_and_before_the_next_command(trio):
    body = "redis.call('incr', KEYS[1]) return redis.call('incr', ARGV[1])"
    for node in trio:
        commands = ["FLUSHALL"]
        for i in range(60):
            commands += [["EVAL", body, 1, f"own{i % 6}", f"far{i % 5}"], f"GET far{i % 5}"]
        replies = converse(node, commands)[1:]
        assert [int(each[1:]) for each in replies[::2]] == [i // 5 + 1 for i in range(60)]
        assert [int(each.split()[1]) for each in replies[1::2]] == [i // 5 + 1 for i in range(60)]
        assert node.redis().mget(f"own{i}" for i in range(6)) == [b"10"] * 6


def test_the_sandbox_has_no_way_out(trio):
    for name in "io os debug package require dofile loadfile load setfenv newproxy print".split():
        assert b"nonexistent global variable" in run(trio[0], f"return {name}")
    assert b"bytecode" in run(trio[0], b"\x1bLua")
    assert b"bytecode" in run(trio[0], "assert(loadstring(string.dump(function() end)))")
    assert run(trio[0], "return bit.tohex(255, -2^31)") == b"$8\r\n000000FF\r\n"
    run(trio[0], "redis.log(redis.LOG_WARNING, 'one\\nline', 2)")
    assert any(line.endswith("line 2") and "one" in line for line in trio[0].log().splitlines())


def test_decoding_json_is_stopped_at_the_time_limit(cluster):
    """Lua's hash skips these digits, so each string is compared with all before it."""
    node = cluster.add("--memory", "1GB")
    urls = [f"https://example.com/{'a' * 177}{i:05}/" for i in range(40000)]
    body = "return #cjson.decode(ARGV[1])"
    with pytest.raises(redis.ResponseError, match="stopped after script_timeout_ms"):
        node.redis().eval(body, 0, json.dumps(urls))
    assert node.metrics()["turn_duration_seconds_sum"] < 2
    assert node.redis().eval(body, 0, json.dumps(urls[:10])) == 10


def test_limits_cannot_be_escaped(cluster):
    flags = ("--memory", "32MB", "--max-value", "1MB")
    (hasty,) = cluster.start(1, *flags, "--script-timeout-ms", 20)
    spin = "function() while true do end end"
    for body in [
        f"while true do pcall({spin}) end",
        f"xpcall(error, {spin})",
        f"while true do coroutine.resume(coroutine.create({spin})) end",
        "return ('a'):rep(5000):find('.-.-.-.-.-b')",
        "return (''):rep(2^31 - 1)",
        "return ('a'):rep(5000):gsub('.-.-.-.-.-b', '')",
        "for _ in ('a'):rep(5000):gmatch('.-.-.-.-.-b') do end",
        "return ('a'):rep(1e6):find(('a'):rep(5e5) .. 'b', 1, true)",
        "local s, t = ('x'):rep(1e6), {} for i = 1, 1e4 do t[i] = s end table.sort(t)",
        "table.insert({}, -2^31 + 1, 1)",
        "local s = (' '):rep(1e6) while true do struct.size(s) end",
        "local s = ('\\1'):rep(5000) while true do cmsgpack.unpack(s) end",
        "while true do redis.call('get', 'a') cjson.decode(cjson.encode({1})) end",
    ]:
        assert b"stopped after script_timeout_ms" in run(hasty, body, "a"), body
    replies = converse(hasty, [["EVAL", f"({spin})()", 0]] * 40)
    assert {reply[:4] for reply in replies} == {b"-ERR", b"-BUS"}

    node = cluster.spawn("--script-timeout-ms", 1000, seeds=[])
    node.settle(1)
    doubled = "local t = {'x'} for i = 1, 60 do t = {t, t} end "
    for body, error in [
        ("local s = 'x' while true do pcall(function() s = s .. s end) end", b"of memory"),
        ("local t = {} for i = 1, 1e9 do t[i] = {} end", b"of memory"),
        (doubled + "return cjson.encode(t)", b"of memory"),
        ("return cjson.decode('[' .. ('[],'):rep(1e5) .. '1]')", b"of memory"),
        ("cjson.encode_sparse_array(false, 0) return cjson.encode({[2^31 - 1] = 1})", b"of memory"),
        ("local t = {} for i = 1, 99 do t[i] = t end return cmsgpack.pack(t)", b"of memory"),
        ("return cmsgpack.unpack('\\221\\1\\0\\0\\0' .. ('\\144'):rep(5e5))", b"of memory"),
        ("local s = ('x'):rep(1e6) struct.pack('ssssssss', s, s, s, s, s, s, s, s)", b"of memory"),
        ("return ('x'):rep(2^30)", b"of memory"),
        (doubled + "return t", b"larger than max_value"),
        ("local t = {} t[1] = t return t", b"tables deep"),
        ("local function f() return 1 + f() end f()", b"stack overflow"),
        ("return ('a'):rep(1e5):find(('a?'):rep(1e5))", b"pattern is longer"),
        ("return unpack({}, -2^31, 2^31 - 1)", b"too many results"),
        ("for i = 1, 99 do redis.call('set', 'a', ('x'):rep(1e5)) end", b"may not write more"),
    ]:
        assert error in run(node, body, "a"), body
        assert run(node, "return cjson.encode({1})") == b"$3\r\n[1]\r\n"
    assert run(node, "return redis.call('strlen', 'a')") == b":100000\r\n"


def test_scripts_in_a_transaction_share_one_time_limit(cluster):
    """Each is too short for the kernel's timer to notice."""
    (node,) = cluster.start(1, "--script-timeout-ms", 20)
    short = ["EVAL", "for i = 1, 2e4 do end return 1", 1, "a"]
    replies = converse(node, ["MULTI", *[short] * 3000, "EXEC"])[-1].splitlines()[1:]
    assert replies[0] == b":1" and b"stopped after script_timeout_ms" in replies[-1]
    assert set(converse(node, [short] * 3000)) == {b":1\r\n"}


def test_scripts_are_atomic_through_a_join_and_outlive_their_owner(cluster):
    nodes = cluster.start(3)
    body = """local count = (redis.call('get', KEYS[1]) or 0) + 1
              redis.call('set', KEYS[1], count)
              return {count, redis.call('hincrby', KEYS[2], 'count', 1)}"""
    digest = nodes[0].redis().script_load(body)
    tags, done = [f"{{{i}}}" for i in range(12)], []

    def count(client, tag):
        first, second = client.evalsha(digest, 2, tag + "a", tag + "b")
        assert first == second
        return first

    def work(client):
        done.extend([(tag, count(client, tag)) for tag in tags])

    work_through_a_join(cluster, work)

    rounds = len(done) // len(tags)
    assert set(done) == {(tag, i + 1) for tag in tags for i in range(rounds)}
    owner = nodes[0].locate([b"{0}a"])[b"{0}a"][0]
    next(node for node in cluster.nodes if node.name == owner).kill()
    cluster.settle()
    assert {count(cluster.live()[0].redis(), tag) for tag in tags} == {rounds + 1}

    cluster.live()[0].redis().script_flush()
    for node in cluster.live():
        with pytest.raises(redis.exceptions.NoScriptError):
            count(node.redis(), tags[0])
