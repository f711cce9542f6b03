#include "node/redis/transaction/shipping.h"

#include "common/alloc.h"
#include "node/redis/script/eval.h"

/* How the replies for each key make the command's own. */
enum merge {
    MERGE_NONE, /* it cannot be split */
    MERGE_ARRAY,
    MERGE_SUM,
    MERGE_SAME,
};

static enum merge merge_of(const struct queued *queued)
{
    static const struct {
        const char *name;
        enum merge merge;
    } merges[] = {{"mget", MERGE_ARRAY}, {"del", MERGE_SUM},   {"unlink", MERGE_SUM},
                  {"exists", MERGE_SUM}, {"touch", MERGE_SUM}, {"mset", MERGE_SAME}};
    for (size_t i = 0; i < COUNT_OF(merges); i++) {
        if (strcmp(queued->command->name, merges[i].name) == 0)
            return (queued->count - 1) % (size_t)queued->command->keys.step == 0 ? merges[i].merge
                                                                                 : MERGE_NONE;
    }
    return MERGE_NONE;
}

static enum spread spread_of(const struct shipment *self, const struct queued *queued,
                             uint32_t *position)
{
    return command_spread(queued->command, queued->words, queued->count, self->key_position,
                          position);
}

bool shipment_is_possible(struct shipment *self)
{
    for (struct reader reader = reader_of(self->commands); reader_more(&reader);) {
        struct queued queued = queued_read(&reader, &self->words);
        if (queued.command == NULL)
            return false;
        enum spread spread = spread_of(self, &queued, &(uint32_t){0});
        if (spread == SPREAD_NONE || (spread == SPREAD_MANY && merge_of(&queued) == MERGE_NONE) ||
            command_may_stray(queued.command, queued.words, queued.count))
            return false;
    }
    return true;
}

static bool writes(const struct command *command)
{
    return !(command->flags & COMMAND_READONLY);
}

static struct buffer *intent_for(const struct shipment *self, const struct queued *queued,
                                 uint32_t position)
{
    struct party *party = txn_party(self->txn, position);
    party->grows |= (queued->command->flags & COMMAND_DENYOOM) != 0;
    return &party->intent;
}

static void pack_split(const struct shipment *self, const struct queued *queued)
{
    size_t step = (size_t)queued->command->keys.step;
    for (size_t word = 1; word < queued->count; word += step) {
        struct buffer *intent = intent_for(self, queued, self->key_position(queued->words[word]));
        struct slice words[] = {queued->words[0], queued->words[word],
                                queued->words[word + step - 1]};
        words_pack(intent, words, 1 + step);
        pack_uint(intent, queued->database);
    }
}

void shipment_pack(struct shipment *self)
{
    struct txn_terms *terms = txn_terms(self->txn);
    for (struct reader reader = reader_of(self->commands); reader_more(&reader);) {
        struct slice packed = reader_rest(&reader);
        struct queued queued = queued_read(&reader, &self->words);
        uint32_t position;
        packed.length -= reader_rest(&reader).length;
        terms->writes |= writes(queued.command);
        terms->databases |= 1U << queued.database;
        bool is_whole = spread_of(self, &queued, &position) == SPREAD_ONE;
        pack_uint(&self->route, packed.length);
        pack_uint(&self->route, is_whole ? (uint64_t)position + 1 : 0);
        if (is_whole)
            buffer_add(intent_for(self, &queued, position), packed);
        else
            pack_split(self, &queued);
    }
}

/* The reply lasts until `scratch` is next used. */
static struct slice take_reply(const struct shipment *self, uint32_t position,
                               struct buffer *scratch)
{
    struct party *party = txn_party(self->txn, position);
    struct reader reader = reader_of(slice_from(buffer_slice(&party->answer), party->answer_used));
    struct slice reply = read_bytes(&reader);
    if (!reader.failed && reply.length > 0) {
        party->answer_used = buffer_length(&party->answer) - reader_rest(&reader).length;
        return reply;
    }
    buffer_clear(scratch);
    reply_failure(scratch, party->has_dropped_answer ? STATUS_REPLY_TOO_LARGE : STATUS_MALFORMED);
    return buffer_slice(scratch);
}

/* An error for any key is the command's reply. */
static void merge_replies(const struct shipment *self, const struct queued *queued,
                          struct buffer *scratch, struct buffer *out)
{
    const struct slice one_element = slice_of("*1\r\n");
    const struct slice one = slice_of(":1\r\n");
    enum merge merge = merge_of(queued);
    bool has_failed = false;
    int64_t sum = 0;
    if (merge == MERGE_ARRAY)
        reply_array(out, queued->count - 1);
    for (size_t word = 1; word < queued->count; word += (size_t)queued->command->keys.step) {
        struct slice reply = take_reply(self, self->key_position(queued->words[word]), scratch);
        if (has_failed)
            continue;
        has_failed = reply.data[0] == '-';
        sum += slice_equal(reply, one);
        if (has_failed || merge == MERGE_SAME) {
            buffer_clear(out);
            buffer_add(out, reply);
        } else if (merge == MERGE_ARRAY) {
            buffer_add(out, slice_from(reply, MIN(one_element.length, reply.length)));
        }
    }
    if (merge == MERGE_SUM && !has_failed)
        reply_integer(out, sum);
}

void shipment_unpack(struct shipment *self, struct buffer *answer)
{
    struct buffer scratch = {0};
    struct buffer merged = {0};
    struct slice commands = self->commands;
    for (struct reader route = reader_of(buffer_slice(&self->route)); reader_more(&route);) {
        struct reader command = reader_of(commands);
        commands = slice_from(commands, read_uint(&route));
        uint64_t place = read_uint(&route);
        if (place != 0) {
            pack_bytes(answer, take_reply(self, (uint32_t)(place - 1), &scratch));
            continue;
        }
        struct queued queued = queued_read(&command, &self->words);
        buffer_clear(&merged);
        merge_replies(self, &queued, &scratch, &merged);
        pack_bytes(answer, buffer_slice(&merged));
    }
    buffer_free(&scratch);
    buffer_free(&merged);
}
