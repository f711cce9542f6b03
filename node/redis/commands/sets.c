/* Commands on sets. combining.c has those that combine them. */
#include "node/redis/commands/collections.h"

static void sadd(struct redis_session *session)
{
    session_pack_words(session, collection_step(session, OP_ADD, render_number), 2);
}

static void smembers(struct redis_session *session)
{
    elements_request(session, OP_SPAN, SHAPE_SET);
}

static void spop(struct redis_session *session)
{
    int64_t count;
    if (read_pop_count(session, &count))
        elements_request(session, OP_TAKE, session->count == 2 ? SHAPE_ONE : SHAPE_SET)->amount =
            count;
}

static void smove(struct redis_session *session)
{
    if (session_runs_plainly(session))
        session_pack_words(session, collection_step(session, OP_MOVE_MEMBER, render_found), 2);
}

const struct command set_commands[] = {
    {"sadd", -3, COLLECTION_STORES, ONE_KEY, sadd, ENTRY_SET},
    {"srem", -3, COLLECTION_CHANGES, ONE_KEY, discard_members, ENTRY_SET},
    {"scard", 2, COLLECTION_READS, ONE_KEY, count_elements, ENTRY_SET},
    {"sismember", 3, COLLECTION_READS, ONE_KEY, look_up_members, ENTRY_SET},
    {"smismember", -3, COLLECTION_READS, ONE_KEY, look_up_members, ENTRY_SET},
    {"smembers", 2, COLLECTION_WALKS, ONE_KEY, smembers, ENTRY_SET},
    {"srandmember", -2, COLLECTION_WALKS, ONE_KEY, random_members, ENTRY_SET},
    {"spop", -2, COLLECTION_CHANGES, ONE_KEY, spop, ENTRY_SET},
    {"smove", 4, COLLECTION_CHANGES, {1, 2, 1}, smove, ENTRY_SET},
    {"sscan", -3, COLLECTION_WALKS, ONE_KEY, scan_members, ENTRY_SET},
    {0},
};
