/* The table of members, and the questions that it answers. */
#include "cluster/membership/internal.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"

enum {
    /* A firewall can refuse connections too, so a refusing member counts as cut off for a while. */
    REFUSED_ABSENCE_MS = 10 * 60 * 1000
};

void list_insert(struct member_list *list, size_t place, struct member_info *info)
{
    list->at = must_grow(list->at, list->count, &list->capacity, sizeof(struct member_info *));
    memmove(list->at + place + 1, list->at + place,
            (list->count++ - place) * sizeof(struct member_info *));
    list->at[place] = info;
}

void list_remove(struct member_list *list, const struct member_info *info)
{
    for (size_t i = list->count; i-- > 0;) {
        if (list->at[i] == info) {
            memmove(list->at + i, list->at + i + 1,
                    (--list->count - i) * sizeof(struct member_info *));
            return;
        }
    }
}

size_t list_place(const struct member_list *sorted, uint64_t boot)
{
    size_t low = 0;
    for (size_t high = sorted->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (sorted->at[middle]->member.boot < boot)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct member_info *roster_find(const struct membership *self, uint64_t boot)
{
    size_t place = list_place(&self->by_boot, boot);
    bool is_there = place < self->by_boot.count && self->by_boot.at[place]->member.boot == boot;
    return is_there ? self->by_boot.at[place] : NULL;
}

struct member_info *roster_live_at(const struct membership *self, const char *address,
                                   uint64_t except)
{
    for (size_t i = 0; i < self->live.count; i++) {
        const struct member *member = &self->live.at[i]->member;
        if (member->boot != except && strcmp(member->address, address) == 0)
            return self->live.at[i];
    }
    return NULL;
}

struct member_info *roster_live_named(const struct membership *self, const char *name,
                                      uint64_t except)
{
    for (size_t i = 0; i < self->live.count; i++) {
        const struct member *member = &self->live.at[i]->member;
        if (member->boot != except && strcmp(member->name, name) == 0)
            return self->live.at[i];
    }
    return NULL;
}

struct member_info *roster_latest_at(const struct membership *self, const char *address)
{
    struct member_info *latest = NULL;
    for (size_t i = 0; i < self->by_boot.count; i++) {
        struct member_info *each = self->by_boot.at[i];
        if (strcmp(each->member.address, address) != 0)
            continue;
        if (member_is_live(&each->member))
            return each;
        if (latest == NULL || each->member.started_ms > latest->member.started_ms)
            latest = each;
    }
    return latest;
}

static void notify(struct membership *self, const struct member_info *info, enum member_event event)
{
    lease_review(self);
    features_review(self);
    self->observer.on_member(self->observer.context, &info->member, event);
}

static void free_info(struct member_info *info)
{
    free(info->member.name);
    free(info->member.address);
    free(info->member.zone);
    free(info);
}

void membership_free(struct membership *self)
{
    for (size_t i = 0; i < self->by_boot.count; i++)
        free_info(self->by_boot.at[i]);
    free(self->by_id.at);
    free(self->by_boot.at);
    free(self->live.at);
    free(self->queue.at);
    free(self->watched.at);
    buffer_free(&self->out);
    buffer_free(&self->name_complaint);
    buffer_free(&self->refusal.why);
    buffer_free(&self->missed_call.why);
    seeds_free(self);
    free(self);
}

static size_t remembered_count(const struct membership *self)
{
    return self->by_boot.count - self->live.count;
}

static void forget_longest_gone(struct membership *self)
{
    struct member_info *oldest = NULL;
    for (size_t i = 0; i < self->by_boot.count; i++) {
        struct member_info *each = self->by_boot.at[i];
        if (!member_is_live(&each->member) && each != self->local &&
            (oldest == NULL || each->member.since_ms < oldest->member.since_ms))
            oldest = each;
    }
    if (oldest == NULL)
        return;
    notify(self, oldest, EVENT_FORGOTTEN);
    self->by_id.at[oldest->member.id] = NULL;
    list_remove(&self->by_boot, oldest);
    list_remove(&self->queue, oldest);
    list_remove(&self->watched, oldest);
    free_info(oldest);
}

struct member_info *roster_add(struct membership *self, const struct member *member)
{
    bool is_crowded =
        remembered_count(self) >= REMEMBERED_MAX || self->by_boot.count == MEMBERS_MAX;
    if (is_crowded && member_is_live(member))
        forget_longest_gone(self);
    if (self->by_boot.count == MEMBERS_MAX || (is_crowded && !member_is_live(member)))
        return NULL;

    size_t id = self->by_boot.count == self->by_id.count ? self->by_id.count : 0;
    while (id < self->by_id.count && self->by_id.at[id] != NULL)
        id++;
    struct member_info *info = must_calloc(1, sizeof *info);
    if (id == self->by_id.count)
        list_insert(&self->by_id, id, info);
    self->by_id.at[id] = info;
    info->member = *member;
    info->member.name = must_strdup(member->name);
    info->member.address = must_strdup(member->address);
    info->member.zone = must_strdup(member->zone);
    info->member.id = (member_id)id;
    info->member.since_ms = now_of(self);
    list_insert(&self->by_boot, list_place(&self->by_boot, member->boot), info);
    if (!member_is_live(member))
        return info;

    info->member.liveness = MEMBER_ALIVE;
    list_insert(&self->live, list_place(&self->live, member->boot), info);
    if (self->local != NULL) {
        self->has_met_others = true;
        notify(self, info, EVENT_JOINED);
    }
    return info;
}

void roster_set_liveness(struct membership *self, struct member_info *info, enum liveness liveness)
{
    static const enum member_event events[] = {EVENT_REFUTED, EVENT_SUSPECTED, EVENT_DIED,
                                               EVENT_LEFT};
    struct member *member = &info->member;
    bool was_live = member_is_live(member);
    member->liveness = liveness;
    member->since_ms = now_of(self);
    info->suspicion = (struct suspicion){0};
    if (liveness != MEMBER_SUSPECT)
        info->probe = (struct probe){0};
    if (liveness == MEMBER_ALIVE) {
        member->refuses = member->has_ended = member->has_withdrawn = false;
        info->evidence = EVIDENCE_SILENCE;
        info->accuser = 0;
    }

    if (was_live && !member_is_live(member)) {
        list_remove(&self->live, info);
        if (roster_live_at(self, member->address, 0) == NULL)
            self->host->hang_up(self->host->context, member->address);
    }
    if (was_live) {
        notify(self, info, events[liveness]);
    } else if (member_is_live(member)) {
        list_insert(&self->live, list_place(&self->live, member->boot), info);
        self->has_met_others = true;
        notify(self, info, EVENT_RETURNED);
    }
}

struct member_info *roster_pick(struct membership *self, const struct member_info *except)
{
    size_t start = random_below(&self->random, self->live.count);
    for (size_t i = 0; i < self->live.count; i++) {
        struct member_info *each = self->live.at[(start + i) % self->live.count];
        if (each != self->local && each != except && each->member.liveness == MEMBER_ALIVE)
            return each;
    }
    return NULL;
}

const struct member *membership_pick_relay(struct membership *self, const struct member *target)
{
    const struct member_info *relay = roster_pick(self, self->by_id.at[target->id]);
    return relay != NULL ? &relay->member : NULL;
}

const struct member *membership_local(const struct membership *self)
{
    return &self->local->member;
}

const struct member *membership_find(const struct membership *self, uint64_t boot)
{
    const struct member_info *info = roster_find(self, boot);
    return info != NULL ? &info->member : NULL;
}

size_t membership_id_limit(const struct membership *self)
{
    return self->by_id.count;
}

const struct member *membership_at(const struct membership *self, member_id id)
{
    return id < self->by_id.count && self->by_id.at[id] != NULL ? &self->by_id.at[id]->member
                                                                : NULL;
}

size_t membership_live_count(const struct membership *self)
{
    return self->live.count;
}

uint64_t membership_view(const struct membership *self)
{
    uint64_t view = 0;
    for (size_t i = 0; i < self->live.count; i++)
        view += mix64(self->live.at[i]->member.boot + self->live.at[i]->member.revision);
    return view | 1;
}

static bool has_better_claim(const struct member *a, const struct member *b)
{
    if (member_is_live(a) != member_is_live(b))
        return member_is_live(a);
    bool is_older =
        a->started_ms != b->started_ms ? a->started_ms < b->started_ms : a->boot < b->boot;
    return is_older == member_is_live(a);
}

bool membership_is_superseded(const struct membership *self, const struct member *member)
{
    for (size_t i = 0; i < self->by_boot.count; i++) {
        const struct member *other = &self->by_boot.at[i]->member;
        if (other != member && strcmp(other->name, member->name) == 0 &&
            has_better_claim(other, member))
            return true;
    }
    return false;
}

bool membership_has_absentees(const struct membership *self)
{
    for (size_t i = 0; i < self->by_boot.count; i++) {
        const struct member_info *each = self->by_boot.at[i];
        bool is_over = each->evidence == EVIDENCE_REPLACED ||
                       (each->evidence == EVIDENCE_REFUSED &&
                        now_of(self) - each->member.since_ms > REFUSED_ABSENCE_MS);
        if (each->member.liveness == MEMBER_DEAD && !is_over &&
            roster_live_named(self, each->member.name, 0) == NULL)
            return true;
    }
    return false;
}

bool membership_may_be_split(const struct membership *self)
{
    for (size_t i = 0; i < self->identity.seed_count; i++) {
        if (!self->has_answered[i] && roster_latest_at(self, self->identity.seeds[i]) == NULL)
            return true;
    }
    return membership_has_absentees(self);
}

const char *member_state_name(const struct member *member)
{
    static const char *const phases[] = {"joining", "alive", "leaving"};
    static const char *const states[] = {NULL, "suspect", "dead", "left"};
    return member->liveness == MEMBER_ALIVE ? phases[member->phase] : states[member->liveness];
}
