#include "tests/sim/clients/bank.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"
#include "node/commit/items.h"
#include "node/redis/session/nested.h"

static bool shares_position(const struct bank *bank, size_t account)
{
    uint32_t (*position)(struct slice key) = bank->history->world->options.ring.hash->key_position;
    for (size_t i = 0; i < account; i++) {
        if (position(slice_of(bank->accounts[i].name)) ==
            position(slice_of(bank->accounts[account].name)))
            return true;
    }
    return false;
}

void bank_init(struct bank *bank, struct history *history, size_t account_count, uint64_t seed)
{
    *bank = (struct bank){history, seed, .account_count = account_count};
    for (size_t i = 0; i < account_count; i++) {
        struct sim_key *account = &bank->accounts[i];
        account->database = BANK_DATABASE;
        do
            snprintf(account->name, sizeof account->name, "acct%u",
                     random_below(&bank->random, 1000));
        while (shares_position(bank, i));
    }
}

void bank_free(struct bank *bank)
{
    for (size_t i = 0; i < bank->deal_count; i++)
        free(bank->deals[i]);
    for (size_t i = 0; i < bank->account_count; i++)
        buffer_free(&bank->books[i]);
}

static struct slice name_of(const struct deal *deal, size_t account)
{
    return slice_of(deal->bank->accounts[account].name);
}

static void sight(struct deal *deal, size_t account, struct slice book)
{
    deal->sightings[account] = (struct sighting){true, book.length, hash_xxh3(book, 0)};
    for (size_t i = ENTRY_BYTES; i <= book.length; i += ENTRY_BYTES)
        deal->sum += (signed char)book.data[i - 1];
    if (deal_is_audit(deal)) {
        buffer_clear(&deal->bank->books[account]);
        buffer_add(&deal->bank->books[account], book);
    }
}

/* Takes a line such as "$12" or "*3" off a reply, and gives its number. */
static long take_header(struct slice *reply)
{
    const char *end = memchr(reply->data, '\n', reply->length);
    long number = strtol(reply->data + 1, NULL, 10);
    *reply = slice_from(*reply, (size_t)(end + 1 - reply->data));
    return number;
}

/* The first reply is always an array of the accounts that it uses. */
static void read_replies(struct deal *deal, struct slice packed)
{
    for (struct reader reader = reader_of(packed); reader_more(&reader);)
        deal->has_failed_command |= read_bytes(&reader).data[0] == '-';
    if (deal->has_failed_command)
        return;
    struct reader reader = reader_of(packed);
    struct slice reply = read_bytes(&reader);
    long count = take_header(&reply);
    for (long i = 0; i < count; i++) {
        long length = take_header(&reply);
        size_t account = deal_is_audit(deal) ? (size_t)i : i == 0 ? deal->from : deal->to;
        sight(deal, account, (struct slice){reply.data, (size_t)MAX(length, 0)});
        reply = slice_from(reply, length < 0 ? 0 : (size_t)length + 2);
    }
}

static void submit(struct deal *deal)
{
    deal->op.request.value = buffer_slice(&deal->value);
    deal->op.request.traits = 0;
    world_submit(deal->bank->history->world, deal->host, &deal->op);
}

#define COMMAND(deal, ...)                                                                         \
    add_command(deal, (struct slice[]){__VA_ARGS__},                                               \
                sizeof(struct slice[]){__VA_ARGS__} / sizeof(struct slice))

static void add_command(struct deal *deal, const struct slice *words, size_t count)
{
    words_pack(&deal->value, words, count);
    pack_uint(&deal->value, BANK_DATABASE);
}

static struct slice make_entry(const struct deal *deal, int amount, char entry[ENTRY_BYTES])
{
    entry[0] = (char)(deal->number >> 8);
    entry[1] = (char)deal->number;
    entry[2] = (char)amount;
    return (struct slice){entry, ENTRY_BYTES};
}

static void pack_transfer(struct deal *deal, struct slice watches)
{
    static const char script[] =
        "local found = redis.call('mget', KEYS[1], KEYS[2]) redis.call('append', KEYS[1], ARGV[1]) "
        "redis.call('set', KEYS[2], (found[2] or '') .. ARGV[2]) "
        "redis.call('expire', KEYS[2], 1000000) return found";
    static const char stray_script[] =
        "local first = redis.call('get', KEYS[1]) redis.call('append', KEYS[1], ARGV[1]) "
        "local second = redis.call('get', ARGV[3]) redis.call('append', ARGV[3], ARGV[2]) "
        "return {first, second}";
    int amount = 1 + (int)random_below(&deal->bank->random, 100);
    struct slice debit = make_entry(deal, -amount, (char[ENTRY_BYTES]){0});
    struct slice credit = make_entry(deal, amount, (char[ENTRY_BYTES]){0});
    struct slice from = name_of(deal, deal->from);
    struct slice to = name_of(deal, deal->to);
    deal->op.request.code = OP_WIDE_TRANSACTION;
    deal->op.request.flags = RESP2;
    pack_bytes(&deal->value, watches);
    if (deal->kind == DEAL_SCRIPT_TRANSFER) {
        COMMAND(deal, slice_of("eval"), slice_of(script), slice_of("2"), from, to, debit, credit);
    } else if (deal->kind == DEAL_STRAY_TRANSFER) {
        deal->op.request.code = OP_TRANSACTION;
        deal->op.request.options = OPTION_MAY_STRAY;
        COMMAND(deal, slice_of("eval"), slice_of(stray_script), slice_of("1"), from, debit, credit,
                to);
    } else {
        COMMAND(deal, slice_of("mget"), from, to);
        COMMAND(deal, slice_of("append"), from, debit);
        COMMAND(deal, slice_of("append"), to, credit);
    }
}

