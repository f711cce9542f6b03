/* memcached 1.6. Its crawler lists the keys, and meta commands then fetch them without counting as
 * reads. The crawler holds locks for as long as it waits for its reader, which would stall the
 * server's own clients. So the list is taken at full speed, into a temporary file. */
#include "cli/transfer/sources.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdio.h>

#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    /* memcached stops reading while its answers are unread, so a batch must fit a socket's buffer.
     */
    BATCH_BYTES = 16 << 10,
    MEMCACHED_KEY_BYTES_MAX = 250,
    BUSY_PAUSE_MS = 100,
    BUSY_PATIENCE_MS = 60000,
};

struct reading {
    struct transfer_run *run;
    struct server server;
    FILE *listing;      /* each key after its length, in one byte */
    struct buffer keys; /* packed: those that are about to be asked for */
    struct buffer key;
};

static bool ask(struct server *server, const char *request, struct slice *line)
{
    buffer_add_text(&server->output, request);
    return server_send(server) && server_read_line(server, line);
}

/* The text protocol's way is to store the user and the password in any key. */
static bool log_in(struct server *server, const struct server_url *url)
{
    struct slice line;
    size_t length = buffer_length(&url->user) + 1 + buffer_length(&url->password);
    if (!ask(server, "mn\r\n", &line))
        return false;
    if (slice_equal(line, slice_of("MN")))
        return true;
    if (!slice_starts_with(line, slice_of("CLIENT_ERROR")))
        return server_has_answered(server, "a meta command, which needs memcached 1.6,", line);
    if (!url->has_password)
        return transfer_fail(server->run, "%s needs a user and a password", server->name.text);
    buffer_printf(&server->output, "set login 0 0 %zu\r\n", length);
    buffer_add(&server->output, buffer_slice(&url->user));
    buffer_add_text(&server->output, " ");
    buffer_add(&server->output, buffer_slice(&url->password));
    return ask(server, "\r\n", &line) &&
           (slice_equal(line, slice_of("STORED")) ||
            transfer_fail(server->run, "%s refuses the user or the password", server->name.text));
}

/* The word of `line` that starts so, without that start. */
static bool find_word(struct slice line, const char *start, struct slice *rest)
{
    while (line.length > 0) {
        const char *space = memchr(line.data, ' ', line.length);
        struct slice word = {line.data, space != NULL ? (size_t)(space - line.data) : line.length};
        if (slice_starts_with(word, slice_of(start))) {
            *rest = slice_from(word, strlen(start));
            return true;
        }
        line = slice_from(line, MIN(word.length + 1, line.length));
    }
    return false;
}

/* Why the item of this reply is not to be copied, or NULL. X marks a value that was invalidated,
 * and W or Z one that a client is to compute, such as the empty placeholder of a lease. */
static const char *objection(const struct reading *self, struct slice line, uint64_t length)
{
    struct slice rest;
    if (find_word(line, "X", &rest) || find_word(line, "W", &rest) || find_word(line, "Z", &rest))
        return "it is stale, or a lease on it is held";
    return length > self->run->value_bytes_max ? status_text(STATUS_VALUE_TOO_LARGE) : NULL;
}

/* With a reason to skip it, the value is read past, and not kept. */
static bool read_value(struct reading *self, struct item *item, uint64_t length, const char *why)
{
    struct server *server = &self->server;
    bool is_wanted = why == NULL;
    uint64_t left = length + strlen("\r\n");
    while (buffer_length(&server->input) < left) {
        if (!is_wanted) {
            left -= buffer_length(&server->input);
            buffer_clear(&server->input);
        }
        if (!server_receive(server))
            return false;
    }
    item->value = (struct slice){buffer_slice(&server->input).data, length};
    buffer_consume(&server->input, left);
    if (!is_wanted)
        transfer_skip(self->run, 0, item->key, why);
    return !is_wanted || self->run->take(self->run->context, item);
}

static bool read_item(struct reading *self, struct slice key, uint64_t asked_ms)
{
    struct slice line;
    struct slice words[3];
    uint64_t length;
    uint64_t flags;
    int64_t seconds;
    if (!server_read_line(&self->server, &line))
        return false;
    if (slice_starts_with(line, slice_of("EN")))
        return true;
    if (slice_starts_with(line, slice_of("CLIENT_ERROR"))) {
        transfer_skip(self->run, 0, key, "memcached's meta commands cannot name it");
        return true;
    }
    if (!slice_starts_with(line, slice_of("VA ")) || !find_word(slice_from(line, 3), "", words) ||
        !find_word(line, "f", &words[1]) || !find_word(line, "t", &words[2]) ||
        !parse_unsigned(words[0], &length) || !parse_unsigned(words[1], &flags) ||
        !parse_integer(words[2], &seconds) || length > UINT32_MAX || seconds > UINT32_MAX)
        return server_has_answered(&self->server, "mg", line);
    struct item item = {key, .deadline_ms = seconds < 0 ? 0 : asked_ms + (uint64_t)seconds * 1000,
                        .flags = (uint32_t)flags, .type = ENTRY_STRING};
    return read_value(self, &item, length, objection(self, line, length));
}

