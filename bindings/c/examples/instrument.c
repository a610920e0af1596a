/* An SDBP instrument that sends a file of CCSDS packets as its telemetry, and prints the telecommands that it gets.
 *
 *     cc instrument.c -o instrument $(pkg-config --cflags --libs mil1553)
 *     mil1553 sdbp bc -d mock:lab --profile max --tm-out arrived.bin &
 *     ./instrument mock:lab max packets.bin
 */

#include <mil1553.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#define PATIENCE (60 * MIL1553_SECOND)

/* The primary header ends with the length of the rest, less one. */
enum { HEADER_OCTETS = 6, LENGTH_FIELD = 4 };

static bool worked(mil1553_result result) {
    if (result != MIL1553_OK) {
        fprintf(stderr, "instrument: %s\n", mil1553_error_message());
    }
    return result == MIL1553_OK;
}

/* Gives the packet's length, 0 at the end of the file, or -1 for a packet that is cut or too long. */
static long read_packet(FILE *file, uint8_t packet[MIL1553_MAX_PACKET_OCTETS]) {
    size_t header = fread(packet, 1, HEADER_OCTETS, file);
    if (header < HEADER_OCTETS) {
        return header == 0 && feof(file) ? 0 : -1;
    }
    size_t rest = ((size_t)packet[LENGTH_FIELD] << 8 | packet[LENGTH_FIELD + 1]) + 1;
    if (HEADER_OCTETS + rest > MIL1553_MAX_PACKET_OCTETS || fread(packet + HEADER_OCTETS, 1, rest, file) < rest) {
        return -1;
    }
    return (long)(HEADER_OCTETS + rest);
}

static bool print_telecommands(mil1553_end *end) {
    mil1553_packet packet;
    mil1553_result result;
    while ((result = mil1553_end_receive(end, &packet, 0)) == MIL1553_OK) {
        printf("a telecommand of %u octets\n", (unsigned)packet.length);
    }
    return result == MIL1553_TIMEOUT || worked(result);
}

static bool send_file(mil1553_end *end, FILE *file) {
    uint8_t packet[MIL1553_MAX_PACKET_OCTETS];
    unsigned long count = 0;
    long length;
    while ((length = read_packet(file, packet)) > 0) {
        if (!worked(mil1553_end_send(end, NULL, packet, (size_t)length, PATIENCE)) || !print_telecommands(end)) {
            return false;
        }
        count++;
    }
    if (length < 0) {
        fprintf(stderr, "instrument: packet %lu is cut or too long\n", count + 1);
        return false;
    }
    if (!worked(mil1553_end_flush(end, PATIENCE)) || !print_telecommands(end)) {
        return false;
    }
    printf("%lu packets sent\n", count);
    return true;
}

int main(int argc, char **argv) {
    if (argc != 4) {
        fprintf(stderr, "usage: instrument DEVICE PROFILE FILE\n");
        return 2;
    }
    FILE *file = fopen(argv[3], "rb");
    if (!file) {
        perror(argv[3]);
        return EXIT_FAILURE;
    }
    mil1553_end *end;
    bool is_sent = false;
    if (worked(mil1553_end_open(argv[1], MIL1553_PROTOCOL_SDBP, MIL1553_SIDE_RT, argv[2], MIL1553_NONE, &end))) {
        is_sent = send_file(end, file);
        /* Closing tells of any loss that no other call has. */
        is_sent = worked(mil1553_end_close(end)) && is_sent;
    }
    fclose(file);
    return is_sent ? EXIT_SUCCESS : EXIT_FAILURE;
}
