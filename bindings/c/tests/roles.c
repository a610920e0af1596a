/* The three roles on a virtual bus: formats, faults, time-outs, descriptors and losses. */

#include "check.h"

static mil1553_event next_event(mil1553_rt *rt, mil1553_event_kind kind) {
    mil1553_event event;
    OK(mil1553_rt_wait(rt, &event, MIL1553_SECOND));
    CHECK(event.kind == kind);
    return event;
}

static mil1553_message next_message(mil1553_monitor *monitor) {
    mil1553_message message;
    OK(mil1553_monitor_wait(monitor, &message, MIL1553_SECOND));
    return message;
}

static void data_crosses_both_ways(void) {
    lab lab = open_lab(NULL);
    uint16_t words[MIL1553_MAX_DATA_WORDS];
    for (uint16_t index = 0; index < MIL1553_MAX_DATA_WORDS; index++) {
        words[index] = 0xA000 + index;
    }
    OK(mil1553_bc_send(lab.bc, 5, 7, words, 32));
    mil1553_event event = next_event(lab.rt, MIL1553_EVENT_RECEIVED);
    CHECK(event.sa == 7 && event.mode_code == MIL1553_NONE && event.bus == MIL1553_BUS_A);
    CHECK(!event.transmit && !event.broadcast && !event.rt_to_rt);
    CHECK(event.count == 32 && memcmp(event.data, words, sizeof words) == 0);

    OK(mil1553_rt_set_data(lab.rt, 2, (uint16_t[]){0xCAFE}, 1));
    OK(mil1553_bc_receive(lab.bc, 5, 2, words, 2));
    CHECK(words[0] == 0xCAFE && words[1] == 0 && words[2] == 0xA002);
    event = next_event(lab.rt, MIL1553_EVENT_TRANSMITTED);
    CHECK(event.sa == 2 && event.transmit && event.count == 0 && event.bus == MIL1553_NONE);

    OK(send_word(lab.bc, MIL1553_BROADCAST, 0xB00B));
    CHECK(next_event(lab.rt, MIL1553_EVENT_RECEIVED).broadcast);
    close_lab(lab);
}

static void mode_codes_and_rt_to_rt(void) {
    lab lab = open_lab(NULL);
    mil1553_outcome outcome;
    OK(mil1553_rt_set_vector_word(lab.rt, 0x0102));
    OK(mil1553_rt_set_flags(lab.rt, MIL1553_STATUS_SERVICE_REQUEST));
    OK(mil1553_bc_transfer(lab.bc, &(mil1553_transfer){.command = MIL1553_COMMAND(5, 1, 0, 16)}, &outcome));
    CHECK(outcome.command == 0x2C10 && outcome.status == 0x2900 && outcome.second_status == MIL1553_NONE);
    CHECK(outcome.count == 1 && outcome.data[0] == 0x0102 && outcome.tries == 1);
    CHECK(next_event(lab.rt, MIL1553_EVENT_MODE).mode_code == 16);

    OK(mil1553_bc_transfer(lab.bc, &(mil1553_transfer){.command = 0x2811, .data = {0x1234}, .bus = 1}, NULL));
    mil1553_event event = next_event(lab.rt, MIL1553_EVENT_MODE);
    CHECK(event.mode_code == 17 && event.sa == MIL1553_NONE && event.bus == MIL1553_BUS_B);
    CHECK(event.count == 1 && event.data[0] == 0x1234);

    mil1553_rt *six;
    OK(mil1553_rt_open(lab.device, 6, "[[terminal]]\nrt = 6\ntransmit = [{ sa = 2, data = 'F00D' }]", &six));
    OK(mil1553_bc_transfer(lab.bc, &(mil1553_transfer){.command = 0x2821, .transmit_command = 0x3441}, &outcome));
    CHECK(outcome.transmit_command == 0x3441 && outcome.status == 0x3000 && outcome.second_status == 0x2900);
    event = next_event(lab.rt, MIL1553_EVENT_RECEIVED);
    CHECK(event.rt_to_rt && event.data[0] == 0xF00D && event.time_tag >= 0x1234);
    OK(mil1553_rt_close(six));
    close_lab(lab);
}

