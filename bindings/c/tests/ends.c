/* Both ends of each packet protocol on a virtual bus. */

#include "check.h"

enum { TM = 0x05, TC = 0x15, SHORT = 8 };

typedef struct {
    mil1553_bus *bus;
    mil1553_end *instrument, *spacecraft;
} pair;

static pair open_pair(uint32_t protocol, const char *profile, int32_t rt) {
    pair pair;
    const char *device;
    OK(mil1553_bus_open(&pair.bus));
    OK(mil1553_bus_device(pair.bus, &device));
    OK(mil1553_end_open(device, protocol, MIL1553_SIDE_RT, profile, rt, &pair.instrument));
    OK(mil1553_end_open(device, protocol, MIL1553_SIDE_BC, profile, rt, &pair.spacecraft));
    return pair;
}

static void close_pair(pair pair) {
    OK(mil1553_end_close(pair.instrument));
    OK(mil1553_end_close(pair.spacecraft));
    OK(mil1553_bus_close(pair.bus));
}

/* It holds until the next call. */
static const uint8_t *numbered(uint8_t type, unsigned count, size_t length) {
    static uint8_t octets[MIL1553_MAX_PACKET_OCTETS];
    for (size_t index = 0; index < length; index++) {
        octets[index] = (uint8_t)(index + count);
    }
    size_t field = length - 7;
    memcpy(octets, (uint8_t[]){type, 0, 0xC0 | (count >> 8 & 0x3F), count & 0xFF, field >> 8, field & 0xFF}, 6);
    return octets;
}

static mil1553_result put(mil1553_end *end, uint8_t type, unsigned count, int64_t timeout) {
    return mil1553_end_send(end, NULL, numbered(type, count, SHORT), SHORT, timeout);
}

static mil1553_packet take(mil1553_end *end, uint8_t type, unsigned count, size_t length) {
    mil1553_packet packet;
    OK(mil1553_end_receive(end, &packet, PATIENCE));
    CHECK(packet.length == length && memcmp(packet.octets, numbered(type, count, length), length) == 0);
    return packet;
}

static mil1553_account account_of(mil1553_end *end, const char *stream) {
    mil1553_account account;
    OK(mil1553_end_account(end, stream, &account));
    return account;
}

static void packets_cross_both_ways(uint32_t protocol) {
    enum { PACKETS = 3 };
    pair pair = open_pair(protocol, NULL, 21);
    mil1553_packet packet;
    int descriptor;
    OK(mil1553_end_descriptor(pair.spacecraft, &descriptor));
    CHECK(!is_readable(descriptor, 0));
    for (unsigned count = 0; count < PACKETS; count++) {
        OK(put(pair.instrument, TM, count, 0));
        OK(put(pair.spacecraft, TC, count, 0));
    }
    CHECK(account_of(pair.instrument, "tm").delivered == 0);
    OK(mil1553_end_flush(pair.instrument, PATIENCE));
    OK(mil1553_end_flush(pair.spacecraft, PATIENCE));
    CHECK(is_readable(descriptor, 0));
    for (unsigned count = 0; count < PACKETS; count++) {
        packet = take(pair.spacecraft, TM, count, SHORT);
        CHECK(strcmp(packet.stream, "tm") == 0 && packet.rt == (protocol == MIL1553_PROTOCOL_CTDB ? MIL1553_NONE : 21));
        CHECK(strcmp(take(pair.instrument, TC, count, SHORT).stream, "tc") == 0);
    }
    CHECK(!is_readable(descriptor, 0) && close(descriptor) == 0);

    int64_t before = now(pair.bus);
    GIVES(TIMEOUT, mil1553_end_receive(pair.spacecraft, &packet, MIL1553_SECOND));
    CHECK(now(pair.bus) - before == MIL1553_SECOND);
    mil1553_account account = account_of(pair.instrument, "tm");
    CHECK(account.delivered == PACKETS && account.pending + account.lost + account.possibly_lost == 0);
    CHECK(account_of(pair.instrument, "tc").delivered == PACKETS);
    close_pair(pair);
}