static void pack_audit(struct deal *deal)
{
    struct slice words[3 + ACCOUNTS_MAX] = {
        slice_of("eval_ro"), slice_of("return redis.call('mget', unpack(ARGV))"), slice_of("0")};
    size_t count = deal->kind == DEAL_SCRIPT_AUDIT ? 3 : 1;
    if (deal->kind == DEAL_AUDIT)
        words[0] = slice_of("mget");
    for (size_t i = 0; i < deal->bank->account_count; i++)
        words[count++] = name_of(deal, i);
    deal->op.request.code = OP_WIDE_TRANSACTION;
    deal->op.request.flags = RESP2;
    pack_bytes(&deal->value, slice_of(""));
    add_command(deal, words, count);
}

static void end(struct deal *deal, const struct result *result)
{
    struct history *history = deal->bank->history;
    const struct sim_node *entry = &history->world->nodes[deal->host];
    deal->end_tick = ++history->tick;
    deal->end_ms = history->world->agenda.now_ms;
    deal->is_cut_off = !node_is_up(entry);
    deal->was_paused = entry->paused_ms >= deal->start_ms && deal->end_ms - deal->start_ms >= 1000;
    deal->status = result->status == STATUS_MISS ? STATUS_OK : result->status;
    if (deal->status == STATUS_OK && deal->kind == DEAL_READ)
        sight(deal, deal->from, result->value);
    else if (deal->status == STATUS_OK && deal->kind != DEAL_NOTE)
        read_replies(deal, result->value);
    if (history->world->options.is_verbose)
        printf("%8.3f     deal %u (kind %d, %s and %s) from %.3f: status %u, sum %ld\n",
               (double)deal->end_ms / 1000, deal->number, deal->kind,
               deal->bank->accounts[deal->from].name, deal->bank->accounts[deal->to].name,
               (double)deal->start_ms / 1000, deal->status, (long)deal->sum);
    deal->bank->running--;
    buffer_free(&deal->value);
}

/* A second request goes straight to the coordinator, which does not use the cluster at once. */
static void on_done(struct op *op, const struct result *result)
{
    struct deal *deal = CONTAINER_OF(op, struct deal, op);
    if (result->status == STATUS_STRAYED) {
        op->request.code = OP_WIDE_TRANSACTION;
    } else if (op->request.code == OP_INSPECT && !status_is_failure(result->status)) {
        struct buffer watches = {0};
        key_term_write(&watches, &op->request.key, result->version);
        deal->watched_length = (size_t)result->number;
        pack_transfer(deal, buffer_slice(&watches));
        buffer_free(&watches);
    } else {
        end(deal, result);
        return;
    }
    submit(deal);
}

struct deal *bank_deal_between(struct bank *bank, struct deal terms)
{
    struct deal *deal = bank->deals[bank->deal_count] = must_malloc(sizeof *deal);
    *deal = terms;
    deal->bank = bank;
    deal->number = (uint16_t)bank->deal_count++;
    deal->start_tick = ++bank->history->tick;
    deal->start_ms = bank->history->world->agenda.now_ms;
    deal->op =
        (struct op){{.key = {name_of(deal, deal->from), .database = BANK_DATABASE}}, on_done};
    if (deal->kind <= DEAL_STRAY_TRANSFER)
        deal->written = 1U << deal->from | 1U << deal->to;
    if (deal->kind == DEAL_WATCHED_TRANSFER) {
        deal->op.request.code = OP_INSPECT;
    } else if (deal->kind == DEAL_READ) {
        deal->op.request.code = OP_GET;
    } else if (deal->kind == DEAL_NOTE) {
        deal->op.request.code = OP_APPEND;
        deal->written = 1U << deal->from;
        buffer_add(&deal->value, make_entry(deal, 0, (char[ENTRY_BYTES]){0}));
    } else if (deal_is_audit(deal)) {
        pack_audit(deal);
    } else {
        pack_transfer(deal, slice_of(""));
    }
    bank->running++;
    submit(deal);
    return deal;
}

struct deal *bank_deal(struct bank *bank, enum deal_kind kind, size_t host, enum climate climate)
{
    size_t from = random_below(&bank->random, bank->account_count);
    size_t to =
        (from + 1 + random_below(&bank->random, bank->account_count - 1)) % bank->account_count;
    return bank_deal_between(
        bank,
        (struct deal){.kind = kind, .host = host, .from = from, .to = to, .climate = climate});
}
