/* A small terminal driver in the style of flight software, run on the mock card against the library's controller.
 *
 *     cc register_terminal.c $(pkg-config --cflags --libs mil1553)
 *
 * The driver knows the chip's registers and RAM, and nothing of libmil1553. It doubles each word that comes to
 * subaddress 1, and serves the result on subaddress 2. */

#include <mil1553.h>
#include <stdio.h>
#include <stdlib.h>

static void check(mil1553_result result) {
    if (result != MIL1553_OK) {
        fprintf(stderr, "register_terminal: %s\n", mil1553_error_message());
        exit(EXIT_FAILURE);
    }
}

/* The board layer: all that differs between the flight computer and the workstation. */

static mil1553_card *card;
static volatile uint16_t *ram;

static uint16_t read_register(uint32_t index) {
    uint16_t value;
    check(mil1553_card_read(card, index, &value));
    return value;
}

static void write_register(uint32_t index, uint16_t value) {
    check(mil1553_card_write(card, index, value));
}

/* The driver. */

enum { CONTROL = 0, STATUS = 1, INTERRUPT_MASK = 3, PENDING = 4, TABLE_BASE = 8 };
enum { START = 0x8000, BUS_A = 0x1000, BUS_B = 0x0800 };
enum { ADDRESS_SHIFT = 11, ADDRESS_PARITY = 0x0400, TERMINAL_MODE = 0x0100 };
enum { SUBADDRESS_ACCESSED = 0x0400 };

/* Four words for each subaddress and mode code: a control word, then buffer pointers. */
enum { TABLE = 0x0400, DESCRIPTORS = 128, DESCRIPTOR_WORDS = 4, TRANSMIT_GROUP = 0x80, INTERRUPT_ON_ACCESS = 0x0040 };

/* A buffer has an information word, a time tag, and then the data. */
enum { SCRATCH = 0x1000, INPUT = 0x1100, OUTPUT = 0x1200, DATA = 2, COUNT_SHIFT = 11, MESSAGE_ERROR = 0x0080 };

enum { INPUT_SUBADDRESS = 1, OUTPUT_SUBADDRESS = 2 };

static void describe(unsigned descriptor, uint16_t control, uint16_t buffer) {
    ram[descriptor] = control;
    ram[descriptor + 1] = buffer;
}

static void driver_start(unsigned address) {
    for (unsigned number = 0; number < DESCRIPTORS; number++) {
        describe(TABLE + number * DESCRIPTOR_WORDS, 0, SCRATCH);
    }
    describe(TABLE + INPUT_SUBADDRESS * DESCRIPTOR_WORDS, INTERRUPT_ON_ACCESS, INPUT);
    describe(TABLE + TRANSMIT_GROUP + OUTPUT_SUBADDRESS * DESCRIPTOR_WORDS, 0, OUTPUT);

    unsigned parity = __builtin_parity(address) ? 0 : ADDRESS_PARITY;
    write_register(STATUS, (uint16_t)(address << ADDRESS_SHIFT | parity | TERMINAL_MODE));
    write_register(INTERRUPT_MASK, SUBADDRESS_ACCESSED);
    write_register(TABLE_BASE, TABLE);
    write_register(CONTROL, START | BUS_A | BUS_B);
}

static void driver_interrupt(void) {
    uint16_t pending = read_register(PENDING);
    read_register(STATUS); /* A SuMMIT clears the pending bits at the next read. */
    if (!(pending & SUBADDRESS_ACCESSED) || (ram[INPUT] & MESSAGE_ERROR)) {
        return;
    }
    unsigned count = ram[INPUT] >> COUNT_SHIFT;
    if (count == 0) {
        count = MIL1553_MAX_DATA_WORDS;
    }
    for (unsigned word = 0; word < count; word++) {
        ram[OUTPUT + DATA + word] = (uint16_t)(2 * ram[INPUT + DATA + word]);
    }
}

/* The test. */

enum { ADDRESS = 5, WORDS = 3 };

int main(void) {
    mil1553_bus *bus;
    const char *device;
    mil1553_bc *controller;
    uint16_t *memory;
    check(mil1553_bus_open(&bus));
    check(mil1553_bus_device(bus, &device));
    check(mil1553_bc_open(device, &controller));
    check(mil1553_card_open(bus, MIL1553_CHIP_SUMMIT, &card));
    check(mil1553_card_ram(card, &memory));
    ram = memory;
    check(mil1553_card_reset(card));
    driver_start(ADDRESS);

    uint16_t words[WORDS] = {0x0001, 0x0111, 0x1234};
    check(mil1553_bc_send(controller, ADDRESS, INPUT_SUBADDRESS, words, WORDS));
    check(mil1553_card_wait(&card, 1, MIL1553_MILLISECOND, NULL));
    driver_interrupt();
    check(mil1553_bc_receive(controller, ADDRESS, OUTPUT_SUBADDRESS, words, WORDS));
    printf("%04X %04X %04X\n", words[0], words[1], words[2]);

    check(mil1553_card_close(card));
    check(mil1553_bc_close(controller));
    check(mil1553_bus_close(bus));
    return EXIT_SUCCESS;
}
