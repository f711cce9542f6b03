/* Taking a transaction's locks, without deadlock.
 *
 * A round tries many positions at once, and waits at none. If one is taken, the transaction gives
 * up those above it, and then waits there. So it only ever waits while it holds lower positions,
 * and each round leaves it with a longer run of the lowest. */
#include "node/commit/internal.h"

#include "node/commit/participant.h"

enum {
    WINDOW_AFTER_CONFLICT = 16 /* and doubling, lest a large transaction waste many locks again */
};

static const struct stage locking;
static const struct stage unlocking;

static bool needs_lock(const struct party *party)
{
    return party->state != PARTY_HELD || party->is_due;
}

static void start_round(struct txn *txn)
{
    parties_sort(txn);
    if (txn->home == NULL && txn->party_count > 0) {
        txn->home = txn->parties[0];
        txn->born_ms = coordinator_now_ms(txn->coordinator);
    }
    txn->round++;
    txn->quota = txn->window;
    txn->setback = SETBACK_NONE;
    txn_start_stage(txn, &locking);
}

static void start_attempt(struct txn *txn)
{
    struct cluster *cluster = txn->coordinator->keyspace->cluster;
    txn->attempt = (struct attempt){membership_local(cluster_membership(cluster))->boot,
                                    cluster_next_version(cluster)};
    if (txn->first_birth == 0)
        txn->first_birth = txn->attempt.birth;
    txn->read_version = txn->attempt.birth;
    txn->home = txn->awaited = NULL;
    txn->commit_version = 0;
    txn->outcome = STATUS_OK;
    txn->window = txn->round == 0 ? SIZE_MAX / 2 : WINDOW_AFTER_CONFLICT;
    start_round(txn);
}

void locking_restart(struct txn *txn)
{
    if (txn->terms.is_irrevocable)
        txn_fail(txn, STATUS_OUTCOME_UNKNOWN);
    txn->setback = SETBACK_RESTART;
    txn->has_held = false;
    txn_start_stage(txn, &unlocking);
}

void locking_reread(struct txn *txn, uint64_t version)
{
    for (size_t i = 0; i < txn->party_count; i++) {
        party_forget_answer(txn, txn->parties[i]);
        txn->parties[i]->is_due = true;
    }
    txn->read_version = version;
    txn->has_held = false;
    start_round(txn);
}

/* ---- Locking ---- */

static bool selects_to_lock(struct txn *txn, const struct party *party)
{
    if (txn->awaited != NULL)
        return party == txn->awaited;
    if (!needs_lock(party) || txn->quota == 0 || txn->setback != SETBACK_NONE ||
        txn->failure != STATUS_OK)
        return false;
    txn->quota--;
    return true;
}

static void fill_lock(struct txn *txn, struct party *party, struct call *call)
{
    struct request *request = &call->op.request;
    bool is_held = party->state == PARTY_HELD;
    request->options = (is_held ? OPTION_IF_PRESENT : 0) | (party->grows ? OPTION_CREATE : 0) |
                       (party == txn->awaited ? OPTION_WAIT : 0);
    request->expiry_ms = txn_base_ms(txn);
    request->traits = TRAIT_ABSOLUTE;
    if (party->wanted_sent < buffer_length(&party->wanted))
        request->traits |= TRAIT_FETCHES;
    request->version = txn->first_birth;
    pack_uint(&call->value, txn->attempt.birth);
    pack_uint(&call->value, txn->home->position);
    pack_uint(&call->value, txn->terms.form);
    pack_bytes(&call->value, buffer_slice(&party->watches));
    pack_bytes(&call->value, slice_from(buffer_slice(&party->wanted), party->wanted_sent));
    pack_bytes(&call->value, buffer_slice(&party->intent));
}

static void plan_retreat(struct txn *txn, uint32_t kept_position)
{
    if (txn->setback == SETBACK_NONE || kept_position < txn->kept_position)
        txn->kept_position = kept_position;
    txn->setback = MAX(txn->setback, SETBACK_RETREAT);
}

/* Recovery unlocks a position whose home is not locked. If the home took long, that may have
 * happened to the others, so they are taken again. */
