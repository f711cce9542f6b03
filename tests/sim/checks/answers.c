/* Every request must end, with an error only where the promises allow one, and otherwise with the
 * result of a run that came in its proper place. */
#include "common/alloc.h"
#include "tests/sim/checks/checks.h"

enum {
    /* After a write is sent to a member that may be alive, its retry waits this long. The member
     * refuses it once it has been under way for half of that. */
    RETRY_WAIT_MS = 1000,
    CLOCK_ERROR_MS = 50,
};

static bool is_excused(const struct record *record, const struct standard *standard)
{
    unsigned traits = request_traits(&record->op.request);
    if (record->status == STATUS_FULL || record->status == STATUS_VALUE_TOO_LARGE)
        return standard->may_refuse;
    /* These follow from what the key held, as an ordinary result does. */
    if (record->status == STATUS_WRONG_TYPE || record->status == STATUS_NOT_INTEGER)
        return true;
    return record->was_paused || record->climate != CLIMATE_CALM ||
           standard->errors == ERRORS_ANY ||
           (record->status == STATUS_OUTCOME_UNKNOWN &&
            standard->errors == ERRORS_UNKNOWN_OUTCOME && (traits & (TRAIT_ONCE | TRAIT_FETCHES)));
}

static bool has_written(const struct run *run)
{
    bool found = false;
    for (size_t i = 0; run != NULL && i < run->access_count; i++)
        found |= run->accesses[i].has_written;
    return found;
}

static bool accumulates(const struct request *request)
{
    return request->code == OP_INCREMENT || request->code == OP_INCREMENT_FLOAT ||
           request->code == OP_ADJUST || request->code == OP_BITS_CHANGE ||
           request->code == OP_APPEND || request->code == OP_HASH_INCREMENT ||
           request->code == OP_HASH_INCREMENT_FLOAT || request->code == OP_TRANSACTION ||
           request->code == OP_SCRIPT || request->code == OP_ADD_SCORE ||
           request->code == OP_PUSH || request->code == OP_POP || request->code == OP_TAKE ||
           request->code == OP_MOVE_ITEM;
}

static const char *find_fault_in_retries(const struct record *record,
                                         const struct standard *standard)
{
    const struct run *run = record->last_run;
    const struct request *request = &record->op.request;
    if (run == NULL || !record_may_write(record))
        return NULL;
    if (run->earlier != NULL && (accumulates(request) || (request_traits(request) & TRAIT_ONCE)))
        return "it ran twice, and cannot be repeated";
    if (record_is_answered(record) && run != record->answering_run)
        return "it ran again after it had been answered";

    if (record->status == STATUS_NO_OWNER && !record->is_cut_off && has_written(run))
        return "it was applied, though its error says that it was not";
    bool may_be_early = run->earlier != NULL && !standard->may_presume_death &&
                        run->ms + CLOCK_ERROR_MS < MAX(record->start_ms + RETRY_WAIT_MS,
                                                       run->earlier->ms + RETRY_WAIT_MS / 2);
    if (may_be_early && record->was_runner_alive)
        return "it was retried while its first attempt could still have been on its way";
    return NULL;
}

static const char *find_fault_in_order(const struct record *record)
{
    const struct record *ahead = record->ahead;
    const struct run *run = record->answering_run;
    if (ahead == NULL || !record_is_answered(ahead) || ahead->last_run == NULL)
        return NULL;
    const struct run *first = ahead->last_run;
    while (first->earlier != NULL)
        first = first->earlier;
    if (first->tick > run->tick)
        return "it ran before a write that was ahead of it at its entry node";
    if (record_may_write(record) && has_written(run) && ahead->last_run->tick > run->tick)
        return "a write that was ahead of it at its entry node was retried on top of it";
    return NULL;
}

static const char *find_fault_in_result(const struct record *record,
                                        const struct standard *standard)
{
    const struct run *run = record->answering_run;
    if (run == NULL)
        return "it was answered without having run";
    /* A plain write whose answer was lost gets a bare OK when a later write proves that it ran. */
    bool may_be_bare = record->status == STATUS_OK && record_may_write(record) &&
                       !(request_traits(&record->op.request) & (TRAIT_ONCE | TRAIT_FETCHES));
    if (run->result_digest != record->result_digest && !may_be_bare)
        return "its answer is not the one that its run gave";
    /* As in Redis, a transaction goes on after one of its commands has found no room. */
    if (record->is_audit && record->number_told != 0 && !standard->may_miss &&
        !standard->may_refuse && consistency_of(standard, record->key) < CONSISTENCY_MERGED)
        return "a transaction is torn: the accounts do not add up";
    return find_fault_in_order(record);
}

static const char *find_fault_in_count(const struct record *record, const struct standard *standard)
{
    const struct history *history = record->history;
    int64_t most = (int64_t)history->still_keys;
    int64_t least = 0;
    /* The first records are those that wrote the still keys. */
    for (size_t i = 0; !standard->may_miss && i < history->still_keys; i++)
        least += record_is_answered(history->records[i]);
    for (size_t i = 0; i < history->flush_count; i++) {
        const struct record *flush = history->flushes[i];
        if (flush->op.request.amount != DATABASE_ALL || flush->start_tick > record->end_tick)
            continue;
        least = 0;
        if (record_is_answered(flush) && flush->end_tick < record->start_tick &&
            standard->consistency != CONSISTENCY_NONE)
            most = 0;
    }
    bool is_right = record->number_told >= least && record->number_told <= most;
    return is_right || record->climate != CLIMATE_CALM ? NULL : "it miscounted the keys";
}

static const char *find_fault(const struct record *record, const struct standard *standard)
{
    if (record_is_running(record))
        return "it never ended";
    const char *fault = find_fault_in_retries(record, standard);
    if (fault != NULL || record->is_cut_off)
        return fault;
    if (status_is_failure(record->status))
        return is_excused(record, standard) ? NULL : status_text(record->status);
    if (record->key != NULL)
        return find_fault_in_result(record, standard);
    return record->op.request.code != OP_FLUSH ? find_fault_in_count(record, standard) : NULL;
}

void check_answers(const struct history *history, const struct standard *standard)
{
    for (size_t i = 0; i < history->count && !world_has_failed(history->world); i++) {
        const struct record *record = history->records[i];
        const char *fault = find_fault(record, standard);
        if (fault != NULL)
            condemn(record, record->key, fault);
    }
}
