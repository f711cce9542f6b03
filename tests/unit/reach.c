#include "node/redis/script/reach.h"
#include "node/redis/redis.h"
#include "tests/unit/unit.h"

/* The commands are registered by the Redis port, which is linked only if something refers to it. */
__attribute__((used)) static void (*const redis_port)(struct redis_server *server) = redis_free;

static const char *const keeping[] = {
    "",
    "return ARGV[1]",
    "return redis.call('get', KEYS[1])",
    "return redis.pcall(\"SET\", KEYS[1], ARGV[1], 'PX', tonumber(ARGV[2]))",
    "if redis.call('incr', KEYS[1]) == 1 then redis.call('pexpire', KEYS[1], ARGV[1]) end",
    "local key, limit = KEYS[1], ARGV[1] return redis.call('incrby', key, limit)",
    "local key = KEYS[1]; redis.call('set', key, key .. ':' .. redis.call('get', key))",
    "for i = 1, #KEYS do redis.call('del', KEYS[i]) end",
    "for _, key in ipairs(KEYS) do redis.call('del', key) end",
    "return redis.call('del', unpack(KEYS))",
    "return redis.call('hset', KEYS[1], unpack(ARGV))",
    "return redis.call('mset', KEYS[1], 'a', KEYS[2], 'b')",
    "return redis.call('rename', KEYS[1], KEYS[2])",
    "redis.log(redis.LOG_DEBUG, 'x') return redis.call('time')",
    "-- redis.call('get', 'a')\nreturn 1",
    "--[==[ ]] redis.call('get', 'a') ]==] return [[redis.call('get', 'a')]]",
    "return 'it\\'s redis.call(\"get\", \"a\")'",
};

static const char *const straying[] = {
    "return redis.call('get', 'a')",
    "return redis.call('get', ARGV[1])",
    "return redis.call('get', KEYS[1] .. ':a')",
    "return redis.call('get', 'a:' .. KEYS[1])",
    "return redis.call('get', KEYS[1] or 'a')",
    "return redis.call('get', KEYS[1]:sub(2))",
    "return redis.call('set', KEYS[1], redis.call('get', 'a'))",
    "return redis.call('del', KEYS[1], 'a')",
    "return redis.call('del', unpack(ARGV))",
    "return redis.call('mset', KEYS[1], unpack(ARGV))",
    "local function put(...) redis.call('mset', KEYS[1], ...) end put(1, 'a', 2)",
    "return redis.call('rename', KEYS[1], 'a')",
    "return redis.call('bitop', 'not', KEYS[1], 'a')",
    "return redis.call('bitop', unpack(ARGV))",
    "return redis.call('zunionstore', KEYS[1], 1, 'a')",
    "return redis.call('sort', KEYS[1], 'by', 'weight:*')",
    "return redis.call('sort_ro', KEYS[1], 'get', 'name:*')",
    "return redis.call('object', 'encoding', 'a')",
    "return redis.call('keys', '*')",
    "return redis.call('scan', 0)",
    "return redis.call('dbsize')",
    "return redis.call('randomkey')",
    "return redis.call('flushdb')",
    "return redis.call(ARGV[1], KEYS[1])",
    "return redis.call('get' .. 'set', 'a', 1)",
    "local call = redis.call return call('get', 'a')",
    "local r = redis return r.call('get', 'a')",
    "return pcall(redis.call, 'get', 'a')",
    "return _G['redis'].call('get', 'a')",
    "return loadstring(ARGV[1])()",
    "local key = KEYS[1] .. ':a' return redis.call('get', key)",
    "local key = KEYS[1] or 'a' return redis.call('get', key)",
    "local key = KEYS[1] key = key .. ':a' return redis.call('get', key)",
    "local key = KEYS[1] local key = 'a' return redis.call('get', key)",
    "local key = 'a' do local key = KEYS[1] end return redis.call('get', key)",
    "local other, key = KEYS[1], 'a' return redis.call('get', key)",
    "local key = KEYS[1] local function f(key) redis.call('get', key) end f('a')",
    "local key = KEYS[1] for _, key in ipairs(ARGV) do redis.call('get', key) end",
    "for key in ipairs(KEYS) do redis.call('get', key) end",
    "KEYS[1] = 'a' return redis.call('get', KEYS[1])",
    "KEYS[1], ARGV[1] = ARGV[1], KEYS[1] return redis.call('get', KEYS[1])",
    "table.insert(KEYS, 'a') return redis.call('del', unpack(KEYS))",
    "local KEYS = ARGV return redis.call('get', KEYS[1])",
    "local t = {KEYS = ARGV} return redis.call('get', t.KEYS[1])",
    "local s = '--' return redis.call('get', 'a')",
    "local s = '\\\\' return redis.call('get', 'a')",
    "--[[ a ]] return redis.call('get', 'a')",
    "-- a\rreturn redis.call('get', 'a')",
};

START_TEST(scripts_that_plainly_keep_to_their_keys_pass)
{
    for (size_t i = 0; i < COUNT_OF(keeping); i++)
        ck_assert_msg(script_keeps_to_its_keys(slice_of(keeping[i])), "%s", keeping[i]);
}
END_TEST

START_TEST(scripts_that_may_use_another_key_do_not)
{
    for (size_t i = 0; i < COUNT_OF(straying); i++)
        ck_assert_msg(!script_keeps_to_its_keys(slice_of(straying[i])), "%s", straying[i]);
}
END_TEST

START_TEST(a_script_that_is_cut_short_is_not_read_past_its_end)
{
    for (size_t i = 0; i < COUNT_OF(keeping); i++) {
        for (size_t length = 1; length < strlen(keeping[i]); length++) {
            struct slice body = exact_copy((struct slice){keeping[i], length});
            script_keeps_to_its_keys(body);
            exact_free(body);
        }
    }
}
END_TEST

TCase *reach_tests(void)
{
    return CASE_OF("reach", scripts_that_plainly_keep_to_their_keys_pass,
                   scripts_that_may_use_another_key_do_not,
                   a_script_that_is_cut_short_is_not_read_past_its_end);
}
