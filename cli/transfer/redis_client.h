/* Pipelined commands to one Redis. hiredis reads the replies, but not from a socket of its own,
 * since Debian 12's has no TLS. */
#ifndef HEARSAY_CLI_TRANSFER_REDIS_CLIENT_H
#define HEARSAY_CLI_TRANSFER_REDIS_CLIENT_H

#include <hiredis/hiredis.h>

#include "cli/transfer/server.h"

struct redis_client {
    struct server server;
    redisReader *reader;
    redisReplyObjectFunctions makers; /* of the reader's replies */
    redisReply *reply;                /* the last */
    size_t pings;                     /* whose replies are yet to be dropped */
};

/* Connects and logs in. Close it either way. */
bool redis_open(struct redis_client *client, struct transfer_run *run, const struct server_url *url,
                const struct address *address);
void redis_close(struct redis_client *client);

/* A command is its count of words, and then each. It is sent with the next wait for a reply. */
void redis_begin(struct redis_client *client, size_t count);
void redis_word(struct redis_client *client, struct slice word);
void redis_text(struct redis_client *client, const char *word);
void redis_number(struct redis_client *client, uint64_t number);

/* These queue a command of one word, and one of a name and a key. */
void redis_queue_word(struct redis_client *client, const char *name);
void redis_queue(struct redis_client *client, const char *name, struct slice key);

/* The next reply, which lasts until the one after; or NULL, with the run's error. */
redisReply *redis_next(struct redis_client *client);

/* The same, and it must be of that type, or the command that is named has failed. */
redisReply *redis_expect(struct redis_client *client, int type, const char *name);

/* A server with a `timeout` closes a quiet connection. This sends PING if it has been quiet. Drop
 * the replies once those of all earlier commands have been read. */
bool redis_keep_alive(struct redis_client *client);
bool redis_drop_pongs(struct redis_client *client);

/* Makes the last reply the caller's, to be given to redis_free_reply(), which takes NULL too. */
redisReply *redis_keep(struct redis_client *client);
void redis_free_reply(void *object);

/* Empty for a reply that has no text. */
struct slice redis_slice(const redisReply *reply);

/* Whether it is a page of SCAN or its kin: a cursor, and an array. */
bool redis_is_page(const redisReply *reply, uint64_t *cursor);

#endif
