/* Which features the cluster may use, and which a newcomer must have.
 *
 * A feature is used only while every live member has it. From its first use, and for as long as any
 * member stores something that depends on it, members without it are not let in. That requirement
 * is a time on the cluster clock, which rides on all gossip and which those who depend on it keep
 * pushing forward. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"

enum {
    REQUIREMENT_MS = 10000
};

const struct member *membership_lacking(const struct membership *self, enum feature feature)
{
    for (size_t i = 0; (self->lacked_features & feature) && i < self->live.count; i++) {
        if (!(self->live.at[i]->member.features & feature))
            return &self->live.at[i]->member;
    }
    return NULL;
}

void features_review(struct membership *self)
{
    self->lacked_features = 0;
    for (size_t i = 0; i < self->live.count; i++)
        self->lacked_features |= ~self->live.at[i]->member.features;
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
