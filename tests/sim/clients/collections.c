/* Requests on sets, sorted sets and lists, which grow past the packed layout and shrink again. */
#include <stdio.h>

#include "common/alloc.h"
#include "common/elements.h"
#include "tests/sim/clients/requests.h"

enum {
    MEMBER_COUNT = 300
};

static enum entry_type type_of(const struct record *record)
{
    return ENTRY_SET + (record->key->kind - KEY_SET);
}

static struct request *start(struct request_mix *mix, struct record *record, uint32_t code)
{
    struct request *request = &record->op.request;
    request->code = (uint8_t)code;
    request->flags = type_of(record) | ANY_OF(mix, 0, TERM_REVERSE | TERM_TO_RIGHT);
    request->amount = ANY_OF(mix, 1, 1, 3, 60);
    return request;
}

static void add_member(struct request_mix *mix, struct buffer *out, bool is_packed)
{
    char name[64];
    uint32_t number = mix_roll(mix, MEMBER_COUNT);
    snprintf(name, sizeof name, "%0*u", (int)(number % 40), number);
    (is_packed ? pack_bytes : buffer_add)(out, slice_of(name));
}

static void make_addition(struct request_mix *mix, struct record *record)
{
    enum entry_type type = type_of(record);
    uint32_t code = type == ENTRY_LIST  ? OP_PUSH
                    : type == ENTRY_SET ? OP_ADD
                                        : ANY_OF(mix, OP_ADD, OP_ADD, OP_ADD_SCORE);
    start(mix, record, code)->options = ANY_OF(mix, 0, 0, 0, 0, OPTION_IF_PRESENT);
    for (uint32_t left = code == OP_ADD_SCORE ? 1 : ANY_OF(mix, 1, 2, 3, 70); left > 0; left--) {
        add_member(mix, &record->value, true);
        if (type == ENTRY_SORTED_SET)
            pack_score(&record->value, (double)record->number);
    }
}

static void make_member_request(struct request_mix *mix, struct record *record)
{
    uint32_t code = ANY_OF(mix, OP_DISCARD, OP_DISCARD, OP_LOOK_UP, OP_PICK, OP_TAKE, OP_PAGE);
    start(mix, record, code);
    if (code == OP_PAGE)
        buffer_add_text(&record->value, "*");
    else
        add_member(mix, &record->value, true);
}

static void make_span_request(struct request_mix *mix, struct record *record)
{
    start(mix, record, ANY_OF(mix, OP_SPAN, OP_SPAN, OP_TRIM, OP_POP));
    pack_int(&record->value, mix_roll(mix, 5));
    pack_int(&record->value, mix_roll(mix, 30));
}

static void make_list_change(struct request_mix *mix, struct record *record)
{
    uint32_t code = ANY_OF(mix, OP_INSERT, OP_REPLACE, OP_REMOVE_EQUAL);
    start(mix, record, code);
    for (int left = code == OP_INSERT ? 2 : 1; left > 0; left--)
        add_member(mix, &record->value, code == OP_INSERT);
}

/* Each of these reads the request's own key. */
static void make_move(struct request_mix *mix, struct record *record)
{
    const char *other = record_take_group(mix, record)->name;
    struct buffer *value = &record->value;
    if (type_of(record) == ENTRY_LIST) {
        start(mix, record, OP_MOVE_ITEM);
        buffer_add_text(value, other);
    } else if (type_of(record) == ENTRY_SET && mix_roll(mix, 2) == 0) {
        start(mix, record, OP_MOVE_MEMBER);
        pack_text(value, other);
        add_member(mix, value, true);
    } else {
        start(mix, record, OP_COMBINE_STORE)->flags |= ANY_OF(mix, 0, TERM_COMMON, TERM_EXCEPT);
        pack_text(value, record->key->name);
        pack_score(value, 1);
        pack_text(value, other);
        pack_score(value, 1);
    }
}

void make_collection_request(struct request_mix *mix, struct record *record)
{
    enum entry_type type = type_of(record);
    request_maker *const makers[] = {make_addition,
                                     make_addition,
                                     make_addition,
                                     make_move,
                                     type == ENTRY_SET ? make_member_request : make_span_request,
                                     type == ENTRY_SET ? make_member_request : make_span_request,
                                     type == ENTRY_LIST ? make_list_change : make_member_request};
    makers[mix_roll(mix, COUNT_OF(makers))](mix, record);
}
