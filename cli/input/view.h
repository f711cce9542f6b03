/* Reading the JSON in which a node describes the cluster. */
#ifndef HEARSAY_CLI_INPUT_VIEW_H
#define HEARSAY_CLI_INPUT_VIEW_H

#include <jansson.h>

#include "cluster/ring/ring.h"
#include "common/json.h"

/* Whether it has the shape that the rest relies on, and only printable text. */
bool view_is_sound(const json_t *view);

/* "" and 0 for what is missing. */
const char *view_text(const json_t *object, const char *key);
uint64_t view_count(const json_t *object, const char *key);
double view_fraction(const json_t *object, const char *key);
bool view_flag(const json_t *object, const char *key);

json_t *view_members(const json_t *view);
const char *view_member_name(const json_t *view, size_t index);
json_t *view_member_named(const json_t *view, const char *name);

/* The entry for a member of another view, unless it has restarted or been forgotten; or NULL. */
json_t *view_same_member(const json_t *view, const json_t *member);

/* The release of a member in a status, or "" if it did not answer. */
const char *view_version(const json_t *member);

/* The release of every member that answered, or NULL if they differ. */
const char *view_common_version(const json_t *status);

bool view_is_live(const json_t *member);
size_t view_live_count(const json_t *view);
uint64_t view_total(const json_t *view, const char *key);

/* Builds the node's ring again here. Member ids are places in view_members(). Returns NULL when
 * the cluster's hash is one that this release does not have. */
struct ring *view_ring(const json_t *view);

void print_json(const json_t *value, bool is_one_line);

#endif
