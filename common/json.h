/* Making JSON, for the node and the CLI alike. */
#ifndef HEARSAY_COMMON_JSON_H
#define HEARSAY_COMMON_JSON_H

#include <jansson.h>

#include "common/buffer.h"

/* A key as a JSON string, escaped as for a terminal if it is not UTF-8. */
json_t *json_of_key(struct slice key);

/* Appends the value's compact text, and releases the value. */
void json_move_to_buffer(json_t *value, struct buffer *out);

#endif
