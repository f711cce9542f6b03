/* The addresses that the configured seeds stand for, greeting them, and what each greeting shows.
 *
 * Until the node is sure of its cluster, every seed gets a HELLO and a plain connection four times
 * a second, and founding.c weighs the outcomes. After that, only those with no live member do, and
 * one where a member used to be is called instead: whoever is there now may be a stranger.
 *
 * A name may stand for hundreds of addresses, and a HELLO keeps several sockets open. So those of a
 * long name are swept: a few in each round get a plain connection, and a HELLO only if they take
 * it. What they show counts until the sweep has had time to come back to them. */
#include "cluster/membership/internal.h"

#include <stdlib.h>

#include "common/address.h"
#include "common/alloc.h"
#include "common/hash.h"

enum {
    ADDRESSES_MAX = HOST_IPS_MAX + SEEDS_MAX,
    SWEPT_PER_ROUND = 16,       /* a name with more addresses than this is long */
    ROUTINE_INTERVAL_MS = 1000, /* for a seed where no member has ever been */
    EVIDENCE_LASTS_MS = 2000,
};

/* The search starts at `*place`, just after the last one ended, since answers keep their order. */
static void list_address(struct membership *self, struct seed listed, size_t *place)
{
    for (size_t left = self->seed_count; left > 0; left--) {
        struct seed *seed = &self->seeds[(*place)++ % self->seed_count];
        if (seed->source == listed.source && strcmp(seed->address, listed.address) == 0) {
            seed->is_listed = true;
            seed->is_swept = listed.is_swept;
            return;
        }
    }
    if (self->seed_count == ADDRESSES_MAX)
        return;
    listed.address = must_strdup(listed.address);
    listed.token = ++self->last_seed_token;
    listed.is_listed = true;
    self->seeds = must_grow(self->seeds, self->seed_count, &self->seed_capacity, sizeof listed);
    self->seeds[self->seed_count++] = listed;
}

static void list_seed(struct membership *self, size_t source, size_t *place)
{
    const char *configured = self->identity.seeds[source];
    struct buffer found = {0};
    if (self->host->resolve != NULL)
        self->host->resolve(self->host->context, configured, &found);
    struct slice all = buffer_slice(&found);
    size_t count = 0;
    for (size_t i = 0; i < all.length; i++)
        count += all.data[i] == '\0';
    if (count == 0)
        list_address(self, (struct seed){(char *)configured, source}, place);
    for (const char *at = all.data; at < all.data + all.length; at += strlen(at) + 1) {
        struct seed listed = {(char *)at, source, .is_resolved = true,
                              .is_spare = *at == '[' && *all.data != '[',
                              .is_swept = count > SWEPT_PER_ROUND};
        list_address(self, listed, place);
    }
    buffer_free(&found);
}

static void look_up_seeds(struct membership *self)
{
    size_t place = 0;
    for (size_t source = 0; source < self->identity.seed_count; source++)
        list_seed(self, source, &place);
    size_t kept = 0;
    self->swept_count = 0;
    for (size_t i = 0; i < self->seed_count; i++) {
        struct seed seed = self->seeds[i];
        if (!seed.is_listed) {
            free(seed.address);
            continue;
        }
        seed.is_listed = false;
        self->swept_count += seed.is_swept;
        self->seeds[kept++] = seed;
    }
    self->seed_count = kept;
}

void seeds_free(struct membership *self)
{
    for (size_t i = 0; i < self->seed_count; i++)
        free(self->seeds[i].address);
    free(self->seeds);
}

struct seed *seeds_by_token(const struct membership *self, uint64_t token)
{
    for (size_t i = 0; i < self->seed_count; i++) {
        if (self->seeds[i].token == token)
            return &self->seeds[i];
    }
    return NULL;
}

struct seed *seeds_of_member(const struct membership *self, const struct member *member)
{
    for (struct seed *seed = self->seeds; seed < self->seeds + self->seed_count; seed++) {
        if (seed->boot == member->boot || strcmp(seed->address, member->address) == 0 ||
            strcmp(self->identity.seeds[seed->source], member->address) == 0)
            return seed;
    }
    return NULL;
}

/* Twice what it should take, since a busy node's rounds come late. */
uint64_t seeds_sweep_ms(const struct membership *self)
{
    return 2 * self->swept_count * GREETING_INTERVAL_MS / SWEPT_PER_ROUND;
}

enum seed_state seed_state(const struct membership *self, const struct seed *seed)
{
    uint64_t lasts_ms = EVIDENCE_LASTS_MS + (seed->is_swept ? seeds_sweep_ms(self) : 0);
    bool is_fresh = seed->state == SEED_SELF || now_of(self) - seed->state_ms < lasts_ms;
    return is_fresh ? seed->state : SEED_UNKNOWN;
}

