/* Hearsay itself. A listing's cursor is a position, so it misses no key while arcs move.
 * But a cluster that loses every copy of an arc goes on without its keys, and no request fails. So
 * the members are checked at the start, at the end, and after each page that finds them changed. */
#include "cli/transfer/sources.h"

#include <stdlib.h>

#include "cli/input/view.h"
#include "common/alloc.h"
#include "common/timing.h"

enum {
    PAGE_KEYS = 4000,
    BATCH_KEY_BYTES = 256 << 10,
    BATCH_VALUE_BYTES = 2 << 20, /* that one answer is meant to bring */
};

struct reading {
    struct transfer_run *run;
    struct remote *remote;
    struct buffer keys; /* packed: those of the page that are yet to be read */
    size_t batch_max;
    bool ignores_dead;
    json_t *lost;       /* the names of members that have died or been silent, by boot id */
    json_t *left;       /* the boot ids of those that have left, which the node forgets in time */
    struct buffer view; /* the node's answer to OP_VIEW, from just before the last check */
    struct request requests[CONTROL_BATCH_MAX];
    struct result results[CONTROL_BATCH_MAX];
};

static bool has_failed(const struct reading *self)
{
    return transfer_fail(self->run, "%s", buffer_text(&self->remote->error));
}

static bool take_result(const struct reading *self, const struct key *key,
                        const struct result *result, uint64_t asked_ms)
{
    struct item item = {
        key->bytes,    result->value,
        key->database, result->ttl_ms != 0 ? asked_ms + (uint64_t)result->ttl_ms : 0,
        result->flags, (enum entry_type)result->type};
    if (result->status == STATUS_DAMAGED)
        transfer_skip(self->run, key->database, key->bytes, status_text(result->status));
    else if (status_is_failure(result->status))
        return transfer_fail(self->run, "%s", status_text(result->status));
    else if (result->number != 0) /* the length, where the value was asked for */
        return transfer_fail(self->run, "%s", status_text(STATUS_OLD_MEMBER));
    return result->status != STATUS_OK || self->run->take(self->run->context, &item);
}

/* A node leaves values out once its answer is long. Those are asked for again, in a batch of the
 * size that the values so far call for. */
static bool read_batch(struct reading *self, uint8_t database)
{
    struct reader keys = reader_of(buffer_slice(&self->keys));
    size_t count = 0;
    for (size_t bytes = 0; count < self->batch_max && bytes < BATCH_KEY_BYTES && reader_more(&keys);
         count++) {
        self->requests[count] = (struct request){.key = {read_bytes(&keys), .database = database},
                                                 .options = OPTION_FETCH,
                                                 .code = OP_INSPECT};
        bytes += self->requests[count].key.bytes.length;
    }
    uint64_t asked_ms = wall_ms();
    if (!remote_try(self->remote, self->requests, count, self->results))
        return has_failed(self);
    size_t taken = 0;
    size_t value_bytes = 0;
    for (keys = reader_of(buffer_slice(&self->keys));
         taken < count && (taken == 0 || self->results[taken].status != STATUS_NO_ROOM); taken++) {
        if (!take_result(self, &self->requests[taken].key, &self->results[taken], asked_ms))
            return false;
        value_bytes += self->results[taken].value.length;
        read_bytes(&keys);
    }
    self->batch_max = MIN(MIN(2 * self->batch_max, CONTROL_BATCH_MAX),
                          1 + BATCH_VALUE_BYTES * taken / (value_bytes + 1));
    buffer_consume(&self->keys, buffer_length(&self->keys) - reader_rest(&keys).length);
    transfer_show_progress(self->run);
    return true;
}

static void note_lost(struct reading *self, const json_t *member)
{
    json_object_set(self->lost, view_text(member, "boot"), json_object_get(member, "name"));
}

/* Compares the members with those at the time of connecting. One that has left handed its keys
 * over. One that was dead by then counts too, since it may be only cut off, with its keys. */
static bool check_members(struct reading *self)
{
    const json_t *first = self->remote->view;
    json_t *status = remote_status(self->remote);
    if (status == NULL)
        return has_failed(self);
    size_t i;
    json_t *member;
    json_array_foreach (view_members(first), i, member) {
        if (view_is_live(member) && view_same_member(status, member) == NULL &&
            json_object_get(self->left, view_text(member, "boot")) == NULL)
            note_lost(self, member);
    }
    json_array_foreach (view_members(status), i, member) {
        const json_t *earlier = view_same_member(first, member);
        if (strcmp(view_text(member, "state"), "left") == 0)
            json_object_set_new(self->left, view_text(member, "boot"), json_true());
        else if (!view_flag(member, "answered") &&
                 (!self->ignores_dead || earlier == NULL || view_is_live(earlier)))
            note_lost(self, member);
    }
    json_decref(status);
    size_t lost = json_object_size(self->lost);
    if (lost == 0 || lost < view_count(first, "copies"))
        return true;
    return transfer_fail(self->run,
                         "%s%s died or did not answer, so every copy of some keys may be missing "
                         "(--ignore-dead does without members that are dead already)",
                         json_string_value(json_object_iter_value(json_object_iter(self->lost))),
                         lost > 1 ? " and others" : "");
}

/* The cluster goes on without a member only once every other has it as dead, and until then the
 * requests for its keys wait. So nothing is lost while the asked node's own view stays the same,
 * and asking for that troubles no other member. */
static bool check_members_if_changed(struct reading *self)
{
    struct result view;
    if (!remote_call(self->remote, &(struct request){.code = OP_VIEW}, 1, &view))
        return has_failed(self);
    if (slice_equal(view.value, buffer_slice(&self->view)))
        return true;
    buffer_clear(&self->view);
    buffer_add(&self->view, view.value);
    return check_members(self);
}

static bool read_database(struct reading *self, uint8_t database)
{
    struct request listing = {.key.database = database,
                              .value = slice_of("*"),
                              .amount = PAGE_KEYS,
                              .options = OPTION_PAGE,
                              .code = OP_SCAN};
    do {
        struct result page;
        if (!remote_call(self->remote, &listing, 1, &page))
            return has_failed(self);
        listing.version = page.version;
        buffer_add(&self->keys, page.value);
        while (buffer_length(&self->keys) > 0) {
            if (!read_batch(self, database))
                return false;
        }
        if (!check_members_if_changed(self))
            return false;
    } while (listing.version != 0);
    return true;
}

bool cluster_source_read(struct transfer_run *run, struct remote *remote, bool ignores_dead)
{
    struct reading *self = must_calloc(1, sizeof *self);
    struct result counts[CLIENT_DATABASES];
    self->run = run;
    self->remote = remote;
    self->batch_max = 1;
    self->ignores_dead = ignores_dead;
    self->lost = json_object();
    self->left = json_object();
    for (size_t database = 0; database < CLIENT_DATABASES; database++)
        self->requests[database] =
            (struct request){.key.database = (uint8_t)database, .code = OP_COUNT};
    bool is_well =
        (remote_call(remote, self->requests, CLIENT_DATABASES, counts) || has_failed(self)) &&
        check_members_if_changed(self);
    for (size_t database = 0; is_well && database < CLIENT_DATABASES; database++)
        run->expected += (uint64_t)counts[database].number;
    for (size_t database = 0; is_well && database < CLIENT_DATABASES; database++)
        is_well = counts[database].number == 0 || read_database(self, (uint8_t)database);
    is_well = is_well && check_members(self);
    buffer_free(&self->view);
    json_decref(self->left);
    json_decref(self->lost);
    buffer_free(&self->keys);
    free(self);
    return is_well;
}
