/* Committing a transaction whose locks are all held: deciding at its home, applying everywhere
 * else, and applying at the home, whose lock so outlasts all the others.
 *
 * One that writes nothing needs no decision. Applying it shows that each lock was still held, and
 * if one was not, it starts again. */
#include "node/commit/internal.h"

#include "node/commit/participant.h"

static const struct stage deciding;
static const struct stage applying;
static const struct stage closing;

void committing_start(struct txn *txn)
{
    struct keyspace *keyspace = txn->coordinator->keyspace;
    uint64_t version = cluster_next_version(keyspace->cluster);
    membership_run_due_flushes(cluster_membership(keyspace->cluster));
    if (was_flushed_since(keyspace->store, txn->terms.databases, txn->read_version)) {
        locking_reread(txn, version);
        return;
    }
    txn->commit_version = version;
    txn_start_stage(txn, txn->terms.writes && txn->home != NULL ? &deciding : &applying);
}

void committing_adopt(struct coordinator *self, const struct lock *lock)
{
    struct txn *txn = txn_new(self, (struct txn_terms){.writes = true, .is_irrevocable = true});
    txn->attempt = lock->attempt;
    txn->commit_version = lock->commit_version;
    txn->home = txn_party(txn, lock->home);
    txn->home->was_in_doubt = true;
    for (struct reader reader = reader_of(lock->positions); reader_more(&reader);)
        txn_party(txn, (uint32_t)read_uint_max(&reader, UINT32_MAX));
    for (size_t i = 0; i < txn->party_count; i++)
        txn->parties[i]->state = PARTY_HELD;
    txn_start_stage(txn, &deciding);
}

/* Returns true for a result after which the request is to be sent again. A client need not wait for
 * that where the cluster has refused it. */
static bool must_repeat(struct txn *txn, struct party *party, unsigned status)
{
    if (!status_is_of_cluster(status))
        return false;
    txn->has_leftovers = true;
    if (status_is_in_doubt(status)) {
        party->was_in_doubt = true;
    } else {
        txn_fail(txn, status);
        txn_answer(txn, txn->terms.writes ? STATUS_OUTCOME_UNKNOWN : status);
    }
    return true;
}

/* ---- Deciding ---- */

static bool selects_home(struct txn *txn, const struct party *party)
{
    return party == txn->home && party->state != PARTY_FREE;
}

static void fill_decision(struct txn *txn, struct party *home, struct call *call)
{
    struct buffer positions = {0};
    for (size_t i = 0; i < txn->party_count; i++) {
        if (txn->parties[i] != home)
            pack_uint(&positions, txn->parties[i]->position);
    }
    pack_uint(&call->value, txn->commit_version);
    pack_bytes(&call->value, buffer_slice(&positions));
    buffer_free(&positions);
}

/* A home that has no lock was aborted by recovery or, after a doubt, perhaps completed by it. */
static void on_decision(struct txn *txn, struct party *home, const struct result *result)
{
    if (must_repeat(txn, home, result->status))
        return;
    txn->outcome = result->status;
    if (result->status != STATUS_OK && home->was_in_doubt)
        txn_fail(txn, STATUS_OUTCOME_UNKNOWN);
    else if (status_is_failure(result->status))
        txn_fail(txn, result->status);
    home->was_in_doubt = false;
}

static void on_decided(struct txn *txn)
{
    if (txn->has_leftovers)
        txn_repeat_stage(txn);
    else if (txn->outcome == STATUS_OK)
        txn_start_stage(txn, &applying);
    else
        locking_restart(txn);
}

static const struct stage deciding = {OP_DECIDE, selects_home, fill_decision, on_decision,
                                      on_decided};

/* ---- Applying ---- */

static bool selects_to_apply(struct txn *txn, const struct party *party)
{
    return party->state != PARTY_FREE && (party != txn->home || !txn->terms.writes);
}

/* Items were all read before the commit version, so a later flush does not spoil the reply. */
static void fill_apply(struct txn *txn, struct party *party, struct call *call)
{
    (void)party;
    call->op.request.client = txn->terms.client;
    pack_uint(&call->value, txn->commit_version);
    pack_uint(&call->value, txn->terms.form == INTENT_ITEMS ? 0 : txn->terms.databases);
}

static void on_applied(struct txn *txn, struct party *party, const struct result *result)
{
    if (must_repeat(txn, party, result->status))
        return;
    bool was_applied_before = result->status == STATUS_MISS && party->was_in_doubt &&
                              txn->terms.writes && txn->terms.form == INTENT_ITEMS;
    party_set_free(txn, party);
    if (result->status != STATUS_OK && !was_applied_before)
        txn->outcome = STATUS_OUTCOME_UNKNOWN;
    else if (result->number != 0 && txn->outcome == STATUS_OK)
        txn->outcome = STATUS_FLUSHED;
    else if (parties_check_room(txn, result->value.length) == STATUS_OK)
        party_add_answer(txn, party, result->value);
    else
        party->has_dropped_answer = true;
}

static void on_all_applied(struct txn *txn)
{
    if (txn->has_leftovers)
        txn_repeat_stage(txn);
    else if (txn->terms.writes && txn->stage == &applying)
        txn_start_stage(txn, &closing);
    else if (txn->terms.writes || txn->outcome == STATUS_OK)
        txn_end(txn, txn->outcome);
    else
        locking_restart(txn);
}

static const struct stage applying = {OP_APPLY, selects_to_apply, fill_apply, on_applied,
                                      on_all_applied};
static const struct stage closing = {OP_APPLY, selects_home, fill_apply, on_applied,
                                     on_all_applied};
