#include "cluster/streams/assembly.h"

#include "common/alloc.h"
#include "common/record.h"
#include "common/request.h"

enum {
    RECORD_BYTES_MAX = VALUE_BYTES_MAX + (1 << 20)
};

struct slice assembly_kept(const struct assembly *assembly)
{
    return assembly->block != NULL ? block_slice(assembly->block) : buffer_slice(&assembly->buffer);
}

void assembly_free(struct assembly *assembly)
{
    buffer_free(&assembly->buffer);
    block_drop(&assembly->block);
    block_drop(&assembly->taken);
}

/* Room grows with what has come, since the record's length is not taken on trust. */
static void keep_part(struct assembly *assembly, struct slice *fresh, size_t record_bytes)
{
    struct buffer *buffer = &assembly->buffer;
    size_t wanted = record_bytes - assembly_kept(assembly).length;
    struct slice part = {fresh->data, MIN(wanted, fresh->length)};
    *fresh = slice_from(*fresh, part.length);
    if (assembly->block == NULL && assembly->long_bytes != 0 &&
        record_bytes > assembly->long_bytes) {
        assembly->block = block_new(0);
        block_append(assembly->block, buffer_slice(buffer));
        buffer_clear(buffer);
    }
    if (assembly->block != NULL) {
        block_append(assembly->block, part);
        return;
    }
    if (buffer->capacity - buffer->end <= part.length)
        buffer_grow(buffer, MIN(wanted, part.length + buffer_length(buffer)));
    buffer_add(buffer, part);
}

bool assembly_take(struct assembly *assembly, struct slice *fresh, struct slice *records)
{
    block_drop(&assembly->taken);
    *records = (struct slice){fresh->data, 0};
    for (bool is_empty = assembly_kept(assembly).length == 0; is_empty && fresh->length > 0;) {
        size_t length = record_length(*fresh);
        if (length > fresh->length)
            break;
        records->length += length;
        *fresh = slice_from(*fresh, length);
    }
    while (records->length == 0) {
        struct slice start = assembly_kept(assembly);
        size_t length = record_length(start);
        if (length > RECORD_BYTES_MAX)
            return false;
        if (length == start.length) {
            *records = start;
            buffer_clear(&assembly->buffer);
            assembly->taken = assembly->block;
            assembly->block = NULL;
        } else if (fresh->length == 0) {
            break;
        } else {
            keep_part(assembly, fresh, length);
        }
    }
    return true;
}
