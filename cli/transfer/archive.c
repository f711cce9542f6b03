#include "cli/transfer/archive.h"

#include <arpa/inet.h>
#include <errno.h>
#include <inttypes.h>
#include <zlib.h>

#include "common/alloc.h"

enum {
    FORMAT_VERSION = 1,
    MAGIC_BYTES = 12,
    BLOCK_BYTES = 256 << 10, /* a block ends with the item that takes it past this */
    BLOCK_BYTES_MAX = 2 * VALUE_BYTES_MAX + 2 * BLOCK_BYTES,
};

enum archive_record {
    ARCHIVE_ITEM = 1,
    ARCHIVE_END = 2,
};

static const char magic[MAGIC_BYTES] = "\x89hearsay\r\n\x1a\n";

static uint32_t add_to_checksum(uint32_t checksum, const void *bytes, size_t length)
{
    return length > 0 ? (uint32_t)crc32_z(checksum, bytes, length) : checksum;
}

/* ---- Writing ---- */

static bool cannot_write(const struct archive_writer *writer)
{
    return transfer_fail(writer->run, "cannot write %s: %s", writer->name, strerror(errno));
}

static bool write_bytes(struct archive_writer *writer, const void *bytes, size_t length)
{
    return fwrite(bytes, 1, length, writer->file) == length || cannot_write(writer);
}

/* A checksum covers all that came before it but the other checksums, so a block that is left out,
 * repeated or moved is noticed too. */
static bool write_checked(struct archive_writer *writer, const void *bytes, size_t length)
{
    writer->checksum = add_to_checksum(writer->checksum, bytes, length);
    return write_bytes(writer, bytes, length) &&
           write_bytes(writer, &(uint32_t){htonl(writer->checksum)}, sizeof(uint32_t));
}

static bool write_block(struct archive_writer *writer)
{
    struct slice block = buffer_slice(&writer->block);
    bool is_written =
        write_checked(writer, &(uint32_t){htonl((uint32_t)block.length)}, sizeof(uint32_t)) &&
        write_checked(writer, block.data, block.length);
    buffer_clear(&writer->block);
    return is_written;
}

static bool write_item(void *context, const struct item *item)
{
    struct archive_writer *writer = context;
    struct buffer *out = &writer->block;
    size_t mark = record_begin(out, ARCHIVE_ITEM);
    pack_uint(out, item->database);
    pack_bytes(out, item->key);
    pack_uint(out, item->type);
    pack_bytes(out, item->value);
    pack_uint(out, item->deadline_ms);
    pack_uint(out, item->flags);
    record_end(out, mark);
    writer->run->done++;
    return buffer_length(out) < BLOCK_BYTES || write_block(writer);
}

bool archive_begin(struct archive_writer *writer)
{
    writer->run->take = write_item;
    writer->run->context = writer;
    return write_bytes(writer, magic, sizeof magic) &&
           write_checked(writer, &(uint32_t){htonl(FORMAT_VERSION)}, sizeof(uint32_t));
}

bool archive_end(struct archive_writer *writer, bool is_whole)
{
    size_t mark = record_begin(&writer->block, ARCHIVE_END);
    pack_uint(&writer->block, writer->run->done);
    record_end(&writer->block, mark);
    is_whole =
        is_whole && write_block(writer) && (fflush(writer->file) == 0 || cannot_write(writer));
    buffer_free(&writer->block);
    return is_whole;
}

/* ---- Reading ---- */

struct archive_reader {
    struct transfer_run *run;
    FILE *file;
    const char *name;
    struct buffer bytes; /* the last that were read */
    uint64_t offset;
    uint64_t block_offset;
    uint32_t checksum;
    uint64_t item_count;
    bool has_ended;
};

static bool is_damaged(const struct archive_reader *reader, const char *how)
{
    return transfer_fail(reader->run, "%s is damaged: the block at byte %" PRIu64 " %s",
                         reader->name, reader->block_offset, how);
}

/* Appends `wanted` bytes, or fewer where the file ends. */
static bool read_up_to(struct archive_reader *reader, size_t wanted)
{
    size_t got = fread(buffer_reserve(&reader->bytes, wanted), 1, wanted, reader->file);
    buffer_commit(&reader->bytes, got);
    reader->offset += got;
    return !ferror(reader->file) ||
           transfer_fail(reader->run, "cannot read %s: %s", reader->name, strerror(errno));
}

