/* CLIENT: the connections to this node's Redis port. */
#include "node/redis/server.h"

enum {
    CLIENT_NAME_BYTES_MAX = 1024
};

bool client_set_name(struct redis_session *session, struct slice name)
{
    for (size_t i = 0; i < name.length; i++) {
        if (name.data[i] < '!' || name.data[i] > '~') {
            reply_error(session_reply(session),
                        "ERR Client names cannot contain spaces, newlines or special characters.");
            return false;
        }
    }
    if (name.length > CLIENT_NAME_BYTES_MAX) {
        reply_error(session_reply(session), "ERR the client name is longer than %d bytes",
                    CLIENT_NAME_BYTES_MAX);
        return false;
    }
    buffer_free(&session->name);
    buffer_add(&session->name, name);
    return true;
}
