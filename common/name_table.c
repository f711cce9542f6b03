/* Linear hashing. With n buckets, a hash picks one by as many low bits as n needs, or by one bit
 * fewer where that bucket is yet to be made. */
#include "common/name_table.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/hash.h"

enum {
    OVERHEAD_BYTES = 32, /* a name's share of the buckets, and the allocator's header */
    SPARSE_RATIO = 3,    /* of buckets to names, at which the table shrinks */
};

static size_t total_bytes;

size_t name_tables_total_bytes(void)
{
    return total_bytes;
}

size_t name_cost(struct slice text)
{
    return sizeof(struct name_entry) + text.length + OVERHEAD_BYTES;
}

static size_t name_bytes(const struct name_entry *name)
{
    return name_cost(name_text(name)) + (name->holder_capacity - 1) * sizeof(struct holder);
}

static void account(struct name_table *table, size_t added, size_t removed)
{
    table->bytes += added - removed;
    total_bytes += added - removed;
}

static struct name_entry **bucket_of(const struct name_table *table, uint32_t hash)
{
    size_t place = hash & (table->bucket_capacity - 1);
    return &table
                ->buckets[place < table->bucket_count ? place : place - table->bucket_capacity / 2];
}

static void chain(struct name_table *table, struct name_entry *name)
{
    struct name_entry **bucket = bucket_of(table, name->hash);
    name->chain = *bucket;
    *bucket = name;
}

static void chain_all(struct name_table *table, struct name_entry *name)
{
    for (struct name_entry *next; name != NULL; name = next) {
        next = name->chain;
        chain(table, name);
    }
}

static void set_capacity(struct name_table *table, size_t capacity)
{
    table->buckets = must_realloc(table->buckets, capacity, sizeof(struct name_entry *));
    table->bucket_capacity = capacity;
}

static void add_bucket(struct name_table *table)
{
    if (table->bucket_count == table->bucket_capacity)
        set_capacity(table, MAX(2 * table->bucket_capacity, 1));
    table->buckets[table->bucket_count] = NULL;
    struct name_entry **split = &table->buckets[table->bucket_count++ - table->bucket_capacity / 2];
    struct name_entry *names = *split;
    *split = NULL;
    chain_all(table, names);
}

static void remove_bucket(struct name_table *table)
{
    struct name_entry *names = table->buckets[--table->bucket_count];
    if (table->bucket_count == table->bucket_capacity / 2)
        set_capacity(table, table->bucket_count);
    chain_all(table, names);
}

static struct name_entry *find(const struct name_table *table, struct slice text, uint32_t hash)
{
    struct name_entry *name = table->count > 0 ? *bucket_of(table, hash) : NULL;
    while (name != NULL && (name->hash != hash || !slice_equal(name_text(name), text)))
        name = name->chain;
    return name;
}

struct name_entry *name_table_find(const struct name_table *table, struct slice text)
{
    return table->count > 0 ? find(table, text, (uint32_t)hash_xxh3(text, table->seed)) : NULL;
}

static struct name_entry *add(struct name_table *table, struct slice text, uint32_t hash)
{
    struct name_entry *name = must_malloc(sizeof *name + text.length);
    *name = (struct name_entry){.previous = table->last,
                                .holders = &name->only,
                                .holder_capacity = 1,
                                .hash = hash,
                                .length = (uint32_t)text.length};
    if (text.length > 0)
        memcpy(name->bytes, text.data, text.length);
    *(table->last != NULL ? &table->last->next : &table->first) = name;
    table->last = name;
    if (++table->count > table->bucket_count)
        add_bucket(table);
    chain(table, name);
    account(table, name_bytes(name), 0);
    return name;
}

static void make_room_for_holder(struct name_table *table, struct name_entry *name)
{
    bool was_inline = name->holders == &name->only;
    account(table, name->holder_capacity * sizeof(struct holder), 0);
    name->holder_capacity *= 2;
    name->holders = must_realloc(was_inline ? NULL : name->holders, name->holder_capacity,
                                 sizeof(struct holder));
    if (was_inline)
        name->holders[0] = name->only;
}

struct holder *name_holder(const struct name_entry *name, uint64_t id)
{
    for (size_t i = 0; name != NULL && i < name->holder_count; i++) {
        if (name->holders[i].id == id)
            return &name->holders[i];
    }
    return NULL;
}

uint64_t name_total(const struct name_entry *name)
{
    uint64_t total = 0;
    for (size_t i = 0; name != NULL && i < name->holder_count; i++)
        total += name->holders[i].value;
    return total;
}

struct holder *name_table_hold(struct name_table *table, struct slice text, uint64_t id)
{
    uint32_t hash = (uint32_t)hash_xxh3(text, table->seed);
    struct name_entry *name = find(table, text, hash);
    struct holder *holder = name_holder(name, id);
    if (holder != NULL)
        return holder;
    if (name == NULL)
        name = add(table, text, hash);
    else if (name->holder_count == name->holder_capacity)
        make_room_for_holder(table, name);
    holder = &name->holders[name->holder_count++];
    *holder = (struct holder){id, 0};
    return holder;
}

bool name_table_release(struct name_table *table, struct name_entry *name, struct holder *holder)
{
    *holder = name->holders[--name->holder_count];
    if (name->holder_count > 0)
        return false;
    name_table_remove(table, name);
    return true;
}

static void free_name(struct name_table *table, struct name_entry *name)
{
    account(table, 0, name_bytes(name));
    if (name->holders != &name->only)
        free(name->holders);
    free(name);
}

void name_table_remove(struct name_table *table, struct name_entry *name)
{
    struct name_entry **link = bucket_of(table, name->hash);
    while (*link != name)
        link = &(*link)->chain;
    *link = name->chain;
    *(name->previous != NULL ? &name->previous->next : &table->first) = name->next;
    *(name->next != NULL ? &name->next->previous : &table->last) = name->previous;
    if (table->cursor == name)
        table->cursor = name->next;
    free_name(table, name);
    table->count--;
    while (table->bucket_count > SPARSE_RATIO * table->count + 1)
        remove_bucket(table);
}

void name_table_clear(struct name_table *table)
{
    for (struct name_entry *name = table->first, *next; name != NULL; name = next) {
        next = name->next;
        free_name(table, name);
    }
    free(table->buckets);
    *table = (struct name_table){.seed = table->seed};
}