void seed_note(struct membership *self, struct seed *seed, enum seed_state state)
{
    /* That a connection was taken says less than an answer on one. */
    if (seed == NULL || seed->state == SEED_SELF ||
        (state == SEED_SILENT && seed_state(self, seed) > SEED_SILENT))
        return;
    seed->state = state;
    seed->state_ms = now_of(self);
    self->has_answered[seed->source] |= state == SEED_SELF || state == SEED_WELCOMES;
}

/* A HELLO waits for as long as nobody is at the address, so it could yet reach a barred process. */
static void say_hello(struct membership *self, struct seed *seed)
{
    bool inquires = features_are_required(self);
    if (inquires && seed->may_have_hello && roster_live_at(self, seed->address, 0) == NULL)
        self->host->hang_up(self->host->context, seed->address);
    seed->may_have_hello = !inquires;
    if (inquires)
        absentees_inquire(self, seed->address, seed->token);
    else
        joining_hello(self, seed->address, 0, seed->token);
}

void seeds_note_address(struct membership *self, const char *address, enum seed_state state)
{
    for (struct seed *seed = self->seeds; seed < self->seeds + self->seed_count; seed++) {
        if (strcmp(seed->address, address) != 0)
            continue;
        seed_note(self, seed, state);
        if (seed->is_hello_due && state == SEED_SILENT)
            say_hello(self, seed);
        seed->is_hello_due = false;
    }
}

uint64_t seeds_digest(const struct membership *self)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < self->seed_count; i++)
        digest += hash_xxh3(slice_of(self->seeds[i].address), 0);
    return digest;
}

/* The member that is at the seed's address, or was last. It may go by another form of it. */
static struct member_info *member_at(const struct membership *self, const struct seed *seed)
{
    const struct member_info *answerer = roster_find(self, seed->boot);
    if (answerer != NULL && member_is_live(&answerer->member))
        return (struct member_info *)answerer;
    struct member_info *found = roster_latest_at(self, seed->address);
    if (found == NULL && seed->is_resolved)
        found = roster_latest_at(self, self->identity.seeds[seed->source]);
    return found != NULL || answerer == NULL ? found
                                             : roster_latest_at(self, answerer->member.address);
}

static void greet(struct membership *self, struct seed *seed)
{
    if (self->cluster_id == 0) {
        if (seed->is_swept)
            return;
        say_hello(self, seed);
        bool has_just_answered =
            seed->state > SEED_SILENT &&
            now_of(self) - seed->state_ms <= 2 * (uint64_t)GREETING_INTERVAL_MS;
        if (!has_just_answered)
            self->host->test_connect(self->host->context, seed->address);
        return;
    }
    struct member_info *member = member_at(self, seed);
    self->has_answered[seed->source] |= member != NULL;
    if (member != NULL && !member_is_live(&member->member)) {
        absentees_call(self, member);
    } else if (member == NULL && !seed->is_swept && now_of(self) >= seed->next_ms) {
        seed->next_ms = now_of(self) + ROUTINE_INTERVAL_MS;
        say_hello(self, seed);
    }
}

static void sweep(struct membership *self)
{
    bool is_sure = self->cluster_id != 0;
    if (self->swept_count == 0 || now_of(self) < self->next_sweep_ms)
        return;
    self->next_sweep_ms = is_sure ? now_of(self) + ROUTINE_INTERVAL_MS : 0;
    for (size_t left = self->seed_count, tried = 0; left > 0 && tried < SWEPT_PER_ROUND; left--) {
        struct seed *seed = &self->seeds[self->sweep_place++ % self->seed_count];
        if (!seed->is_swept || seed->state == SEED_SELF ||
            (is_sure && member_at(self, seed) != NULL))
            continue;
        tried++;
        seed->is_hello_due = true;
        self->host->test_connect(self->host->context, seed->address);
    }
}

void seeds_tick(struct membership *self)
{
    if (now_of(self) < self->next_greeting_ms)
        return;
    self->next_greeting_ms = now_of(self) + GREETING_INTERVAL_MS;
    look_up_seeds(self);
    for (size_t i = 0; i < self->seed_count; i++) {
        struct seed *seed = &self->seeds[i];
        if (strcmp(seed->address, self->local->member.address) == 0)
            seed_note(self, seed, SEED_SELF);
        if (seed->state != SEED_SELF)
            greet(self, seed);
    }
    sweep(self);
}
