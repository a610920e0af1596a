"""What each guest must show. A boot's checks run in the order written, and build on each other."""

import contextlib
import signal

from machine import HostJob, expect, until

BUS = "lab"
HOST = f"-d mock:{BUS}"

CARD = "0000:01:00.0"
STABLE_NAME = "virtual-02.0-00.0"
EDU = "0000:00:03.0"
UNRELATED = "0000:00:04.0"
# An ivshmem device that no bus serves, and a serial port that shares its IOMMU group.
FOREIGN = "0000:00:05.0"
NEIGHBOUR = "0000:00:05.1"
# A device whose ids in sysfs are covered with an Excalibur board's.
DISGUISED = "0000:00:06.0"

# RT 5 receives two words on subaddress 30 and sends them back.
WRAP_AROUND = [[0x2BC2, 0x1111, 0x2222, 0x2800], [0x2FC2, 0x2800, 0x1111, 0x2222]]
PACKETS = 100

EDU_BOARD = """
name = "edu"
pci_ids = ["1234:11e8"]
chip = "summit"
registers = { bar = 0, width = 32 }
ram = { bar = 0, offset = 0x40000, width = 32 }
"""
OVER_MSIX_BOARD = """
name = "over"
pci_ids = ["1af4:1110"]
chip = "summit"
registers = { bar = 2 }
ram = { bar = 1, last_word = 0xFF }
"""


def vfio_interrupts(text, kind):
    """The count of each line of /proc/interrupts that belongs to this kind of VFIO interrupt."""
    return [int(line.split()[1]) for line in text.splitlines() if f"vfio-{kind}" in line]


def packet_octets(path, packets):
    """How long the first so many packets of a file are."""
    data, size = path.read_bytes(), 0
    for _ in range(packets):
        size += 7 + int.from_bytes(data[size + 4 : size + 6], "big")
    return size


class Boot:
    iommu = "intel-iommu,intremap=on"
    kernel_arguments = "intel_iommu=on guest.installed"
    slowdown = 1

    def __init__(self, guest, card, folder, packets, socket):
        self.guest, self.card, self.folder, self.packets, self.socket = guest, card, folder, packets, socket

    @classmethod
    def equipment(cls, folder, socket):
        """A card that another process emulates, if the boot has one."""
        return contextlib.nullcontext()

    @classmethod
    def devices(cls, socket):
        return [
            *("-device", cls.iommu),
            *("-device", "pcie-root-port,id=riser,addr=2,chassis=1"),
            *("-chardev", f"socket,id=bus,path={socket}"),
            *("-device", "ivshmem-doorbell,id=card,bus=riser,chardev=bus,vectors=2,ioeventfd=off"),
        ]

    def host(self, arguments):
        return HostJob(self.folder, arguments)

    def member(self, arguments):
        return self.guest.run(f"mil1553 {arguments}", "member")

    def member_starts(self, arguments, user="member"):
        return self.guest.start(f"mil1553 {arguments}", user)

    def wrap_around(self, run, device):
        run(f"send {device} --rt 5 --sa 30 1111 2222").succeeds()
        words = run(f"receive {device} --rt 5 --sa 30 --words 2").succeeds().out.split()
        expect(words == ["1111", "2222"], words)

    def diagnosis(self, device, user=None):
        """The doctor's problems, by kind."""
        result = self.guest.run(f"mil1553 doctor -d {device} --json", user)
        (report,) = result.objects()
        expect(result.status == (1 if report["problems"] else 0), result)
        return {problem["kind"]: f"{problem['cause']}; {problem['cure']}" for problem in report["problems"]}

    def diagnosed(self, device, kinds, phrase="", user=None):
        problems = self.diagnosis(device, user)
        expect(list(problems) == kinds and phrase in " ".join(problems.values()), problems)

    def driver(self, device):
        return self.guest.run(f"readlink /sys/bus/pci/devices/{device}/driver").out.strip().rpartition("/")[2]

    def node_is(self, device, wanted):
        group = f"$(basename $(readlink /sys/bus/pci/devices/{device}/iommu_group))"
        found = self.guest.ok(f"udevadm settle; stat -c '%U:%G %a' /dev/vfio/{group}").out.strip()
        expect(found == wanted, f"the node of {device} is {found}, not {wanted}")

    def bind_by_hand(self, device):
        self.guest.ok(
            f"echo vfio-pci >/sys/bus/pci/devices/{device}/driver_override; echo {device} >/sys/bus/pci/drivers_probe"
        )


