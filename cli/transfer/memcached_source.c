/* memcached 1.6. Its crawler lists the keys, and meta commands then fetch them without counting as
 * reads. The crawler holds locks for as long as it waits for its reader, which would stall the
 * server's own clients. So the list is taken at full speed, into a temporary file. */
#include "cli/transfer/sources.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/text.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    /* memcached stops reading while its answers are unread, so the two batches that are in flight
     * must fit the sockets' buffers. */
    BATCH_BYTES = 16 << 10,
    BUSY_PAUSE_MS = 100,
    BUSY_PATIENCE_MS = 60000,
};

struct batch {
    struct buffer keys; /* packed */
    uint64_t asked_ms;
};

struct reading {
    struct transfer_run *run;
    struct server server;
    FILE *listing;        /* each key after its length, in one byte */
    struct batch filling; /* about to be asked for */
    struct batch asked;
    struct buffer key;
};

/* What the line "VA LENGTH fFLAGS tSECONDS" says. */
struct header {
    uint64_t length;
    uint64_t flags;
    int64_t seconds; /* -1 for ever */
    bool is_stale;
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
    if (buffer_length(&url->password) == 0)
        return transfer_fail(server->run, "%s needs a user and a password", server->name.text);
    buffer_printf(&server->output, "set login 0 0 %zu\r\n", length);
    buffer_add(&server->output, buffer_slice(&url->user));
    buffer_add_text(&server->output, " ");
    buffer_add(&server->output, buffer_slice(&url->password));
    return ask(server, "\r\n", &line) &&
           (slice_equal(line, slice_of("STORED")) ||
            transfer_fail(server->run, "%s refuses the user or the password", server->name.text));
}

static struct slice take_word(struct slice *line)
{
    struct slice word = {line->data, 0};
    while (word.length < line->length && word.data[word.length] != ' ')
        word.length++;
    *line = slice_from(*line, MIN(word.length + 1, line->length));
    return word;
}

/* X marks a value that was invalidated, and W or Z one that a client is to compute, such as the
 * empty placeholder of a lease. */
static bool parse_header(struct slice line, struct header *header)
{
    bool has_flags = false;
    bool has_seconds = false;
    if (!slice_equal(take_word(&line), slice_of("VA")) ||
        !parse_unsigned(take_word(&line), &header->length))
        return false;
    while (line.length > 0) {
        char letter = line.data[0];
        struct slice word = take_word(&line);
        if (letter == 'f')
            has_flags = parse_unsigned(slice_from(word, 1), &header->flags);
        else if (letter == 't')
            has_seconds = parse_integer(slice_from(word, 1), &header->seconds);
        header->is_stale |= letter == 'X' || letter == 'W' || letter == 'Z';
    }
    return has_flags && has_seconds && header->length <= UINT32_MAX &&
           header->seconds <= UINT32_MAX;
}

/* Why the item is not to be copied, or NULL. */
static const char *objection(const struct reading *self, const struct header *header)
{
    if (header->is_stale)
        return "it is stale, or a lease on it is held";
    return header->length > self->run->value_bytes_max ? status_text(STATUS_VALUE_TOO_LARGE) : NULL;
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
    struct header header = {0};
    if (!server_read_line(&self->server, &line))
        return false;
    if (slice_starts_with(line, slice_of("EN")))
        return true;
    if (slice_starts_with(line, slice_of("CLIENT_ERROR"))) {
        transfer_skip(self->run, 0, key, "memcached's meta commands cannot name it");
        return true;
    }
    if (!parse_header(line, &header))
        return server_has_answered(&self->server, "mg", line);
    struct item item = {
        key, .deadline_ms = header.seconds < 0 ? 0 : asked_ms + (uint64_t)header.seconds * 1000,
        .flags = (uint32_t)header.flags, .type = ENTRY_STRING};
    return read_value(self, &item, header.length, objection(self, &header));
}

/* Sends one batch and then reads the one before it, so that the server never waits for us. */
static bool fetch(struct reading *self)
{
    struct batch earlier = self->asked;
    self->filling.asked_ms = wall_ms();
    if (!server_send(&self->server))
        return false;
    for (struct reader keys = reader_of(buffer_slice(&earlier.keys)); reader_more(&keys);) {
        if (!read_item(self, read_bytes(&keys), earlier.asked_ms))
            return false;
    }
    buffer_clear(&earlier.keys);
    self->asked = self->filling;
    self->filling = earlier;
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

static const char *temporary_folder(void)
{
    const char *folder = getenv("TMPDIR");
    return folder != NULL && *folder != '\0' ? folder : "/tmp";
}

/* Like tmpfile(), which ignores TMPDIR. */
static FILE *open_temporary_file(void)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/hearsay-XXXXXX", temporary_folder());
    int descriptor = mkstemp((char *)buffer_text(&path));
    if (descriptor >= 0)
        unlink(buffer_text(&path));
    buffer_free(&path);
    return descriptor >= 0 ? fdopen(descriptor, "w+") : NULL;
}

static bool cannot_keep_list(const struct reading *self)
{
    const char *why = strerror(errno);
    return transfer_fail(self->run,
                         "cannot keep the list of keys in %s: %s; TMPDIR names the folder to use",
                         text_mask(temporary_folder()).text, why);
}

static bool take_listed(struct reading *self, struct slice line)
{
    struct slice word = take_word(&(struct slice){line.data, line.length});
    if (!slice_starts_with(word, slice_of("key=")))
        return server_has_answered(&self->server, "lru_crawler metadump", line);
    buffer_clear(&self->key);
    percent_decode(&self->key, slice_from(word, strlen("key=")));
    if (buffer_length(&self->key) > MEMCACHED_KEY_BYTES_MAX)
        return server_has_answered(&self->server, "lru_crawler metadump", line);
    struct slice key = buffer_slice(&self->key);
    self->run->expected++;
    return (putc_unlocked((int)key.length, self->listing) != EOF &&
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
    for (int length; (length = getc_unlocked(self->listing)) != EOF;) {
        struct slice key = {bytes, fread(bytes, 1, (size_t)length, self->listing)};
        pack_bytes(&self->filling.keys, key);
        add_request(&self->server.output, key);
        if (buffer_length(&self->server.output) >= BATCH_BYTES && !fetch(self))
            return false;
    }
    if (ferror(self->listing))
        return cannot_keep_list(self);
    return fetch(self) && (buffer_length(&self->asked.keys) == 0 || fetch(self));
}

bool memcached_source_read(struct transfer_run *run, const struct server_url *url)
{
    struct reading self = {run, .listing = open_temporary_file()};
    if (self.listing == NULL)
        return cannot_keep_list(&self);
    bool is_read = server_open(&self.server, run, url, &url->address) &&
                   log_in(&self.server, url) && list_keys(&self) && fetch_all(&self);
    server_close(&self.server);
    fclose(self.listing);
    buffer_free(&self.filling.keys);
    buffer_free(&self.asked.keys);
    buffer_free(&self.key);
    return is_read;
}
