#include "node/commit/journal.h"

#include "common/alloc.h"
#include "node/commit/items.h"
#include "node/ops/ops.h"

enum {
    /* The writes and their undoing go to followers in one record. */
    JOURNAL_BYTES_MAX = VALUE_BYTES_MAX / 8
};

static void on_use(struct key_watcher *watcher, const struct key *key,
                   const struct request *request)
{
    struct journal *journal = CONTAINER_OF(watcher, struct journal, watcher);
    struct keyspace *keyspace = journal->keyspace;
    if (!(request->traits & TRAIT_WRITES) || journal->is_overflowing ||
        key->bytes.length > KEY_BYTES_MAX)
        return;
    struct key_note *note = key_table_add(&journal->keys, key);
    if (note->marks != 0)
        return;
    note->marks = 1;
    struct entry entry = {.key = *key};
    store_peek(keyspace->store, key, &entry);
    note->token = entry.version;
    /* It comes back as a new value, or it would not outrank what it undoes. */
    entry.origin = entry_origin(&entry);
    entry.token = 0;
    size_t bytes = buffer_length(&journal->items);
    journal->is_overflowing =
        bytes > keyspace->max_value || bytes + entry.value.length > JOURNAL_BYTES_MAX;
    if (!journal->is_overflowing)
        item_write(&journal->items, &entry, 0, SIZE_MAX);
}

void journal_open(struct journal *journal, struct keyspace *keyspace)
{
    *journal = (struct journal){{on_use}, keyspace};
    keyspace->watcher = &journal->watcher;
}

static void undo(struct journal *journal)
{
    struct keyspace *keyspace = journal->keyspace;
    struct reader reader = reader_of(buffer_slice(&journal->items));
    const struct key_note *note;
    for (size_t i = 0; (note = key_table_at(&journal->keys, i)) != NULL; i++) {
        struct entry old;
        struct entry now = {0};
        item_read(&reader, keyspace->store, 0, &old);
        store_peek(keyspace->store, &old.key, &now);
        if (now.version != note->token)
            ops_restore(keyspace, old);
    }
}

void journal_close(struct journal *journal, bool undoes)
{
    journal->keyspace->watcher = NULL;
    if (undoes)
        undo(journal);
    key_table_free(&journal->keys);
    buffer_free(&journal->items);
}
