/* Sets, sorted sets and lists whose bytes have been overwritten anywhere. */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/damage.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    bool is_damaged = damage_and_use((struct slice){(const char *)data, size});
    insist(!is_damaged || size >= 5, "no damage where nothing was overwritten");
    return 0;
}
