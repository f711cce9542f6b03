#include "tests/sim/history.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/alloc.h"

enum {
    /* A write whose outcome is unknown can take effect this long after its client was told so. */
    LATE_EFFECT_MS = 1100,
    EXPIRY_TOLERANCE_MS = 1000,
};

/* The records of one key, with the flushes that concern it, in the order of their starts. */
struct trail {
    struct history *history;
    const struct standard *standard;
    struct record **at;
    size_t count;
};

void history_free(struct history *history)
{
    for (size_t i = 0; i < history->count; i++) {
        buffer_free(&history->records[i]->value_text);
        free(history->records[i]);
    }
    free(history->records);
}

static unsigned code_of(const struct record *record)
{
    return record->op.request.code;
}

static bool is_answered(const struct record *record)
{
    return !record->is_cut_off && !status_is_failure(record->status);
}

static bool may_have_written(const struct record *record)
{
    return code_of(record) != OP_GET && record->status != STATUS_UNMET &&
           (record->is_cut_off ||
            (record->status != STATUS_TOO_FEW_MEMBERS && record->status != STATUS_NO_OWNER));
}

static bool has_written(const struct record *record)
{
    return is_answered(record) && may_have_written(record);
}

/* Whether `a` must take effect first: it ended before `b` began, or is ahead on one connection. */
static bool precedes(const struct record *a, const struct record *b)
{
    bool is_ahead = a->client == b->client && a->key == b->key && a->number < b->number;
    return is_answered(a) && (a->end_tick < b->start_tick || (is_ahead && is_answered(b)));
}

static void condemn(const struct trail *trail, const struct record *record, const char *why)
{
    struct world *world = trail->history->world;
    for (size_t i = 0; !world_has_failed(world) && i < trail->count; i++) {
        const struct record *each = trail->at[i];
        world_note(world,
                   "%c #%zu client %zu op %u/%u from %.3f to %.3f: status %u%s, value %" PRId64
                   ", version %" PRIx64,
                   each == record ? '>' : ' ', each->number + 1, each->client, code_of(each),
                   each->op.request.options, (double)each->start_ms / 1000,
                   (double)each->end_ms / 1000, each->status, each->is_cut_off ? " (cut off)" : "",
                   each->value, each->version);
    }
    world_fail(world, "#%zu on %s, at %.3f: %s", record->number + 1, record->key_text,
               (double)record->start_ms / 1000, why);
}

/* Whether an acknowledged write came wholly after `write` and wholly before `read`.
 * NULL stands for the empty start. */
static bool is_superseded(const struct trail *trail, const struct record *write,
                          const struct record *read)
{
    for (size_t i = 0; i < trail->count && trail->at[i] != read; i++) {
        const struct record *later = trail->at[i];
        if (later == write || !has_written(later) || !precedes(later, read))
            continue;
        if (write == NULL)
            return true;
        uint64_t slack_ms = trail->standard->slack_ms + (is_answered(write) ? 0 : LATE_EFFECT_MS);
        if (slack_ms > 0 ? write->end_ms + slack_ms < later->start_ms : precedes(write, later))
            return true;
    }
    return false;
}

static bool could_be_seen(const struct trail *trail, const struct record *write,
                          const struct record *read)
{
    return may_have_written(write) && !precedes(read, write) &&
           (trail->standard->may_lose || !is_superseded(trail, write, read));
}

static bool could_be_absent(const struct trail *trail, const struct record *read)
{
    for (size_t i = 0; i < trail->count; i++) {
        const struct record *write = trail->at[i];
        uint64_t ttl_ms = (uint64_t)write->op.request.expiry_ms;
        bool may_have_expired =
            ttl_ms != 0 && read->end_ms + EXPIRY_TOLERANCE_MS >= write->start_ms + ttl_ms;
        if ((code_of(write) != OP_SET || may_have_expired) && could_be_seen(trail, write, read))
            return true;
    }
    return !is_superseded(trail, NULL, read);
}

static void check_read(const struct trail *trail, const struct record *read)
{
    if (read->status == STATUS_MISS) {
        if (!trail->standard->may_miss && !could_be_absent(trail, read))
            condemn(trail, read, "an acknowledged write is missing");
        return;
    }
    const struct history *history = trail->history;
    const struct record *write =
        (uint64_t)read->value - 1 < history->count ? history->records[read->value - 1] : NULL;
    if (write == NULL || write->key != read->key || code_of(write) != OP_SET) {
        condemn(trail, read, "it read a value that was never written to it");
        return;
    }
    uint64_t ttl_ms = (uint64_t)write->op.request.expiry_ms;
    if (!could_be_seen(trail, write, read))
        condemn(trail, read, "it read a stale value");
    else if (ttl_ms != 0 &&
             read->start_ms > write->end_ms + ttl_ms + EXPIRY_TOLERANCE_MS + LATE_EFFECT_MS)
        condemn(trail, read, "it read an expired value");
}

static void check_count(const struct trail *trail, const struct record *record)
{
    int64_t least = code_of(record) == OP_INCREMENT;
    int64_t most = 0;
    for (size_t i = 0; i < trail->count; i++) {
        const struct record *other = trail->at[i];
        least += has_written(other) && precedes(other, record);
        most += may_have_written(other) && !precedes(record, other);
        if (trail->standard->counts_exactly && other != record && has_written(other) &&
            has_written(record) && other->value == record->value)
            condemn(trail, record, "two increments gave the same number");
    }
    if (record->value > most)
        condemn(trail, record, "an increment was applied twice");
    else if (record->value < least && trail->standard->counts_exactly)
        condemn(trail, record, "an acknowledged increment is missing");
}

