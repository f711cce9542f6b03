/* How a stream starts and ends, and what may have been missed outside of it.
 *
 *   INTEREST..., GREETING ──>   all that our clients want
 *                         <──   CAUGHT_UP: whether it was at work before it knew that
 *
 * A node publishes nothing, and confirms no subscription, until it is *open*: until it has been
 * through this with every member of a view that they all share. Of two nodes that join at once, the
 * later so knows of the earlier, and an ordinary join loses nothing. Whoever was open without us,
 * as beyond a partition, may have published to subscribers of ours that it did not know. */
#include "cluster/messaging/internal.h"

void greeting_start(struct messaging *self, struct contact *contact)
{
    if (contact->was_greeted || !(contact->peer->member->features & FEATURE_MESSAGES))
        return;
    contact->was_greeted = true;
    interests_send_all(self, contact);
    size_t mark = outbox_begin(contact, RECORD_GREETING);
    pack_uint(&contact->outbox, interests_bytes_max(self));
    outbox_end(self, contact, mark);
}

/* A node that has had company, however briefly, also answers for publishers that are gone. The
 * answer skips the outbox, so that it comes before any message. */
bool greeting_on_greeting(struct messaging *self, struct contact *contact, struct reader *fields)
{
    struct buffer *out = &contact->peer->stream.out;
    contact->interest_bytes_max = read_uint(fields);
    contact->has_greeted = true;
    record_write_uint(out, RECORD_CAUGHT_UP,
                      self->counts.published > 0 || self->has_had_company || self->has_lost_member);
    return !fields->failed;
}

/* Even a newcomer may have been handed arcs by now. */
bool greeting_on_caught_up(struct messaging *self, struct contact *contact, struct reader *fields)
{
    bool was_at_work = read_uint(fields) != 0;
    contact->has_caught_up = true;
    if (self->is_open)
        audience_missed(self, MISSED_PREFIXES |
                                  (was_at_work && contact->predates_us ? MISSED_MESSAGES : 0));
    return !fields->failed;
}

unsigned greeting_missed_at_end(const struct contact *contact, const struct member *member)
{
    if (!(member->features & FEATURE_MESSAGES))
        return MISSED_CHANGES;
    /* It may leave before it hears of us. No subscription was confirmed without its answer. */
    if (member->liveness == MEMBER_LEFT && !contact->has_caught_up && !contact->predates_us)
        return MISSED_CHANGES;
    bool is_clean = contact->has_said_farewell && (contact->has_caught_up || !contact->predates_us);
    return !is_clean ? MISSED_ALL : contact->has_caught_up ? 0 : MISSED_PREFIXES;
}

static bool has_met_everyone(const struct messaging *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        const struct contact *contact = contact_of(self, peer);
        if (contact->was_greeted && !(contact->has_greeted && contact->has_caught_up))
            return false;
    }
    return membership_is_open(self->membership) && ownership_is_agreed(self->ownership);
}

void greeting_review(struct messaging *self)
{
    if (!self->has_had_company && has_met_everyone(self)) {
        self->is_open = true;
        self->has_had_company = streams_count(self->streams) > 0;
    }
    bool has_blind_member = membership_lacking(self->membership, FEATURE_MESSAGES) != NULL;
    if (has_blind_member && !self->has_blind_member && self->audience.on_blind_member != NULL)
        self->audience.on_blind_member(self->audience.context);
    self->has_blind_member = has_blind_member;
}

bool messaging_is_open(const struct messaging *self)
{
    return self->is_open;
}
