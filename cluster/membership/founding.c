/* Whether this node is in its cluster, may found it, or must wait.
 *
 * A node is sure of its cluster once it has a cluster id: from a member that let it in, or from
 * founding. Only then may it be ready. It founds a cluster on evidence that there is none to join:
 *
 *   - no member of a cluster refuses it, and no seed takes connections without answering;
 *   - each seed is this node, another newcomer, or vacant. Seeds whose hosts do not answer at all
 *     can be outvoted by a majority of seeds that are starting too;
 *   - that has held for as long as a cluster that this node has dropped out of needs to call it.
 *
 * Without such evidence it serves all the same after a while, as one side of a partition, but is
 * not ready. One that is refused serves nothing. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"
#include "common/random.h"

enum {
    /* Several seeds that start at once are not a rolling restart, so there is little to wait for.
     */
    SEEDS_TOGETHER_MS = 400,
    LISTENING_MS = 1500,
    /* A lone node may be a seed that is being upgraded, and release 0.2 calls seeds every 3 s. */
    LISTENING_ALONE_MS = 4000,
    ALONE_AFTER_MS = 3000,
    ALONE_AFTER_SILENCE_MS = 10000, /* somebody is at a seed's address, and may only be paused */
    OBSTACLE_LASTS_MS = 4000,
    ID_RANDOM_BITS = 20,
};

struct tally {
    size_t of[SEED_FOREIGN + 1];
    size_t present; /* this node and other newcomers */
    size_t doubtful;
};

uint64_t founding_new_id(struct membership *self)
{
    return now_of(self) << ID_RANDOM_BITS | random_below(&self->random, 1 << ID_RANDOM_BITS) | 1;
}

void founding_adopt(struct membership *self, uint64_t cluster_id)
{
    if (cluster_id == 0 || (self->cluster_id != 0 && self->cluster_id <= cluster_id))
        return;
    self->cluster_id = cluster_id;
    self->is_open = true;
    self->is_turned_away = false;
}

static void note_obstacle(struct membership *self, struct obstacle *obstacle, const char *what,
                          struct slice why)
{
    if (self->cluster_id != 0)
        return;
    obstacle->until_ms = awake_ms(self) + OBSTACLE_LASTS_MS;
    buffer_clear(&obstacle->why);
    buffer_printf(&obstacle->why, "%s: %.*s", what, (int)why.length, why.data);
    buffer_text(&obstacle->why);
    founding_review(self);
}

void founding_note_refusal(struct membership *self, struct slice why)
{
    note_obstacle(self, &self->refusal,
                  "this node is turned away, and none of its seeds lets it in", why);
}

void membership_turned_away(struct membership *self, const char *why)
{
    founding_note_refusal(self, slice_of(why));
}

/* Anybody can dial a node, so this keeps only a lone one from founding, and stops none serving. */
void membership_missed_call(struct membership *self, const char *why)
{
    note_obstacle(self, &self->missed_call, "this node's cluster may be trying to reach it",
                  slice_of(why));
}

static bool has_missed_call(const struct membership *self)
{
    return awake_ms(self) < self->missed_call.until_ms && !self->has_met_others;
}

static struct tally count_seeds(const struct membership *self)
{
    struct tally tally = {0};
    for (const struct seed *seed = self->seeds; seed < self->seeds + self->seed_count; seed++) {
        enum seed_state state = seed_state(self, seed);
        tally.of[state]++;
        if (seed->is_spare)
            continue;
        tally.present += state == SEED_SELF || state == SEED_WELCOMES;
        tally.doubtful += state == SEED_UNKNOWN || state == SEED_DIFFERS;
    }
    return tally;
}

/* NULL when the evidence allows founding a cluster. */
static const char *find_objection(const struct membership *self, const struct tally *tally)
{
    bool is_outvoted = tally->doubtful == 0 || tally->present > tally->doubtful;
    if (awake_ms(self) < self->refusal.until_ms)
        return buffer_slice(&self->refusal.why).data;
    if (self->name_taken_ms != 0)
        return buffer_slice(&self->name_complaint).data;
    if (tally->of[SEED_DIFFERS] > 0 && !is_outvoted)
        return "this node's settings differ from those of a seed, as its log says";
    if (self->identity.seed_count > 0 && tally->of[SEED_SELF] == 0 && !self->has_met_others)
        return "this node has reached none of its seeds";
    if (tally->of[SEED_SILENT] > 0 || !is_outvoted)
        return "a seed does not answer, and the cluster may be running there";
    if (has_missed_call(self))
        return buffer_slice(&self->missed_call.why).data;
    return NULL;
}

static void wait_for_evidence(struct membership *self, const struct tally *tally)
{
    uint64_t uptime_ms = awake_ms(self) - self->local->member.started_ms;
    uint64_t patience_ms = tally->of[SEED_SILENT] > 0 ? ALONE_AFTER_SILENCE_MS : ALONE_AFTER_MS;
    self->unopposed_ms = 0;
    self->is_turned_away = awake_ms(self) < self->refusal.until_ms || self->name_taken_ms != 0 ||
                           (has_missed_call(self) && !self->is_open) ||
                           (tally->of[SEED_DIFFERS] > 0 && tally->present <= tally->doubtful);
    if (self->is_open || self->is_turned_away || uptime_ms < patience_ms + seeds_sweep_ms(self))
        return;
    self->is_open = true;
    if (!self->has_met_others)
        host_log(self->host, LOG_WARNING,
                 "no seed has let this node in after %u s; serving alone, and still trying",
                 (unsigned)(uptime_ms / 1000));
}

void founding_review(struct membership *self)
{
    if (self->cluster_id != 0)
        return;
    struct tally tally = count_seeds(self);
    if ((self->doubt = find_objection(self, &tally)) != NULL) {
        wait_for_evidence(self, &tally);
        return;
    }
    self->doubt = "this node is listening for a cluster that it may have belonged to";
    self->is_turned_away = false;
    if (self->unopposed_ms == 0)
        self->unopposed_ms = awake_ms(self);
    uint64_t listened_ms = awake_ms(self) - self->unopposed_ms;
    bool are_seeds_together = self->has_met_others && tally.present >= 2 &&
                              tally.doubtful + tally.of[SEED_VACANT] == 0 &&
                              awake_ms(self) - self->local->member.started_ms >= SEEDS_TOGETHER_MS;
    self->is_open |= listened_ms >= LISTENING_MS;
    if (are_seeds_together ||
        listened_ms >= (self->has_met_others ? LISTENING_MS : LISTENING_ALONE_MS)) {
        founding_adopt(self, founding_new_id(self));
        joining_announce(self);
    }
}

bool membership_is_open(const struct membership *self)
{
    return self->is_open && !self->is_turned_away;
}

bool membership_is_turned_away(const struct membership *self)
{
    return self->is_turned_away;
}
