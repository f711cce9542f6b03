#include "tests/sim/clients/requests.h"

#include <stdio.h>

#include "common/alloc.h"
#include "common/elements.h"
#include "node/ops/bits.h"

enum {
    LONG_LIFE_MS = 100000000,
    FIELD_COUNT = 40,
};

struct sim_key *record_take_group(struct request_mix *mix, struct record *record)
{
    size_t place = (size_t)(record->key - record->history->keys) % GROUP_KEYS;
    record->group = record->key - place;
    return record->group + (place + 1 + mix_roll(mix, GROUP_KEYS - 1)) % GROUP_KEYS;
}

/* No two records write the same text. */
static void add_text(struct request_mix *mix, const struct record *record, struct buffer *out)
{
    size_t padding = mix_roll(mix, mix_roll(mix, mix->large_odds) == 0 ? mix->large_bytes : 40);
    buffer_printf(out, "%zu", record->number);
    memset(buffer_reserve(out, padding), ' ', padding);
    buffer_commit(out, padding);
}

static void pack_new_text(struct request_mix *mix, struct record *record)
{
    struct buffer text = {0};
    add_text(mix, record, &text);
    pack_bytes(&record->value, buffer_slice(&text));
    buffer_free(&text);
}

static void give_expiry(struct request_mix *mix, struct request *request)
{
    request->options |= OPTION_EXPIRES;
    request->expiry_ms = mix_roll(mix, 3) == 0 ? 1 + mix_roll(mix, SHORT_LIFE_MS_MAX)
                                               : LONG_LIFE_MS + mix_roll(mix, LONG_LIFE_MS);
}

static struct request *start(struct record *record, uint32_t code, uint32_t options)
{
    struct request *request = &record->op.request;
    request->code = (uint8_t)code;
    request->options = options;
    if (options & OPTION_IF_TOKEN)
        request->version = record->key->token;
    return request;
}

void make_plain_set(struct request_mix *mix, struct record *record)
{
    start(record, OP_SET, 0);
    add_text(mix, record, &record->value);
}

static void make_set(struct request_mix *mix, struct record *record)
{
    make_plain_set(mix, record);
    uint32_t options =
        ANY_OF(mix, 0, OPTION_IF_ABSENT, OPTION_IF_PRESENT, OPTION_KEEP_EXPIRY, OPTION_FETCH,
               OPTION_TIMED, OPTION_IF_TOKEN, OPTION_IF_TOKEN, OPTION_IF_TOKEN | OPTION_INVALIDATE);
    struct request *request = start(record, OP_SET, options);
    if (options != OPTION_KEEP_EXPIRY && mix_roll(mix, 2) == 0)
        give_expiry(mix, request);
}

static void make_read(struct request_mix *mix, struct record *record)
{
    uint32_t code = ANY_OF(mix, OP_GET, OP_GET, OP_GET, OP_INSPECT, OP_TOUCH, OP_GET_RANGE);
    start(record, code, 0)->version = code == OP_GET_RANGE ? mix_roll(mix, 300) : 0;
}

static void make_delete(struct request_mix *mix, struct record *record)
{
    start(record, OP_DELETE,
          ANY_OF(mix, 0, 0, 0, OPTION_FETCH, OPTION_IF_TOKEN, OPTION_INVALIDATE));
}

static void make_expire(struct request_mix *mix, struct record *record)
{
    struct request *request = start(record, OP_EXPIRE,
                                    ANY_OF(mix, 0, 0, 0, OPTION_FETCH, OPTION_IF_LASTING,
                                           OPTION_IF_EXPIRING, OPTION_IF_LATER, OPTION_IF_SOONER));
    if (request->options != 0 || mix_roll(mix, 4) != 0)
        give_expiry(mix, request);
}

