/* Numbers are little-endian. A small hash is a list, rewritten on each change:
 *
 *   | 0, 1 | name length, 2 | value length, 2 | name | value | ...
 *
 * A large one is a chained hash table with room to spare, changed in place:
 *
 *   | bucket bits, 1 | seed, 4 | count, 4 | used, 4 | garbage, 4 | buckets, 4 each | fields | room
 * | field:  | next, 4 | name length, 4 | value length, 4 | name | value |
 *
 * A bucket and `next` hold offsets. Each `next` points backwards, so every chain ends; a deleted
 * field has REMOVED there. A bucket is picked by the top bits of the name's hash.
 *
 * A *long* table is one that would take too long to write afresh. It is given buckets for all the
 * fields that it may come to have, its room grows and shrinks at the end, and each change compacts
 * a little of it. Compaction slides fields down over a gap, which is itself a deleted field, so the
 * table is an ordinary one at every step. The last 4 bytes of the room hold the gap's offset, or 0.
 * Whoever does not know that leaves them alone, or covers them with a field. */
#include "node/types/fields.h"

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"
#include "common/record.h"

#define REMOVED UINT32_MAX

enum {
    LIST_COUNT_MAX = 128,
    LIST_BYTES_MAX = 4096,
    LIST_HEAD_BYTES = 4,
    TABLE_HEAD_BYTES = 12,
    BUCKET_BITS_MAX = 28,
    FIELDS_PER_BUCKET_MAX = 2,
    LONG_BYTES_MAX = 256 << 10, /* of fields and room; less where values may not be long */
    LONGS_PER_VALUE = 32,
    LONG_BUCKET_BITS_MAX = 19,
    LONG_FIELDS_PER_BUCKET = 8, /* once it has grown as far as it may */
    LONG_FIELDS_PER_BUCKET_MAX = 32,
    LONG_ROOM_DIVISOR = 16,
    GAP_OFFSET_BYTES = 4,
    PICK_TRIES_MAX = 256,
    COMPACTION_PACE = 4, /* bytes that are passed for each that is added or deleted */
    AT_SEED = 1,
    AT_COUNT = 5,
    AT_USED = 9,
    AT_GARBAGE = 13,
    AT_BUCKETS = 17,
};

static uint32_t load(const struct fields *fields, size_t offset, size_t width)
{
    uint32_t number = 0;
    while (width-- > 0)
        number = number << 8 | (unsigned char)fields->bytes.data[offset + width];
    return number;
}

static void store_bytes(struct fields *fields, size_t offset, struct slice bytes)
{
    if (bytes.length == 0)
        return;
    if (!fields->is_rebuilt) {
        pack_uint(&fields->splices, offset);
        pack_bytes(&fields->splices, bytes);
    }
    memmove((char *)fields->bytes.data + offset, bytes.data, bytes.length);
}

static void store(struct fields *fields, size_t offset, size_t width, size_t number)
{
    const unsigned char bytes[4] = {(uint8_t)number, (uint8_t)(number >> 8),
                                    (uint8_t)(number >> 16), (uint8_t)(number >> 24)};
    store_bytes(fields, offset, (struct slice){(const char *)bytes, width});
}

static bool is_table(const struct fields *fields)
{
    return fields->bucket_bits > 0;
}

static size_t table_start(unsigned bucket_bits)
{
    return AT_BUCKETS + ((size_t)4 << bucket_bits);
}

static size_t long_bytes(const struct fields *fields)
{
    return MIN(fields->bytes_max / LONGS_PER_VALUE, LONG_BYTES_MAX);
}

static bool is_long(const struct fields *fields)
{
    return is_table(fields) && fields->bytes.length - fields->start > long_bytes(fields);
}

