#!/bin/sh
# Checks the terminal at address $1 on the bus that MIL1553_DEVICE names, and writes a JUnit report to $2.
mil1553 send --batch - --junit "${2:-report.xml}" <<LINES
--rt $1 --mode reset
--rt $1 --sa 30 1111 2222 --expect-flags none       # it takes data
--rt $1 --sa 30 --expect 1111 2222                  # the data wraps around
--rt $1 --sa 30 --expect 1111 2222 --bus B          # it answers on bus B
--rt $1 --mode transmit-last-command --expect XXC2  # it remembers that command
--rt $1 --mode 9 --expect-flags message_error       # it refuses a reserved mode code
LINES
