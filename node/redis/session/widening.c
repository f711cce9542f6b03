/* Turning commands that need several positions into transactions. */
#include "node/redis/session/nested.h"

const struct member *session_old_member(const struct redis_session *session)
{
    return membership_lacking(cluster_membership(session_cluster(session)), FEATURE_RECENT_ITEMS);
}

bool session_may_go_wide(const struct redis_session *session)
{
    return session_old_member(session) == NULL;
}

bool session_check_wide(struct redis_session *session)
{
    const struct member *old = session_old_member(session);
    if (old != NULL)
        reply_error(session_reply(session),
                    "CROSSSLOT Keys in request don't hash to the same slot, which needs release "
                    "0.3 on every member; upgrade %s",
                    old->name);
    return old == NULL;
}

struct step *session_add_wide(struct redis_session *session, const struct slice *key,
                              step_renderer *render)
{
    struct step *step = key != NULL
                            ? session_add(session, OP_TRANSACTION, *key, render)
                            : session_add(session, OP_WIDE_TRANSACTION, slice_of(""), render);
    step_keep_key(step);
    step->op.request.options =
        (key != NULL ? OPTION_MAY_STRAY : 0) | (session_tracks_reads(session) ? OPTION_TRACKED : 0);
    step->op.request.flags = session->resp;
    return step;
}

void step_seal_transaction(struct step *step)
{
    struct request *request = &step->op.request;
    struct slice kept = buffer_slice(&step->arguments);
    request->key.bytes.data = kept.data;
    request->value = slice_from(kept, request->key.bytes.length);
}

bool session_runs_plainly(struct redis_session *session)
{
    const struct command *command = session->command;
    uint32_t position;
    bool is_spread =
        command_spread(command, session->words, session->count,
                       session->connection.pipeline.all->key_position, &position) == SPREAD_MANY;
    if (session->context != NULL) {
        session->context->has_strayed |= is_spread;
        return !is_spread || !reply_failure(session_reply(session), STATUS_CROSS_POSITION);
    }
    if (!is_spread && !(command_follows_patterns(command, session->words, session->count) &&
                        session_may_go_wide(session)))
        return true;
    if (!session_check_wide(session))
        return false;
    struct step *step =
        session_add_wide(session, is_spread ? NULL : &session->words[1], render_sole);
    pack_bytes(&step->arguments, slice_of(""));
    words_pack(&step->arguments, session->words, session->count);
    pack_uint(&step->arguments, session->database);
    step_seal_transaction(step);
    return false;
}
