#include <mil1553.h>
#include <stdio.h>

int main(void) {
    mil1553_bus *bus = NULL;
    mil1553_rt *terminal = NULL;
    mil1553_bc *controller = NULL;
    const char *device; /* or "mock:lab", or "0000:03:00.0" */
    uint16_t sent[] = {0x1111, 0x2222}, received[2];

    int failed = mil1553_bus_open(&bus) || mil1553_bus_device(bus, &device) ||
                 mil1553_rt_open(device, 5, NULL, &terminal) || mil1553_bc_open(device, &controller) ||
                 mil1553_bc_send(controller, 5, 30, sent, 2) || mil1553_bc_receive(controller, 5, 30, received, 2);
    if (failed) {
        fprintf(stderr, "%s\n", mil1553_error_message());
    } else {
        printf("%04X %04X\n", received[0], received[1]);
    }
    mil1553_bc_close(controller);
    mil1553_rt_close(terminal);
    mil1553_bus_close(bus);
    return failed;
}
