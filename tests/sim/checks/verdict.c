#include <inttypes.h>

#include "tests/sim/checks/checks.h"

static void note_record(const struct record *record, char mark)
{
    const struct request *request = &record->op.request;
    world_note(record->history->world,
               "%c #%zu op %u/%#x (%" PRId64 ", %" PRId64
               " ms) via node%zu from %.3f to %.3f: status %u, number %" PRId64 "%s",
               mark, record->number, request->code, request->options, request->amount,
               request->expiry_ms, record->host, (double)record->start_ms / 1000,
               (double)record->end_ms / 1000, record->status, record->number_told,
               record->is_cut_off ? " (cut off)" : "");
}

static void describe_state(struct buffer *out, const struct key_state *state)
{
    buffer_printf(out, "%" PRIx64, state->version);
    if (!state->exists)
        buffer_add_text(out, " (missing)");
    else
        buffer_printf(out, " (value %04x, token %" PRIx64 ", deadline %.3f)",
                      (unsigned)(state->digest & 0xffff), state->token,
                      (double)state->deadline_ms / 1000);
}

static void note_access(const struct access *access)
{
    struct buffer text = {0};
    describe_state(&text, &access->before);
    if (access->has_written) {
        buffer_add_text(&text, ", left ");
        describe_state(&text, &access->after);
    }
    world_note(access->run->record->history->world, "      node%zu at %.3f found %s",
               access->run->host, (double)access->run->ms / 1000, buffer_text(&text));
    buffer_free(&text);
}

void condemn(const struct record *record, const struct sim_key *key, const char *why)
{
    const struct history *history = record->history;
    if (world_has_failed(history->world))
        return;
    for (size_t i = 0; i < history->flush_count; i++)
        note_record(history->flushes[i], 'F');
    for (size_t i = 0; key != NULL && i < key->access_count; i++) {
        const struct record *each = key->accesses[i]->run->record;
        note_record(each, each == record ? '>' : ' ');
        note_access(key->accesses[i]);
    }
    note_record(record, '!');
    world_fail(history->world, "#%zu on %s, at %.3f: %s", record->number,
               key != NULL ? key->name : "all keys", (double)record->start_ms / 1000, why);
}
