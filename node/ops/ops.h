/* The operations, each written once for every protocol. They run at the member that serves the key,
 * and know nothing of clients or sockets. common/request.h says what each takes and gives. */
#ifndef HEARSAY_NODE_OPS_OPS_H
#define HEARSAY_NODE_OPS_OPS_H

#include "node/ops/keyspace.h"

/* For a write, room for the request's own key and value has been made. */
typedef void operation(struct keyspace *keyspace, const struct request *request,
                       struct result *result);

/* strings.c */
operation op_get, op_set, op_set_all, op_increment, op_increment_float, op_set_range, op_get_range;

/* keys.c */
operation op_delete, op_inspect, op_expire, op_rename, op_copy, op_examine;

/* bits.c */
operation op_bits_search, op_bits_combine;

/* bit_fields.c */
operation op_bits_get, op_bits_change;

/* subsequence.c */
operation op_subsequence;

/* meta.c */
operation op_retrieve, op_adjust, op_invalidate;

/* hashes.c */
operation op_hash_set, op_hash_get, op_hash_delete, op_hash_measure, op_hash_list,
    op_hash_increment;

/* members.c */
operation op_add, op_add_score, op_discard, op_look_up, op_rank, op_pick, op_take, op_page,
    op_move_member;

/* spans.c */
operation op_span, op_span_store, op_trim, op_pop, op_pop_first;

/* lists.c */
operation op_push, op_insert, op_replace, op_remove_equal, op_locate, op_move_item;

/* combining.c */
operation op_combine, op_combine_store;

/* sorting.c */
operation op_sort, op_sort_store;

/* whole.c */
operation op_dump, op_restore;

/* shares.c */
operation op_ping, op_count, op_flush, op_scan;

/* ops.c: what they share */

static inline int64_t ops_now_ms(const struct keyspace *keyspace)
{
    return (int64_t)cluster_now_ms(keyspace->cluster);
}

static inline void ops_note_use(const struct keyspace *keyspace, const struct key *key,
                                const struct request *request)
{
    if (keyspace->watcher != NULL)
        keyspace->watcher->on_use(keyspace->watcher, key, request);
}

/* Counts one request for the key towards the hottest. */
static inline void ops_count_request(const struct keyspace *keyspace, const struct key *key)
{
    if (keyspace->hot_keys != NULL)
        hot_keys_count(keyspace->hot_keys, key);
    else
        keyspace->watcher->on_request(keyspace->watcher, key);
}

/* The request's, or 0 for none. */
int64_t ops_deadline(const struct keyspace *keyspace, const struct request *request);

/* Finds a live key without counting a read. Operations look through this and the next two, which
 * note that what they go on to write is built on what they found. */
bool ops_peek(struct keyspace *keyspace, const struct key *key, struct entry *entry);

/* Looks the request's key up. Returns false with STATUS_MISS or STATUS_WRONG_TYPE in the result; on
 * a miss the entry is an empty one of that type. */
bool ops_read(struct keyspace *keyspace, const struct request *request, enum entry_type type,
              struct entry *entry, struct result *result);

/* The same for a write that may create the key, so a miss is no failure. */
bool ops_open(struct keyspace *keyspace, const struct request *request, enum entry_type type,
              struct entry *entry, struct result *result);

/* Puts the entry's version, flags and expiry in the result. */
void ops_describe(const struct keyspace *keyspace, const struct request *request,
                  const struct entry *entry, struct result *result);

/* For OPTION_FETCH: copies the string to the result, where it outlasts a write. Returns false if
 * the entry is of another type. */
bool ops_fetch(struct keyspace *keyspace, const struct entry *entry, struct result *result);

/* Another key of the request's, prepared. Returns false, with the status, if it is not usable. */
bool ops_other_key(struct keyspace *keyspace, const struct request *request, struct slice bytes,
                   struct key *key, struct result *result);

/* These read such a key. If it is absent, the entry is a tombstone with no version, and the string
 * is empty. */
bool ops_other_entry(struct keyspace *keyspace, const struct request *request, struct slice bytes,
                     struct entry *entry, struct result *result);
bool ops_other_string(struct keyspace *keyspace, const struct request *request, struct slice bytes,
                      struct slice *string, struct result *result);

/* May evict, and moves items: what was looked up before is void. */
bool ops_make_room(struct keyspace *keyspace, const struct key *key, size_t value_bytes);

/* Makes room to change the value of an entry that was looked up, so that it is `length` long.
 * Returns true if the entry is still good. Otherwise the result has STATUS_FULL, or the key must be
 * looked up again, and may have been evicted. */
bool ops_make_room_to_patch(struct keyspace *keyspace, const struct entry *entry, size_t length,
                            struct result *result);

/* Gives the entry a new version, and stores it here and on the replicas. One whose deadline has
 * passed becomes a tombstone. Returns whether the key existed. */
bool ops_write(struct keyspace *keyspace, struct entry *entry, struct result *result);
bool ops_erase(struct keyspace *keyspace, const struct key *key, struct result *result);

/* The same for a change to an item that was looked up: `entry` has its version still, and its new
 * length, expiry and flags. */
void ops_patch(struct keyspace *keyspace, const struct entry *entry, struct slice splices,
               struct result *result);

/* The same, when the entry's value is the store's own, and has been changed already. */
void ops_patch_in_place(struct keyspace *keyspace, const struct entry *entry, struct slice splices,
                        struct result *result);

/* Writes an entry that was made elsewhere or earlier, keeping its origin, and its token if any. */
void ops_restore(struct keyspace *keyspace, struct entry entry);

/* For an answer that may repeat what is stored, and so be far longer. Returns false, with the
 * status, once it is too long. */
bool ops_check_answer(const struct keyspace *keyspace, struct result *result);

/* Ends a read: the result's value is the keyspace's answer, or after a failure it has only that. */
void ops_answer(const struct keyspace *keyspace, struct result *result);

/* How many fields or members a page is to look at. */
size_t ops_page_size(const struct request *request);

/* What is written next to another database is built on what has been read from this one. */
void ops_carry_origin(struct keyspace *keyspace, unsigned database);

/* Stores an entry that was looked up under another key too, as a new value. Erase the old key next.
 */
void ops_rename(struct keyspace *keyspace, const struct entry *entry, const struct key *to,
                struct result *result);

/* Stores the entry's expiry and meta flags, which is a write, but one that leaves its token as it
 * was.
 */
void ops_amend(struct keyspace *keyspace, struct entry *entry, struct result *result);

/* Whether the request's OPTION_IF_TOKEN, if any, holds for `entry`, which is NULL for a missing
 * key. If not, the result has STATUS_MISS or STATUS_UNMET. */
bool ops_check_token(const struct request *request, const struct entry *entry,
                     struct result *result);

/* A new value has a new token, and of the meta flags only META_TIMED. */
static inline void entry_renew(struct entry *entry)
{
    entry->token = entry->idle_s = 0;
    entry->meta &= META_TIMED;
}

/* Adds to the number that `text` spells, or to 0 if it is NULL. The sum is the result's value, and
 * for an integer its `number`. Returns false with the status. */
bool ops_add_integer(struct keyspace *keyspace, const struct slice *text, int64_t amount,
                     struct result *result);
bool ops_add_float(struct keyspace *keyspace, const struct slice *text, struct slice amount,
                   struct result *result);

#endif
