/* Flushes, as gossip carries them: the latest of each database, and one that is planned. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"

void membership_flush(struct membership *self, unsigned database, uint64_t version)
{
    if (version <= self->flushes[database])
        return;
    self->flushes[database] = version;
    clock_hear(self->clock, version);
    self->observer.on_flush(self->observer.context, database, version);
}

uint64_t membership_last_flush(const struct membership *self, unsigned database)
{
    return self->flushes[database];
}

void membership_write_flush(struct buffer *out, unsigned database, uint64_t version)
{
    size_t mark = record_begin(out, RECORD_FLUSH);
    pack_uint(out, database);
    pack_uint(out, version);
    record_end(out, mark);
}

bool membership_read_flush(struct membership *self, struct reader *fields)
{
    unsigned database = (unsigned)read_uint_max(fields, DATABASE_ALL);
    uint64_t version = read_uint_max(fields, INT64_MAX);
    if (!fields->failed)
        membership_flush(self, database, version);
    return !fields->failed;
}

void membership_plan_flush(struct membership *self, uint64_t asked, uint64_t due)
{
    if (asked <= self->flush_plan.asked)
        return;
    self->flush_plan = (struct flush_plan){asked, due};
    membership_run_due_flushes(self);
}

void membership_expect_flush(struct membership *self, unsigned database, uint64_t version)
{
    if (self->expected_count < EXPECTED_FLUSHES_MAX)
        self->expected[self->expected_count++] = (struct expected_flush){version, database};
    membership_run_due_flushes(self);
}

/* The plan's own time is the version, so every member voids the same writes, whenever it hears. */
void membership_run_due_flushes(struct membership *self)
{
    struct flush_plan plan = self->flush_plan;
    if (plan.due != 0 && plan.due <= clock_read(self->clock) &&
        plan.asked > self->flushes[DATABASE_ALL])
        membership_flush(self, 0, plan.due);
    for (size_t i = self->expected_count; i-- > 0;) {
        struct expected_flush flush = self->expected[i];
        if (flush.version > clock_read(self->clock))
            continue;
        self->expected[i] = self->expected[--self->expected_count];
        membership_flush(self, flush.database, flush.version);
    }
}

void flushes_read_plan(struct membership *self, struct reader *fields)
{
    uint64_t asked = read_uint_max(fields, INT64_MAX);
    uint64_t due = read_uint_max(fields, INT64_MAX);
    if (!fields->failed)
        membership_plan_flush(self, asked, due);
}

void flushes_write(const struct membership *self, struct buffer *out)
{
    for (unsigned database = 0; database <= DATABASE_ALL; database++) {
        if (self->flushes[database] != 0)
            membership_write_flush(out, database, self->flushes[database]);
    }
    if (self->flush_plan.asked == 0)
        return;
    size_t mark = record_begin(out, RECORD_FLUSH_PLAN);
    pack_uint(out, self->flush_plan.asked);
    pack_uint(out, self->flush_plan.due);
    record_end(out, mark);
}