static bool read_field(const struct fields *fields, uint32_t offset, struct field *field)
{
    size_t head = is_table(fields) ? TABLE_HEAD_BYTES : LIST_HEAD_BYTES;
    size_t width = is_table(fields) ? 4 : 2;
    if (offset < fields->start || offset + head > fields->used)
        return false;
    size_t name_length = load(fields, offset + head - 2 * width, width);
    size_t value_length = load(fields, offset + head - width, width);
    size_t end = offset + head + name_length + value_length;
    if (end > fields->used)
        return false;
    const char *name = fields->bytes.data + offset + head;
    *field = (struct field){{name, name_length},
                            {name + name_length, value_length},
                            offset,
                            is_table(fields) ? load(fields, offset, 4) : 0,
                            (uint32_t)end};
    return true;
}

bool fields_next(const struct fields *fields, struct field *field)
{
    while (read_field(fields, field->end != 0 ? field->end : fields->start, field)) {
        if (field->next != REMOVED)
            return true;
    }
    return false;
}

void fields_open(struct fields *fields, struct slice bytes, uint32_t seed, size_t bytes_max)
{
    *fields = (struct fields){
        .bytes = bytes, .seed = seed, .start = 1, .used = 1, .bytes_max = bytes_max};
    unsigned bits = bytes.length > 0 ? load(fields, 0, 1) : 0;
    if (bits == 0) {
        fields->used = (uint32_t)MAX(bytes.length, 1);
        for (struct field field = {0}; fields_next(fields, &field);)
            fields->count++;
    } else if (bits <= BUCKET_BITS_MAX && table_start(bits) <= bytes.length) {
        fields->bucket_bits = bits;
        fields->seed = load(fields, AT_SEED, 4);
        fields->start = (uint32_t)table_start(bits);
        fields->used = (uint32_t)MAX(MIN(load(fields, AT_USED, 4), bytes.length), fields->start);
        fields->count = MIN(load(fields, AT_COUNT, 4), fields->used);
        fields->garbage = MIN(load(fields, AT_GARBAGE, 4), fields->used - fields->start);
    }
}

void fields_close(struct fields *fields)
{
    buffer_free(&fields->splices);
    buffer_free(&fields->rebuilt);
}

static size_t bucket_at(const struct fields *fields, uint32_t hash)
{
    return AT_BUCKETS + 4 * (size_t)(hash >> (32 - fields->bucket_bits));
}

static size_t bucket_of(const struct fields *fields, struct slice name)
{
    return bucket_at(fields, (uint32_t)hash_xxh3(name, fields->seed));
}

/* `link` is the offset of a bucket, or of the field before. */
static bool follow(const struct fields *fields, size_t link, struct field *field)
{
    uint32_t offset = load(fields, link, 4);
    return (link < fields->start || offset < link) && read_field(fields, offset, field);
}

static bool find(const struct fields *fields, struct slice name, struct field *field, size_t *link)
{
    *field = (struct field){0};
    *link = is_table(fields) ? bucket_of(fields, name) : 0;
    for (; is_table(fields) ? follow(fields, *link, field) : fields_next(fields, field);
         *link = field->offset) {
        if (slice_equal(field->name, name))
            return true;
    }
    return false;
}

bool fields_find(const struct fields *fields, struct slice name, struct field *field)
{
    return find(fields, name, field, &(size_t){0});
}

/* The cursor is a hash, so it means the same whatever the number of buckets. */
uint32_t fields_scan(const struct fields *fields, uint32_t cursor,
                     void (*visit)(void *context, const struct field *field), void *context)
{
    struct field field = {0};
    if (!is_table(fields)) {
        while (fields_next(fields, &field))
            visit(context, &field);
        return 0;
    }
    for (size_t link = bucket_at(fields, cursor); follow(fields, link, &field); link = field.offset)
        visit(context, &field);
    return (cursor | UINT32_MAX >> fields->bucket_bits) + 1;
}

struct choice {
    uint64_t *random;
    size_t count;
    struct field field;
};

