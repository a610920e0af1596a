/* Every function refuses null pointers, numbers out of range, and handles that are closed or of another type. */

#include <math.h>

#include "check.h"

#define INVALID(call) GIVES(INVALID, call)
#define TOO_LONG (MIL1553_MAX_TIMEOUT + 1)

static const char SCHEDULE[] = "period_us = 1000\n[[frame]]\nslot = [{ name = 'a', rt = 5, sa = 1, data = [1] }]";
static const uint8_t PACKET[] = {0x05, 0x00, 0xC0, 0x00, 0x00, 0x01, 0xCA, 0xFE};
static const mil1553_transfer TRANSFER = {.command = 0x2821};

static uint16_t words[MIL1553_MAX_DATA_WORDS + 1];
static mil1553_outcome outcome;
static mil1553_event event;
static mil1553_message message;
static mil1553_packet packet;
static mil1553_account account;
static int descriptor;

/* Calls every function that takes a handle, with nothing else wrong. */
static void refuses_handle(void *handle, mil1553_result expected) {
    const char *device;
    int64_t time;
    uint16_t *ram;
    mil1553_card *card, *cards[] = {handle};
#define REFUSED(call) check_result(expected, call, #call, __FILE__, __LINE__)
    REFUSED(mil1553_bus_device(handle, &device));
    REFUSED(mil1553_bus_now(handle, &time));
    REFUSED(mil1553_bus_run(handle, 0));
    REFUSED(mil1553_bus_inject(handle, "no-response"));
    REFUSED(mil1553_bus_set_word_error_rate(handle, 0, 0));
    REFUSED(mil1553_bus_clear_faults(handle));
    REFUSED(mil1553_bus_close(handle));
    REFUSED(mil1553_card_open(handle, MIL1553_CHIP_SUMMIT, &card));
    REFUSED(mil1553_card_read(handle, 0, words));
    REFUSED(mil1553_card_write(handle, 0, 0));
    REFUSED(mil1553_card_ram(handle, &ram));
    REFUSED(mil1553_card_reset(handle));
    REFUSED(mil1553_card_wait(cards, 1, 0, NULL));
    REFUSED(mil1553_card_close(handle));
    REFUSED(mil1553_bc_send(handle, 5, 1, words, 1));
    REFUSED(mil1553_bc_receive(handle, 5, 1, words, 1));
    REFUSED(mil1553_bc_transfer(handle, &TRANSFER, NULL));
    REFUSED(mil1553_bc_start(handle, SCHEDULE));
    REFUSED(mil1553_bc_wait(handle, &outcome, 0));
    REFUSED(mil1553_bc_descriptor(handle, &descriptor));
    REFUSED(mil1553_bc_update(handle, "a", words, 1));
    REFUSED(mil1553_bc_stop(handle));
    REFUSED(mil1553_bc_close(handle));
    REFUSED(mil1553_rt_set_data(handle, 1, words, 1));
    REFUSED(mil1553_rt_set_flags(handle, 0));
    REFUSED(mil1553_rt_set_vector_word(handle, 0));
    REFUSED(mil1553_rt_wait(handle, &event, 0));
    REFUSED(mil1553_rt_descriptor(handle, &descriptor));
    REFUSED(mil1553_rt_close(handle));
    REFUSED(mil1553_monitor_wait(handle, &message, 0));
    REFUSED(mil1553_monitor_descriptor(handle, &descriptor));
    REFUSED(mil1553_monitor_close(handle));
    REFUSED(mil1553_end_send(handle, NULL, PACKET, sizeof PACKET, 0));
    REFUSED(mil1553_end_receive(handle, &packet, 0));
    REFUSED(mil1553_end_descriptor(handle, &descriptor));
    REFUSED(mil1553_end_flush(handle, 0));
    REFUSED(mil1553_end_account(handle, "tm", &account));
    REFUSED(mil1553_end_stop(handle));
    REFUSED(mil1553_end_close(handle));
}

static void bus(lab lab) {
    INVALID(mil1553_bus_open(NULL));
    SAYS("bus is null");
    INVALID(mil1553_bus_device(lab.bus, NULL));
    INVALID(mil1553_bus_now(lab.bus, NULL));
    INVALID(mil1553_bus_run(lab.bus, -1));
    INVALID(mil1553_bus_run(lab.bus, TOO_LONG));
    INVALID(mil1553_bus_inject(lab.bus, NULL));
    INVALID(mil1553_bus_inject(lab.bus, ""));
    INVALID(mil1553_bus_inject(lab.bus, "parity --word 1 --rt 32"));
    INVALID(mil1553_bus_inject(lab.bus, "\xFF"));
    SAYS("not UTF-8");
    INVALID(mil1553_bus_set_word_error_rate(lab.bus, -0.1, 0));
    INVALID(mil1553_bus_set_word_error_rate(lab.bus, 1.1, 0));
    INVALID(mil1553_bus_set_word_error_rate(lab.bus, NAN, 0));
}

