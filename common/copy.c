#include "common/copy.h"

#include <stdint.h>
#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum {
    LINE_BYTES = 64
};

void copy_cold(char *to, const char *from, size_t length)
{
    size_t done = 0;
#ifdef __SSE2__
    if ((uintptr_t)to - (uintptr_t)from >= length && (uintptr_t)from - (uintptr_t)to >= length &&
        length >= LINE_BYTES) {
        done = -(uintptr_t)to % LINE_BYTES;
        memcpy(to, from, done);
        for (; length - done >= LINE_BYTES; done += LINE_BYTES) {
            const __m128i *source = (const void *)(from + done);
            __m128i *line = (void *)(to + done);
            _mm_stream_si128(line, _mm_loadu_si128(source));
            _mm_stream_si128(line + 1, _mm_loadu_si128(source + 1));
            _mm_stream_si128(line + 2, _mm_loadu_si128(source + 2));
            _mm_stream_si128(line + 3, _mm_loadu_si128(source + 3));
        }
        _mm_sfence();
    }
#endif
    memmove(to + done, from + done, length - done);
}