static void consider(void *context, const struct field *field)
{
    struct choice *choice = context;
    if (random_below(choice->random, ++choice->count) == 0)
        choice->field = *field;
}

/* In a table that is nearly empty, it ends by taking the next bucket that has a field. */
struct field fields_pick(const struct fields *fields, uint64_t *random)
{
    struct choice choice = {random, 0, {{"", 0}, {"", 0}}};
    uint32_t cursor = 0;
    size_t tries_max = PICK_TRIES_MAX + ((size_t)1 << fields->bucket_bits);
    for (size_t tries = 0; choice.count == 0 && tries < tries_max; tries++)
        cursor =
            fields_scan(fields, tries < PICK_TRIES_MAX ? (uint32_t)random_next(random) : cursor,
                        consider, &choice);
    return choice.field;
}

static unsigned bucket_bits_for(size_t count)
{
    unsigned bits = 1;
    while (((size_t)1 << bits) < count && bits < BUCKET_BITS_MAX)
        bits++;
    return bits;
}

size_t fields_bytes_with(const struct fields *fields, size_t count, size_t bytes)
{
    size_t wider = is_table(fields) ? 0 : (size_t)fields->count * TABLE_HEAD_BYTES;
    return table_start(bucket_bits_for(fields->count + count)) + fields->used - fields->start -
           fields->garbage + wider + count * TABLE_HEAD_BYTES + bytes;
}

static void append(struct fields *fields, struct slice name, struct slice value)
{
    size_t at = fields->used;
    size_t width = is_table(fields) ? 4 : 2;
    if (is_table(fields)) {
        size_t bucket = bucket_of(fields, name);
        store(fields, at, 4, load(fields, bucket, 4));
        store(fields, bucket, 4, at);
        at += 4;
    }
    store(fields, at, width, name.length);
    store(fields, at + width, width, value.length);
    store_bytes(fields, at + 2 * width, name);
    store_bytes(fields, at + 2 * width + name.length, value);
    fields->used = (uint32_t)(at + 2 * width + name.length + value.length);
    fields->count++;
}

static void store_totals(struct fields *fields)
{
    if (!is_table(fields))
        return;
    store(fields, AT_COUNT, 4, fields->count);
    store(fields, AT_USED, 4, fields->used);
    store(fields, AT_GARBAGE, 4, fields->garbage);
}

/* For a long table with so many fields, of so many bytes with their heads. */
static unsigned long_bucket_bits(const struct fields *fields, size_t count, size_t bytes)
{
    size_t final_count = fields->bytes_max / (bytes / count);
    unsigned bits =
        MIN(bucket_bits_for(final_count / LONG_FIELDS_PER_BUCKET), LONG_BUCKET_BITS_MAX);
    bool is_better =
        bits > bucket_bits_for(count) && table_start(bits) + bytes <= fields->bytes_max;
    return is_better ? bits : bucket_bits_for(count);
}

/* An empty layout for so many fields, of so many bytes. */
static struct fields lay_out(const struct fields *old, size_t count, size_t bytes)
{
    struct fields fresh = {
        .is_rebuilt = true, .seed = old->seed, .start = 1, .bytes_max = old->bytes_max};
    size_t length = 1 + count * LIST_HEAD_BYTES + bytes;
    /* A table stays one, so that its seed, and with it any cursor, lasts. */
    if (is_table(old) || count > LIST_COUNT_MAX || length > LIST_BYTES_MAX) {
        bytes += count * TABLE_HEAD_BYTES;
        fresh.bucket_bits = bucket_bits_for(count);
        size_t room = (table_start(fresh.bucket_bits) + bytes) / 3;
        if (count > 0 && bytes + room > long_bytes(old))
            fresh.bucket_bits = long_bucket_bits(old, count, bytes);
        fresh.start = (uint32_t)table_start(fresh.bucket_bits);
        length = fresh.start + bytes;
        length = MAX(MIN(length + room, old->bytes_max), length);
    }
    fresh.used = fresh.start;
    fresh.bytes = (struct slice){memset(buffer_reserve(&fresh.rebuilt, length), 0, length), length};
    store(&fresh, 0, 1, fresh.bucket_bits);
    if (is_table(&fresh))
        store(&fresh, AT_SEED, 4, fresh.seed);
    return fresh;
}

