/* Roles on a shared bus, where the library's threads serve them: poll(), other threads, and a bus that ends.
 *
 * The arguments are the device, and the process that serves its bus. The last test ends that process. */

#include <pthread.h>
#include <signal.h>

#include "check.h"

static void poll_wakes_for_a_message(const char *device) {
    mil1553_rt *rt;
    mil1553_bc *bc;
    mil1553_monitor *monitor;
    mil1553_event event;
    mil1553_message message;
    int events, messages;
    OK(mil1553_rt_open(device, 5, NULL, &rt));
    OK(mil1553_monitor_open(device, MIL1553_MONITOR_EXACT, &monitor));
    OK(mil1553_bc_open(device, &bc));
    OK(mil1553_rt_descriptor(rt, &events));
    OK(mil1553_monitor_descriptor(monitor, &messages));
    GIVES(TIMEOUT, mil1553_rt_wait(rt, &event, 10 * MIL1553_MILLISECOND));
    CHECK(!is_readable(events, 0));

    OK(send_word(bc, 5, 0xCAFE));
    CHECK(is_readable(events, PATIENCE_MS) && is_readable(messages, PATIENCE_MS));
    OK(mil1553_rt_wait(rt, &event, 0));
    OK(mil1553_monitor_wait(monitor, &message, 0));
    CHECK(event.data[0] == 0xCAFE && message.words[2] == 0x2800 && !is_readable(events, 0));
    CHECK(close(events) == 0 && close(messages) == 0);
    OK(mil1553_bc_close(bc));
    OK(mil1553_monitor_close(monitor));
    OK(mil1553_rt_close(rt));
}

enum { SENDERS = 4, WORDS_EACH = 50 };

static void *send_words(void *bc) {
    for (uint16_t word = 0; word < WORDS_EACH; word++) {
        OK(send_word(bc, 5, word));
    }
    return NULL;
}

static pthread_barrier_t all_read;

static void *read_until_closed(void *rt) {
    mil1553_event event;
    unsigned sum = 0;
    for (unsigned count = 0; count < SENDERS * WORDS_EACH; count++) {
        OK(mil1553_rt_wait(rt, &event, PATIENCE));
        sum += event.data[0];
    }
    CHECK(sum == SENDERS * WORDS_EACH * (WORDS_EACH - 1) / 2);
    /* The main thread's failures are not this one's. */
    CHECK(strcmp(mil1553_error_message(), "") == 0);
    pthread_barrier_wait(&all_read);
    GIVES(CLOSED, mil1553_rt_wait(rt, &event, PATIENCE));
    return NULL;
}

static void threads_share_handles_and_closing_ends_a_wait(const char *device) {
    mil1553_rt *rt;
    mil1553_bc *bc;
    pthread_t reader, senders[SENDERS];
    OK(mil1553_rt_open(device, 5, NULL, &rt));
    OK(mil1553_bc_open(device, &bc));
    CHECK(pthread_barrier_init(&all_read, NULL, 2) == 0);
    CHECK(pthread_create(&reader, NULL, read_until_closed, rt) == 0);
    for (size_t index = 0; index < SENDERS; index++) {
        CHECK(pthread_create(&senders[index], NULL, send_words, bc) == 0);
    }
    for (size_t index = 0; index < SENDERS; index++) {
        CHECK(pthread_join(senders[index], NULL) == 0);
    }
    pthread_barrier_wait(&all_read);
    /* This gives the reader time to begin its wait. */
    GIVES(NO_RESPONSE, send_word(bc, 6, 0));
    OK(mil1553_rt_close(rt));
    CHECK(pthread_join(reader, NULL) == 0);
    OK(mil1553_bc_close(bc));
}

/* SIGPIPE has its default action here, unlike in a Rust program. */
static void the_end_of_the_bus_is_an_error(const char *device, pid_t server) {
    mil1553_rt *rt;
    mil1553_event event;
    int events;
    OK(mil1553_rt_open(device, 5, NULL, &rt));
    OK(mil1553_rt_descriptor(rt, &events));
    CHECK(kill(server, SIGTERM) == 0);
    CHECK(is_readable(events, PATIENCE_MS) && close(events) == 0);
    GIVES(DISCONNECTED, mil1553_rt_wait(rt, &event, 0));
    GIVES(DISCONNECTED, mil1553_rt_set_flags(rt, 0));
    OK(mil1553_rt_close(rt));
}

int main(int argc, char **argv) {
    CHECK(argc == 3 && atoi(argv[2]) > 1);
    poll_wakes_for_a_message(argv[1]);
    threads_share_handles_and_closing_ends_a_wait(argv[1]);
    the_end_of_the_bus_is_an_error(argv[1], atoi(argv[2]));
    return EXIT_SUCCESS;
}
