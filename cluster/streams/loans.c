#include "cluster/streams/loans.h"

#include <stdlib.h>

#include "common/alloc.h"

void loans_add(struct loans *loans, struct loan loan)
{
    block_hold(loan.block);
    loans->all = must_grow(loans->all, loans->count, &loans->capacity, sizeof loan);
    loans->all[loans->count++] = loan;
    loans->bytes += loan.bytes.length;
}

void loans_free(struct loans *loans)
{
    for (size_t i = 0; i < loans->count; i++)
        block_release(loans->all[i].block);
    free(loans->all);
    *loans = (struct loans){0};
}

size_t loans_bytes_after(const struct loans *loans, size_t place)
{
    size_t bytes = 0;
    for (size_t i = loans->count; i > 0 && loans->all[i - 1].place > place; i--)
        bytes += loans->all[i - 1].bytes.length;
    return bytes;
}

struct slice loans_read(const struct loans *loans, const struct buffer *buffer, size_t offset)
{
    struct slice own = buffer_slice(buffer);
    for (size_t i = 0; i < loans->count; i++) {
        const struct loan *loan = &loans->all[i];
        if (offset < loan->place) {
            own.length = loan->place;
            break;
        }
        if (offset - loan->place < loan->bytes.length)
            return slice_from(loan->bytes, offset - loan->place);
        offset -= loan->bytes.length;
    }
    return slice_from(own, offset);
}

void loans_consume(struct loans *loans, struct buffer *buffer, size_t length)
{
    size_t kept = 0;
    for (size_t i = 0; i < loans->count; i++) {
        struct loan loan = loans->all[i];
        size_t own = MIN(length, loan.place);
        size_t lent = MIN(length - own, loan.bytes.length);
        length -= lent;
        loans->bytes -= lent;
        loan.place -= own;
        loan.bytes = slice_from(loan.bytes, lent);
        if (loan.bytes.length > 0)
            loans->all[kept++] = loan;
        else
            block_release(loan.block);
    }
    loans->count = kept;
    buffer_consume(buffer, length);
}