/* Appends them. Memory is taken only as they arrive, whatever length the file claims. */
static bool read_bytes_from(struct archive_reader *reader, size_t length)
{
    for (uint64_t end = reader->offset + length; reader->offset < end;) {
        if (!read_up_to(reader, MIN(end - reader->offset, BLOCK_BYTES)))
            return false;
        if (feof(reader->file) && reader->offset < end)
            return transfer_fail(reader->run, "%s is truncated: it ends at byte %" PRIu64,
                                 reader->name, reader->offset);
    }
    return true;
}

static uint32_t number_at(const char *bytes)
{
    uint32_t number;
    memcpy(&number, bytes, sizeof number);
    return ntohl(number);
}

static bool read_checked(struct archive_reader *reader, size_t length, struct slice *content)
{
    buffer_clear(&reader->bytes);
    if (!read_bytes_from(reader, length + sizeof(uint32_t)))
        return false;
    *content = (struct slice){buffer_slice(&reader->bytes).data, length};
    reader->checksum = add_to_checksum(reader->checksum, content->data, length);
    return number_at(content->data + length) == reader->checksum ||
           is_damaged(reader, "fails its checksum");
}

static bool is_foreign(const struct archive_reader *reader)
{
    struct slice start = buffer_slice(&reader->bytes);
    const char *advice = "";
    if (start.length == 0)
        advice = ": it is empty";
    else if (slice_starts_with(start, slice_of("REDIS")))
        advice = ": it is Redis's; load it into a redis-server, and import from that";
    else if (slice_starts_with(start, slice_of("\x1f\x8b")))
        advice = ": it is compressed; try `gunzip -c FILE | hearsay import -`";
    else if (memmem(start.data, start.length, "hearsay", strlen("hearsay")) != NULL)
        advice = ": it may be one that was copied as text, which spoils it";
    return transfer_fail(reader->run, "%s is not a Hearsay export%s", reader->name, advice);
}

static bool read_start(struct archive_reader *reader)
{
    struct slice version;
    if (!read_up_to(reader, sizeof magic))
        return false;
    struct slice start = buffer_slice(&reader->bytes);
    reader->block_offset = reader->offset;
    if (start.length == 0 || memcmp(start.data, magic, start.length) != 0)
        return is_foreign(reader);
    return read_checked(reader, sizeof(uint32_t), &version) &&
           (number_at(version.data) == FORMAT_VERSION ||
            transfer_fail(reader->run,
                          "%s is of format %" PRIu32
                          ", and this release reads format %d; upgrade it",
                          reader->name, number_at(version.data), FORMAT_VERSION));
}

static bool read_item(struct archive_reader *reader, struct reader *fields)
{
    struct item item = {.database = read_uint(fields)};
    item.key = read_bytes(fields);
    uint64_t type = read_uint(fields);
    item.value = read_bytes(fields);
    item.deadline_ms = read_uint_max(fields, INT64_MAX);
    item.flags = (uint32_t)read_uint_max(fields, UINT32_MAX);
    if (fields->failed)
        return is_damaged(reader, "has a malformed item");
    reader->item_count++;
    if (type == ENTRY_TOMBSTONE || type > ENTRY_TYPE_LAST) {
        transfer_skip(reader->run, item.database, item.key, "this release does not know its type");
        return true;
    }
    item.type = (enum entry_type)type;
    return reader->run->take(reader->run->context, &item);
}

static bool read_block(struct archive_reader *reader)
{
    struct slice bytes;
    reader->block_offset = reader->offset;
    if (!read_checked(reader, sizeof(uint32_t), &bytes))
        return false;
    if (number_at(bytes.data) > BLOCK_BYTES_MAX)
        return is_damaged(reader, "is too long");
    if (!read_checked(reader, number_at(bytes.data), &bytes))
        return false;
    struct reader records = reader_of(bytes);
    struct reader fields;
    for (unsigned type; !reader->has_ended && read_record(&records, &type, &fields);) {
        if (type == ARCHIVE_ITEM && !read_item(reader, &fields))
            return false;
        reader->has_ended = type == ARCHIVE_END;
        if (reader->has_ended && (read_uint(&fields) != reader->item_count || fields.failed))
            return is_damaged(reader, "ends the file with the wrong count of items");
    }
    return (!records.failed && !reader_more(&records)) ||
           is_damaged(reader, "has a malformed record");
}

bool archive_read(struct transfer_run *run, FILE *file, const char *name)
{
    struct archive_reader reader = {run, file, name};
    bool is_sound = read_start(&reader);
    while (is_sound && !reader.has_ended)
        is_sound = read_block(&reader);
    buffer_free(&reader.bytes);
    return is_sound && (getc(file) == EOF ||
                        transfer_fail(run, "%s has more after the export's end, at byte %" PRIu64,
                                      name, reader.offset));
}
