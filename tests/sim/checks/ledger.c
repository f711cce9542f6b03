/* Wide transactions are all or nothing, and strictly serializable with each other and with ordinary
 * commands. The last audit gives each account's order of writes, and each read its place in that
 * order. With the order in time, those must make no circle. */
#include <stdlib.h>

#include "common/alloc.h"
#include "common/hash.h"
#include "tests/sim/checks/checks.h"

/* A deal, in the graph of which must come before which. */
struct vertex {
    uint32_t entered; /* a bit for each account that has its entry */
    size_t waits;     /* for vertices before it */
    bool is_placed;
    struct buffer after; /* numbers of deals */
};

static void note_books(const struct bank *bank)
{
    struct buffer text = {0};
    for (size_t account = 0; account < bank->account_count; account++) {
        struct slice book = buffer_slice(&bank->books[account]);
        buffer_clear(&text);
        for (size_t i = 0; i < book.length; i += ENTRY_BYTES)
            buffer_printf(&text, " %u", entry_deal(book.data + i));
        world_note(bank->history->world, "%s:%s", bank->accounts[account].name, buffer_text(&text));
    }
    buffer_free(&text);
}

static void blame(const struct deal *deal, const char *why)
{
    const struct bank *bank = deal->bank;
    if (!world_has_failed(bank->history->world))
        note_books(bank);
    world_fail(bank->history->world,
               "deal %u (kind %d, %s and %s) via node%zu from %.3f to %.3f, status %u: %s",
               deal->number, deal->kind, bank->accounts[deal->from].name,
               bank->accounts[deal->to].name, deal->host, (double)deal->start_ms / 1000,
               (double)deal->end_ms / 1000, deal->status, why);
}

static bool was_flushed(const struct history *history)
{
    for (size_t i = 0; i < history->flush_count; i++) {
        int64_t database = history->flushes[i]->op.request.amount;
        if (database == DATABASE_ALL || database == BANK_DATABASE)
            return true;
    }
    return false;
}

static bool keeps_all(const struct bank *bank, const struct standard *standard)
{
    bool keeps = !standard->may_miss;
    for (size_t i = 0; i < bank->account_count; i++)
        keeps &= consistency_of(standard, &bank->accounts[i]) < CONSISTENCY_MERGED;
    return keeps;
}

static bool is_excused(const struct deal *deal, const struct standard *standard)
{
    if (deal->status == STATUS_FULL || deal->status == STATUS_VALUE_TOO_LARGE ||
        deal->status == STATUS_TRANSACTION_TOO_LARGE)
        return standard->may_refuse;
    if (deal->status == STATUS_FLUSHED)
        return deal->written != 0 && was_flushed(deal->bank->history);
    return deal->was_paused || deal->climate != CLIMATE_CALM || standard->errors == ERRORS_ANY ||
           (deal->status == STATUS_OUTCOME_UNKNOWN && standard->errors == ERRORS_UNKNOWN_OUTCOME &&
            deal->written != 0);
}

static void check_answer(const struct deal *deal, const struct standard *standard)
{
    bool is_whole = keeps_all(deal->bank, standard);
    if (deal->end_tick == 0)
        blame(deal, "it never ended");
    else if (!deal->is_cut_off && status_is_failure(deal->status) && !is_excused(deal, standard))
        blame(deal, status_text(deal->status));
    else if (deal->has_failed_command && deal->kind != DEAL_STRAY_TRANSFER && is_whole)
        blame(deal, "one of its commands failed");
    else if (deal_is_audit(deal) && deal_is_answered(deal) && deal->sum != 0 && is_whole)
        blame(deal, "a transaction is torn: the accounts do not add up");
}

static void order(struct vertex *graph, size_t first, size_t second)
{
    if (first == second)
        return;
    pack_uint(&graph[first].after, second);
    graph[second].waits++;
}

static void read_book(const struct bank *bank, size_t account, struct vertex *graph)
{
    struct slice book = buffer_slice(&bank->books[account]);
    for (size_t i = 0; i < book.length; i += ENTRY_BYTES) {
        size_t number = entry_deal(book.data + i);
        if (number >= bank->deal_count || !(bank->deals[number]->written >> account & 1)) {
            world_fail(bank->history->world, "an account has an entry that nobody wrote");
            return;
        }
        if (graph[number].entered >> account & 1)
            blame(bank->deals[number], "it was applied twice");
        graph[number].entered |= 1U << account;
        if (i > 0)
            order(graph, entry_deal(book.data + i - ENTRY_BYTES), number);
    }
}

static bool may_have_run(const struct deal *deal)
{
    return deal->is_cut_off || deal->status == STATUS_OK ||
           deal->status == STATUS_OUTCOME_UNKNOWN || deal->status == STATUS_OWNER_SILENT ||
           deal->status == STATUS_REPLICA_SILENT;
}

