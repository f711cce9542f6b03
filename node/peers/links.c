#include "node/peers/links.h"

#include <openssl/ssl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/log.h"
#include "node/limits/pace.h"
#include "node/peers/psk.h"
#include "node/sockets/listener.h"

/* Times are counted in ticks, so that a pause of this node is held against nobody. */
enum {
    TICKS_PER_SECOND = 1000 / CRON_MS,
    GREETING_TICKS = 3 * TICKS_PER_SECOND,
    SECOND_DIALLER_TICKS = TICKS_PER_SECOND,
    BACKOFF_DOUBLINGS_MAX = 5,
    STEADY_TICKS = 5 * TICKS_PER_SECOND, /* a link that ends sooner counts as a failure */
    WARNING_TICKS = 8 * TICKS_PER_SECOND,
    STRANGERS_MAX = 64,
    /* Until its link opens, a new member is reached by a ZeroMQ socket, which takes more memory
     * than all else that is kept for it. Beyond this many at once, packets wait a while for the
     * link. */
    STOPGAPS_MAX = 8,
    STOPGAP_WAIT_TICKS = 2 * TICKS_PER_SECOND,
};

/* A live member's link, or the attempt at one. */
struct slot {
    uint64_t boot; /* 0 when it is not in use */
    char *address;
    struct link *link;
    uint64_t changed_tick; /* when `link` was last dialled, opened or ended */
    unsigned failures;
    unsigned unlinked_ticks; /* while the member has been answering */
    uint64_t assigned_tick;
    bool has_stopgap;
    bool is_reported; /* a warning has covered this time without a link */
};

struct stranger {
    struct link *link;
    uint64_t accepted_tick;
    uint64_t number; /* in the order of arrival */
};

struct links {
    struct links_options options;
    struct listener *listener;
    uint64_t tick;
    size_t socket_bytes;
    size_t id_limit;                /* above every slot that has been used */
    struct slot slots[MEMBERS_MAX]; /* by member id */
    bool is_open[MEMBERS_MAX];
    /* When they are full, a newcomer takes the oldest place. None can so keep a member out by
     * holding connections, and a link that has opened is no longer here. */
    struct stranger strangers[STRANGERS_MAX];
    uint64_t accepted_count;
    struct link_site site;
};

static void end_slot_link(struct links *links, size_t id)
{
    struct slot *slot = &links->slots[id];
    if (slot->link == NULL)
        return;
    bool was_steady = links->is_open[id] && links->tick - slot->changed_tick >= STEADY_TICKS;
    if (links->is_open[id])
        dialer_unlink(links->options.dialer, slot->address, slot->link);
    link_free(slot->link);
    slot->link = NULL;
    slot->failures = was_steady ? 0 : slot->failures + 1;
    slot->changed_tick = links->tick;
    links->is_open[id] = false;
}

static void end_stranger(struct stranger *stranger)
{
    if (stranger->link != NULL)
        link_free(stranger->link);
    stranger->link = NULL;
}

static struct stranger *find_stranger(struct links *links, const struct link *link)
{
    for (size_t i = 0; i < STRANGERS_MAX; i++) {
        if (links->strangers[i].link == link)
            return &links->strangers[i];
    }
    return NULL;
}

/* Gives the slot at `id` to `member`, or to nobody. */
static struct slot *assign_slot(struct links *links, size_t id, const struct member *member)
{
    struct slot *slot = &links->slots[id];
    if (member != NULL)
        links->id_limit = MAX(links->id_limit, id + 1);
    if (slot->boot == (member != NULL ? member->boot : 0))
        return slot;
    end_slot_link(links, id);
    free(slot->address);
    *slot = (struct slot){0};
    if (member != NULL)
        *slot = (struct slot){member->boot, must_strdup(member->address),
                              .changed_tick = links->tick - 1, .assigned_tick = links->tick};
    return slot;
}

static bool is_live_peer(const struct links *links, const struct member *member)
{
    return member != NULL && member_is_live(member) && member->boot != links->site.boot;
}

