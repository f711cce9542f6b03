#include "node/commit/key_table.h"

#include "common/alloc.h"

enum {
    SLOTS_MIN = 16
};

static size_t note_count(const struct key_table *table)
{
    return buffer_length(&table->notes) / sizeof(struct key_note);
}

static size_t slot_count(const struct key_table *table)
{
    return buffer_length(&table->slots) / sizeof(uint32_t);
}

struct key_note *key_table_at(const struct key_table *table, size_t index)
{
    return index < note_count(table) ? (struct key_note *)(void *)table->notes.memory + index
                                     : NULL;
}

struct key key_table_key(const struct key_table *table, const struct key_note *note)
{
    return (struct key){{buffer_slice(&table->keys).data + note->offset, note->length},
                        .hash = note->hash,
                        .database = note->database};
}

/* A slot holds a note's index plus one, or 0. */
static uint32_t *slot_of(const struct key_table *table, const struct key *key)
{
    uint32_t *slots = (uint32_t *)(void *)table->slots.memory;
    size_t mask = slot_count(table) - 1;
    for (size_t place = key->hash & mask;; place = (place + 1) & mask) {
        const struct key_note *note = key_table_at(table, (size_t)slots[place] - 1);
        if (note == NULL || (note->hash == key->hash && note->database == key->database &&
                             slice_equal(key_table_key(table, note).bytes, key->bytes)))
            return &slots[place];
    }
}

static void grow(struct key_table *table)
{
    size_t bytes = MAX(2 * slot_count(table), SLOTS_MIN) * sizeof(uint32_t);
    buffer_clear(&table->slots);
    memset(buffer_reserve(&table->slots, bytes), 0, bytes);
    buffer_commit(&table->slots, bytes);
    const struct key_note *note;
    for (uint32_t i = 0; (note = key_table_at(table, i)) != NULL; i++) {
        struct key key = key_table_key(table, note);
        *slot_of(table, &key) = i + 1;
    }
}

struct key_note *key_table_find(const struct key_table *table, const struct key *key)
{
    return slot_count(table) > 0 ? key_table_at(table, (size_t)*slot_of(table, key) - 1) : NULL;
}

struct key_note *key_table_add(struct key_table *table, const struct key *key)
{
    if (2 * note_count(table) >= slot_count(table))
        grow(table);
    uint32_t *slot = slot_of(table, key);
    if (*slot == 0) {
        struct key_note note = {buffer_length(&table->keys), (uint32_t)key->bytes.length, key->hash,
                                key->database};
        buffer_append(&table->notes, &note, sizeof note);
        buffer_add(&table->keys, key->bytes);
        *slot = (uint32_t)note_count(table);
    }
    return (struct key_note *)(void *)table->notes.memory + (*slot - 1);
}

size_t key_table_bytes(const struct key_table *table)
{
    return buffer_length(&table->notes) + buffer_length(&table->keys) +
           buffer_length(&table->slots);
}

void key_table_free(struct key_table *table)
{
    buffer_free(&table->notes);
    buffer_free(&table->keys);
    buffer_free(&table->slots);
}
