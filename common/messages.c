#include "common/messages.h"

#include "common/alloc.h"

void message_pack(struct buffer *out, const struct message *message)
{
    pack_uint(out, message->kind);
    pack_bytes(out, message->channel);
    pack_bytes(out, message->payload);
}

struct message message_read(struct reader *reader)
{
    struct message message;
    message.kind = (enum interest_kind)read_uint_max(reader, INTEREST_SHARD_CHANNEL);
    message.channel = read_bytes(reader);
    message.payload = read_bytes(reader);
    if (message.channel.length > KEY_BYTES_MAX)
        reader_fail(reader);
    return message;
}

void effects_attach(struct effects *effects, struct buffer *answer, struct result *result)
{
    buffer_add(answer, buffer_slice(&effects->unlisted_reads));
    buffer_add(answer, buffer_slice(&effects->messages));
    result->number =
        effects->has_too_many_reads ? -1 : (int64_t)buffer_length(&effects->unlisted_reads);
    result->flags = (uint32_t)buffer_length(&effects->messages);
    effects_free(effects);
}

void effects_free(struct effects *effects)
{
    buffer_free(&effects->unlisted_reads);
    buffer_free(&effects->messages);
    effects->has_too_many_reads = false;
}

static struct slice take_end(struct slice *value, size_t length)
{
    if (length == 0)
        return slice_of("");
    struct slice end = slice_from(*value, value->length - MIN(length, value->length));
    value->length -= end.length;
    return end;
}

struct slice result_take_messages(struct result *result)
{
    struct slice messages = take_end(&result->value, result->flags);
    result->flags = 0;
    return messages;
}

struct slice result_take_unlisted_reads(struct result *result)
{
    struct slice keys = take_end(&result->value, (size_t)MAX(result->number, 0));
    result->number = 0;
    return keys;
}