/* Writes the hash afresh, with the field at `offset` replaced by `change`. With no such offset the
 * change is added, and with no change the field is left out. */
static void rebuild(struct fields *fields, uint32_t offset, const struct field *change)
{
    size_t count = change != NULL;
    size_t bytes = change != NULL ? change->name.length + change->value.length : 0;
    for (struct field field = {0}; fields_next(fields, &field);) {
        count += field.offset != offset;
        bytes += field.offset != offset ? field.name.length + field.value.length : 0;
    }
    struct fields fresh = lay_out(fields, count, bytes);
    for (struct field field = {0}; fields_next(fields, &field);) {
        if (field.offset != offset) {
            append(&fresh, field.name, field.value);
        } else if (change != NULL) {
            append(&fresh, change->name, change->value);
            change = NULL;
        }
    }
    if (change != NULL)
        append(&fresh, change->name, change->value);
    store_totals(&fresh);
    fields_close(fields);
    *fields = fresh;
}

static void unlink_field(struct fields *fields, const struct field *field, size_t link)
{
    store(fields, link, 4, field->next);
    store(fields, field->offset, 4, REMOVED);
    fields->garbage =
        MIN(fields->garbage + field->end - field->offset, fields->used - fields->start);
    fields->count -= fields->count > 0;
}

static bool has_room(const struct fields *fields, size_t bytes)
{
    return fields->used + bytes <= fields->bytes.length;
}

/* Where the compaction that is under way has got to, or 0. */
static uint32_t load_gap(const struct fields *fields)
{
    return has_room(fields, GAP_OFFSET_BYTES)
               ? load(fields, fields->bytes.length - GAP_OFFSET_BYTES, GAP_OFFSET_BYTES)
               : 0;
}

static void store_gap(struct fields *fields, uint32_t offset)
{
    if (has_room(fields, GAP_OFFSET_BYTES))
        store(fields, fields->bytes.length - GAP_OFFSET_BYTES, GAP_OFFSET_BYTES, offset);
}

size_t fields_length_for(const struct fields *fields, size_t count, size_t bytes)
{
    size_t length = fields->bytes.length;
    size_t needed = fields->used + count * TABLE_HEAD_BYTES + bytes + GAP_OFFSET_BYTES;
    if (!is_long(fields) || needed <= length)
        return length;
    return MAX(MIN(needed + needed / LONG_ROOM_DIVISOR, fields->bytes_max), length);
}

void fields_move(struct fields *fields, struct slice bytes)
{
    bool is_resized = bytes.length != fields->bytes.length;
    fields->bytes.data = bytes.data;
    uint32_t gap = load_gap(fields);
    fields->bytes = bytes;
    if (is_resized)
        store_gap(fields, gap);
}

void fields_trim(struct fields *fields, size_t count, size_t bytes)
{
    size_t step =
        (fields->bytes.length - MIN(fields->start, fields->bytes.length)) / LONG_ROOM_DIVISOR;
    if (!is_long(fields) ||
        !has_room(fields, count * TABLE_HEAD_BYTES + bytes + 6 * step + GAP_OFFSET_BYTES))
        return;
    fields_move(fields, (struct slice){fields->bytes.data, fields->bytes.length - step});
    /* It no longer needs so many buckets. */
    if (!is_long(fields))
        rebuild(fields, 0, NULL);
}

