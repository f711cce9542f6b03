/* The URL of a server to import from: SCHEME://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]. */
#ifndef HEARSAY_CLI_TRANSFER_URL_H
#define HEARSAY_CLI_TRANSFER_URL_H

#include "common/address.h"
#include "common/buffer.h"

struct server_url {
    bool is_memcached;
    bool has_tls;
    struct address address;
    struct buffer user;
    struct buffer password; /* empty for none */
    bool is_bare;           /* there was no colon before the "@" */
    int64_t database;       /* -1 for all */

    /* For TLS; each may be NULL. */
    const char *authority_file;
    const char *certificate_file;
    const char *key_file;
};

/* Whether it is meant as a URL, and not as a file. */
bool is_url(const char *text);

/* Returns NULL, or why not in words that repeat nothing of it. Free it either way. */
const char *url_parse(const char *text, struct server_url *url);
void url_free(struct server_url *url);

/* Overwrites the user and password, so that `ps` does not show them. */
void url_conceal(char *text);

/* Appends `text` with each %XX as its byte. */
void percent_decode(struct buffer *out, struct slice text);

#endif
