/* SUBSCRIBE, PUBLISH, their kin, and PUBSUB. The variant of each is its interest_kind. */
#include "node/redis/commands/server.h"

#include "common/glob.h"
#include "node/redis/push/subscriptions.h"
#include "node/redis/session/nested.h"

static struct messaging *messaging_of(const struct redis_session *session)
{
    return cluster_messaging(session_cluster(session));
}

/* ---- Subscribing ---- */

/* Shard channels are counted apart from the rest. */
static int64_t count_for(const struct redis_session *session)
{
    const struct recipient *recipient = session->recipient;
    size_t shards = recipient != NULL ? recipient->interests[INTEREST_SHARD_CHANNEL].count : 0;
    return (int64_t)(session->command->variant == INTEREST_SHARD_CHANNEL
                         ? shards
                         : recipient_subscription_count(recipient) - shards);
}

/* With a NULL `name`, it says that there was nothing to unsubscribe from. */
static void confirm(struct buffer *out, enum resp resp, const struct command *command,
                    const struct slice *name, int64_t count)
{
    reply_push(out, resp, 3);
    reply_text(out, command->name);
    if (name != NULL)
        reply_bulk(out, *name);
    else
        reply_null(out, resp);
    reply_integer(out, count);
}

/* The step's `context` is the command, and its `argument` the count. A subscription that is not
 * known everywhere cannot be left standing, but one that has ended has ended. */
static void render_confirmation(struct pipeline *pipeline, const struct step *step,
                                const struct result *result)
{
    const struct command *command = step->context;
    if ((command->flags & COMMAND_MESSAGING) && reply_failure(&pipeline->output, result->status))
        connection_close_after_output(&redis_session_of(pipeline)->connection);
    else
        confirm(&pipeline->output, redis_session_of(pipeline)->resp, command,
                &step->op.request.key.bytes, step->argument);
}

static struct step *add_confirmation(struct redis_session *session, struct slice name)
{
    struct step *step = session_add(session, OP_CONFIRM, name, render_confirmation);
    step_keep_key(step);
    step->context = (void *)session->command;
    return step;
}

/* A subscription changes as its command is parsed, so the commands before it, such as a PUBLISH,
 * must have run. Returns the next name's place, or 0 while it must wait. */
static size_t await_next_name(struct redis_session *session)
{
    const struct pipeline *pipeline = &session->connection.pipeline;
    bool follows_its_kin = pipeline->head != NULL && pipeline->tail->op.request.code == OP_CONFIRM;
    if (session->next_word == 0 && !follows_its_kin && !session_await_idle(session))
        return 0;
    session->next_word += session->next_word == 0;
    return session->next_word++;
}