static void make_retrieve(struct request_mix *mix, struct record *record)
{
    uint32_t options = ANY_OF(mix, OPTION_UNSEEN, OPTION_CLAIM, OPTION_CLAIM | OPTION_RECACHE,
                              OPTION_CLAIM | OPTION_CREATE, OPTION_RENEW, OPTION_RENEW);
    struct request *request = start(record, OP_RETRIEVE, options | ANY_OF(mix, 0, OPTION_FETCH));
    if (options == OPTION_RENEW)
        give_expiry(mix, request);
    pack_int(&record->value, mix_roll(mix, SHORT_LIFE_MS_MAX));
    pack_uint(&record->value, RECACHE_ALWAYS);
}

static void make_extension(struct request_mix *mix, struct record *record)
{
    if (mix_roll(mix, 3) == 0)
        start(record, OP_SET_RANGE, 0)->amount = mix_roll(mix, 600);
    else
        start(record, OP_APPEND,
              ANY_OF(mix, 0, 0, OPTION_IF_PRESENT, OPTION_IF_PRESENT | OPTION_PREPEND));
    buffer_printf(&record->value, "+%zu", record->number);
}

static void make_rename(struct request_mix *mix, struct record *record)
{
    start(record, OP_RENAME, ANY_OF(mix, 0, 0, OPTION_IF_ABSENT));
    record->target = record_take_group(mix, record);
    buffer_add_text(&record->value, record->target->name);
}

static void make_copy(struct request_mix *mix, struct record *record)
{
    make_rename(mix, record);
    start(record, OP_COPY, record->op.request.options)->amount = record->key->database;
}

static void make_bit_change(struct request_mix *mix, struct record *record)
{
    start(record, OP_BITS_CHANGE, 0);
    bit_field_pack(&record->value, &(struct bit_field){.action = BITS_ADD,
                                                       .width = 40,
                                                       .offset = mix_roll(mix, 4000),
                                                       .operand = (int64_t)record->number + 1});
}

static void make_set_all(struct request_mix *mix, struct record *record)
{
    const struct sim_key *keys[] = {record->key, record_take_group(mix, record)};
    start(record, OP_SET_ALL, 0);
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        pack_text(&record->value, keys[i]->name);
        pack_new_text(mix, record);
    }
}

static void make_increment(struct request_mix *mix, struct record *record)
{
    uint32_t code = ANY_OF(mix, OP_INCREMENT, OP_INCREMENT, OP_INCREMENT_FLOAT, OP_ADJUST);
    uint32_t options = code == OP_ADJUST ? ANY_OF(mix, 0, OPTION_CREATE, OPTION_DOWN) : 0;
    start(record, code, options)->amount = 1 + mix_roll(mix, 1000);
    if (code == OP_INCREMENT_FLOAT) {
        buffer_printf(&record->value, "%u.0e1", 1 + mix_roll(mix, 100));
    } else if (code == OP_ADJUST) {
        pack_int(&record->value, 0);
        pack_uint(&record->value, record->number);
    }
}

/* Fields that start with 'n' hold numbers. */
static void pack_field(struct request_mix *mix, struct record *record, char initial)
{
    char name[16];
    snprintf(name, sizeof name, "%c%u", initial, mix_roll(mix, initial == 'n' ? 3 : FIELD_COUNT));
    pack_text(&record->value, name);
}

static void make_hash_set(struct request_mix *mix, struct record *record)
{
    bool is_conditional = mix_roll(mix, 5) == 0;
    start(record, OP_HASH_SET, is_conditional ? OPTION_IF_ABSENT : 0);
    for (uint32_t left = is_conditional ? 1 : 1 + mix_roll(mix, 4); left > 0; left--) {
        pack_field(mix, record, 'f');
        pack_new_text(mix, record);
    }
}

static void make_hash_change(struct request_mix *mix, struct record *record)
{
    uint32_t code = ANY_OF(mix, OP_HASH_DELETE, OP_HASH_INCREMENT, OP_HASH_INCREMENT_FLOAT);
    start(record, code, 0)->amount = 1 + mix_roll(mix, 1000);
    pack_field(mix, record, code == OP_HASH_DELETE ? 'f' : 'n');
    if (code == OP_HASH_INCREMENT_FLOAT)
        pack_text(&record->value, "2.0");
}