static bool on_greeting(void *context, struct link *link, uint64_t boot)
{
    struct links *links = context;
    const struct member *member = membership_find(links->options.membership, boot);
    struct stranger *stranger = find_stranger(links, link);
    if (!is_live_peer(links, member))
        return false;
    struct slot *slot = &links->slots[member->id];
    if (stranger != NULL) {
        stranger->link = NULL;
        assign_slot(links, member->id, member);
        end_slot_link(links, member->id);
        slot->link = link;
    }
    if (slot->link != link)
        return false;
    slot->changed_tick = links->tick;
    links->is_open[member->id] = true;
    dialer_link(links->options.dialer, slot->address, link);
    return true;
}

static void on_packet(void *context, const struct packet *packet, struct slice bytes)
{
    const struct links_options *options = &((struct links *)context)->options;
    options->on_packet(options->context, packet, bytes);
}

static void on_end(void *context, struct link *link)
{
    struct links *links = context;
    struct stranger *stranger = find_stranger(links, link);
    if (stranger != NULL) {
        end_stranger(stranger);
        return;
    }
    for (size_t id = 0; id < MEMBERS_MAX; id++) {
        if (links->slots[id].link == link) {
            end_slot_link(links, id);
            return;
        }
    }
}

static struct stranger *make_place(struct links *links)
{
    struct stranger *oldest = links->strangers;
    for (struct stranger *each = oldest; each < links->strangers + STRANGERS_MAX; each++) {
        if (each->link == NULL)
            return each;
        if (each->number < oldest->number)
            oldest = each;
    }
    end_stranger(oldest);
    return oldest;
}

static void on_accept(void *context, int descriptor)
{
    struct links *links = context;
    if (!descriptors_admit(links->options.descriptors, descriptor, CONNECTION_PEER)) {
        close(descriptor);
        return;
    }
    struct stranger *stranger = make_place(links);
    *stranger = (struct stranger){link_accept(&links->site, descriptor), links->tick,
                                  links->accepted_count++};
}

struct links *links_new(const struct links_options *options)
{
    struct links *links = must_calloc(1, sizeof *links);
    links->options = *options;
    links->listener = listener_new((struct listener_options){
        options->base, options->descriptors, options->ip, options->port, on_accept, links});
    if (links->listener == NULL) {
        free(links);
        return NULL;
    }
    struct link_site *site = &links->site;
    site->base = options->base;
    site->tls = options->secrets->count > 0 ? psk_context_new(options->secrets) : NULL;
    site->boot = membership_local(options->membership)->boot;
    site->context = links;
    site->on_greeting = on_greeting;
    site->on_packet = on_packet;
    site->on_end = on_end;
    time_slice_init(&site->reads);
    time_slice_init(&site->greetings);
    return links;
}

void links_drop_all(struct links *links)
{
    for (size_t id = 0; id < MEMBERS_MAX; id++)
        assign_slot(links, id, NULL);
    for (size_t i = 0; i < STRANGERS_MAX; i++)
        end_stranger(&links->strangers[i]);
}

void links_free(struct links *links)
{
    links_drop_all(links);
    listener_free(links->listener);
    SSL_CTX_free(links->site.tls);
    free(links);
}

uint16_t links_port(const struct links *links)
{
    return listener_port(links->listener);
}

const bool *links_states(const struct links *links)
{
    return links->is_open;
}

size_t links_socket_bytes(const struct links *links)
{
    return links->socket_bytes;
}

bool links_catch_up(struct links *links)
{
    bool has_greetings = time_slice_end_turn(&links->site.greetings);
    return time_slice_end_turn(&links->site.reads) || has_greetings;
}

static bool is_new(const struct links *links, const struct slot *slot)
{
    return slot->boot != 0 && links->tick - slot->assigned_tick < STOPGAP_WAIT_TICKS;
}