static void on_taken(struct txn *txn, struct party *party, struct slice items)
{
    if (party == txn->home && party->state != PARTY_HELD &&
        coordinator_now_ms(txn->coordinator) - txn->born_ms >= LOCK_GRACE_MS / 2)
        plan_retreat(txn, party->position);
    party->state = PARTY_HELD;
    party->is_due = false;
    party->wanted_sent = buffer_length(&party->wanted);
    enum status room = parties_check_room(txn, items.length);
    if (room == STATUS_OK)
        party_add_answer(txn, party, items);
    else if (room == STATUS_BUSY)
        txn->setback = SETBACK_RESTART;
    else
        txn_fail(txn, room);
}

static void on_lock_result(struct txn *txn, struct party *party, const struct result *result)
{
    if (result->status == STATUS_OK) {
        on_taken(txn, party, result->value);
    } else if (result->status == STATUS_BUSY ||
               (result->status == STATUS_NO_OWNER && party == txn->awaited)) {
        txn->has_queued = true;
        plan_retreat(txn, party->position);
    } else if (result->status == STATUS_MISS || status_is_in_doubt(result->status)) {
        party->state = PARTY_IN_DOUBT;
        txn->setback = SETBACK_RESTART;
    } else {
        txn_fail(txn, result->status == STATUS_NO_OWNER ? STATUS_NOT_LOCKED : result->status);
    }
}

static bool is_all_locked(const struct txn *txn)
{
    for (size_t i = txn->party_count; i-- > 0;) {
        if (needs_lock(txn->parties[i]))
            return false;
    }
    return true;
}

static void consult_driver(struct txn *txn)
{
    bool has_held = txn->has_held;
    txn->has_held = true;
    enum txn_verdict verdict = txn->terms.on_locked(txn->terms.context, has_held);
    if (verdict == TXN_PAUSE) {
        txn->is_paused = true;
        txn->next = txn->party_count;
    } else if (verdict == TXN_COMMIT && txn->failure == STATUS_OK) {
        committing_start(txn);
    } else {
        start_round(txn);
    }
}

static void on_round_end(struct txn *txn)
{
    txn->awaited = NULL;
    if (txn->failure != STATUS_OK) {
        txn_answer(txn, txn->failure);
        locking_restart(txn);
    } else if (txn->setback == SETBACK_RESTART) {
        locking_restart(txn);
        txn_sleep(txn);
    } else if (txn->setback == SETBACK_RETREAT && txn->kept_position < txn->home->position) {
        locking_restart(txn);
    } else if (txn->setback == SETBACK_RETREAT) {
        txn_start_stage(txn, &unlocking);
    } else if (is_all_locked(txn)) {
        consult_driver(txn);
    } else {
        txn->window = MIN(2 * txn->window, SIZE_MAX / 2);
        start_round(txn);
    }
}

static const struct stage locking = {OP_LOCK, selects_to_lock, fill_lock, on_lock_result,
                                     on_round_end};

/* ---- Unlocking ---- */

static bool selects_to_unlock(struct txn *txn, const struct party *party)
{
    return party->state != PARTY_FREE &&
           (txn->setback == SETBACK_RESTART || party->position > txn->kept_position);
}

static void on_unlock_result(struct txn *txn, struct party *party, const struct result *result)
{
    txn->has_held = false;
    if (!status_is_of_cluster(result->status)) {
        party_set_free(txn, party);
        return;
    }
    txn->has_leftovers = true;
    if (!status_is_in_doubt(result->status) && txn->terms.on_end != NULL) {
        txn_fail(txn, result->status);
        txn_answer(txn, txn->failure);
    }
}

static void on_unlocked(struct txn *txn)
{
    if (txn->has_leftovers) {
        txn_repeat_stage(txn);
    } else if (txn->failure != STATUS_OK && txn->setback != SETBACK_RESTART) {
        locking_restart(txn);
    } else if (txn->failure != STATUS_OK) {
        txn_end(txn, txn->failure);
    } else if (txn->setback == SETBACK_RESTART) {
        for (size_t i = 0; i < txn->party_count; i++)
            party_set_free(txn, txn->parties[i]);
        start_attempt(txn);
    } else {
        struct party *kept = txn_party(txn, txn->kept_position);
        txn->awaited = kept->state == PARTY_FREE ? kept : NULL;
        txn->window = WINDOW_AFTER_CONFLICT;
        start_round(txn);
    }
}

static const struct stage unlocking = {OP_UNLOCK, selects_to_unlock, NULL, on_unlock_result,
                                       on_unlocked};
