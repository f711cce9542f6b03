/* CLIENT TRACKING, CACHING, GETREDIR and TRACKINGINFO. */
#include "node/redis/commands/server.h"

#include "common/alloc.h"
#include "common/elements.h"
#include "node/redis/push/subscriptions.h"
#include "node/redis/push/tracking.h"

#define NO_OVERLAP "Prefixes for a single client must not overlap."

enum {
    CLIENT_PREFIXES_MAX = 256
};

struct tracking_options {
    struct tracking_mode mode;
    struct slice prefixes[CLIENT_PREFIXES_MAX];
    size_t prefix_count;
};

static struct tracking_mode mode_of(const struct redis_session *session)
{
    return session->recipient != NULL ? session->recipient->tracking : (struct tracking_mode){0};
}

static void refuse_redirect(struct redis_session *session, uint64_t id)
{
    const struct membership *membership = cluster_membership(session_cluster(session));
    for (size_t place = 0; place < membership_id_limit(membership); place++) {
        const struct member *member = membership_at(membership, (member_id)place);
        if (member == NULL || member == membership_local(membership) || !member_is_live(member) ||
            !connection_id_is_of(id, member))
            continue;
        reply_error(session_reply(session),
                    "ERR The client ID you want redirect to does not exist on this node: it is "
                    "%s's. Open both connections to one node, or use RESP3 without REDIRECT",
                    member->name);
        return;
    }
    reply_error(session_reply(session), "ERR The client ID you want redirect to does not exist");
}

/* These return false when they have replied with an error. */

static bool read_redirect(struct redis_session *session, struct slice word,
                          struct tracking_mode *mode)
{
    int64_t id;
    if (mode->redirect_id != 0) {
        reply_error(session_reply(session),
                    "ERR A client can only redirect to a single other client");
        return false;
    }
    if (!session_read_integer(session, word, &id))
        return false;
    struct redis_session *target = client_find(session, (uint64_t)id);
    if (target == NULL) {
        refuse_redirect(session, (uint64_t)id);
        return false;
    }
    mode->redirect_id = (uint64_t)id;
    mode->redirect_handle = session_recipient(target)->handle;
    return true;
}

static bool refuse(struct redis_session *session, const char *why)
{
    reply_error(session_reply(session), "ERR %s", why);
    return false;
}

static bool read_options(struct redis_session *session, struct tracking_options *options)
{
    struct tracking_mode *mode = &options->mode;
    for (size_t i = 3; i < session->count; i++) {
        struct slice word = session->words[i];
        bool has_value = i + 1 < session->count;
        if (slice_is_word(word, "redirect") && has_value) {
            if (!read_redirect(session, session->words[++i], mode))
                return false;
        } else if (slice_is_word(word, "prefix") && has_value) {
            if (options->prefix_count == CLIENT_PREFIXES_MAX)
                return refuse(session, "a client may not have more than 256 prefixes");
            options->prefixes[options->prefix_count++] = session->words[++i];
        } else if (slice_is_word(word, "bcast")) {
            mode->is_broadcast = true;
        } else if (slice_is_word(word, "optin")) {
            mode->is_opt_in = true;
        } else if (slice_is_word(word, "optout")) {
            mode->is_opt_out = true;
        } else if (slice_is_word(word, "noloop")) {
            mode->skips_own_writes = true;
        } else {
            return refuse(session, "syntax error");
        }
    }
    return true;
}

static bool check_mode(struct redis_session *session, const struct tracking_options *options)
{
    struct tracking_mode mode = options->mode;
    struct tracking_mode old = mode_of(session);
    if (!mode.is_broadcast && options->prefix_count > 0)
        return refuse(session, "PREFIX option requires BCAST mode to be enabled");
    if (old.is_on && old.is_broadcast != mode.is_broadcast)
        return refuse(session, "You can't switch BCAST mode on/off before disabling tracking for "
                               "this client, and then re-enabling it with a different mode.");
    if (mode.is_broadcast && (mode.is_opt_in || mode.is_opt_out))
        return refuse(session, "OPTIN and OPTOUT are not compatible with BCAST");
    if (mode.is_opt_in && mode.is_opt_out)
        return refuse(session, "You can't specify both OPTIN mode and OPTOUT mode");
    if ((mode.is_opt_in && old.is_opt_out) || (mode.is_opt_out && old.is_opt_in))
        return refuse(session, "You can't switch OPTIN/OPTOUT mode before disabling tracking for "
                               "this client, and then re-enabling it with a different mode.");
    return true;
}

static bool overlap(struct slice a, struct slice b)
{
    return slice_starts_with(a, b) || slice_starts_with(b, a);
}

/* Of several, Redis names the first in sorted order. */
static const struct name_entry *least_overlapping(const struct name_table *held,
                                                  struct slice prefix)
{
    const struct name_entry *least = NULL;
    for (const struct name_entry *each = held->first; each != NULL; each = each->next) {
        if (overlap(prefix, name_text(each)) &&
            (least == NULL || compare_bytes(name_text(each), name_text(least)) < 0))
            least = each;
    }
    return least;
}

static bool check_apart(struct redis_session *session, struct slice prefix, struct slice other,
                        const char *which)
{
    if (!overlap(prefix, other))
        return true;
    reply_error(session_reply(session), "ERR Prefix '%.*s' overlaps with %s prefix '%.*s'. %s",
                command_quoted_length(prefix), prefix.data, which, command_quoted_length(other),
                other.data, NO_OVERLAP);
    return false;
}