static void a_cut_bus_fills_the_queue_and_fails_flush_and_close(uint32_t protocol) {
    enum { MORE_THAN_ANY_QUEUE = 100000 };
    pair pair = open_pair(protocol, NULL, MIL1553_NONE);
    OK(mil1553_bus_inject(pair.bus, "cut-bus A"));
    OK(mil1553_bus_inject(pair.bus, "cut-bus B"));
    unsigned queued = 0;
    while (queued < MORE_THAN_ANY_QUEUE && put(pair.instrument, TM, queued, 0) == MIL1553_OK) {
        queued++;
    }
    GIVES(TIMEOUT, put(pair.instrument, TM, queued, 0));
    GIVES(TIMEOUT, mil1553_end_flush(pair.instrument, MIL1553_SECOND));
    mil1553_account account = account_of(pair.instrument, "tm");
    CHECK(account.delivered == 0 && account.pending + account.possibly_lost == queued);
    GIVES(LOST, mil1553_end_close(pair.instrument));
    SAYS("did not arrive");

    OK(put(pair.spacecraft, TC, 0, 0));
    GIVES(LOST, mil1553_end_close(pair.spacecraft));
    OK(mil1553_bus_close(pair.bus));
}

static void a_receiver_that_does_not_read_is_told_what_overflowed(void) {
    enum { PACKETS = 6000 };
    pair pair = open_pair(MIL1553_PROTOCOL_CTDB, NULL, MIL1553_NONE);
    for (unsigned count = 0; count < PACKETS; count++) {
        OK(put(pair.instrument, TM, count, PATIENCE));
    }
    OK(mil1553_end_flush(pair.instrument, PATIENCE));
    mil1553_packet packet;
    mil1553_result result;
    unsigned arrived = 0, losses = 0;
    while ((result = mil1553_end_receive(pair.spacecraft, &packet, MIL1553_SECOND)) != MIL1553_TIMEOUT) {
        CHECK(result == MIL1553_OK || result == MIL1553_LOST);
        arrived += result == MIL1553_OK;
        losses += result == MIL1553_LOST;
    }
    CHECK(losses > 0 && arrived < PACKETS && account_of(pair.spacecraft, "tm").lost == PACKETS - arrived);
    close_pair(pair);
}

static void the_longest_packet_crosses(void) {
    const size_t longest = MIL1553_MAX_PACKET_OCTETS;
    pair pair = open_pair(MIL1553_PROTOCOL_ECSS, "deep", MIL1553_NONE);
    OK(mil1553_end_send(pair.instrument, "tm", numbered(TM, 0, longest), longest, 0));
    take(pair.spacecraft, TM, 0, longest);
    OK(mil1553_end_flush(pair.instrument, PATIENCE));
    close_pair(pair);
}

static void unread_packets_outlast_a_stop_and_fail_a_close(uint32_t protocol) {
    pair pair = open_pair(protocol, NULL, MIL1553_NONE);
    OK(put(pair.instrument, TM, 0, PATIENCE));
    OK(put(pair.instrument, TM, 1, PATIENCE));
    OK(mil1553_end_flush(pair.instrument, PATIENCE));
    OK(mil1553_end_stop(pair.spacecraft));
    GIVES(CLOSED, mil1553_end_flush(pair.spacecraft, 0));
    take(pair.spacecraft, TM, 0, SHORT);
    GIVES(UNREAD, mil1553_end_close(pair.spacecraft));
    OK(mil1553_end_close(pair.instrument));
    OK(mil1553_bus_close(pair.bus));
}

int main(void) {
    const uint32_t protocols[] = {MIL1553_PROTOCOL_SDBP, MIL1553_PROTOCOL_CTDB, MIL1553_PROTOCOL_ECSS};
    for (size_t index = 0; index < sizeof protocols / sizeof *protocols; index++) {
        packets_cross_both_ways(protocols[index]);
        unread_packets_outlast_a_stop_and_fail_a_close(protocols[index]);
        a_cut_bus_fills_the_queue_and_fails_flush_and_close(protocols[index]);
    }
    a_receiver_that_does_not_read_is_told_what_overflowed();
    the_longest_packet_crosses();
    return EXIT_SUCCESS;
}
