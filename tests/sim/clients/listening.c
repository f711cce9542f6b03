/* The random doings of a workload's audience. */
#include "common/alloc.h"
#include "tests/sim/clients/workload.h"

enum {
    SUBSCRIBER_SEATS = 6, /* the first ones */
    FICKLE_SEATS = 2,     /* the first of those, whose subscribers soon leave */
    CHANNELS_IN_USE = 5,
    MESSAGES_AT_ONCE = 4,
    SHORT_PADDING_BYTES = 40,
};

/* The channels come first. */
static const struct interest subscriptions[] = {
    {INTEREST_CHANNEL, "news.a"},       {INTEREST_CHANNEL, "news.b"},
    {INTEREST_CHANNEL, "chat"},         {INTEREST_SHARD_CHANNEL, "chat"},
    {INTEREST_SHARD_CHANNEL, "news.c"}, {INTEREST_PATTERN, "news.*"},
    {INTEREST_PATTERN, "*a*"}};
static const struct interest prefixes[] = {{INTEREST_PREFIX, ""}, {INTEREST_PREFIX, "{"}};

static uint32_t roll(struct workload *workload, uint64_t bound)
{
    return mix_roll(&workload->mix, bound);
}

/* A publisher moves to another node only once it has all its answers. */
static void publish(struct workload *workload, size_t host)
{
    struct sim_audience *audience = &workload->audience;
    struct publication terms = {roll(workload, PUBLISHER_COUNT), host};
    if (audience->publishers[terms.publisher].running > 0)
        return;
    if (roll(workload, 4) == 0)
        terms.way = (enum publishing)roll(workload, PUBLISHING_COUNT);
    bool is_plain = terms.way == PUBLISH_PLAIN;
    uint32_t left = is_plain && roll(workload, 3) == 0 ? 1 + roll(workload, MESSAGES_AT_ONCE) : 1;
    for (; left > 0 && audience->publication_count < PUBLICATIONS_MAX; left--) {
        bool is_long = is_plain && roll(workload, workload->mix.large_odds) == 0;
        terms.channel = &subscriptions[roll(workload, CHANNELS_IN_USE)];
        terms.padding_bytes =
            roll(workload, is_long ? workload->mix.large_bytes : SHORT_PADDING_BYTES);
        audience_publish(audience, terms);
    }
}

static void take_seat(struct workload *workload, size_t seat, size_t host)
{
    const struct interest *interest = NULL;
    if (seat < SUBSCRIBER_SEATS)
        interest = &subscriptions[roll(workload, COUNT_OF(subscriptions))];
    else if (seat == SUBSCRIBER_SEATS && workload->broadcasts)
        interest = &prefixes[roll(workload, COUNT_OF(prefixes))];
    struct sim_recipient *recipient = audience_connect(&workload->audience, seat, host, interest);
    if (recipient != NULL)
        recipient->skips_own_writes = seat >= SUBSCRIBER_SEATS && roll(workload, 2) == 0;
}

static struct sim_key *pick_key(struct workload *workload)
{
    struct history *history = &workload->history;
    uint32_t dice = roll(workload, 8);
    if (dice == 0)
        return &workload->bank.accounts[roll(workload, workload->bank.account_count)];
    return &history->keys[roll(workload, history->key_count - (dice > 1) * history->still_keys)];
}

static void use_cache(struct workload *workload, struct sim_recipient *cache)
{
    struct sim_key *key = pick_key(workload);
    struct copy *copy = cache_place(cache, key, roll(workload, CACHE_PLACES));
    if (copy == NULL || (cache->interest != NULL &&
                         !slice_starts_with(slice_of(key->name), slice_of(cache->interest->name))))
        return;
    if (cache->skips_own_writes && key->database == 0 && key->kind == KEY_STRING &&
        roll(workload, 4) == 0) {
        copy->is_kept = false;
        copy->own_write = workload_overwrite(workload, key, cache->node->host, cache->id);
    } else {
        copy_fetch(copy);
    }
}

void workload_stir_audience(struct workload *workload, size_t host)
{
    audience_review(&workload->audience);
    size_t seat = roll(workload, SEAT_COUNT);
    struct sim_recipient *recipient = workload->audience.seats[seat];
    if (recipient == NULL) {
        take_seat(workload, seat, host);
    } else if (seat < FICKLE_SEATS && recipient->closed_tick == 0 && roll(workload, 8) == 0) {
        audience_disconnect(recipient);
    } else if (seat < SUBSCRIBER_SEATS) {
        publish(workload, host);
    } else if (recipient_is_open(recipient) && recipient->node->state == HOST_RUNNING &&
               recipient->confirmed_tick != 0) {
        for (uint32_t left = 1 + roll(workload, 3); left > 0; left--)
            use_cache(workload, recipient);
    }
}

void workload_free_seat(struct workload *workload)
{
    struct sim_recipient *recipient = workload->audience.seats[roll(workload, SEAT_COUNT)];
    if (recipient_is_open(recipient))
        audience_disconnect(recipient);
}
