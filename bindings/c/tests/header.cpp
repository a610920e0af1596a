// The header is C++ too, and its structs keep the sizes that released programs were built with.

#include <mil1553.h>

static_assert(sizeof(mil1553_transfer) == 96, "");
static_assert(sizeof(mil1553_outcome) == 192, "");
static_assert(sizeof(mil1553_event) == 112, "");
static_assert(sizeof(mil1553_message) == 176, "");
static_assert(sizeof(mil1553_packet) == 4144, "");
static_assert(sizeof(mil1553_account) == 64, "");

static_assert(MIL1553_COMMAND(5, 1, 30, 32) == 0x2FC0, "");
static_assert(5 * MIL1553_SECOND == 5000000000, "a multiple must not overflow an int");

int main() {
    mil1553_bus *bus;
    return mil1553_bus_open(&bus) || mil1553_bus_close(bus);
}