static void *card(lab lab) {
    mil1553_bus *other_bus;
    mil1553_card *summit = (void *)&lab, *brm;
    INVALID(mil1553_card_open(lab.bus, MIL1553_CHIP_SUMMIT, NULL));
    INVALID(mil1553_card_open(lab.bus, 2, &summit));
    CHECK(summit == NULL);
    OK(mil1553_card_open(lab.bus, MIL1553_CHIP_SUMMIT, &summit));
    OK(mil1553_bus_open(&other_bus));
    OK(mil1553_card_open(other_bus, MIL1553_CHIP_BRM, &brm));

    INVALID(mil1553_card_read(summit, 0, NULL));
    INVALID(mil1553_card_read(summit, 32, words));
    INVALID(mil1553_card_write(summit, 32, 0));
    INVALID(mil1553_card_write(summit, 256, 0));
    OK(mil1553_card_write(brm, 32, 0));
    INVALID(mil1553_card_write(brm, 33, 0));
    INVALID(mil1553_card_ram(summit, NULL));
    mil1553_card *both[] = {summit, brm};
    INVALID(mil1553_card_wait(NULL, 1, 0, NULL));
    INVALID(mil1553_card_wait(both, 0, 0, NULL));
    INVALID(mil1553_card_wait(both, SIZE_MAX, 0, NULL));
    INVALID(mil1553_card_wait(both, 1, -1, NULL));
    INVALID(mil1553_card_wait(both, 2, 0, NULL));
    SAYS("different buses");

    OK(mil1553_bus_close(other_bus));
    OK(mil1553_card_close(brm));
    OK(mil1553_card_close(summit));
    return summit;
}

static void controller(lab lab) {
    mil1553_bc *bc;
    INVALID(mil1553_bc_open(NULL, &bc));
    INVALID(mil1553_bc_open(lab.device, NULL));
    GIVES(UNAVAILABLE, mil1553_bc_open("virtual:0", &bc));
    INVALID(mil1553_bc_send(lab.bc, 32, 1, words, 1));
    INVALID(mil1553_bc_send(lab.bc, 256 + 5, 1, words, 1));
    SAYS("261");
    INVALID(mil1553_bc_send(lab.bc, 5, 0, words, 1));
    INVALID(mil1553_bc_send(lab.bc, 5, 31, words, 1));
    INVALID(mil1553_bc_send(lab.bc, 5, 1, NULL, 1));
    INVALID(mil1553_bc_send(lab.bc, 5, 1, words, 0));
    INVALID(mil1553_bc_send(lab.bc, 5, 1, words, 33));
    INVALID(mil1553_bc_receive(lab.bc, MIL1553_BROADCAST, 1, words, 1));
    INVALID(mil1553_bc_receive(lab.bc, 5, 31, words, 1));
    INVALID(mil1553_bc_receive(lab.bc, 5, 1, NULL, 1));
    INVALID(mil1553_bc_receive(lab.bc, 5, 1, words, 0));
    INVALID(mil1553_bc_receive(lab.bc, 5, 1, words, 33));
    INVALID(mil1553_bc_transfer(lab.bc, NULL, &outcome));
    const mil1553_transfer wrong[] = {
        {.command = 0x2821, .bus = 2},
        {.command = 0x2821, .retries = 5},
        {.command = 0x2821, .retry_bus = 2},
        {.command = 0x2821, .reserved[24] = 1},
        {.command = 0x2821, .transmit_command = 0x3422},
    };
    for (size_t index = 0; index < sizeof wrong / sizeof *wrong; index++) {
        INVALID(mil1553_bc_transfer(lab.bc, &wrong[index], &outcome));
    }
    /* None of them reached the bus. */
    GIVES(TIMEOUT, mil1553_rt_wait(lab.rt, &event, MIL1553_MILLISECOND));
}

static void schedule(lab lab) {
    INVALID(mil1553_bc_wait(lab.bc, &outcome, 0));
    SAYS("no schedule");
    INVALID(mil1553_bc_descriptor(lab.bc, &descriptor));
    INVALID(mil1553_bc_update(lab.bc, "a", words, 1));
    INVALID(mil1553_bc_stop(lab.bc));
    INVALID(mil1553_bc_start(lab.bc, NULL));
    INVALID(mil1553_bc_start(lab.bc, "period_us = "));

    OK(mil1553_bc_start(lab.bc, SCHEDULE));
    INVALID(mil1553_bc_start(lab.bc, SCHEDULE));
    INVALID(mil1553_bc_wait(lab.bc, NULL, 0));
    INVALID(mil1553_bc_wait(lab.bc, &outcome, -1));
    INVALID(mil1553_bc_descriptor(lab.bc, NULL));
    INVALID(mil1553_bc_update(lab.bc, NULL, words, 1));
    INVALID(mil1553_bc_update(lab.bc, "b", words, 1));
    INVALID(mil1553_bc_update(lab.bc, "a", NULL, 1));
    INVALID(mil1553_bc_update(lab.bc, "a", words, 2));
    INVALID(mil1553_bc_update(lab.bc, "a", words, 33));
    OK(mil1553_bc_stop(lab.bc));
}

