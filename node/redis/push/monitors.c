#include "node/redis/push/monitors.h"

#include <inttypes.h>

#include "common/timing.h"

enum {
    WORD_BYTES_MAX = 1024,
    US_PER_MS = 1000,
    US_PER_S = 1000000,
};

/* In the form that redis-cli reads back, which has only printable ASCII. Most bytes of a compressed
 * value need an escape, and a printf for each would hold up the node. */
static void add_quoted(struct buffer *line, struct slice word)
{
    static const char escaped[] = "\"\\\n\r\t\a\b";
    static const char digits[] = "0123456789abcdef";
    buffer_add_text(line, " \"");
    for (const char *at = word.data; at < word.data + word.length; at++) {
        unsigned char byte = (unsigned char)*at;
        const char *special = memchr(escaped, *at, sizeof escaped - 1);
        if (special != NULL)
            buffer_append(line, (char[]){'\\', "\"\\nrtab"[special - escaped]}, 2);
        else if (byte < ' ' || byte > '~')
            buffer_append(line, (char[]){'\\', 'x', digits[byte >> 4], digits[byte & 15]}, 4);
        else
            buffer_append(line, at, 1);
    }
    buffer_add_text(line, "\"");
}

static void write_line(struct buffer *line, const struct connection *client, unsigned database,
                       struct slice text)
{
    uint64_t now_us = steady_us() + (uint64_t)(wall_lead_ms() * US_PER_MS);
    struct buffer words = {0};
    connection_quote(client, text, EXCERPT_WORDS_MAX, WORD_BYTES_MAX, &words);
    buffer_printf(line, "+%" PRIu64 ".%06" PRIu64 " [%u %s]", now_us / US_PER_S, now_us % US_PER_S,
                  database, connection_address(client, false).text);
    for (struct reader reader = reader_of(buffer_slice(&words)); reader_more(&reader);)
        add_quoted(line, read_bytes(&reader));
    buffer_add_text(line, "\r\n");
    buffer_free(&words);
}

static void on_command(void *context, const struct connection *client, unsigned database,
                       struct slice text)
{
    struct recipients *all = context;
    struct buffer line = {0};
    write_line(&line, client, database, text);
    struct push push = {PUSH_PAYLOAD, buffer_slice(&line)};
    struct recipient *each;
    LIST_FOREACH(each, &all->monitors, monitor_link)
    {
        if (each->connection != client && !each->connection->pipeline.has_ended)
            recipient_push(each, &push);
    }
    push_end(all, &push);
    buffer_free(&line);
}

void monitors_set(struct recipient *recipient, bool is_monitor)
{
    struct recipients *all = recipient->all;
    if (is_monitor && !recipient->is_monitor)
        LIST_INSERT_HEAD(&all->monitors, recipient, monitor_link);
    else if (!is_monitor && recipient->is_monitor)
        LIST_REMOVE(recipient, monitor_link);
    recipient->is_monitor = is_monitor;
    all->connections->onlooker =
        (struct onlooker){LIST_EMPTY(&all->monitors) ? NULL : on_command, all};
}
