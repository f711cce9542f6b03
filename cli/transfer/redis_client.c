#include "cli/transfer/redis_client.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    QUIET_MS_MAX = 250,                       /* Redis's shortest timeout is a second */
    FRAMING_BYTES_MAX = INTEGER_TEXT_MAX + 5, /* of a word: its type, length and two line ends */
};

/* Returns its end. */
static char *write_header(char *at, char type, size_t number)
{
    *at++ = type;
    at += format_unsigned(at, number);
    return mempcpy(at, "\r\n", 2);
}

void redis_begin(struct redis_client *client, size_t count)
{
    char *start = buffer_reserve(&client->server.output, FRAMING_BYTES_MAX);
    buffer_commit(&client->server.output, (size_t)(write_header(start, '*', count) - start));
}

void redis_word(struct redis_client *client, struct slice word)
{
    char *start = buffer_reserve(&client->server.output, FRAMING_BYTES_MAX + word.length);
    char *end = mempcpy(write_header(start, '$', word.length), word.data, word.length);
    end = mempcpy(end, "\r\n", 2);
    buffer_commit(&client->server.output, (size_t)(end - start));
}

void redis_text(struct redis_client *client, const char *word)
{
    redis_word(client, slice_of(word));
}

void redis_number(struct redis_client *client, uint64_t number)
{
    char digits[INTEGER_TEXT_MAX];
    redis_word(client, (struct slice){digits, format_unsigned(digits, number)});
}

void redis_queue_word(struct redis_client *client, const char *name)
{
    redis_begin(client, 1);
    redis_text(client, name);
}

void redis_queue(struct redis_client *client, const char *name, struct slice key)
{
    redis_begin(client, 2);
    redis_text(client, name);
    redis_word(client, key);
}

/* hiredis makes a string with calloc() and malloc(), which takes longer than reading it. This one
 * has its bytes right after it. */
static void *new_string(const redisReadTask *task, char *bytes, size_t length)
{
    redisReply *reply = must_malloc(sizeof *reply + length + 1);
    *reply = (redisReply){.type = task->type, .len = length, .str = (char *)(reply + 1)};
    memcpy(reply->str, bytes, length);
    reply->str[length] = '\0';
    if (task->parent != NULL)
        ((redisReply *)task->parent->obj)->element[task->idx] = reply;
    return reply;
}

// NOLINTNEXTLINE(misc-no-recursion): no deeper than hiredis lets arrays nest
void redis_free_reply(void *object)
{
    redisReply *reply = object;
    if (reply != NULL && reply->str == (char *)(reply + 1)) {
        free(reply);
        return;
    }
    for (size_t i = 0; reply != NULL && reply->element != NULL && i < reply->elements; i++) {
        redis_free_reply(reply->element[i]);
        reply->element[i] = NULL;
    }
    freeReplyObject(reply);
}

redisReply *redis_keep(struct redis_client *client)
{
    redisReply *reply = client->reply;
    client->reply = NULL;
    return reply;
}

redisReply *redis_next(struct redis_client *client)
{
    struct server *server = &client->server;
    void *reply = NULL;
    redis_free_reply(redis_keep(client));
    if (!server_send(server))
        return NULL;
    while (redisReaderGetReply(client->reader, &reply) == REDIS_OK) {
        if (reply != NULL || !server_receive(server))
            return client->reply = reply;
        struct slice bytes = buffer_slice(&server->input);
        if (redisReaderFeed(client->reader, bytes.data, bytes.length) != REDIS_OK)
            break;
        buffer_clear(&server->input);
    }
    transfer_fail(server->run, "%s does not speak Redis's protocol: %s", server->name.text,
                  client->reader->errstr);
    return NULL;
}

bool redis_keep_alive(struct redis_client *client)
{
    if (steady_ms() - client->server.sent_ms < QUIET_MS_MAX)
        return true;
    redis_queue_word(client, "PING");
    client->pings++;
    return server_send(&client->server);
}

bool redis_drop_pongs(struct redis_client *client)
{
    for (; client->pings > 0; client->pings--) {
        if (redis_next(client) == NULL)
            return false;
    }
    return true;
}

struct slice redis_slice(const redisReply *reply)
{
    return reply->str != NULL ? (struct slice){reply->str, (size_t)reply->len} : slice_of("");
}

redisReply *redis_expect(struct redis_client *client, int type, const char *name)
{
    redisReply *reply = redis_next(client);
    if (reply == NULL || reply->type == type)
        return reply;
    if (slice_starts_with(redis_slice(reply), slice_of("NOAUTH")))
        transfer_fail(client->server.run,
                      "%s needs a password; put it in the URL, or give --source-password-file",
                      client->server.name.text);
    server_has_answered(&client->server, name,
                        reply->str != NULL ? redis_slice(reply)
                                           : slice_of("another kind of reply"));
    return NULL;
}

bool redis_is_page(const redisReply *reply, uint64_t *cursor)
{
    return reply->type == REDIS_REPLY_ARRAY && reply->elements == 2 &&
           parse_unsigned(redis_slice(reply->element[0]), cursor) &&
           reply->element[1]->type == REDIS_REPLY_ARRAY;
}

/* Its error is not shown, since that may quote the password. */
static bool log_in(struct redis_client *client, const struct server_url *url)
{
    bool has_user = buffer_length(&url->user) > 0;
    redis_begin(client, 2 + (size_t)has_user);
    redis_text(client, "AUTH");
    if (has_user)
        redis_word(client, buffer_slice(&url->user));
    redis_word(client, buffer_slice(&url->password));
    const redisReply *reply = redis_next(client);
    return reply != NULL &&
           (reply->type == REDIS_REPLY_STATUS ||
            transfer_fail(client->server.run, "%s refuses the user or the password, or needs none",
                          client->server.name.text));
}

bool redis_open(struct redis_client *client, struct transfer_run *run, const struct server_url *url,
                const struct address *address)
{
    *client = (struct redis_client){.reader = redisReaderCreate()};
    if (client->reader == NULL)
        out_of_memory(0);
    client->makers = *client->reader->fn;
    client->makers.createString = new_string;
    client->makers.freeObject = redis_free_reply;
    client->reader->fn = &client->makers;
    return server_open(&client->server, run, url, address) &&
           (buffer_length(&url->password) == 0 || log_in(client, url));
}

void redis_close(struct redis_client *client)
{
    redis_free_reply(client->reply);
    redisReaderFree(client->reader);
    server_close(&client->server);
}
