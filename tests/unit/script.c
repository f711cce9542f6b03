#include "node/redis/script/script.h"
#include "node/redis/script/bodies.h"
#include "tests/unit/unit.h"

/* Enough of a node for a script that calls no command. */
static struct exec_context context_with(uint64_t seed)
{
    static struct settings settings = {.memory = 64 << 20};
    static struct pipelines pipelines;
    static struct connections connections = {.pipelines = &pipelines};
    static struct scripts scripts;
    static struct redis_server server = {&settings, &connections, &scripts};
    return (struct exec_context){
        .server = &server, .reply_bytes_max = 1024, .script_ns_left = 1000000000, .seed = seed};
}

static uint64_t draw(struct exec_context *context)
{
    struct script script = {
        .context = context, .body = BYTES("return math.random(2^30)"), .resp = RESP2};
    script_run(&script);
    const char *reply = buffer_text(&script.reply);
    ck_assert(reply[0] == ':');
    uint64_t number = strtoull(reply + 1, NULL, 10);
    script_free(&script);
    return number;
}

START_TEST(the_same_seed_draws_the_same_numbers_again)
{
    struct exec_context original = context_with(1);
    struct exec_context other = context_with(2);
    struct exec_context again = context_with(1);
    uint64_t first = draw(&original);
    uint64_t second = draw(&original);
    ck_assert_uint_ne(first, second);
    ck_assert_uint_ne(first, draw(&other));
    ck_assert_uint_eq(first, draw(&again));
    ck_assert_uint_eq(second, draw(&again));
}
END_TEST

TCase *script_tests(void)
{
    return CASE_OF("script", the_same_seed_draws_the_same_numbers_again);
}
