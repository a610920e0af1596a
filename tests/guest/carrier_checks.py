"""The path of a user's card: board file, real registers, level INTx and its acknowledge, shared by several commands."""

import contextlib
import json
import signal

from checks import WRAP_AROUND, Boot, packet_octets, vfio_interrupts
from emulated import EmulatedCarrier
from machine import expect, until

CARD = "0000:00:05.0"
FOLDER = f"/sys/bus/pci/devices/{CARD}"
BOARD_FILE = "/usr/share/doc/mil1553/boards/excalibur-4000pcie.toml"
LOCAL_RULES = "/etc/udev/rules.d/71-mil1553-local.rules"
QUIET = {"running": False, "mask": 0, "pending": 0}
PACKETS = 50
LOOP_SENDS = 8

# RT 5 receives one word on subaddress 1, every 20 ms.
SCHEDULE = 'period_us = 20000\nframe = [{ slot = [{ rt = 5, sa = 1, data = "BEEF" }] }]'
SCHEDULED = [0x2821, 0xBEEF, 0x2800]
SESSION = "(0.00) A 2822 1111 2222 2800\n(0.05) B 2C43 2800 000A 000B 000C\n(0.10) A F821 CAFE"


class Carrier(Boot):
    """An EXC-4000PCIe with three MCH modules on one bus. The package is there at boot."""

    # An access takes some 50 us, too long for SDBP's subframes, so the guest's time and the bus's are
    # both slowed down. The processor's own counter cannot be.
    slowdown = 10
    kernel_arguments = "intel_iommu=on guest.installed tsc=unstable clocksource=hpet"

    @classmethod
    def equipment(cls, folder, socket):
        return EmulatedCarrier(folder, f"{socket}.carrier", cls.slowdown)

    @classmethod
    def devices(cls, socket):
        # The serial port has the carrier's interrupt line, while it is open.
        return ["-device", cls.iommu, "-device", "pci-serial,addr=9"]

    def status(self, field):
        return self.card.status()[field]

    def terminal(self, user="member"):
        return self.member_starts(f"rt -d {CARD}/0 --rt 5 --json", user).ready()

    def controller(self):
        self.guest.ok(f"echo '{SCHEDULE}' >/tmp/schedule.toml")
        since = self.status("time_ns")
        job = self.member_starts(f"bc -d {CARD}/2 --quiet /tmp/schedule.toml").ready()
        until(lambda: len(self.card.messages(since)) >= 3, "the schedule to run")
        return job

    def send(self, word, options=""):
        return self.member(f"send -d {CARD}/2 --rt 5 --sa 1 {word:04X} {options}")

    def bus_is_silent(self):
        """For ten of the schedule's periods."""
        since = self.status("time_ns")
        until(lambda: self.status("time_ns") > since + 200_000_000, "bus time to pass")
        return self.card.messages(since) == []

    def holder(self):
        return self.guest.run("ps -o pid,args | awk '$3 == \"holder\" { print $1 }'").out.strip()

    def end_holder(self):
        self.guest.ok("mil1553 holder end")
        until(lambda: not self.holder(), "the holder to end")

    def plug_in_again(self):
        self.guest.ok(f"[ ! -d {FOLDER} ] || echo 1 >{FOLDER}/remove; echo 1 >/sys/bus/pci/rescan")
        self.node_is(CARD, "root:mil1553 660")

    @contextlib.contextmanager
    def fault(self, name):
        self.card.set(name, True)
        try:
            yield
        finally:
            self.card.set(name, False)

    @contextlib.contextmanager
    def vendors_driver(self):
        self.guest.ok("mount -t tmpfs none /sys/module; mkdir /sys/module/excalbr")
        try:
            yield
        finally:
            self.guest.ok("umount /sys/module")

    def is_untouched(self):
        override = self.guest.ok(f"udevadm settle; cat {FOLDER}/driver_override").out.strip()
        found = (self.driver(CARD), override, self.status("suspended"))
        expect(found == ("", "(null)", False), found)

    def check_the_package_leaves_a_carrier_alone(self):
        self.guest.ok("systemd-sysusers --inline 'm member mil1553' 'm colleague mil1553'")
        self.is_untouched()
        self.diagnosed(CARD, ["unbound"], f"udev install --with {CARD}", "member")

    def check_an_upgrade_stops_claiming_it_and_says_so(self):
        self.guest.ok(f"cp /guest/released.rules {LOCAL_RULES}; udevadm control --reload")
        self.guest.ok(f"udevadm trigger --action=add {FOLDER}; udevadm settle")
        expect(self.driver(CARD) == "vfio-pci", "the earlier rules did not bind it")
        notes = self.guest.ok("/usr/bin/dpkg --install /guest/mil1553.deb").err
        expect(f"udev install --with {CARD}" in notes, notes)
        self.guest.ok(f"mil1553 unbind {CARD}; udevadm trigger --action=add {FOLDER}")
        self.is_untouched()

    def check_no_card_is_taken_while_the_vendors_driver_is_loaded(self):
        with self.vendors_driver():
            self.guest.ok(f"mil1553 udev install --with {CARD}")
            self.guest.run(f"mil1553 bind --force {CARD}").fails("excalbr")
            self.is_untouched()
            self.diagnosed(CARD, ["other_driver"], "rmmod excalbr")
        self.guest.ok("mil1553 udev install")
        self.node_is(CARD, "root:mil1553 660")
        with self.vendors_driver():
            self.send(0).fails("excalbr")
        expect(self.status("function_resets") == 0, "the card was reset")

    def check_doctor_proves_three_channels_with_one_reset_and_no_traffic(self):
        (report,) = self.member("doctor --json").succeeds().objects()
        expect([report[key] for key in ("usable_channels", "interrupt_untested", "problems")] == [[0, 1, 2], [], []], report)
        status = self.card.status()
        expect(status["function_resets"] == 1 and status["reads_in_reset"] > 0, status)
        expect(self.card.messages(0) == [], "the doctor transmitted")

    def check_the_readmes_three_commands_as_two_users(self):
        def interrupts():
            return sum(vfio_interrupts(self.guest.ok("cat /proc/interrupts").out, f"intx({CARD})"))

        since = self.status("time_ns")
        with (
            self.terminal("colleague") as terminal,
            self.member_starts(f"monitor -d {CARD}/1 --json --count 2").ready() as monitor,
        ):
            before = interrupts()
            self.wrap_around(self.member, f"-d {CARD}/2")
            counted = interrupts() - before
            seen = [message["words"] for message in monitor.wait().succeeds().objects()]
            printed = terminal.stop().succeeds()
        expect(seen == WRAP_AROUND == self.card.messages(since), seen)
        expect([event["data"] for event in printed.objects()] == [[0x1111, 0x2222]], printed)
        expect(counted >= 2 and "warning" not in printed.err, (counted, printed))
        return f"/proc/interrupts counted {counted}"

    def check_twenty_sends_reset_nothing_and_the_terminal_misses_none(self):
        resets = self.status("function_resets")
        with self.terminal() as terminal:
            for word in range(20):
                expect(self.send(word).succeeds().err == "", "a send warned")
            terminal.prints(20)
            received = [event["data"] for event in terminal.stop().succeeds().objects()]
        expect(received == [[word] for word in range(20)], received)
        # With no terminal to keep the card open, its holder lingers.
        self.send(0).fails("no response")
        status = self.card.status()
        expect(status["function_resets"] == resets and status["modules"] == [QUIET] * 3, status)

    def three_loops(self):
        """Three shell loops of `send` on one channel, each by another of its names. Gives the words that they sent."""
        names = [f"{CARD}/2", f"{CARD.removeprefix('0000:')}/2", f"{CARD}/02"]
        words = [list(range(first, first + LOOP_SENDS)) for first in (100, 200, 300)]
        loops = [
            f"for n in {' '.join(map(str, own))}; do mil1553 send -d {name} --rt 5 --sa 2 +$n || echo failed; done &"
            for name, own in zip(names, words)
        ]
        self.guest.ok(f"echo '{' '.join(loops)} wait' >/tmp/loops.sh")
        ended = self.guest.start("sh /tmp/loops.sh", "member").wait().succeeds()
        expect(ended.out == "", ended)
        return [word for own in words for word in own]

    def check_three_loops_of_send_take_turns_alone_and_beside_a_schedule(self):
        with self.member_starts(f"rt -d {CARD}/0 --rt 5 --quiet").ready():
            for beside in (contextlib.nullcontext, self.controller):
                with beside():
                    since = self.status("time_ns")
                    sent = self.three_loops()
                    others = sorted(words for words in self.card.messages(since) if words != SCHEDULED)
                expect(others == [[0x2841, word, 0x2800] for word in sent], others)
            self.member(f"control -d {CARD} data 5 2 CAFE").succeeds()
            self.member(f"receive -d {CARD}/2 --rt 5 --sa 2 --expect CAFE --retries 1 --count 3").succeeds()
        return f"{len(sent)} transfers each time"

    def check_channels_in_use_are_named_and_left_alone(self):
        with self.terminal("colleague") as terminal, self.controller() as controller:
            self.member(f"selftest -d {CARD}/2").fails(f"channel 2 is in use by process {controller.pid}")
            (card,) = self.member("list --json").succeeds().objects()
            users = [{"channel": 0, "process": terminal.pid}, {"channel": 2, "process": controller.pid}]
            expect(card["users"] == users, card)
            since = self.status("time_ns")
            (report,) = self.member("doctor --json").succeeds().objects()
            channels = [report[key] for key in ("usable_channels", "interrupt_untested", "busy_channels")]
            expect(channels == [[1], [1], [0, 2]], report)
            meanwhile = self.card.messages(since)
            expect(meanwhile and all(words == SCHEDULED for words in meanwhile), meanwhile)

    def check_sdbp_between_two_channels(self):
        size = packet_octets(self.packets, PACKETS)
        with self.member_starts(f"sdbp rt -d {CARD}/0 --tm /guest/packets.bin", "colleague").ready():
            self.member_starts(f"sdbp bc -d {CARD}/1 --tm-out /tmp/tm.bin --count {PACKETS}").wait().succeeds()
        self.guest.ok(f"head -c {size} /guest/packets.bin | cmp - /tmp/tm.bin")
        return f"{PACKETS} packets of {self.packets.name}, {size} octets"

    def check_ctdb_between_two_channels(self):
        size = packet_octets(self.packets, 10)
        self.guest.ok(f"head -c {size} /guest/packets.bin >/tmp/ten.bin")
        with self.member_starts(f"ctdb rt -d {CARD}/0 --tm /tmp/ten.bin --timeout 600").ready():
            self.member_starts(f"ctdb bc -d {CARD}/1 --tm-out /tmp/ctdb.bin --count 10").wait().succeeds()
        self.guest.ok("cmp /tmp/ten.bin /tmp/ctdb.bin")

    def check_ecss_between_two_channels(self):
        size = packet_octets(self.packets, 10)
        self.guest.ok(f"head -c {size} /guest/packets.bin >/tmp/ten.bin")
        for profile in ("flat", "deep"):
            with self.member_starts(f"ecss rt -d {CARD}/0 --profile {profile} --tm /tmp/ten.bin --timeout 600").ready():
                controller = f"ecss bc -d {CARD}/1 --profile {profile} --tm-out /tmp/{profile}.bin --count 10"
                self.member_starts(controller).wait().succeeds()
            self.guest.ok(f"cmp /tmp/ten.bin /tmp/{profile}.bin")

    def check_replay_with_a_terminal_on_another_channel(self):
        since = self.status("time_ns")
        self.guest.ok(f"echo '{SESSION}' >/tmp/session.log")
        self.member(f"replay -d {CARD}/1 /tmp/session.log --simulate --terminal-device {CARD}/0").succeeds()
        recorded = [[int(word, 16) for word in line.split()[2:]] for line in SESSION.splitlines()]
        expect(self.card.messages(since) == recorded, self.card.messages(since))

    def check_validate_against_a_terminal_on_another_channel(self):
        with self.member_starts(f"rt -d {CARD}/0 --rt 5 --quiet").ready():
            tests = self.member(f"validate -d {CARD}/1 --rt 5 --only 5.2.2.1.1 --json").succeeds().objects()
        results = [test["result"] for test in tests]
        expect("pass" in results and "fail" not in results, tests)
        return f"{results.count('pass')} passed, {results.count('skipped')} skipped"

    def check_the_probe_finds_nothing(self):
        findings = self.member_starts(f"probe -d {CARD}/0 --partner {CARD}/1 --json").wait().succeeds().objects()
        results = [finding["result"] for finding in findings]
        expect("differs" not in results and results.count("holds") >= 30, findings)
        expect(self.status("modules") == [QUIET] * 3, self.card.status())
        untested = [finding["assumption"] for finding in findings if finding["result"] == "untested"]
        return f"{results.count('holds')} hold; untested: {', '.join(untested)}"

    def check_a_trace_shows_the_cards_registers(self):
        self.send(0xCAFE, "--trace /tmp/trace.txt").fails("no response")
        self.guest.ok("grep -q 'read pending(4) 0020' /tmp/trace.txt && grep -q ': CAFE$' /tmp/trace.txt")

    def check_a_killed_controller_falls_silent_and_the_others_go_on(self):
        with self.terminal() as terminal, self.member_starts(f"monitor -d {CARD}/1 --json").ready() as monitor:
            start, resets = self.status("time_ns"), self.status("function_resets")
            killed = self.controller().stop("KILL")
            expect(killed.status == 128 + signal.SIGKILL, killed)
            until(lambda: self.status("modules")[2] == QUIET, "the chip to be silenced")
            expect(self.bus_is_silent(), "the controller goes on")
            self.send(0xCAFE).succeeds()
            on_the_bus = self.card.messages(start)
            monitor.prints(len(on_the_bus))
            terminal.prints(len(on_the_bus))
            seen = [message["words"] for message in monitor.stop().succeeds().objects()]
            received = [event["data"] for event in terminal.stop().succeeds().objects()]
        expect(on_the_bus[-1] == [0x2821, 0xCAFE, 0x2800] and all(words == SCHEDULED for words in on_the_bus[:-1]), on_the_bus)
        expect(seen == on_the_bus and received == [words[1:2] for words in on_the_bus], (seen, received))
        expect(self.status("function_resets") == resets, "the card was reset")

    def check_a_non_member_cannot_attach(self):
        send = f"mil1553 send -d {CARD}/2 --rt 5 --sa 1 1111"
        with self.terminal():
            since = self.status("time_ns")
            self.guest.run(send, "outsider").fails("no permission", "usermod")
            # Where the node looks open to it, the command gets as far as the holder.
            hide_node = "mount --bind /dev/null /dev/vfio/[0-9]*"
            self.guest.run(f"unshare -m sh -c \"{hide_node}; su outsider -c '{send}'\"").fails("holds the card finds")
            expect(self.card.messages(since) == [], "the outsider transmitted")

    def check_clients_stop_their_chips_when_the_holder_dies(self):
        with self.fault("function_reset_spares_chips"), self.terminal() as terminal, self.controller() as controller:
            self.guest.ok(f"kill -KILL {self.holder()}")
            for job in terminal, controller:
                job.wait().fails("the process that held the card has ended", "stopped")
            expect(self.status("modules") == [QUIET] * 3, self.card.status())

    def check_the_next_holder_stops_chips_that_outlived_everybody(self):
        with self.fault("function_reset_spares_chips"):
            with self.controller() as controller:
                both = f"{self.holder()} {controller.pid}"
                self.guest.ok(f"kill -STOP {both}; kill -KILL {both}")
            expect(not self.bus_is_silent(), "the reset stopped the chip, so this shows nothing")
            self.member(f"selftest -d {CARD}/0").succeeds()
            expect(self.status("modules") == [QUIET] * 3 and self.bus_is_silent(), self.card.status())

    def check_a_dead_interrupt_is_named_by_doctor_and_once_by_a_command(self):
        with self.fault("dead_interrupt"):
            self.diagnosed(f"{CARD}/2", ["interrupt"], "intx interrupt of channel 2 does not arrive", "member")
            with self.terminal():
                scan = self.member(f"scan -d {CARD}/2 --json").succeeds()
        expect([outcome["rt"] for outcome in scan.objects()] == [5, 5], scan)
        expect(scan.err.count("interrupt does not arrive") == 1, scan)

    def check_doctor_names_a_wrong_bar(self):
        for edit, kind, phrase in [
            ("s/bar = 2/bar = 1/", "no_answer", "bytes in BAR 1 for [present]"),
            ("s/bar = 2/bar = 4/", "no_answer", "at offset 0xc of BAR 4"),
            ("/^status/s/bar = 2/bar = 4/", "interrupt", "names BAR 4"),
        ]:
            self.guest.ok(f"sed '{edit}' {BOARD_FILE} >/tmp/wrong.toml")
            self.diagnosed(f"{CARD}/2 --board /tmp/wrong.toml", [kind], phrase, "member")

    def check_doctor_names_a_module_that_reads_as_all_ones(self):
        with self.fault("dead_module"), self.terminal():
            result = self.member("doctor --json")
        (report,) = result.fails("1 problem").objects()
        expect(report["usable_channels"] == [2] and "channel 1 reads as all ones" in json.dumps(report), report)

    def check_a_card_that_cannot_mask_intx_needs_its_own_line_even_to_poll(self):
        with self.fault("cannot_mask_intx"):
            # The kernel looks at that only when it finds the card.
            self.plug_in_again()
            port = self.guest.ok("ls /sys/bus/pci/devices/0000:00:09.0/tty").out.strip()
            with self.guest.start(f"cat /dev/{port}"):
                self.guest.until(f"grep -q {port} /proc/interrupts")
                for mode in "intx", "poll":
                    refusal = self.send(0, f"--interrupt {mode}").fails("cannot mask INTx", "line of its own")
                    expect("poll" not in refusal.err, refusal)
            for mode in "poll", "intx":
                expect("warning" not in self.send(0, f"--interrupt {mode}").fails("no response").err, mode)
        self.plug_in_again()

    def check_unbind_spares_a_user_but_not_an_idle_holder(self):
        with self.terminal() as terminal:
            self.guest.run(f"mil1553 unbind {CARD}").fails(f"channel 0 is in use by process {terminal.pid}")
        expect(self.holder(), "no holder lingers")
        self.guest.ok(f"mil1553 unbind {CARD}")
        until(lambda: not self.holder(), "the holder to end")
        self.guest.ok(f"mil1553 bind {CARD}")

    def check_removal_ends_every_client(self):
        with (
            self.fault("function_reset_spares_chips"),
            self.terminal("colleague") as terminal,
            self.member_starts(f"monitor -d {CARD}/1").ready() as monitor,
            self.controller() as controller,
        ):
            self.guest.ok(f"echo 1 >{FOLDER}/remove")
            for job in terminal, monitor, controller:
                job.wait().fails("the card was removed", "the kernel asked for it back")
            expect(self.status("modules") == [QUIET] * 3, self.card.status())
        until(lambda: not self.holder(), "the holder to end")
        self.plug_in_again()

    def check_a_card_that_vanishes_ends_every_client(self):
        with self.terminal() as terminal, self.controller() as controller, self.fault("vanished"):
            for job in terminal, controller:
                job.wait().fails("the card was removed", "all ones")
        self.end_holder()

    def check_removing_the_package_ends_the_holder(self):
        with self.terminal() as terminal:
            self.guest.ok("/usr/bin/dpkg --remove mil1553")
            terminal.wait().fails("the process that held the card has ended")
        until(lambda: not self.holder(), "the holder to end")

    def check_the_fourth_module_was_never_written_to(self):
        status = self.card.status()
        expect((status["foreign_writes"], status["stray_accesses"]) == (0, 0), status)