static void subscribe(struct redis_session *session)
{
    enum interest_kind kind = (enum interest_kind)session->command->variant;
    if (kind == INTEREST_SHARD_CHANNEL && session->transaction.running != NULL) {
        reply_error(session_reply(session),
                    "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
        return;
    }
    size_t word = await_next_name(session);
    if (word == 0)
        return;
    struct slice name = session->words[word];
    enum status status = cluster_refusal(session_cluster(session));
    if (status == STATUS_OK)
        status = subscriptions_add(session_recipient(session), kind, name);
    if (status == STATUS_OK) {
        add_confirmation(session, name)->argument = count_for(session);
        return;
    }
    reply_failure(session_reply(session), status);
    session->next_word = session->count;
}

static void unsubscribe(struct redis_session *session)
{
    enum interest_kind kind = (enum interest_kind)session->command->variant;
    const struct name_table *held = &session_recipient(session)->interests[kind];
    bool is_all = session->count == 1;
    size_t word = await_next_name(session);
    if (word == 0)
        return;
    const struct name_entry *entry =
        is_all ? held->first : name_table_find(held, session->words[word]);
    if (entry == NULL) {
        confirm(session_reply(session), session->resp, session->command,
                is_all ? NULL : &session->words[word], count_for(session));
        return;
    }
    struct step *step = add_confirmation(session, name_text(entry));
    subscriptions_remove(session->recipient, kind, step->op.request.key.bytes);
    step->argument = count_for(session);
    session->is_unfinished = is_all && held->count > 0;
}

/* ---- Publishing ---- */

/* The message is kept until the transaction has committed. Where it cannot be, the transaction is
 * run again as one that can keep it. */
static void publish_later(struct redis_session *session, const struct message *message)
{
    struct exec_context *context = session->context;
    struct buffer *out = session_reply(session);
    int64_t count;
    if (!context->may_publish) {
        context->has_strayed = true;
        reply_error(out, "ERR this script may publish only if it spells out the command's name");
    } else if (buffer_length(&context->effects.messages) + message->payload.length >
               context->message_bytes_max) {
        reply_error(out, "ERR a transaction or script may not publish more than max_value");
    } else if (!reply_failure(out, messaging_count(messaging_of(session), message, &count))) {
        message_pack(&context->effects.messages, message);
        reply_integer(out, count);
    }
}

static void publish(struct redis_session *session)
{
    struct message message = {(enum interest_kind)session->command->variant, session->words[1],
                              session->words[2]};
    if (session->context != NULL) {
        publish_later(session, &message);
        return;
    }
    struct request *request =
        &session_add(session, OP_PUBLISH, message.channel, render_number)->op.request;
    request->value = message.payload;
    request->flags = message.kind;
}

/* ---- PUBSUB ---- */

/* The whole cluster's, or NULL if the command must wait or has failed. A node that has only just
 * started may not have them yet. */
static const struct name_table *await_interests(struct redis_session *session)
{
    const struct messaging *messaging = messaging_of(session);
    bool is_known = session->context != NULL || messaging_is_open(messaging);
    if (!is_known && session->next_word == 0)
        session_add(session, OP_CONFIRM, slice_of(""), render_nothing);
    session->next_word = session->count;
    if (!session_await_idle(session) ||
        reply_failure(session_reply(session), is_known ? STATUS_OK : STATUS_UNSETTLED))
        return NULL;
    return messaging_interests(messaging, (enum interest_kind)session->command->variant);
}

static void list_channels(struct redis_session *session)
{
    if (session->count > 3) {
        reply_error(session_reply(session),
                    "ERR unknown subcommand or wrong number of arguments for '%.*s'. "
                    "Try PUBSUB HELP.",
                    command_quoted_length(session->words[1]), session->words[1].data);
        return;
    }
    const struct name_table *channels = await_interests(session);
    if (channels == NULL)
        return;
    struct buffer names = {0};
    size_t count = 0;
    size_t steps_left = (size_t)MATCHING_STEPS_MAX * 4;
    for (const struct name_entry *entry = channels->first; entry != NULL; entry = entry->next) {
        if (session->count == 3 &&
            !glob_matches_spending(session->words[2], name_text(entry), &steps_left))
            continue;
        reply_bulk(&names, name_text(entry));
        count++;
    }
    struct buffer *out = session_reply(session);
    if (steps_left == 0) {
        reply_error(out, "ERR matching the channels against that pattern takes too long");
    } else {
        reply_array(out, count);
        buffer_add(out, buffer_slice(&names));
    }
    buffer_free(&names);
}

static void count_subscribers(struct redis_session *session)
{
    const struct name_table *channels = await_interests(session);
    if (channels == NULL)
        return;
    struct buffer *out = session_reply(session);
    reply_array(out, 2 * (session->count - 2));
    for (size_t word = 2; word < session->count; word++) {
        reply_bulk(out, session->words[word]);
        reply_integer(out, (int64_t)name_total(name_table_find(channels, session->words[word])));
    }
}

static void count_patterns(struct redis_session *session)
{
    const struct name_table *patterns = await_interests(session);
    if (patterns != NULL)
        reply_integer(session_reply(session), (int64_t)patterns->count);
}

enum {
    LEAVES = COMMAND_PUBSUB | COMMAND_NOSCRIPT | COMMAND_SUBSCRIPTION,
    JOINS = LEAVES | COMMAND_MESSAGING,
    SENDS = COMMAND_PUBSUB | COMMAND_FAST | COMMAND_MESSAGING | COMMAND_PUBLISHES,
    ASKS = COMMAND_PUBSUB | COMMAND_CHILD,
};

const struct command pubsub_commands[] = {
    {"subscribe", -2, JOINS, NO_KEYS, subscribe, INTEREST_CHANNEL},
    {"psubscribe", -2, JOINS, NO_KEYS, subscribe, INTEREST_PATTERN},
    {"ssubscribe", -2, JOINS, ALL_KEYS, subscribe, INTEREST_SHARD_CHANNEL},
    {"unsubscribe", -1, LEAVES, NO_KEYS, unsubscribe, INTEREST_CHANNEL},
    {"punsubscribe", -1, LEAVES, NO_KEYS, unsubscribe, INTEREST_PATTERN},
    {"sunsubscribe", -1, LEAVES, ALL_KEYS, unsubscribe, INTEREST_SHARD_CHANNEL},
    {"publish", 3, SENDS, NO_KEYS, publish, INTEREST_CHANNEL},
    {"spublish", 3, SENDS, ONE_KEY, publish, INTEREST_SHARD_CHANNEL},
    {"pubsub", -2, COMMAND_PARENT},
    {"pubsub|channels", -2, ASKS, NO_KEYS, list_channels, INTEREST_CHANNEL},
    {"pubsub|shardchannels", -2, ASKS, NO_KEYS, list_channels, INTEREST_SHARD_CHANNEL},
    {"pubsub|numsub", -2, ASKS, NO_KEYS, count_subscribers, INTEREST_CHANNEL},
    {"pubsub|shardnumsub", -2, ASKS, NO_KEYS, count_subscribers, INTEREST_SHARD_CHANNEL},
    {"pubsub|numpat", 2, ASKS, NO_KEYS, count_patterns, INTEREST_PATTERN},
    {"pubsub|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {0},
};