static bool fetch(struct reading *self)
{
    uint64_t asked_ms = wall_ms();
    if (!server_send(&self->server))
        return false;
    for (struct reader keys = reader_of(buffer_slice(&self->keys)); reader_more(&keys);) {
        if (!read_item(self, read_bytes(&keys), asked_ms))
            return false;
    }
    buffer_clear(&self->keys);
    return true;
}

/* A key that was stored through the binary protocol may need base64. */
static void add_request(struct buffer *out, struct slice key)
{
    bool is_plain = true;
    for (size_t i = 0; i < key.length; i++)
        is_plain &= key.data[i] != ' ' && key.data[i] != '\n' && key.data[i] != '\0';
    buffer_add_text(out, "mg ");
    if (is_plain)
        buffer_add(out, key);
    else
        buffer_commit(
            out, (size_t)EVP_EncodeBlock((unsigned char *)buffer_reserve(out, 2 * key.length + 4),
                                         (const unsigned char *)key.data, (int)key.length));
    buffer_add_text(out, is_plain ? " v f t u\r\n" : " b v f t u\r\n");
}

static bool cannot_keep_list(const struct reading *self)
{
    return transfer_fail(self->run, "cannot keep the list of keys in a temporary file: %s",
                         strerror(errno));
}

static bool take_listed(struct reading *self, struct slice line)
{
    struct slice encoded;
    if (!find_word(line, "key=", &encoded))
        return server_has_answered(&self->server, "lru_crawler metadump", line);
    buffer_clear(&self->key);
    percent_decode(&self->key, encoded);
    if (buffer_length(&self->key) > MEMCACHED_KEY_BYTES_MAX)
        return server_has_answered(&self->server, "lru_crawler metadump", line);
    struct slice key = buffer_slice(&self->key);
    self->run->expected++;
    return (putc((int)key.length, self->listing) != EOF &&
            fwrite(key.data, 1, key.length, self->listing) == key.length) ||
           cannot_keep_list(self);
}

/* Going by its hash table, the crawler cannot miss a key that moves between its queues. An older
 * memcached can go only by those. The crawler may be busy with its own work for a while. */
static bool start_listing(struct server *lister, struct slice *line)
{
    const char *request = "lru_crawler metadump hash\r\n";
    for (uint64_t until_ms = steady_ms() + BUSY_PATIENCE_MS; ask(lister, request, line);) {
        if (slice_starts_with(*line, slice_of("BADCLASS")) && strstr(request, "hash") != NULL)
            request = "lru_crawler metadump all\r\n";
        else if (slice_starts_with(*line, slice_of("BUSY")) && steady_ms() < until_ms)
            sleep_ms(BUSY_PAUSE_MS);
        else
            return true;
    }
    return false;
}

static bool list_keys(struct reading *self)
{
    struct slice line;
    bool is_well = start_listing(&self->server, &line);
    while (is_well && !slice_equal(line, slice_of("END")))
        is_well = take_listed(self, line) && server_read_line(&self->server, &line);
    return is_well && (fseek(self->listing, 0, SEEK_SET) == 0 || cannot_keep_list(self));
}

static bool fetch_all(struct reading *self)
{
    char bytes[UINT8_MAX];
    for (int length; (length = getc(self->listing)) != EOF;) {
        struct slice key = {bytes, fread(bytes, 1, (size_t)length, self->listing)};
        pack_bytes(&self->keys, key);
        add_request(&self->server.output, key);
        if (buffer_length(&self->server.output) >= BATCH_BYTES && !fetch(self))
            return false;
    }
    return ferror(self->listing) ? cannot_keep_list(self) : fetch(self);
}

bool memcached_source_read(struct transfer_run *run, const struct server_url *url)
{
    struct reading self = {run, .listing = tmpfile()};
    if (self.listing == NULL)
        return cannot_keep_list(&self);
    bool is_read = server_open(&self.server, run, url, &url->address) &&
                   log_in(&self.server, url) && list_keys(&self) && fetch_all(&self);
    server_close(&self.server);
    fclose(self.listing);
    buffer_free(&self.keys);
    buffer_free(&self.key);
    return is_read;
}
