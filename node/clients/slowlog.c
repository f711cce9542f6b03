#include "node/clients/slowlog.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/timing.h"
#include "node/clients/connection.h"

enum {
    WORDS_MAX = 32,
    WORD_BYTES_MAX = 128,
};

static struct slice copy_to(char **at, struct slice bytes)
{
    struct slice copy = {memcpy(*at, bytes.data, bytes.length), bytes.length};
    *at += bytes.length;
    return copy;
}

void slowlog_add(struct slowlog *log, struct connection *connection, struct slice text,
                 uint64_t duration_us)
{
    const struct protocol *protocol = connection->protocol;
    struct address_text address = connection_address(connection, false);
    struct slice name = protocol->name_of != NULL ? protocol->name_of(connection) : slice_of("");
    struct buffer words = {0};
    size_t word_count = connection_quote(connection, text, WORDS_MAX, WORD_BYTES_MAX, &words);

    struct slow_command *entry =
        must_malloc(sizeof *entry + buffer_length(&words) + strlen(address.text) + name.length);
    *entry = (struct slow_command){log->next_id++, wall_ms(), duration_us, word_count};
    char *at = entry->bytes;
    entry->words = copy_to(&at, buffer_slice(&words));
    entry->address = copy_to(&at, slice_of(address.text));
    entry->client_name = copy_to(&at, name);
    buffer_free(&words);

    free(log->entries[entry->id % SLOWLOG_ENTRIES_MAX]);
    log->entries[entry->id % SLOWLOG_ENTRIES_MAX] = entry;
    log->count = MIN(log->count + 1, SLOWLOG_ENTRIES_MAX);
}

const struct slow_command *slowlog_at(const struct slowlog *log, size_t age)
{
    return log->entries[(log->next_id - 1 - age) % SLOWLOG_ENTRIES_MAX];
}

void slowlog_clear(struct slowlog *log)
{
    for (size_t i = 0; i < SLOWLOG_ENTRIES_MAX; i++)
        free(log->entries[i]);
    *log = (struct slowlog){.next_id = log->next_id};
}