static bool check_prefixes(struct redis_session *session, const struct tracking_options *options)
{
    const struct name_table *held = &session_recipient(session)->interests[INTEREST_PREFIX];
    if (held->count + options->prefix_count > CLIENT_PREFIXES_MAX)
        return refuse(session, "a client may not have more than 256 prefixes");
    for (size_t i = 0; i < options->prefix_count; i++) {
        const struct name_entry *old = least_overlapping(held, options->prefixes[i]);
        if (old != NULL)
            return check_apart(session, options->prefixes[i], name_text(old), "an existing");
        for (size_t later = i + 1; later < options->prefix_count; later++) {
            if (!check_apart(session, options->prefixes[i], options->prefixes[later],
                             "another provided"))
                return false;
        }
    }
    return true;
}

/* Adds all of them or none. */
static bool add_prefixes(struct redis_session *session, struct tracking_options *options)
{
    if (options->prefix_count == 0)
        options->prefixes[options->prefix_count++] = slice_of("");
    for (size_t added = 0; added < options->prefix_count; added++) {
        enum status status =
            subscriptions_add(session->recipient, INTEREST_PREFIX, options->prefixes[added]);
        if (!status_is_failure(status))
            continue;
        while (added-- > 0)
            subscriptions_remove(session->recipient, INTEREST_PREFIX, options->prefixes[added]);
        return !reply_failure(session_reply(session), status);
    }
    return true;
}

static void render_broadcasting(struct pipeline *pipeline, const struct step *step,
                                const struct result *result)
{
    render_ok(pipeline, step, result);
    if (result->status != STATUS_OK)
        connection_close_after_output(&redis_session_of(pipeline)->connection);
}

static void turn_on(struct redis_session *session, struct tracking_options *options)
{
    options->mode.is_on = true;
    if (!check_mode(session, options) || !session_check_feature(session, FEATURE_MESSAGES) ||
        !check_prefixes(session, options) ||
        (options->mode.is_broadcast && !add_prefixes(session, options)))
        return;
    tracking_set_mode(session->recipient, options->mode);
    if (options->mode.is_broadcast)
        session_add(session, OP_CONFIRM, slice_of(""), render_broadcasting);
    else
        reply_simple(session_reply(session), "OK");
}

/* Invalidations that are behind earlier replies go where they were meant to, before it changes. */
static void set_tracking(struct redis_session *session)
{
    struct tracking_options options = {0};
    if (!session_await_idle(session) || !read_options(session, &options))
        return;
    if (slice_is_word(session->words[2], "on")) {
        turn_on(session, &options);
    } else if (!slice_is_word(session->words[2], "off")) {
        session_syntax_error(session);
    } else {
        if (session->recipient != NULL)
            tracking_set_mode(session->recipient, (struct tracking_mode){0});
        reply_simple(session_reply(session), "OK");
    }
}

static void mark_caching(struct redis_session *session)
{
    struct tracking_mode mode = mode_of(session);
    bool is_yes = slice_is_word(session->words[2], "yes");
    if (!mode.is_on) {
        refuse(session, "CLIENT CACHING can be called only when the client is in tracking mode "
                        "with OPTIN or OPTOUT mode enabled");
    } else if (!is_yes && !slice_is_word(session->words[2], "no")) {
        session_syntax_error(session);
    } else if (is_yes && !mode.is_opt_in) {
        refuse(session, "CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.");
    } else if (!is_yes && !mode.is_opt_out) {
        refuse(session, "CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.");
    } else {
        session->recipient->has_caching_mark = true;
        reply_simple(session_reply(session), "OK");
    }
}

int64_t client_redirect(const struct redis_session *session)
{
    return mode_of(session).is_on ? (int64_t)mode_of(session).redirect_id : -1;
}

static void get_redirect(struct redis_session *session)
{
    reply_integer(session_reply(session), client_redirect(session));
}

static void describe_tracking(struct redis_session *session)
{
    const struct recipient *recipient = session_recipient(session);
    struct tracking_mode mode = recipient->tracking;
    const struct {
        const char *name;
        bool is_set;
    } flags[] = {
        {mode.is_on ? "on" : "off", true},
        {"bcast", mode.is_broadcast},
        {"optin", mode.is_opt_in},
        {"caching-yes", mode.is_opt_in && recipient->has_caching_mark},
        {"optout", mode.is_opt_out},
        {"caching-no", mode.is_opt_out && recipient->has_caching_mark},
        {"noloop", mode.skips_own_writes},
        {"broken_redirect", recipient->has_broken_redirect},
    };
    struct buffer *out = session_reply(session);
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(flags); i++)
        count += flags[i].is_set;
    reply_map(out, session->resp, 3);
    reply_text(out, "flags");
    reply_set(out, session->resp, count);
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (flags[i].is_set)
            reply_text(out, flags[i].name);
    }
    reply_integer_field(out, "redirect", client_redirect(session));
    const struct name_table *prefixes = &recipient->interests[INTEREST_PREFIX];
    reply_text(out, "prefixes");
    reply_array(out, prefixes->count);
    for (const struct name_entry *entry = prefixes->first; entry != NULL; entry = entry->next)
        reply_bulk(out, name_text(entry));
}

enum {
    SUBCOMMAND = COMMAND_CHILD | COMMAND_NOSCRIPT
};

const struct command tracking_commands[] = {
    {"client|tracking", -3, SUBCOMMAND, NO_KEYS, set_tracking},
    {"client|caching", 3, SUBCOMMAND, NO_KEYS, mark_caching},
    {"client|getredir", 2, SUBCOMMAND, NO_KEYS, get_redirect},
    {"client|trackinginfo", 2, SUBCOMMAND, NO_KEYS, describe_tracking},
    {0},
};
