/* Which features the cluster may use, and which a newcomer must have.
 *
 * A feature is used only while every live member has it. From its first use, and for as long as any
 * member stores something that depends on it, members without it are not let in. That requirement
 * is a time on the cluster clock, which rides on all gossip and which those who depend on it keep
 * pushing forward.
 *
 * An older release takes whoever sends it gossip or a HELLO for a member, and then waits for it in
 * vain. So a process that may be *barred* is sent neither, only a REJECT or absentees_inquire(). */
#include "cluster/membership/internal.h"

#include "common/alloc.h"

enum {
    REQUIREMENT_MS = 10000,
    OLDER_AWAITED_MS = 10 * 60 * 1000,
};

const struct member *membership_lacking(const struct membership *self, enum feature feature)
{
    for (size_t i = 0; (self->lacked_features & feature) && i < self->live.count; i++) {
        if (!(self->live.at[i]->member.features & feature))
            return &self->live.at[i]->member;
    }
    return NULL;
}

static bool has_live_namesake(const struct membership *self, const struct member *member)
{
    for (size_t i = 0; i < self->live.count; i++) {
        if (strcmp(self->live.at[i]->member.name, member->name) == 0)
            return true;
    }
    return false;
}

void features_review(struct membership *self)
{
    self->lacked_features = 0;
    for (size_t i = 0; i < self->live.count; i++)
        self->lacked_features |= ~self->live.at[i]->member.features;
    self->older_awaited_until_ms = 0;
    for (size_t i = 0; i < self->by_boot.count; i++) {
        const struct member *member = &self->by_boot.at[i]->member;
        if (member->liveness == MEMBER_DEAD && (~member->features & FEATURES_ALL) &&
            !has_live_namesake(self, member))
            self->older_awaited_until_ms =
                MAX(self->older_awaited_until_ms, member->since_ms + OLDER_AWAITED_MS);
    }
}

bool membership_awaits_older(const struct membership *self)
{
    return self->clock->now_ms < self->older_awaited_until_ms;
}

static uint32_t required_features(const struct membership *self)
{
    return clock_cluster_ms(self->clock) < self->required_until_ms ? self->required_features : 0;
}

/* A new requirement is told to everyone at once, since a newcomer may greet any of them. */
bool membership_require(struct membership *self, enum feature feature)
{
    if (self->lacked_features & feature)
        return false;
    uint32_t required = required_features(self);
    self->required_features = required | feature;
    self->required_until_ms =
        MAX(self->required_until_ms, clock_cluster_ms(self->clock) + REQUIREMENT_MS);
    if (!(required & feature))
        rumours_tell_everyone(self);
    return true;
}

bool features_suffice(const struct membership *self, const struct member *member)
{
    return (required_features(self) & ~member->features) == 0;
}

bool features_are_required(const struct membership *self)
{
    return required_features(self) != 0;
}

bool features_bar(const struct membership *self, const struct member *member)
{
    if (features_suffice(self, member))
        return false;
    const struct member_info *known = roster_find(self, member->boot);
    return known == NULL ||
           (!member_is_live(&known->member) && !features_suffice(self, &known->member));
}

void features_explain(struct buffer *why, const struct member *barred)
{
    buffer_printf(why,
                  "the cluster holds sets, sorted sets or lists, which the older release on %s "
                  "cannot keep; upgrade it, or delete those keys",
                  barred->address);
}

bool features_turn_away(struct membership *self, const struct member *member)
{
    struct buffer why = {0};
    if (!features_bar(self, member))
        return false;
    features_explain(&why, member);
    joining_reject(self, member, 0, REASON_SETTINGS, &why);
    return true;
}

void features_write(const struct membership *self, struct buffer *out)
{
    if (required_features(self) == 0)
        return;
    size_t mark = record_begin(out, RECORD_REQUIREMENT);
    pack_uint(out, self->required_features);
    pack_uint(out, self->required_until_ms);
    record_end(out, mark);
}

void features_read(struct membership *self, struct reader *fields)
{
    uint32_t features = (uint32_t)read_uint(fields);
    uint64_t until_ms = read_uint(fields);
    if (fields->failed)
        return;
    self->required_features = required_features(self) | features;
    self->required_until_ms =
        MAX(self->required_until_ms, MIN(until_ms, clock_cluster_ms(self->clock) + REQUIREMENT_MS));
}