static void each_failure_has_its_result(void) {
    lab lab = open_lab("[[terminal]]\nrt = 5\nillegal_transmit = [8]");
    uint16_t word = 0x5555;
    GIVES(NO_RESPONSE, send_word(lab.bc, 6, 1));
    SAYS("RT 6");
    GIVES(REFUSED, mil1553_bc_receive(lab.bc, 5, 8, &word, 1));
    CHECK(next_event(lab.rt, MIL1553_EVENT_ILLEGAL).sa == 8);

    OK(mil1553_bus_inject(lab.bus, "parity --word 1 --times 1"));
    GIVES(NO_RESPONSE, send_word(lab.bc, 5, 1));
    CHECK(next_event(lab.rt, MIL1553_EVENT_INVALID).sa == 1);
    OK(mil1553_bus_inject(lab.bus, "parity word=2 times=1"));
    GIVES(INVALID_RESPONSE, mil1553_bc_receive(lab.bc, 5, 1, &word, 1));

    OK(mil1553_bus_set_word_error_rate(lab.bus, 1, 7));
    GIVES(NO_RESPONSE, send_word(lab.bc, 5, 1));
    OK(mil1553_bus_clear_faults(lab.bus));
    OK(mil1553_rt_set_flags(lab.rt, MIL1553_STATUS_BUSY));
    GIVES(BUSY, mil1553_bc_receive(lab.bc, 5, 1, &word, 1));
    CHECK(word == 0x5555);

    OK(mil1553_bus_inject(lab.bus, "hardware dma --rt 5"));
    OK(mil1553_bus_run(lab.bus, MIL1553_MILLISECOND));
    GIVES(HARDWARE, mil1553_rt_set_flags(lab.rt, 0));
    SAYS("DMA");
    close_lab(lab);
}

static void a_retry_gets_round_a_cut_bus(void) {
    lab lab = open_lab(NULL);
    mil1553_outcome outcome;
    mil1553_transfer transfer = {.command = 0x2821, .retries = 1};
    OK(mil1553_bus_inject(lab.bus, "cut-bus A"));
    GIVES(NO_RESPONSE, mil1553_bc_transfer(lab.bc, &transfer, &outcome));
    CHECK(outcome.result == MIL1553_NO_RESPONSE && outcome.tries == 2);
    CHECK(outcome.status == MIL1553_NONE && outcome.answered_on == MIL1553_NONE);
    transfer.retry_bus = 1;
    OK(mil1553_bc_transfer(lab.bc, &transfer, &outcome));
    CHECK(outcome.result == MIL1553_OK && outcome.tries == 2 && outcome.answered_on == MIL1553_BUS_B);
    close_lab(lab);
}

static void faults_at_the_ends_of_their_ranges_only_fail_the_message(void) {
    const char *faults[] = {
        "gap word=1 ns=1000000000",           "late-response us=1e6",       "word-count words=127",
        "word-count words=-128",              "bit-count word=1 bits=-128", "bit-count word=1 bits=127",
    };
    for (size_t index = 0; index < sizeof faults / sizeof *faults; index++) {
        lab lab = open_lab(NULL);
        OK(mil1553_bus_inject(lab.bus, faults[index]));
        mil1553_result result = mil1553_bc_send(lab.bc, 5, 1, (uint16_t[]){1, 2}, 2);
        CHECK(result != MIL1553_OK && result != MIL1553_INTERNAL);
        close_lab(lab);
    }
}

