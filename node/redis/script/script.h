/* Running one script on this node. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_SCRIPT_H
#define HEARSAY_NODE_REDIS_SCRIPT_SCRIPT_H

#include "node/redis/script/sandbox.h"
#include "node/redis/session/nested.h"

struct script {
    struct exec_context *context;
    struct slice body;
    const struct slice *arguments; /* the keys come first */
    size_t argument_count;
    size_t key_count;
    bool is_read_only;
    enum resp resp;
    unsigned database;

    struct buffer reply;
    /* Set instead of a reply. A script that declares no keys starts at the entry node. If it
     * then uses one, it is stopped before it has written anything, and must be run again at that
     * key's owner. */
    bool wants_key;
    struct buffer wanted_key;

    /* While it runs */
    struct redis_session session;
    unsigned logged_lines;
    int error_line;
};

void script_run(struct script *script);

/* Whether the body compiles. If not, `reply` is the error. It needs only `context` and `body`. */
bool script_check(struct script *script);

void script_free(struct script *script);

/* Pushes the `redis` table, whose functions act for whichever script `running` then names. */
void script_open_api(lua_State *lua, struct script **running);

#endif
