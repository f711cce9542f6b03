#include "cli/simulate/experiment.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"

enum {
    BATCH = 4096,
    UUID_BYTES = 36,
};

/* String.hashCode(), for text that is ASCII. */
static uint32_t java_position(struct slice key)
{
    uint32_t hash = 0;
    for (size_t i = 0; i < key.length; i++)
        hash = hash * 31 + (unsigned char)key.data[i];
    return hash;
}

static uint32_t java_point(struct slice member_name, uint32_t number)
{
    return java_position(point_label(&(struct point_label){0}, member_name, number));
}

static uint32_t modulo_position(struct slice key)
{
    return (uint32_t)hash_xxh3(key, 0);
}

const struct ring_hash *scheme_at(size_t index)
{
    static const struct ring_hash others[] = {{"java", java_position, java_point, 0, 1024},
                                              {"modulo", modulo_position}};
    size_t own = 0;
    while (ring_hash_at(own) != NULL)
        own++;
    return index < own                      ? ring_hash_at(index)
           : index - own < COUNT_OF(others) ? &others[index - own]
                                            : NULL;
}

/* Who owns what: a ring, or under modulo a list with each node in it by its weight. */
struct placement {
    struct ring *ring;
    member_id *list;
    uint32_t length;
};

static uint32_t common_divisor(uint32_t a, uint32_t b)
{
    while (b != 0) {
        uint32_t rest = a % b;
        a = b;
        b = rest;
    }
    return a;
}

static struct placement place(const struct ring_member *members, size_t count,
                              const struct outcome *outcome)
{
    struct placement placement = {0};
    if (scheme_has_points(outcome->scheme)) {
        placement.ring =
            ring_new(members, count, &(struct ring_options){outcome->scheme, outcome->points, 1});
        return placement;
    }
    uint32_t unit = 0;
    for (size_t i = 0; i < count; i++)
        unit = common_divisor(unit, members[i].weight);
    for (size_t i = 0, capacity = 0; i < count; i++) {
        for (uint32_t weight = 0; weight < members[i].weight; weight += unit) {
            placement.list =
                must_grow(placement.list, placement.length, &capacity, sizeof(member_id));
            placement.list[placement.length++] = members[i].id;
        }
    }
    return placement;
}

static member_id owner_in(const struct placement *placement, uint32_t position)
{
    if (placement->ring != NULL)
        return ring_owner(placement->ring, position);
    return placement->length > 0 ? placement->list[position % placement->length] : NO_MEMBER;
}

struct trial {
    const struct experiment *experiment;
    struct outcome *outcome;
    uint64_t random;
    struct reader own_keys;
    char names[MEMBERS_MAX][24];
    bool survives[MEMBERS_MAX];
    size_t counts[MEMBERS_MAX];
    struct placement before;
    struct placement after;

    struct slice keys[BATCH];
    char uuids[BATCH][UUID_BYTES];
    uint32_t positions[BATCH];
    member_id owners[BATCH];
};

/* Neighbouring addresses, as real nodes have, which a weak hash fails to scatter. */
static void place_nodes(struct trial *trial)
{
    const struct experiment *experiment = trial->experiment;
    struct ring_member *members = must_calloc(MEMBERS_MAX, sizeof *members);
    size_t all = experiment->nodes + experiment->added;
    uint32_t first = random_below(&trial->random, 60000) << 8;
    for (size_t i = 0; i < all; i++) {
        uint32_t host = first + (uint32_t)i + 1;
        snprintf(trial->names[i], sizeof trial->names[i], "10.%u.%u.%u:7400", host >> 16 & 255,
                 host >> 8 & 255, host & 255);
        members[i] =
            (struct ring_member){trial->names[i], "", experiment->weights[i], (member_id)i};
        trial->survives[i] = i < experiment->nodes;
    }
    trial->before = place(members, experiment->nodes, trial->outcome);
    for (size_t left = experiment->removed; left > 0; left--) {
        size_t gone = random_below(&trial->random, all--);
        trial->survives[members[gone].id] = false;
        memmove(members + gone, members + gone + 1, (all - gone) * sizeof *members);
    }
    if (all != experiment->nodes)
        trial->after = place(members, all, trial->outcome);
    free(members);
}

