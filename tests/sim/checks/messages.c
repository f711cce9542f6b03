/* What publishers and recipients were told, and what more holds of messages without faults. */
#include "tests/sim/checks/checks.h"

static bool is_count_wrong(const struct publication *publication)
{
    struct sim_audience *audience = publication->audience;
    int64_t fewest = 0;
    int64_t most = 0;
    for (size_t i = 0; i < audience->recipient_count; i++) {
        const struct sim_recipient *each = audience->recipients[i];
        if (!subscriber_wants(each, publication))
            continue;
        fewest += subscriber_is_owed(each, publication) &&
                  (each->closed_tick == 0 || each->closed_tick > publication->end_tick);
        most += each->asked_tick < publication->end_tick &&
                (each->forgotten_tick == 0 || each->forgotten_tick > publication->start_tick);
    }
    audience->tally.counts += fewest == most;
    return publication->count < fewest || publication->count > most;
}

static bool may_have_been_flushed(const struct publication *publication,
                                  const struct history *history)
{
    for (size_t i = 0; i < history->flush_count; i++) {
        const struct record *flush = history->flushes[i];
        if (flush->op.request.amount == DATABASE_ALL && flush->end_ms >= publication->start_ms &&
            flush->start_ms <= publication->read_back_ms)
            return true;
    }
    return false;
}

static const char *find_fault_without_faults(const struct publication *publication,
                                             const struct history *history,
                                             const struct standard *standard)
{
    bool is_refusal =
        publication->status == STATUS_FULL || publication->status == STATUS_VALUE_TOO_LARGE;
    if (publication->is_cut_off)
        return "its node left without answering";
    if (status_is_failure(publication->status))
        return is_refusal && standard->may_refuse ? NULL : status_text(publication->status);
    if (publication->status != STATUS_OK)
        return NULL;
    if (publication->was_pending)
        return "it was answered before a subscriber had it";
    if (publication->was_unwanted)
        return "it was sent to a member that had no subscriber for it";
    if (publication->way == PUBLISH_PLAIN)
        return is_count_wrong(publication) ? "its count of subscribers is wrong" : NULL;
    if (publication->read_back_ms == 0 || standard->may_miss || standard->may_refuse ||
        may_have_been_flushed(publication, history))
        return NULL;
    publication->audience->tally.read_backs++;
    return publication->was_ahead_of_write ? "a subscriber got it, and did not see its writes"
                                           : NULL;
}

static const char *find_fault(const struct publication *publication)
{
    if (publication->end_tick == 0)
        return "it never ended";
    if (publication->way >= PUBLISH_IN_ABORTED_MULTI && publication->was_delivered)
        return "it was delivered, though its transaction did not commit";
    if (publication->was_delivered && publication->status != STATUS_OK &&
        !publication->is_cut_off && !status_is_in_doubt(publication->status))
        return "it was delivered, though its error says that it was not";
    return NULL;
}

void check_messages(struct sim_audience *audience, const struct history *history,
                    const struct standard *standard)
{
    bool is_faultless = standard->errors == ERRORS_NONE;
    for (size_t i = 0; i < audience->publication_count; i++) {
        const struct publication *publication = audience->publications[i];
        const char *why = find_fault(publication);
        if (why == NULL && is_faultless)
            why = find_fault_without_faults(publication, history, standard);
        if (why != NULL)
            world_fail(audience->world, "message %zu, via node%zu at %.3f: %s", i,
                       publication->host, (double)publication->start_ms / 1000, why);
    }
    for (size_t i = 0; is_faultless && i < audience->recipient_count; i++) {
        const struct sim_recipient *recipient = audience->recipients[i];
        if (recipient->was_expelled)
            world_fail(audience->world, "node%zu closed a subscriber, though there was no fault",
                       recipient->node->host);
        if (recipient->failure != STATUS_OK)
            world_fail(audience->world, "a recipient at node%zu was told: %s",
                       recipient->node->host, status_text(recipient->failure));
    }
    if (audience->running > 0)
        world_fail(audience->world, "a recipient's request never ended");
}
