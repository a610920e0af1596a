/* A controller's schedule on a virtual bus. */

#include "check.h"

static mil1553_outcome next_outcome(mil1553_bc *bc) {
    mil1553_outcome outcome;
    OK(mil1553_bc_wait(bc, &outcome, MIL1553_SECOND));
    return outcome;
}

static void it_repeats_and_takes_new_data_and_single_transfers(void) {
    lab lab = open_lab(NULL);
    mil1553_outcome outcome;
    int descriptor;
    OK(mil1553_bc_start(lab.bc, "period_us = 20000\n[[frame]]\n"
                                "slot = [{ name = 'demand', rt = 5, sa = 30, data = 'AAAA' },\n"
                                "        { rt = 5, sa = 30, words = 1 }]"));
    OK(mil1553_bc_descriptor(lab.bc, &descriptor));
    for (uint64_t frame = 0; frame < 3; frame++) {
        outcome = next_outcome(lab.bc);
        CHECK(outcome.frame == frame && outcome.result == MIL1553_OK && strcmp(outcome.name, "demand") == 0);
        CHECK(is_readable(descriptor, 0));
        outcome = next_outcome(lab.bc);
        CHECK(outcome.command == 0x2FC1 && outcome.data[0] == (frame == 0 ? 0xAAAA : 0xBBBB) && !*outcome.name);
        CHECK(!is_readable(descriptor, 0));
        GIVES(TIMEOUT, mil1553_bc_wait(lab.bc, &outcome, 0));
        OK(mil1553_bc_update(lab.bc, "demand", (uint16_t[]){0xBBBB}, 1));
    }
    OK(send_word(lab.bc, 5, 1));
    OK(mil1553_bc_stop(lab.bc));
    OK(send_word(lab.bc, 5, 2));
    CHECK(close(descriptor) == 0);
    close_lab(lab);
}

static void each_outcome_has_its_result_and_stopping_gives_the_verdict(void) {
    lab lab = open_lab("[[terminal]]\nrt = 5\nillegal_transmit = [8]");
    OK(mil1553_bc_start(lab.bc, "period_us = 20000\n[[frame]]\nslot = [\n"
                                "{ rt = 6, sa = 1, words = 1, skip_if = ['failed'] },\n"
                                "{ rt = 5, sa = 1, words = 1 },\n"
                                "{ rt = 5, sa = 2, expect = 'CAFE' },\n"
                                "{ rt = 5, sa = 8, words = 1 },\n"
                                "{ rt = 5, sa = 8, words = 1, expect_flags = ['message_error'] }]"));
    const mil1553_result results[] = {MIL1553_NO_RESPONSE, MIL1553_SKIPPED, MIL1553_UNEXPECTED, MIL1553_REFUSED,
                                      MIL1553_OK};
    for (size_t slot = 0; slot < sizeof results / sizeof *results; slot++) {
        CHECK(next_outcome(lab.bc).result == results[slot]);
    }
    GIVES(UNEXPECTED, mil1553_bc_stop(lab.bc));
    SAYS("1 failed");
    close_lab(lab);
}

static void closing_gives_the_verdict_too(void) {
    lab lab = open_lab(NULL);
    OK(mil1553_bc_start(lab.bc, "period_us = 20000\n[[frame]]\nslot = [{ rt = 6, sa = 1, words = 1 }]"));
    OK(mil1553_bus_run(lab.bus, 100 * MIL1553_MILLISECOND));
    GIVES(UNEXPECTED, mil1553_bc_close(lab.bc));
    GIVES(CLOSED, mil1553_bc_close(lab.bc));
    OK(mil1553_rt_close(lab.rt));
    OK(mil1553_bus_close(lab.bus));
}

int main(void) {
    it_repeats_and_takes_new_data_and_single_transfers();
    each_outcome_has_its_result_and_stopping_gives_the_verdict();
    closing_gives_the_verdict_too();
    return EXIT_SUCCESS;
}