static void make_hash_read(struct request_mix *mix, struct record *record)
{
    uint32_t code = ANY_OF(mix, OP_HASH_GET, OP_HASH_MEASURE, OP_HASH_LIST);
    uint32_t options = code == OP_HASH_LIST ? ANY_OF(mix, 0, OPTION_PAGE, OPTION_SAMPLE) : 0;
    start(record, code, options)->amount = 3;
    if (code == OP_HASH_LIST)
        buffer_add_text(&record->value, "*");
    else
        pack_field(mix, record, 'f');
}

/* As an export and an import would. */
static void make_whole(struct request_mix *mix, struct record *record)
{
    enum key_kind kind = record->key->kind;
    if (mix_roll(mix, 2) == 0) {
        start(record, OP_INSPECT, OPTION_FETCH);
        return;
    }
    struct request *request = start(record, OP_RESTORE, ANY_OF(mix, 0, OPTION_IF_ABSENT));
    request->flags = ENTRY_HASH + (kind - KEY_HASH);
    if (mix_roll(mix, 2) == 0)
        give_expiry(mix, request);
    for (uint32_t left = ANY_OF(mix, 1, 3, 140); left > 0; left--) {
        pack_field(mix, record, 'f');
        if (kind == KEY_HASH)
            pack_text(&record->value, "restored");
        else if (kind == KEY_SORTED_SET)
            pack_score(&record->value, (double)record->number);
    }
}

void make_any_request(struct request_mix *mix, struct record *record)
{
    static request_maker *const strings[] = {
        make_read,      make_read,      make_read,
        make_read,      make_plain_set, make_plain_set,
        make_plain_set, make_set,       make_set,
        make_delete,    make_expire,    make_expire,
        make_retrieve,  make_extension, make_extension,
        make_rename,    make_set_all,   make_string_transaction,
        make_copy,      make_bit_change};
    static request_maker *const numbers[] = {
        make_read,      make_read,      make_read,      make_increment, make_increment,
        make_increment, make_increment, make_increment, make_expire,    make_delete};
    static request_maker *const hashes[] = {make_hash_read,   make_hash_read,   make_hash_read,
                                            make_hash_set,    make_hash_set,    make_hash_set,
                                            make_hash_change, make_hash_change, make_expire,
                                            make_delete,      make_rename,      make_whole};
    static request_maker *const collections[] = {make_collection_request,
                                                 make_collection_request,
                                                 make_collection_request,
                                                 make_collection_request,
                                                 make_collection_request,
                                                 make_collection_request,
                                                 make_collection_request,
                                                 make_collection_request,
                                                 make_expire,
                                                 make_delete,
                                                 make_rename,
                                                 make_whole};
    static request_maker *const accounts[] = {make_transfer, make_transfer, make_audit, make_read};
    static request_maker *const stills[] = {make_read};
    static const struct {
        request_maker *const *at;
        size_t count;
    } menus[] = {[KEY_STRING] = {strings, COUNT_OF(strings)},
                 [KEY_NUMBER] = {numbers, COUNT_OF(numbers)},
                 [KEY_HASH] = {hashes, COUNT_OF(hashes)},
                 [KEY_SET] = {collections, COUNT_OF(collections)},
                 [KEY_SORTED_SET] = {collections, COUNT_OF(collections)},
                 [KEY_LIST] = {collections, COUNT_OF(collections)},
                 [KEY_ACCOUNT] = {accounts, COUNT_OF(accounts)},
                 [KEY_STILL] = {stills, COUNT_OF(stills)}};
    enum key_kind kind = record->key->kind;
    menus[kind].at[mix_roll(mix, menus[kind].count)](mix, record);
}
