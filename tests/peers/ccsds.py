"""Reads packets from a TCP port with space_packet_parser, and compares them with those that it reads from a file."""

import socket
import sys
from pathlib import Path

from space_packet_parser import ccsds_generator

PATIENCE_SECONDS = 120


def main() -> None:
    host, port = sys.argv[1].rsplit(":", 1)
    with Path(sys.argv[2]).open("rb") as file:
        sent = [bytes(packet) for packet in ccsds_generator(file)]
    if not sent:
        sys.exit(f"{sys.argv[2]} has no packets")
    apids = []
    with socket.create_connection((host, int(port)), timeout=PATIENCE_SECONDS) as link:
        for expected, packet in zip(sent, ccsds_generator(link), strict=False):
            if bytes(packet) != expected:
                sys.exit(f"packet {len(apids) + 1} has changed")
            apids.append(packet.apid)
    if len(apids) != len(sent):
        sys.exit(f"only {len(apids)} of {len(sent)} packets came")
    print(f"space_packet_parser got {len(apids)} packets of {len(set(apids))} APIDs unchanged over TCP")


if __name__ == "__main__":
    main()
