#include "node/redis/session/session.h"

#include "common/alloc.h"
#include "common/units.h"
#include "node/redis/session/command.h"

bool session_read_integer(struct redis_session *session, struct slice word, int64_t *number)
{
    return parse_integer(word, number) ||
           !reply_failure(session_reply(session), STATUS_NOT_INTEGER);
}

void session_syntax_error(struct redis_session *session)
{
    reply_error(session_reply(session), "ERR syntax error");
}

void session_arity_error(struct redis_session *session)
{
    command_refuse_arity(session->command, session_reply(session));
}

void session_subcommand_error(struct redis_session *session, const char *parent)
{
    reply_error(session_reply(session),
                "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try %s HELP.",
                command_quoted_length(session->words[1]), session->words[1].data, parent);
}

struct step *session_add_next_key(struct redis_session *session, enum op_code code,
                                  step_renderer *render)
{
    session->next_word += session->next_word == 0;
    struct step *step = session_add(session, code, session->words[session->next_word], render);
    session->next_word += (size_t)session->command->keys.step;
    step->argument = session->next_word >= session->count;
    return step;
}

uint32_t session_scope(const struct redis_session *session)
{
    return strcmp(session->server->settings->redis_scope, "node") == 0 ? OPTION_OWN_KEYS : 0;
}

void session_pack_words(const struct redis_session *session, struct step *step, size_t first)
{
    for (size_t i = first; i < session->count; i++)
        pack_bytes(&step->arguments, session->words[i]);
    step->op.request.value = buffer_slice(&step->arguments);
}

void reply_packed(struct buffer *out, struct slice packed)
{
    for (struct reader reader = reader_of(packed); reader_more(&reader);)
        reply_bulk(out, read_bytes(&reader));
}

bool session_command_is(const struct redis_session *session, const char *name)
{
    return strcmp(session->command->name, name) == 0;
}

bool session_check_feature(struct redis_session *session, enum feature feature)
{
    const struct member *old =
        membership_lacking(cluster_membership(session_cluster(session)), feature);
    if (old != NULL)
        reply_error(session_reply(session),
                    "ERR '%s' needs release 0.3 on every member; upgrade %s",
                    session->command->name, old->name);
    return old == NULL;
}

void session_run_with(struct redis_session *session, void (*handler)(struct redis_session *session))
{
    session->is_blocked = session->is_unfinished = false;
    handler(session);
    session->has_more = session->is_blocked || session->is_unfinished ||
                        (session->next_word != 0 && session->next_word < session->count);
}

void session_run(struct redis_session *session)
{
    session_run_with(session, session->command->run);
}