static void terminal(lab lab) {
    mil1553_rt *rt;
    INVALID(mil1553_rt_open(NULL, 6, NULL, &rt));
    INVALID(mil1553_rt_open(lab.device, 6, NULL, NULL));
    INVALID(mil1553_rt_open(lab.device, 31, NULL, &rt));
    INVALID(mil1553_rt_open(lab.device, 6, "[[terminal]]\nrt = 7", &rt));
    INVALID(mil1553_rt_open(lab.device, 6, "[[terminal]]\nrt = 6\ncolour = 1", &rt));
    GIVES(UNAVAILABLE, mil1553_rt_open("mock:", 6, NULL, &rt));
    SAYS("name");
    INVALID(mil1553_rt_set_data(lab.rt, 0, words, 1));
    INVALID(mil1553_rt_set_data(lab.rt, 30, words, 1));
    INVALID(mil1553_rt_set_data(lab.rt, 1, NULL, 1));
    INVALID(mil1553_rt_set_data(lab.rt, 1, words, 33));
    INVALID(mil1553_rt_set_flags(lab.rt, 0x0400));
    INVALID(mil1553_rt_set_flags(lab.rt, 0x8000));
    INVALID(mil1553_rt_wait(lab.rt, NULL, 0));
    INVALID(mil1553_rt_wait(lab.rt, &event, -1));
    INVALID(mil1553_rt_wait(lab.rt, &event, TOO_LONG));
    INVALID(mil1553_rt_descriptor(lab.rt, NULL));
}

static void *monitor(lab lab) {
    mil1553_monitor *monitor;
    INVALID(mil1553_monitor_open(NULL, 0, &monitor));
    INVALID(mil1553_monitor_open(lab.device, 0, NULL));
    INVALID(mil1553_monitor_open(lab.device, 2, &monitor));
    OK(mil1553_monitor_open(lab.device, 0, &monitor));
    INVALID(mil1553_monitor_wait(monitor, NULL, 0));
    INVALID(mil1553_monitor_wait(monitor, &message, -1));
    INVALID(mil1553_monitor_descriptor(monitor, NULL));
    GIVES(CLOSED, mil1553_rt_close((mil1553_rt *)monitor));
    SAYS("no open remote terminal");
    OK(mil1553_monitor_close(monitor));
    return monitor;
}

static void *end(lab lab) {
    const uint32_t sdbp = MIL1553_PROTOCOL_SDBP, side = MIL1553_SIDE_RT;
    mil1553_end *end;
    INVALID(mil1553_end_open(NULL, sdbp, side, NULL, 6, &end));
    INVALID(mil1553_end_open(lab.device, sdbp, side, NULL, 6, NULL));
    INVALID(mil1553_end_open(lab.device, 3, side, NULL, 6, &end));
    INVALID(mil1553_end_open(lab.device, sdbp, 2, NULL, 6, &end));
    INVALID(mil1553_end_open(lab.device, sdbp, side, NULL, 31, &end));
    INVALID(mil1553_end_open(lab.device, sdbp, side, NULL, -2, &end));
    INVALID(mil1553_end_open(lab.device, sdbp, side, "no-such-profile", 6, &end));
    SAYS("no-such-profile");

    OK(mil1553_end_open(lab.device, sdbp, side, NULL, 6, &end));
    INVALID(mil1553_end_send(end, NULL, NULL, sizeof PACKET, 0));
    INVALID(mil1553_end_send(end, NULL, PACKET, 0, 0));
    INVALID(mil1553_end_send(end, NULL, PACKET, sizeof PACKET - 1, 0));
    INVALID(mil1553_end_send(end, NULL, PACKET, SIZE_MAX, 0));
    INVALID(mil1553_end_send(end, "tc", PACKET, sizeof PACKET, 0));
    INVALID(mil1553_end_send(end, NULL, PACKET, sizeof PACKET, -1));
    INVALID(mil1553_end_receive(end, NULL, 0));
    INVALID(mil1553_end_receive(end, &packet, -1));
    INVALID(mil1553_end_descriptor(end, NULL));
    INVALID(mil1553_end_flush(end, -1));
    INVALID(mil1553_end_account(end, NULL, &account));
    INVALID(mil1553_end_account(end, "tm", NULL));
    INVALID(mil1553_end_account(end, "science", &account));
    OK(mil1553_end_close(end));
    return end;
}

int main(void) {
    CHECK(strcmp(mil1553_error_message(), "") == 0);
    lab first = open_lab(NULL);
    bus(first);
    controller(first);
    schedule(first);
    terminal(first);
    void *closed[] = {card(first), monitor(first), end(first), first.bus, first.rt, first.bc};
    close_lab(first);

    /* New handles must not revive the old ones. */
    lab second = open_lab(NULL);
    refuses_handle(NULL, MIL1553_INVALID);
    for (size_t index = 0; index < sizeof closed / sizeof *closed; index++) {
        refuses_handle(closed[index], MIL1553_CLOSED);
    }
    close_lab(second);
    return EXIT_SUCCESS;
}
