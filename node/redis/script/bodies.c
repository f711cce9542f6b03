#include "node/redis/script/bodies.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/hash.h"

enum {
    PLACES = 1024,
    KNOWN_COUNT_MAX = PLACES / 2,
    KNOWN_BYTES_MAX = 1 << 20,
};

struct known_body {
    struct digest digest;
    uint64_t version; /* 0 for a free place */
    struct buffer body;
};

struct digest digest_of(struct slice bytes)
{
    struct digest digest = {0};
    unsigned char raw[SHA1_BYTES];
    hash_sha1(bytes, raw);
    for (size_t i = 0; i < DIGEST_LENGTH; i++)
        digest.text[i] = "0123456789abcdef"[i % 2 == 0 ? raw[i / 2] >> 4 : raw[i / 2] & 15];
    return digest;
}

struct digest digest_read(struct slice word)
{
    struct digest digest = {0};
    for (size_t i = 0; word.length == DIGEST_LENGTH && i < DIGEST_LENGTH; i++) {
        char digit = word.data[i];
        digest.text[i] = (char)(digit >= 'A' && digit <= 'Z' ? digit - 'A' + 'a' : digit);
    }
    return digest;
}

void scripts_clear(struct scripts *scripts)
{
    for (size_t i = 0; scripts->known != NULL && i < PLACES; i++)
        buffer_free(&scripts->known[i].body);
    free(scripts->known);
    scripts->known = NULL;
    scripts->known_count = scripts->known_bytes = 0;
}

static struct known_body *place_of(struct scripts *scripts, const struct digest *digest)
{
    if (scripts->known == NULL)
        scripts->known = must_calloc(PLACES, sizeof *scripts->known);
    size_t place = hash_xxh3((struct slice){digest->text, DIGEST_LENGTH}, 0) % PLACES;
    while (scripts->known[place].version != 0 &&
           strcmp(scripts->known[place].digest.text, digest->text) != 0)
        place = (place + 1) % PLACES;
    return &scripts->known[place];
}

/* When it is full it starts afresh; what is still in use is soon read again. */
static void remember(struct scripts *scripts, const struct digest *digest,
                     const struct result *result)
{
    if (result->status != STATUS_OK || result->value.length > KNOWN_BYTES_MAX)
        return;
    if (scripts->known_count == KNOWN_COUNT_MAX ||
        scripts->known_bytes + result->value.length > KNOWN_BYTES_MAX)
        scripts_clear(scripts);
    struct known_body *known = place_of(scripts, digest);
    if (known->version == 0) {
        known->digest = *digest;
        buffer_add(&known->body, result->value);
        scripts->known_count++;
        scripts->known_bytes += result->value.length;
    }
    known->version = MAX(result->version, 1);
}

static const struct known_body *recall(struct redis_session *session, const struct digest *digest)
{
    const struct known_body *known = place_of(session->server->scripts, digest);
    const struct membership *membership = cluster_membership(session_cluster(session));
    return known->version > membership_last_flush(membership, SCRIPT_DATABASE) ? known : NULL;
}

bool bodies_are_known(struct redis_session *session, const struct digest *digest)
{
    return recall(session, digest) != NULL;
}

struct step *bodies_add_step(struct redis_session *session, enum op_code code,
                             const struct digest *digest, step_renderer *render)
{
    struct step *step = pipeline_add(&session->connection.pipeline, code, slice_of(digest->text),
                                     SCRIPT_DATABASE, render);
    step_keep_key(step);
    return step;
}

/* `argument` says whether the session is waiting for it. */
static void render_read(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    struct redis_session *session = redis_session_of(pipeline);
    struct digest digest = digest_read(step->op.request.key.bytes);
    remember(session->server->scripts, &digest, result);
    if (step->argument) {
        session->fetch.status = result->status;
        buffer_add(&session->fetch.body, result->value);
    }
}

void bodies_store(struct redis_session *session, const struct digest *digest, struct slice body,
                  step_renderer *render)
{
    bodies_add_step(session, OP_SET, digest, render != NULL ? render : render_nothing)
        ->op.request.value = body;
    bodies_add_step(session, OP_GET, digest, render_read);
}

enum status bodies_find(struct redis_session *session, const struct digest *digest,
                        struct slice *body)
{
    struct body_fetch *fetch = &session->fetch;
    if (!fetch->is_started) {
        const struct known_body *known = recall(session, digest);
        if (known != NULL) {
            *body = buffer_slice(&known->body);
            return STATUS_OK;
        }
        fetch->is_started = true;
        bodies_add_step(session, OP_GET, digest, render_read)->argument = true;
    }
    if (!session_await_idle(session))
        return STATUS_BUSY;
    fetch->is_started = false;
    *body = buffer_slice(&fetch->body);
    return fetch->status;
}