class Workstation(Boot):
    """A healthy machine, on which the package is installed while it runs."""

    kernel_arguments = "intel_iommu=on"

    @classmethod
    def devices(cls, socket):
        return [
            *super().devices(socket),
            *("-device", "edu,addr=3"),
            *("-device", "pci-testdev,addr=4"),
            *("-object", "memory-backend-ram,id=foreign,size=1M"),
            *("-device", "ivshmem-plain,memdev=foreign,addr=5.0,multifunction=on"),
            *("-device", "pci-serial,addr=5.1"),
            *("-device", "pci-testdev,addr=6"),
        ]

    def from_guest(self, device=f"-d {CARD}"):
        with self.host(f"rt {HOST} --rt 5") as terminal:
            terminal.ready()
            self.wrap_around(self.member, device)

    def from_host(self):
        self.wrap_around(lambda arguments: self.host(arguments).wait(), HOST)

    def card_interrupts(self):
        """The card's MSI-X count. The line is there only while the card is open."""
        return sum(vfio_interrupts(self.guest.ok("cat /proc/interrupts").out, f"msix[0]({CARD})"))

    def check_the_package_installs(self):
        self.guest.ok("/usr/bin/dpkg --install /guest/mil1553.deb")
        self.guest.ok("systemd-sysusers --inline 'm member mil1553'")
        self.guest.ok("zcat /usr/share/man/man1/mil1553-send.1.gz | grep -q EXAMPLES")
        self.guest.ok("grep -q doctor /usr/share/bash-completion/completions/mil1553")
        self.member("demo").succeeds()

    def check_doctor_finds_the_card_unbound(self):
        expect(self.driver(CARD) == "", "the virtual card was bound without an opt-in")
        self.diagnosed(CARD, ["unbound"], f"mil1553 bind {CARD}")
        self.member(f"send -d {CARD} --rt 5 --sa 1 1111").fails("not bound", "mil1553 bind")

    def check_doctor_finds_the_module_missing(self):
        self.guest.ok("/usr/sbin/modprobe -r vfio-pci")
        self.diagnosed(CARD, ["module_missing", "unbound"], "modprobe vfio-pci")

    def check_bind_and_unbind(self):
        self.guest.ok(f"mil1553 bind {CARD}")
        self.diagnosed(CARD, [])
        self.node_is(CARD, "root:root 600")
        self.diagnosed(CARD, ["permission"], f"udev install --with {CARD}", "member")
        self.member(f"unbind {CARD}").fails("sudo")
        self.guest.ok(f"mil1553 unbind {CARD}")
        expect(self.driver(CARD) == "", "still bound")

    def check_bind_refuses_an_unknown_board(self):
        self.guest.run(f"mil1553 bind --force {UNRELATED}").fails("no board description", "1b36:0005")
        expect(self.driver(UNRELATED) == "", "bound all the same")
        self.diagnosed(UNRELATED, ["unknown_board"])

    def check_the_packaged_rules_claim_an_excalibur_id_unasked(self):
        folder = f"/sys/bus/pci/devices/{DISGUISED}"
        for name, number in ("vendor", "0x1405"), ("device", "0x4002"):
            self.guest.ok(f"echo {number} >/run/{name}; mount --bind /run/{name} {folder}/{name}")
        self.guest.ok(f"udevadm trigger --action=add {folder}")
        self.node_is(DISGUISED, "root:mil1553 660")
        self.member("monitor -d excalibur-mch-06.0/1 --interrupt poll").fails("excalibur-mch needs", "bytes in BAR")
        self.guest.ok(f"mil1553 unbind {DISGUISED}; umount {folder}/vendor {folder}/device")

    def check_the_rules_bind_the_card(self):
        own_name = f'ENV{{MIL1553_LINKS}}=="mil1553/{STABLE_NAME}", SYMLINK+="mil1553/bench"'
        self.guest.ok(f"echo '{own_name}' >/etc/udev/rules.d/72-bench.rules")
        self.guest.ok(f"mil1553 udev install --with {CARD}")
        expect((self.driver(CARD), self.driver(FOREIGN)) == ("vfio-pci", ""), "not just the card was bound")
        self.node_is(CARD, "root:mil1553 660")
        self.guest.ok(f"test -c /dev/mil1553/{STABLE_NAME}")
        self.diagnosed(CARD, [], user="member")
        card = next(row for row in self.member("list --json").succeeds().objects() if row["device"] == CARD)
        expect((card["name"], card["problem"]) == (STABLE_NAME, None), card)

    def check_an_unrelated_vfio_device_stays_roots(self):
        self.bind_by_hand(UNRELATED)
        self.node_is(UNRELATED, "root:root 600")

    def check_a_member_sends_and_receives_as_bc(self):
        self.from_guest(f"-d {STABLE_NAME}")

    def check_a_non_member_is_refused_with_advice(self):
        refusal = self.guest.run(f"mil1553 send -d {CARD} --rt 5 --sa 1 1111", "outsider")
        refusal.fails("no permission", "usermod -aG mil1553 outsider")

    def check_the_card_as_rt_on_msix(self):
        with self.member_starts(f"rt -d {CARD} --rt 5") as terminal:
            terminal.ready()
            before = self.card_interrupts()
            self.from_host()
            terminal.prints(1)
            expect(self.card_interrupts() > before, "no interrupt was counted")
            vectors = vfio_interrupts(self.guest.ok("cat /proc/interrupts").out, "msix")
            expect(len(vectors) == 2, f"{len(vectors)} of 2 vectors are enabled")
            expect("1111 2222" in terminal.stop().succeeds().out, "the terminal did not print its data")

    def check_the_card_as_monitor(self):
        with (
            self.host(f"rt {HOST} --rt 5") as terminal,
            self.member_starts(f"monitor -d {CARD} --json --count 2") as job,
        ):
            terminal.ready()
            job.ready()
            self.from_host()
            seen = [message["words"] for message in job.wait().succeeds().objects()]
            expect(seen == WRAP_AROUND, seen)

    def check_a_board_whose_ram_covers_the_msix_table_is_refused(self):
        self.guest.ok(f"echo '{OVER_MSIX_BOARD}' >/run/over.toml")
        self.diagnosed(f"{CARD} --board /run/over.toml", ["no_answer"], "[ram] over the MSI-X table, at 0x0 to 0x1f of BAR 1")

    def check_the_card_polled(self):
        with self.member_starts(f"rt -d {CARD} --rt 5 --interrupt poll") as terminal:
            terminal.ready()
            self.from_host()
            terminal.prints(1)
            expect("vfio" not in self.guest.ok("cat /proc/interrupts").out, "an interrupt is enabled")
            expect("1111 2222" in terminal.stop().succeeds().out, "the terminal did not print its data")
        self.member(f"rt -d {CARD} --rt 5 --interrupt intx").fails("no intx interrupt", "msix, poll")

    def check_sdbp_packets_arrive_unchanged(self):
        size = packet_octets(self.packets, PACKETS)
        with self.host(f"sdbp rt {HOST} --tm {self.packets}") as instrument:
            instrument.ready()
            with self.member_starts(f"sdbp bc -d {CARD} --tm-out /tmp/tm.bin") as cdms:
                self.guest.until(f"[ $(wc -c </tmp/tm.bin) -ge {size} -o -s {cdms.stem}.rc ]")
                interrupts = self.card_interrupts()
                cdms.stop().succeeds()
        received = int(self.guest.ok("wc -c </tmp/tm.bin").out)
        self.guest.ok(f"head -c {max(size, received)} /guest/packets.bin | cmp - /tmp/tm.bin")
        expect(interrupts >= PACKETS, f"only {interrupts} interrupts")
        return f"{received} octets of {self.packets.name} ({PACKETS} packets are {size}), {interrupts} MSI-X interrupts"

    def check_a_second_opener_is_told(self):
        with self.member_starts(f"monitor -d {CARD}") as first:
            first.ready()
            self.member(f"monitor -d {CARD}").fails(f"in use by process {first.pid}")
            self.guest.run(f"mil1553 unbind {CARD}").fails("in use")
            self.guest.ok(f"mil1553 unbind --force {CARD}")
            first.wait().fails("the card was removed")
        self.guest.ok(f"mil1553 bind {CARD}")

    def check_the_card_stops_however_its_program_ends(self):
        def silent():
            self.host(f"receive {HOST} --rt 5 --sa 30 --words 2").wait().fails("respon")

        with self.member_starts(f"rt -d {CARD} --rt 5") as terminal:
            terminal.ready().stop().succeeds()
        silent()
        with self.member_starts(f"rt -d {CARD} --rt 5") as terminal:
            killed = terminal.ready().stop("KILL")
            expect(killed.status == 128 + signal.SIGKILL, killed)
        # The holder answers this only after it has dealt with the death.
        self.member("list").succeeds()
        silent()

    def check_real_time_settings(self):
        self.member(f"monitor -d {CARD} --priority 10").fails("not permitted", "rtprio")
        self.member(f"monitor -d {CARD} --lock-memory").fails("not permitted", "memlock")
        with self.guest.start(f"mil1553 monitor -d {CARD} --priority 10 --cpu 0 --lock-memory") as monitor:
            monitor.ready()
            # The real-time priority and the policy, which is 1 for SCHED_FIFO.
            found = self.guest.ok(f"cut -d' ' -f40,41 /proc/{monitor.pid}/stat").out.split()
            expect(found == ["10", "1"], found)
            self.guest.ok(f"grep 'VmLck:.*[1-9]' /proc/{monitor.pid}/status")
            monitor.stop().succeeds()

    def check_hot_unplug_ends_a_monitor_and_leaves_its_recording(self):
        with self.member_starts(f"monitor -d {CARD} --record /tmp/unplug.c10") as monitor:
            monitor.ready()
            with self.host(f"rt {HOST} --rt 5") as terminal:
                terminal.ready()
                self.from_host()
            monitor.prints(2)
            self.guest.qmp("device_del", id="card")
            monitor.wait().fails("the card was removed")
        self.guest.await_event("DEVICE_DELETED")
        recorded = [
            message["words"] for message in self.member("dump --strict --json /tmp/unplug.c10").succeeds().objects()
        ]
        expect(recorded == WRAP_AROUND, recorded)
        self.diagnosed(CARD, ["no_such_device"])

    def check_the_card_works_after_plugging_in_again(self):
        address = {"type": "unix", "data": {"path": self.socket}}
        self.guest.qmp("chardev-remove", id="bus")
        self.guest.qmp("chardev-add", id="bus", backend={"type": "socket", "data": {"addr": address, "server": False}})
        self.guest.qmp("device_add", driver="ivshmem-doorbell", id="card", bus="riser", chardev="bus", ioeventfd=False)
        self.guest.until(f"[ -c /dev/mil1553/{STABLE_NAME} ]")
        self.node_is(CARD, "root:mil1553 660")
        self.from_guest("-d bench")

    def check_a_users_board_file_gets_rules(self):
        self.guest.ok(f"echo '{EDU_BOARD}' >/etc/mil1553/boards/edu.toml; mil1553 udev install")
        self.node_is(EDU, "root:mil1553 660")
        self.node_is(CARD, "root:mil1553 660")

    def edu(self, mode, path="/usr/bin"):
        """Both runs of the program raise 100 interrupts, with and without the board's acknowledge."""
        counts = vfio_interrupts(self.guest.ok(f"env PATH={path} /guest/edu {EDU} {mode}", "member").out, mode)
        expect(len(counts) == 2 and min(counts) >= 100, counts)
        return f"/proc/interrupts counted {counts}"

    def check_a_library_program_needs_no_mil1553_on_its_path(self):
        self.guest.ok("mil1553 holder end")
        counts = self.edu("intx", path="/nowhere")
        expect("vfio" not in self.guest.ok("cat /proc/interrupts").out, "the card is still open")
        return counts

    def check_intx_on_the_edu_device(self):
        return self.edu("intx")

    def check_msi_on_the_edu_device(self):
        return self.edu("msi")

    def check_polling_on_the_edu_device(self):
        expect(self.guest.ok(f"/guest/edu {EDU} poll", "member").out == "", "an interrupt is enabled")

    def check_an_idle_holder_ends_by_itself(self):
        expect(self.guest.run("pidof mil1553").out, "no holder lingers")
        until(lambda: not self.guest.run("pidof mil1553").out, "the holder to end")

    def check_bind_takes_a_card_from_another_driver_only_by_force(self):
        self.guest.ok(f"echo '{EDU_BOARD.replace('1234:11e8', '1b36:0002')}' >/run/serial.toml")
        card = f"--board /run/serial.toml {NEIGHBOUR}"
        self.diagnosed(NEIGHBOUR + " --board /run/serial.toml", ["other_driver"], "the driver serial")
        self.guest.run(f"mil1553 bind {card}").fails("--force")
        self.guest.ok(f"mil1553 bind --force {card}")
        expect(self.driver(NEIGHBOUR) == "vfio-pci", "not bound")
        self.guest.ok(f"mil1553 unbind {card}; echo {NEIGHBOUR} >/sys/bus/pci/drivers_probe")

    def check_doctor_finds_a_group_not_viable(self):
        self.guest.ok(f"mil1553 udev install --with {FOREIGN}")
        self.diagnosed(FOREIGN, ["group_not_viable"], f"{NEIGHBOUR} (driver serial)")
        self.member(f"monitor -d {FOREIGN}").fails("not viable", NEIGHBOUR)
        # After the cure the kernel opens it, and it turns out to be no card.
        self.guest.ok(f"echo {NEIGHBOUR} >/sys/bus/pci/devices/{NEIGHBOUR}/driver/unbind")
        self.diagnosed(FOREIGN, ["no_answer"], "not that of a virtual 1553 card")

    def check_a_node_that_also_opens_another_device_is_roots(self):
        self.node_is(FOREIGN, "root:mil1553 660")
        self.bind_by_hand(NEIGHBOUR)
        self.node_is(FOREIGN, "root:root 600")
        self.diagnosed(FOREIGN, ["permission"], NEIGHBOUR, "member")

    def check_the_standing_bus_serves_members_only(self):
        self.guest.ok("systemctl enable --now mil1553-bus@standing")
        self.guest.until("[ -S /run/mil1553/standing.sock ]")
        with self.guest.start("mil1553 rt -d mock:standing --rt 5") as terminal:
            terminal.ready()
            self.wrap_around(self.member, "-d mock:standing")
        self.guest.run("ls /run/mil1553/standing.sock", "outsider").fails("Permission denied")

    def check_the_package_purges(self):
        self.guest.ok("/usr/bin/dpkg --purge mil1553")
        left = self.guest.ok("find /etc/udev /etc/systemd /usr -name '*mil1553*'; pidof mil1553; true").out
        expect(left == "", left)