static struct slice draw_uuid(uint64_t *random, char text[UUID_BYTES])
{
    static const char form[] = "xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx";
    uint64_t bits = 0;
    for (size_t i = 0; i < UUID_BYTES; i++, bits >>= 4) {
        if (i % 16 == 0)
            bits = random_next(random);
        text[i] = form[i];
        if (form[i] == 'x' || form[i] == 'y')
            text[i] = "0123456789abcdef"[form[i] == 'x' ? bits & 15 : 8 + (bits & 3)];
    }
    return (struct slice){text, UUID_BYTES};
}

static double cpu_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static void run_batch(struct trial *trial, size_t count)
{
    struct outcome *outcome = trial->outcome;
    double trials = (double)trial->experiment->trials;
    double part = 1 / trials / (double)trial->experiment->key_count;
    for (size_t i = 0; i < count; i++)
        trial->keys[i] = reader_more(&trial->own_keys) ? read_bytes(&trial->own_keys)
                                                       : draw_uuid(&trial->random, trial->uuids[i]);

    double start_ns = cpu_ns();
    for (size_t i = 0; i < count; i++)
        trial->positions[i] = outcome->scheme->key_position(trial->keys[i]);
    double hashed_ns = cpu_ns();
    for (size_t i = 0; i < count; i++)
        trial->owners[i] = owner_in(&trial->before, trial->positions[i]);
    double end_ns = cpu_ns();
    outcome->ns_per_lookup += (end_ns - start_ns) * part;
    outcome->ns_per_owner += (end_ns - hashed_ns) * part;

    bool changes = trial->experiment->added + trial->experiment->removed > 0;
    for (size_t i = 0; i < count; i++) {
        member_id from = trial->owners[i];
        member_id to = changes ? owner_in(&trial->after, trial->positions[i]) : from;
        trial->counts[from]++;
        outcome->moved += from != to ? part : 0;
        if (from != to && to != NO_MEMBER && trial->survives[from] && trial->survives[to])
            outcome->moved_between_survivors += 1 / trials;
    }
}

static void measure_balance(const struct trial *trial)
{
    const struct experiment *experiment = trial->experiment;
    double trials = (double)experiment->trials;
    double keys = (double)experiment->key_count;
    double total_weight = 0;
    double variance = 0;
    double peak = 0;
    for (size_t i = 0; i < experiment->nodes; i++)
        total_weight += experiment->weights[i];
    for (size_t i = 0; i < experiment->nodes; i++) {
        double count = (double)trial->counts[i];
        double fair = keys * experiment->weights[i] / total_weight;
        variance += (count - fair) * (count - fair) / (double)experiment->nodes;
        peak = fair > 0 ? fmax(peak, count / fair) : peak;
        trial->outcome->shares[i] += count / keys / trials;
    }
    trial->outcome->variance += variance / trials;
    trial->outcome->stddev += sqrt(variance) / trials;
    trial->outcome->peak_to_mean += peak / trials;
}

void experiment_run(const struct experiment *experiment, size_t trial, struct outcome *outcome,
                    struct progress *progress)
{
    struct trial *state = must_calloc(1, sizeof *state);
    state->experiment = experiment;
    state->outcome = outcome;
    state->random = mix64(mix64(experiment->seed) + trial);
    state->own_keys = reader_of(buffer_slice(&experiment->own_keys));
    place_nodes(state);
    for (size_t done = 0; done < experiment->key_count; done += BATCH) {
        size_t count = MIN(BATCH, experiment->key_count - done);
        run_batch(state, count);
        progress_advance(progress, count);
    }
    measure_balance(state);
    ring_free(state->before.ring);
    ring_free(state->after.ring);
    free(state->before.list);
    free(state->after.list);
    free(state);
}
