/* A blocking connection to a server that is imported from, with or without TLS. Whatever returns
 * false has set the run's error. */
#ifndef HEARSAY_CLI_TRANSFER_SERVER_H
#define HEARSAY_CLI_TRANSFER_SERVER_H

#include <openssl/ssl.h>

#include "cli/transfer/transfer.h"
#include "cli/transfer/url.h"

struct server {
    struct transfer_run *run;
    struct address_text name;
    int descriptor;
    SSL *tls;
    uint64_t sent_ms; /* when it was last written to, or opened */
    struct buffer output;
    struct buffer input;
};

/* `address` is the URL's, or another node's of the same cluster. Close it either way. */
bool server_open(struct server *server, struct transfer_run *run, const struct server_url *url,
                 const struct address *address);
void server_close(struct server *server);

/* Sends all of `output`. */
bool server_send(struct server *server);

/* Adds some more to `input`. */
bool server_receive(struct server *server);

/* Takes a line off `input`, and gives it without its end. It lasts until more is received. */
bool server_read_line(struct server *server, struct slice *line);

/* Says that it answered with this, of which only the start is shown. Returns false. */
bool server_has_answered(struct server *server, const char *asked, struct slice answer);

#endif