class NoRemapping(Boot):
    """The package and the opt-in are there at boot, but the IOMMU does not remap interrupts."""

    iommu = "intel-iommu,intremap=off"

    def check_the_rules_bind_the_card_at_boot(self):
        expect(self.driver(CARD) == "vfio-pci", "not bound")
        self.node_is(CARD, "root:mil1553 660")

    def check_doctor_finds_no_interrupt_remapping(self):
        self.diagnosed(CARD, ["no_interrupt_remapping"], "allow_unsafe_interrupts")
        self.guest.run(f"mil1553 monitor -d {CARD}").fails("does not remap interrupts")
        self.guest.ok("echo 1 >/sys/module/vfio_iommu_type1/parameters/allow_unsafe_interrupts")
        self.diagnosed(CARD, [])


class NoIommu(Boot):
    """The firmware offers an IOMMU, but the kernel does not use it."""

    kernel_arguments = "intel_iommu=off guest.installed"

    def check_doctor_finds_the_iommu_off(self):
        self.diagnosed(CARD, ["iommu_off", "unbound"], "add intel_iommu=on")
        override = self.guest.ok(f"cat /sys/bus/pci/devices/{CARD}/driver_override").out.strip()
        expect(override == "(null)", "the rules have reserved a card that they could not bind")
        self.guest.run(f"mil1553 bind {CARD}").fails("the IOMMU is off")
        self.guest.run(f"mil1553 monitor -d {CARD}").fails("the IOMMU is off")
