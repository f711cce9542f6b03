/* The reader of exported files, and a node that is given what it reads. With an odd first byte the
 * rest of an input is a whole file. Otherwise it is records, each a type, a length and its fields,
 * which are given good checksums, as a fuzzer could not. */
#include "tests/fuzz/fuzz.h"

#include <arpa/inet.h>
#include <zlib.h>

#include "cli/transfer/archive.h"
#include "common/alloc.h"
#include "tests/fuzz/port.h"

static void add_checked(struct buffer *file, uint32_t *checksum, const void *bytes, size_t length)
{
    buffer_append(file, bytes, length);
    *checksum = (uint32_t)crc32_z(*checksum, bytes, length);
    buffer_append(file, &(uint32_t){htonl(*checksum)}, sizeof(uint32_t));
}

static void wrap(struct buffer *file, struct slice rest)
{
    struct buffer block = {0};
    uint32_t checksum = 0;
    while (rest.length >= 2) {
        size_t length = MIN((uint8_t)rest.data[1], rest.length - 2);
        size_t mark = record_begin(&block, (uint8_t)rest.data[0] % 4U);
        buffer_append(&block, rest.data + 2, length);
        record_end(&block, mark);
        rest = slice_from(rest, 2 + length);
    }
    buffer_add(&block, rest);
    buffer_add_text(file, "\x89hearsay\r\n\x1a\n");
    add_checked(file, &checksum, &(uint32_t){htonl(1)}, sizeof(uint32_t));
    add_checked(file, &checksum, &(uint32_t){htonl((uint32_t)buffer_length(&block))},
                sizeof(uint32_t));
    add_checked(file, &checksum, buffer_slice(&block).data, buffer_length(&block));
    buffer_free(&block);
}

static bool restore_and_dump(void *context, const struct item *item)
{
    struct buffer requests = {0};
    struct request request = {{item->key}, item->value, .flags = item->type, .code = OP_RESTORE};
    (void)context;
    insist(item->type >= ENTRY_STRING && item->type <= ENTRY_TYPE_LAST, "a known type");
    request_write(&requests, 0, &request);
    request_write(&requests, 1,
                  &(struct request){{item->key}, .options = OPTION_FETCH, .code = OP_INSPECT});
    ask_as_cli(&(struct packet){PACKET_REQUESTS, WIRE_VERSION, .body = buffer_slice(&requests)});
    buffer_free(&requests);
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    struct buffer bytes = {0};
    (data[0] & 1 ? buffer_add : wrap)(&bytes, (struct slice){(const char *)data + 1, size - 1});
    FILE *file = fmemopen(bytes.memory, buffer_length(&bytes), "r");
    struct transfer_run run = {restore_and_dump};
    insist(file != NULL, "a file in memory");
    bool is_read = archive_read(&run, file, "it");
    insist(is_read == (buffer_length(&run.error) == 0), "a reason for each failure");
    fclose(file);
    buffer_free(&run.error);
    buffer_free(&bytes);
    return 0;
}