static int compare_versions(const void *a, const void *b)
{
    uint64_t x = (*(struct record *const *)a)->version;
    uint64_t y = (*(struct record *const *)b)->version;
    return (x > y) - (x < y);
}

/* The key's value after a write; 0 for none. */
static int64_t value_after(const struct record *write)
{
    if (write == NULL || code_of(write) == OP_DELETE)
        return 0;
    return code_of(write) == OP_SET ? (int64_t)write->number + 1 : write->value;
}

/* Whether the operation gives its result on a key with this value. */
static bool fits(const struct record *record, int64_t value)
{
    uint32_t options = record->op.request.options;
    switch (code_of(record)) {
    case OP_GET:
        return record->value == value;
    case OP_INCREMENT:
        return record->value == value + 1;
    case OP_DELETE:
        return (record->status == STATUS_OK) == (value != 0);
    default:
        return (record->status == STATUS_UNMET) ==
               ((options & (value != 0 ? OPTION_IF_ABSENT : OPTION_IF_PRESENT)) != 0);
    }
}

/* The versions suggest an order for the writes. It proves the history linearizable if each write
 * fits there, and each read fits at some point that is no earlier than all that precedes it. */
static void check_linearizable(const struct trail *trail)
{
    struct record **writes = must_calloc(trail->count + 1, sizeof(struct record *));
    size_t count = 1;
    for (size_t i = 0; i < trail->count; i++) {
        if (has_written(trail->at[i]))
            writes[count++] = trail->at[i];
    }
    qsort(writes + 1, count - 1, sizeof(struct record *), compare_versions);
    for (size_t place = 1; place < count; place++)
        writes[place]->place = place;

    for (size_t i = 0; i < trail->count; i++) {
        struct record *record = trail->at[i];
        size_t floor = 0;
        for (size_t k = 0; k < i; k++) {
            if (precedes(trail->at[k], record))
                floor = MAX(floor, trail->at[k]->place);
        }
        if (has_written(record)) {
            if (record->place <= floor || !fits(record, value_after(writes[record->place - 1])))
                condemn(trail, record, "this write is not linearizable");
            continue;
        }
        for (record->place = floor;
             record->place < count && !fits(record, value_after(writes[record->place]));)
            record->place++;
        if (record->place == count)
            condemn(trail, record, "this read is not linearizable");
    }
    free(writes);
}

static void check_trail(const struct trail *trail, enum key_kind kind)
{
    bool is_flushed = false;
    for (size_t i = 0; i < trail->count; i++) {
        const struct record *record = trail->at[i];
        is_flushed |= record->key == ALL_KEYS;
        if (!record->is_judged || !is_answered(record))
            continue;
        if (kind == KEY_COUNTER)
            check_count(trail, record);
        else if (code_of(record) == OP_GET)
            check_read(trail, record);
    }
    if (trail->standard->is_linearizable && kind != KEY_FLEETING && !is_flushed)
        check_linearizable(trail);
}

static void check_outcome(struct history *history, const struct standard *standard,
                          struct record *record)
{
    struct trail alone = {history, standard, &record, 1};
    bool is_excused = record->is_cut_off || record->was_paused || standard->may_fail ||
                      (record->status == STATUS_OUTCOME_UNKNOWN && !standard->is_linearizable &&
                       (record->op.request.traits & TRAIT_ONCE));
    if (record->end_tick == 0)
        condemn(&alone, record, "it never ended");
    else if (status_is_failure(record->status) && !is_excused && record->is_judged)
        condemn(&alone, record, status_text(record->status));
    else if (code_of(record) == OP_COUNT && is_answered(record) && record->is_judged &&
             !standard->may_miss && record->value != (int64_t)history->still_keys)
        condemn(&alone, record, "it miscounted the keys");
}

static int compare_keys(const void *a, const void *b)
{
    const struct record *x = *(struct record *const *)a;
    const struct record *y = *(struct record *const *)b;
    return x->key != y->key ? x->key - y->key : (x->number > y->number) - (x->number < y->number);
}

void history_check(struct history *history, const struct standard *standard)
{
    struct record **sorted = must_calloc(history->count, sizeof(struct record *));
    struct trail trail = {history, standard, must_calloc(history->count, sizeof(struct record *)),
                          0};
    size_t count = 0;
    size_t flushes = 0;
    for (size_t i = 0; i < history->count; i++) {
        check_outcome(history, standard, history->records[i]);
        if (code_of(history->records[i]) != OP_COUNT)
            sorted[count++] = history->records[i];
        flushes += code_of(history->records[i]) == OP_FLUSH;
    }
    qsort(sorted, count, sizeof(struct record *), compare_keys);

    for (size_t next = flushes; next < count;) {
        const struct record *first = sorted[next];
        size_t flush = first->op.request.key.database == 0 ? 0 : flushes;
        for (trail.count = 0;
             flush < flushes || (next < count && sorted[next]->key == first->key);) {
            bool has_own = next < count && sorted[next]->key == first->key;
            bool flush_is_next =
                flush < flushes && (!has_own || sorted[flush]->number < sorted[next]->number);
            trail.at[trail.count++] = sorted[flush_is_next ? flush++ : next++];
        }
        check_trail(&trail, first->kind);
    }
    free(trail.at);
    free(sorted);
}
