/* Transactions and scripts, packed as node/redis/owner.h describes. */
#include <stdio.h>

#include "common/alloc.h"
#include "tests/sim/clients/requests.h"

enum {
    RESP_VERSION = 2,
    /* A script takes far longer to run than anything else, so most of these are transactions. */
    SCRIPT_ODDS = 6,
};

/* `words` ends with NULL. */
static void pack_command(struct record *record, const char *const *words)
{
    size_t count = 0;
    while (words[count] != NULL)
        count++;
    pack_uint(&record->value, count);
    for (size_t i = 0; i < count; i++)
        pack_text(&record->value, words[i]);
    if (record->op.request.code == OP_TRANSACTION)
        pack_uint(&record->value, record->key->database);
}

#define COMMAND(record, ...) pack_command(record, (const char *const[]){__VA_ARGS__, NULL})

/* Returns true for a script, and false for a transaction, which may watch the record's key. */
static bool start(struct request_mix *mix, struct record *record, bool may_watch)
{
    bool is_script = mix_roll(mix, SCRIPT_ODDS) == 0;
    record->op.request.code = is_script ? OP_SCRIPT : OP_TRANSACTION;
    record->op.request.flags = RESP_VERSION;
    if (is_script)
        return true;
    struct buffer watches = {0};
    if (may_watch && mix_roll(mix, 4) == 0) {
        pack_uint(&watches, record->key->database);
        pack_text(&watches, record->key->name);
        pack_uint(&watches, record->key->token);
    }
    pack_bytes(&record->value, buffer_slice(&watches));
    buffer_free(&watches);
    return false;
}

void make_transfer(struct request_mix *mix, struct record *record)
{
    static const char script[] =
        "if tonumber(redis.call('get', KEYS[1]) or 0) < 0 then return 0 end "
        "redis.call('decrby', KEYS[1], ARGV[1]) return redis.call('incrby', KEYS[2], ARGV[1])";
    const char *from = record->key->name;
    const char *to = record_take_group(mix, record)->name;
    char amount[16];
    snprintf(amount, sizeof amount, "%u", 1 + mix_roll(mix, 1000));
    if (start(mix, record, true)) {
        COMMAND(record, "eval", script, "2", from, to, amount);
    } else {
        COMMAND(record, "decrby", from, amount);
        COMMAND(record, "incrby", to, amount);
    }
}

void make_audit(struct request_mix *mix, struct record *record)
{
    record_take_group(mix, record);
    record->is_audit = true;
    const struct sim_key *keys = record->group;
    if (start(mix, record, false))
        COMMAND(record, "eval_ro", "return redis.call('mget', unpack(KEYS))", "3", keys[0].name,
                keys[1].name, keys[2].name);
    else
        COMMAND(record, "mget", keys[0].name, keys[1].name, keys[2].name);
}

/* Many of these end up writing nothing. */
void make_string_transaction(struct request_mix *mix, struct record *record)
{
    static const char *const scripts[] = {
        "return redis.call('get', KEYS[1])",
        "local v = redis.call('get', KEYS[1]) if v then redis.call('set', KEYS[2], ARGV[1]) end"};
    const char *key = record->key->name;
    const char *other = record_take_group(mix, record)->name;
    char text[24];
    snprintf(text, sizeof text, "%zu", record->number);
    if (start(mix, record, true)) {
        COMMAND(record, "eval", scripts[mix_roll(mix, COUNT_OF(scripts))], "2", key, other, text);
    } else if (mix_roll(mix, 2) == 0) {
        COMMAND(record, "get", key);
        COMMAND(record, "setnx", other, text);
    } else {
        COMMAND(record, "append", key, text);
        COMMAND(record, "del", other);
    }
}
