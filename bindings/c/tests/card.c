/* The mock card at register level. */

#include "check.h"

static uint16_t get(mil1553_card *card, uint32_t index) {
    uint16_t value;
    OK(mil1553_card_read(card, index, &value));
    return value;
}

static uint16_t *ram_of(mil1553_card *card) {
    uint16_t *ram;
    OK(mil1553_card_ram(card, &ram));
    return ram;
}

/* A bus controller whose list sends `count` times to RT 5, and then ends with an interrupt. */
static mil1553_card *start_list(mil1553_bus *bus, uint32_t chip, uint16_t count) {
    mil1553_card *card;
    OK(mil1553_card_open(bus, chip, &card));
    uint16_t *ram = ram_of(card);
    for (uint16_t block = 0; block < count; block++) {
        memcpy(&ram[0x1000 + 8 * block], (uint16_t[8]){0x4200, 0x2821, 0, 0x2000 + block}, 16);
        ram[0x2000 + block] = block;
    }
    OK(mil1553_card_write(card, 3, 0x0020));
    OK(mil1553_card_write(card, 8, 0x1000));
    OK(mil1553_card_write(card, 0, 0x8000));
    return card;
}

static void roles_are_served_while_it_waits(uint32_t chip) {
    /* Far more than the terminal's card can hold. */
    enum { MESSAGES = 500 };
    lab lab = open_lab(NULL);
    mil1553_card *idle;
    size_t which = 9;
    OK(mil1553_card_open(lab.bus, chip, &idle));
    mil1553_card *cards[] = {idle, start_list(lab.bus, chip, MESSAGES)};
    int64_t before = now(lab.bus);
    GIVES(TIMEOUT, mil1553_card_wait(cards, 2, MIL1553_MILLISECOND, &which));
    CHECK(now(lab.bus) - before == MIL1553_MILLISECOND && which == 9);
    OK(mil1553_card_wait(cards, 2, MIL1553_SECOND, &which));
    CHECK(which == 1 && now(lab.bus) - before < MESSAGES * 100 * MIL1553_MICROSECOND);
    CHECK(ram_of(cards[1])[0x1004] == 0x2800);
    GIVES(TIMEOUT, mil1553_card_wait(cards, 2, 0, NULL));

    CHECK(get(cards[1], 4) == 0x0020);
    CHECK(get(cards[1], 4) == (chip == MIL1553_CHIP_BRM ? 0 : 0x0020));
    for (uint16_t count = 0; count < MESSAGES; count++) {
        mil1553_event event;
        OK(mil1553_rt_wait(lab.rt, &event, 0));
        CHECK(event.data[0] == count);
    }
    close_lab(lab);
    OK(mil1553_card_close(cards[0]));
    OK(mil1553_card_close(cards[1]));
}

static void an_interrupt_is_kept_until_a_wait_or_a_reset(void) {
    lab lab = open_lab(NULL);
    mil1553_card *card = start_list(lab.bus, MIL1553_CHIP_SUMMIT, 1);
    OK(mil1553_bus_run(lab.bus, MIL1553_SECOND));
    OK(mil1553_card_wait(&card, 1, 0, NULL));
    OK(mil1553_card_close(card));

    card = start_list(lab.bus, MIL1553_CHIP_SUMMIT, 1);
    OK(mil1553_bus_run(lab.bus, MIL1553_SECOND));
    OK(mil1553_card_reset(card));
    GIVES(TIMEOUT, mil1553_card_wait(&card, 1, MIL1553_SECOND, NULL));
    CHECK(get(card, 0) == 0 && get(card, 1) == 0x0002 && get(card, 3) == 0 && get(card, 4) == 0);
    CHECK(ram_of(card)[0x1001] == 0x2821);
    OK(mil1553_card_close(card));
    close_lab(lab);
}

static void a_bus_has_64_cards_with_aligned_ram(void) {
    enum { CARDS = 64 };
    mil1553_bus *bus;
    mil1553_card *cards[CARDS], *excess;
    OK(mil1553_bus_open(&bus));
    for (size_t index = 0; index < CARDS; index++) {
        OK(mil1553_card_open(bus, MIL1553_CHIP_BRM, &cards[index]));
        uint16_t *ram = ram_of(cards[index]);
        CHECK((uintptr_t)ram % 0x20000 == 0 && ram[0] == 0 && ram[MIL1553_RAM_WORDS - 1] == 0);
    }
    GIVES(UNAVAILABLE, mil1553_card_open(bus, MIL1553_CHIP_BRM, &excess));
    for (size_t index = 0; index < CARDS; index++) {
        OK(mil1553_card_close(cards[index]));
    }
    OK(mil1553_bus_close(bus));
}

int main(void) {
    roles_are_served_while_it_waits(MIL1553_CHIP_SUMMIT);
    roles_are_served_while_it_waits(MIL1553_CHIP_BRM);
    an_interrupt_is_kept_until_a_wait_or_a_reset();
    a_bus_has_64_cards_with_aligned_ram();
    return EXIT_SUCCESS;
}
