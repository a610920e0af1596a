/* What the tests share. Expected words are literals, worked out from MIL-STD-1553B. */

#ifndef CHECK_H
#define CHECK_H

#include <mil1553.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PATIENCE (60 * MIL1553_SECOND)
#define PATIENCE_MS 60000

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define GIVES(expected, call) check_result(MIL1553_##expected, call, #call, __FILE__, __LINE__)
#define OK(call) GIVES(OK, call)
#define SAYS(text) CHECK(strstr(mil1553_error_message(), text) != NULL)

static inline void check(bool holds, const char *text, const char *file, int line) {
    if (!holds) {
        fprintf(stderr, "%s:%d: not true: %s\nlast message: %s\n", file, line, text, mil1553_error_message());
        exit(EXIT_FAILURE);
    }
}

static inline void check_result(mil1553_result expected, mil1553_result result, const char *text, const char *file,
                                int line) {
    if (result != expected) {
        fprintf(stderr, "%s:%d: %s gave %d, not %d\n", file, line, text, result, expected);
        fprintf(stderr, "last message: %s\n", mil1553_error_message());
        exit(EXIT_FAILURE);
    }
}

/* A virtual bus with terminal 5 and a controller. */
typedef struct {
    mil1553_bus *bus;
    const char *device;
    mil1553_rt *rt;
    mil1553_bc *bc;
} lab;

static inline lab open_lab(const char *settings) {
    lab lab;
    OK(mil1553_bus_open(&lab.bus));
    OK(mil1553_bus_device(lab.bus, &lab.device));
    OK(mil1553_rt_open(lab.device, 5, settings, &lab.rt));
    OK(mil1553_bc_open(lab.device, &lab.bc));
    return lab;
}

static inline void close_lab(lab lab) {
    OK(mil1553_bus_close(lab.bus));
    OK(mil1553_rt_close(lab.rt));
    OK(mil1553_bc_close(lab.bc));
}

static inline int64_t now(mil1553_bus *bus) {
    int64_t time;
    OK(mil1553_bus_now(bus, &time));
    return time;
}

static inline mil1553_result send_word(mil1553_bc *bc, uint32_t rt, uint16_t word) {
    return mil1553_bc_send(bc, rt, 1, &word, 1);
}

static inline bool is_readable(int descriptor, int timeout_ms) {
    struct pollfd wanted = {.fd = descriptor, .events = POLLIN};
    return poll(&wanted, 1, timeout_ms) == 1 && wanted.revents == POLLIN;
}

#endif
