#include "cli/transfer/url.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/units.h"

enum {
    REDIS_PORT = 6379,
    MEMCACHED_PORT = 11211,
};

bool is_url(const char *text)
{
    return strstr(text, "://") != NULL;
}

static int digit_value(char hex)
{
    return hex <= '9' ? hex - '0' : tolower((unsigned char)hex) - 'a' + 10;
}

void percent_decode(struct buffer *out, struct slice text)
{
    char *start = buffer_reserve(out, text.length);
    char *end = start;
    for (size_t i = 0; i < text.length; i++) {
        char byte = text.data[i];
        if (byte == '%' && i + 2 < text.length && isxdigit((unsigned char)text.data[i + 1]) &&
            isxdigit((unsigned char)text.data[i + 2])) {
            byte = (char)(digit_value(text.data[i + 1]) * 16 + digit_value(text.data[i + 2]));
            i += 2;
        }
        *end++ = byte;
    }
    buffer_commit(out, (size_t)(end - start));
}

static bool read_scheme(struct slice scheme, struct server_url *url)
{
    url->is_memcached = slice_is_word(scheme, "memcached") || slice_is_word(scheme, "memcacheds");
    url->has_tls = slice_is_word(scheme, "rediss") || slice_is_word(scheme, "memcacheds");
    return url->is_memcached || url->has_tls || slice_is_word(scheme, "redis");
}

/* With no colon it is all password, as redis-cli has it. */
static void read_credentials(struct slice text, struct server_url *url)
{
    const char *colon = memchr(text.data, ':', text.length);
    size_t user_length = colon != NULL ? (size_t)(colon - text.data) : 0;
    percent_decode(&url->user, (struct slice){text.data, user_length});
    percent_decode(&url->password, slice_from(text, user_length + (colon != NULL)));
    url->is_bare = colon == NULL;
}

static const char *read_address(struct slice text, struct server_url *url)
{
    const char *colon = memrchr(text.data, ':', text.length);
    bool has_port = colon != NULL && text.data[text.length - 1] != ']';
    char *copy = must_strndup(text.data, text.length);
    const char *why = address_parse(copy, &url->address);
    free(copy);
    if (!has_port)
        url->address.port = url->is_memcached ? MEMCACHED_PORT : REDIS_PORT;
    return why;
}

/* The credentials end at the last "@", so a password need not have "@" or "/" escaped. */
const char *url_parse(const char *text, struct server_url *url)
{
    const char *rest = strstr(text, "://") + strlen("://");
    const char *at = strrchr(rest, '@');
    *url = (struct server_url){.database = -1};
    if (!read_scheme((struct slice){text, (size_t)(rest - text) - strlen("://")}, url))
        return "it must start with redis://, rediss://, memcached:// or memcacheds://";
    if (at != NULL) {
        read_credentials((struct slice){rest, (size_t)(at - rest)}, url);
        rest = at + 1;
    }
    size_t length = strcspn(rest, "/?");
    const char *path = rest + length + (rest[length] == '/');
    if (*path != '\0' &&
        (url->is_memcached || !parse_integer(slice_of(path), &url->database) || url->database < 0))
        return "only a Redis database's number may follow the address";
    return read_address((struct slice){rest, length}, url);
}

void url_free(struct server_url *url)
{
    buffer_free(&url->user);
    buffer_free(&url->password);
}

void url_conceal(char *text)
{
    char *rest = strstr(text, "://") + strlen("://");
    const char *at = strrchr(rest, '@');
    if (at != NULL)
        memset(rest, '*', (size_t)(at - rest));
}