/* Fields keep their order, so every `next` still points backwards. */
static void slide(struct fields *fields, const struct field *field, uint32_t to)
{
    size_t link = bucket_of(fields, field->name);
    for (struct field later; follow(fields, link, &later) && later.offset != field->offset;)
        link = later.offset;
    store(fields, link, 4, to);
    store_bytes(fields, to,
                (struct slice){fields->bytes.data + field->offset, field->end - field->offset});
}

/* Goes on from `gap` for about `work` bytes. Returns where the gap is then, or 0 at the end. */
static uint32_t compact(struct fields *fields, uint32_t gap, size_t work)
{
    struct field field;
    uint32_t gap_end = gap;
    for (size_t done = 0; done < work && read_field(fields, gap_end, &field); gap_end = field.end) {
        uint32_t length = field.end - field.offset;
        done += field.next == REMOVED ? TABLE_HEAD_BYTES : length;
        if (field.next != REMOVED && gap < gap_end)
            slide(fields, &field, gap);
        gap += field.next != REMOVED ? length : 0;
    }
    if (!read_field(fields, gap_end, &field)) {
        fields->garbage -= MIN(fields->garbage, gap_end - gap);
        fields->used = gap;
        return 0;
    }
    if (gap < gap_end) {
        store(fields, gap, 4, REMOVED);
        store(fields, gap + 4, 4, 0);
        store(fields, gap + 8, 4, gap_end - gap - TABLE_HEAD_BYTES);
    }
    return gap;
}

/* A step of compaction, in proportion to a change of `bytes`. One begins when a third is garbage,
 * or sooner if the table has little left to grow by. */
static void tidy(struct fields *fields, size_t bytes)
{
    if (!is_long(fields) || !has_room(fields, GAP_OFFSET_BYTES))
        return;
    uint32_t gap = load_gap(fields);
    size_t left = fields->bytes_max - MIN(fields->used, fields->bytes_max);
    if (gap < fields->start || gap > fields->used) {
        if (fields->garbage <= MIN((fields->used - fields->start) / 3, left))
            return;
        gap = fields->start;
    }
    store_gap(fields, compact(fields, gap, COMPACTION_PACE * bytes));
}

static bool is_crowded(const struct fields *fields)
{
    size_t per_bucket = is_long(fields) ? LONG_FIELDS_PER_BUCKET_MAX : FIELDS_PER_BUCKET_MAX;
    return fields->count >= per_bucket << fields->bucket_bits;
}

bool fields_set(struct fields *fields, struct slice name, struct slice value)
{
    struct field old;
    size_t link;
    size_t bytes = TABLE_HEAD_BYTES + name.length + value.length;
    bool exists = find(fields, name, &old, &link);
    if (exists && old.value.length == value.length) {
        store_bytes(fields, old.end - value.length, value);
    } else if (is_table(fields) && !is_crowded(fields) && has_room(fields, bytes)) {
        if (exists)
            unlink_field(fields, &old, link);
        append(fields, name, value);
        tidy(fields, bytes);
        store_totals(fields);
    } else {
        rebuild(fields, exists ? old.offset : 0, &(struct field){.name = name, .value = value});
    }
    return !exists;
}

/* A long table gives back only a little room at each change, so one that is emptied at a stroke
 * would keep most of it for good. With so little left, writing it afresh is quick. */
static bool is_nearly_empty(const struct fields *fields)
{
    return is_long(fields) && fields->used - fields->start < long_bytes(fields) / 4;
}

bool fields_delete(struct fields *fields, struct slice name)
{
    struct field old;
    size_t link;
    if (!find(fields, name, &old, &link))
        return false;
    bool is_compacted = is_long(fields) && has_room(fields, GAP_OFFSET_BYTES);
    if (!is_nearly_empty(fields) &&
        (is_compacted || (is_table(fields) && fields->garbage < fields->used / 2))) {
        unlink_field(fields, &old, link);
        tidy(fields, old.end - old.offset);
        store_totals(fields);
    } else {
        rebuild(fields, old.offset, NULL);
    }
    return true;
}