static void monitors_see_every_word(void) {
    lab lab = open_lab(NULL);
    mil1553_monitor *card, *exact;
    OK(mil1553_monitor_open(lab.device, 0, &card));
    OK(mil1553_monitor_open(lab.device, MIL1553_MONITOR_EXACT, &exact));
    int64_t before = now(lab.bus);
    OK(mil1553_bus_inject(lab.bus, "late-response --us 11 --times 1"));
    OK(send_word(lab.bc, 5, 0xCAFE));
    GIVES(NO_RESPONSE, mil1553_bc_transfer(lab.bc, &(mil1553_transfer){.command = 0x3421, .bus = 1}, NULL));

    mil1553_monitor *monitors[] = {card, exact};
    for (size_t index = 0; index < 2; index++) {
        mil1553_message message = next_message(monitors[index]);
        CHECK(message.count == 3 && memcmp(message.words, (uint16_t[]){0x2821, 0xCAFE, 0x2800}, 6) == 0);
        CHECK(message.errors == 0 && message.bus == MIL1553_BUS_A && !message.rt_to_rt);
        CHECK(message.response_ns[0] == (monitors[index] == exact ? 11000 : 0));
        CHECK(message.time_ns > before - 64 * MIL1553_MICROSECOND && message.time_ns < now(lab.bus));
        message = next_message(monitors[index]);
        CHECK(message.errors == (MIL1553_ERROR_MESSAGE | MIL1553_ERROR_NO_RESPONSE) && message.bus == MIL1553_BUS_B);
        GIVES(TIMEOUT, mil1553_monitor_wait(monitors[index], &message, MIL1553_MILLISECOND));
        OK(mil1553_monitor_close(monitors[index]));
    }
    close_lab(lab);
}

static void a_time_out_takes_exactly_its_bus_time(void) {
    lab lab = open_lab(NULL);
    mil1553_event event;
    int64_t before = now(lab.bus);
    GIVES(TIMEOUT, mil1553_rt_wait(lab.rt, &event, 0));
    CHECK(now(lab.bus) == before);
    GIVES(TIMEOUT, mil1553_rt_wait(lab.rt, &event, 12345678));
    OK(mil1553_bus_run(lab.bus, 5 * MIL1553_SECOND));
    CHECK(now(lab.bus) - before == 5012345678);
    close_lab(lab);
}

static void a_descriptor_is_readable_while_something_waits(void) {
    lab lab = open_lab(NULL);
    mil1553_monitor *monitor;
    int events, messages;
    OK(mil1553_monitor_open(lab.device, 0, &monitor));
    OK(mil1553_rt_descriptor(lab.rt, &events));
    OK(mil1553_monitor_descriptor(monitor, &messages));
    CHECK(!is_readable(events, 0) && !is_readable(messages, 0));
    OK(send_word(lab.bc, 5, 1));
    OK(mil1553_bus_run(lab.bus, 10 * MIL1553_MILLISECOND));
    CHECK(is_readable(events, 0) && is_readable(messages, 0));
    next_event(lab.rt, MIL1553_EVENT_RECEIVED);
    next_message(monitor);
    CHECK(!is_readable(events, 0) && !is_readable(messages, 0));
    OK(mil1553_monitor_close(monitor));
    close_lab(lab);
    CHECK(is_readable(events, 0));
    CHECK(close(events) == 0 && close(messages) == 0);
}

static void a_full_queue_tells_of_its_loss_and_goes_on(void) {
    enum { QUEUE = 65536, EXCESS = 7 };
    lab lab = open_lab(NULL);
    mil1553_monitor *monitor;
    mil1553_event event;
    mil1553_message message;
    OK(mil1553_monitor_open(lab.device, 0, &monitor));
    for (uint32_t count = 0; count < QUEUE + EXCESS; count++) {
        OK(send_word(lab.bc, 5, (uint16_t)count));
    }
    OK(mil1553_bus_run(lab.bus, 10 * MIL1553_MILLISECOND));
    GIVES(LOST, mil1553_rt_wait(lab.rt, &event, 0));
    SAYS("oldest 7 ");
    CHECK(next_event(lab.rt, MIL1553_EVENT_RECEIVED).data[0] == EXCESS);
    GIVES(LOST, mil1553_monitor_wait(monitor, &message, 0));
    CHECK(next_message(monitor).words[1] == EXCESS);
    OK(mil1553_monitor_close(monitor));
    close_lab(lab);
}

int main(void) {
    data_crosses_both_ways();
    mode_codes_and_rt_to_rt();
    each_failure_has_its_result();
    a_retry_gets_round_a_cut_bus();
    faults_at_the_ends_of_their_ranges_only_fail_the_message();
    monitors_see_every_word();
    a_time_out_takes_exactly_its_bus_time();
    a_descriptor_is_readable_while_something_waits();
    a_full_queue_tells_of_its_loss_and_goes_on();
    return EXIT_SUCCESS;
}