static bool must_wait_for_link(struct links *links, unsigned id)
{
    const struct member *member = membership_at(links->options.membership, (member_id)id);
    if (!is_live_peer(links, member) || member->ports.link == 0)
        return false;
    struct slot *slot = assign_slot(links, id, member);
    if (!is_new(links, slot) || slot->has_stopgap)
        return false;
    size_t count = 0;
    for (const struct slot *each = links->slots; each < links->slots + links->id_limit; each++)
        count += each->has_stopgap && is_new(links, each);
    slot->has_stopgap = count < STOPGAPS_MAX;
    return !slot->has_stopgap;
}

bool links_send(struct links *links, unsigned id, uint64_t boot, struct slice head,
                struct slice body)
{
    const struct slot *slot = &links->slots[id];
    if (slot->boot != boot || !links->is_open[id])
        return must_wait_for_link(links, id);
    link_send(slot->link, head, body);
    return true;
}

static void dial_if_due(struct links *links, struct slot *slot, const struct member *member)
{
    uint64_t wait = (1U << MIN(slot->failures, BACKOFF_DOUBLINGS_MAX)) +
                    (links->site.boot > member->boot ? SECOND_DIALLER_TICKS : 0);
    if (links->tick - slot->changed_tick < wait)
        return;
    int descriptor = dialer_connect(links->options.dialer, slot->address, member->ports.link);
    slot->changed_tick = links->tick;
    if (descriptor >= 0)
        slot->link = link_dial(&links->site, descriptor, member->boot, slot->failures);
    else
        slot->failures++;
}

/* Returns whether the member has been without its link for long, and nobody has been told. */
static bool tend(struct links *links, const struct member *member)
{
    struct slot *slot = assign_slot(links, member->id, member);
    if (links->is_open[member->id]) {
        slot->unlinked_ticks = 0;
        slot->is_reported = false;
        if (links->tick % TICKS_PER_SECOND == 0) {
            link_trim(slot->link);
            links->socket_bytes += link_socket_bytes(slot->link);
        }
        return false;
    }
    if (member->ports.link == 0)
        return false;
    if (slot->link == NULL)
        dial_if_due(links, slot, member);
    else if (links->tick - slot->changed_tick >= GREETING_TICKS)
        end_slot_link(links, member->id);
    slot->unlinked_ticks += member->liveness == MEMBER_ALIVE;
    return slot->unlinked_ticks >= WARNING_TICKS && !slot->is_reported;
}

/* One firewall usually stops many links, so one warning covers all that are down now. */
static void warn(struct links *links, const struct member *member)
{
    size_t count = 0;
    for (struct slot *slot = links->slots; slot < links->slots + MEMBERS_MAX; slot++) {
        slot->is_reported = slot->unlinked_ticks > 0;
        count += slot->is_reported;
    }
    log_line(
        LOG_WARNING,
        "no direct link to %s, so requests go by ZeroMQ, which costs more; open its TCP port %u "
        "to the other members, and set \"link_port\" to keep that port fixed (members without "
        "a link: %zu; `hearsay status --json` has their ports)",
        member->name, member->ports.link, count);
}

void links_tick(struct links *links)
{
    const struct membership *membership = links->options.membership;
    const struct member *unlinked = NULL;
    if (++links->tick % TICKS_PER_SECOND == 0)
        links->socket_bytes = 0;
    links->id_limit = MAX(links->id_limit, membership_id_limit(membership));
    for (size_t id = 0; id < links->id_limit; id++) {
        const struct member *member =
            id < membership_id_limit(membership) ? membership_at(membership, (member_id)id) : NULL;
        if (!is_live_peer(links, member))
            assign_slot(links, id, NULL);
        else if (tend(links, member))
            unlinked = member;
    }
    if (unlinked != NULL)
        warn(links, unlinked);
    for (size_t i = 0; i < STRANGERS_MAX; i++) {
        if (links->tick - links->strangers[i].accepted_tick >= GREETING_TICKS)
            end_stranger(&links->strangers[i]);
    }
}