static void check_effect(const struct deal *deal, const struct vertex *vertex)
{
    if (vertex->entered != 0 && vertex->entered != deal->written)
        blame(deal, "a transaction is torn: only a part of it was applied");
    else if (vertex->entered != 0 && !may_have_run(deal))
        blame(deal, "it was applied, though its answer says that it was not");
    else if (vertex->entered != deal->written && deal_is_answered(deal) &&
             !deal->has_failed_command)
        blame(deal, "it was acknowledged, and is lost");
    else if (deal->kind == DEAL_WATCHED_TRANSFER && deal_is_answered(deal) &&
             deal->sightings[deal->from].length != deal->watched_length)
        blame(deal, "it ran though its watched key had changed");
}

/* An ordinary write can be read before its replica has it, and so be read and then lost. */
static bool may_see_unsafe_note(const struct deal *deal, const struct standard *standard)
{
    return deal->kind == DEAL_READ && standard->errors != ERRORS_NONE;
}

static void place_read(const struct deal *deal, size_t account, struct vertex *graph)
{
    const struct sighting *sighting = &deal->sightings[account];
    struct slice book = buffer_slice(&deal->bank->books[account]);
    if (sighting->length > 0)
        order(graph, entry_deal(book.data + sighting->length - ENTRY_BYTES), deal->number);
    if (sighting->length < book.length)
        order(graph, deal->number, entry_deal(book.data + sighting->length));
}

static void check_reads(const struct deal *deal, const struct standard *standard,
                        struct vertex *graph)
{
    for (size_t account = 0; account < deal->bank->account_count; account++) {
        const struct sighting *sighting = &deal->sightings[account];
        struct slice book = buffer_slice(&deal->bank->books[account]);
        if (!sighting->is_made || deal->is_cut_off)
            continue;
        if (sighting->length <= book.length &&
            hash_xxh3((struct slice){book.data, sighting->length}, 0) == sighting->digest)
            place_read(deal, account, graph);
        else if (!may_see_unsafe_note(deal, standard))
            blame(deal, "it read a write that was later undone");
    }
}

/* Deals are in the order of their starts. One may be placed once all before it in the graph are,
 * and all that were answered before it started. */
static const struct deal *next_to_place(const struct bank *bank, const struct vertex *graph,
                                        size_t first)
{
    uint64_t first_end = UINT64_MAX;
    for (size_t i = first; i < bank->deal_count && bank->deals[i]->start_tick < first_end; i++) {
        if (graph[i].is_placed)
            continue;
        if (graph[i].waits == 0)
            return bank->deals[i];
        if (deal_is_answered(bank->deals[i]))
            first_end = MIN(first_end, bank->deals[i]->end_tick);
    }
    return NULL;
}

static void check_order(const struct bank *bank, struct vertex *graph)
{
    for (size_t first = 0; first < bank->deal_count;) {
        const struct deal *deal = next_to_place(bank, graph, first);
        if (deal == NULL) {
            blame(bank->deals[first], "no serial order agrees with what was read, and when");
            return;
        }
        struct vertex *vertex = &graph[deal->number];
        vertex->is_placed = true;
        for (struct reader after = reader_of(buffer_slice(&vertex->after)); reader_more(&after);)
            graph[read_uint(&after)].waits--;
        while (first < bank->deal_count && graph[first].is_placed)
            first++;
    }
}

static void check_locks_are_gone(struct world *world)
{
    for (const struct sim_node *node = world->nodes; node < world->nodes + HOSTS_MAX; node++) {
        if (node_is_up(node) && !LIST_EMPTY(&store_locks(node->keyspace.store)->all))
            world_fail(world, "%s still holds a lock", node->name);
    }
}

void check_ledger(const struct bank *bank, const struct standard *standard)
{
    struct world *world = bank->history->world;
    struct vertex *graph = must_calloc(bank->deal_count, sizeof *graph);
    const struct deal *last_audit = bank->deals[bank->deal_count - 1];
    check_locks_are_gone(world);
    for (size_t i = 0; i < bank->deal_count; i++)
        check_answer(bank->deals[i], standard);
    if (!deal_is_answered(last_audit))
        blame(last_audit, "the last audit failed");
    for (size_t account = 0; account < bank->account_count; account++)
        read_book(bank, account, graph);
    if (!world_has_failed(world) && keeps_all(bank, standard) && !was_flushed(bank->history)) {
        for (size_t i = 0; i < bank->deal_count; i++) {
            check_effect(bank->deals[i], &graph[i]);
            check_reads(bank->deals[i], standard, graph);
        }
        check_order(bank, graph);
    }
    for (size_t i = 0; i < bank->deal_count; i++)
        buffer_free(&graph[i].after);
    free(graph);
}
