/* What the operations on a string's bits take and give. Bit 0 is the highest of the first byte, and
 * a string goes on with zeroes for as long as it is read. */
#ifndef HEARSAY_NODE_OPS_BITS_H
#define HEARSAY_NODE_OPS_BITS_H

#include "common/request.h"

#define BIT_OFFSET_MAX ((UINT64_C(1) << 32) - 1)

/* The numbers of these enums are on the wire. */
enum bit_action {
    BITS_READ = 0,
    BITS_SET = 1, /* gives the old number */
    BITS_ADD = 2, /* gives the new one */
};

enum bit_overflow {
    OVERFLOW_WRAP = 0,
    OVERFLOW_SATURATE = 1,
    OVERFLOW_FAIL = 2,
};

/* The value of OP_BITS_GET and OP_BITS_CHANGE is a run of these. The result has for each a packed 1
 * and a number, or a 0 where it failed. */
struct bit_field {
    enum bit_action action;
    enum bit_overflow overflow;
    bool is_signed;
    unsigned width; /* from 1 to 63, or 64 if signed */
    uint64_t offset;
    int64_t operand;
};

void bit_field_pack(struct buffer *out, const struct bit_field *field);

/* The `flags` of OP_BITS_SEARCH, whose range is from `amount` to (int64_t)`version`. Negative ends
 * count from the string's. The result's `number` is the count of ones, or a bit's place or -1. */
enum bit_search {
    SEARCH_FINDS = 1 << 0, /* instead of counting */
    SEARCH_FOR_ONE = 1 << 1,
    SEARCH_IN_BITS = 1 << 2, /* the range is not in bytes */
    SEARCH_IS_OPEN = 1 << 3, /* the zeroes after the string count */
};

/* The `flags` of OP_BITS_COMBINE, whose value is the packed keys to combine. The result's `number`
 * is the length that its own key then has. */
enum bit_operator {
    BITS_AND = 0,
    BITS_OR = 1,
    BITS_XOR = 2,
    BITS_NOT = 3,
};

#endif
