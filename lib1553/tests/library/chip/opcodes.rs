//! The chip as bus controller: all 16 opcodes, with blocks from 0x0100 and RT 5 on the bus.

use lib1553::driver::Chip;
use lib1553::mock::{Tap, VirtualBus};
use lib1553::{Bus, Message};

use crate::support::{NOTHING, Raw, inject, ms, traffic};

const END: [u16; 8] = [0; 8];
/// Transmit Status to RT 5, which answers, and to RT 9, which is not there.
const PRESENT: u16 = 0x2C02;
const ABSENT: u16 = 0x4C02;

/// A block whose data is at 0x1000.
const fn block(control: u16, command: u16, branch: u16, timer: u16) -> [u16; 8] {
    [control, command, 0, 0x1000, 0, 0, branch, timer]
}

/// Sends the broadcast FC0n, to show that it was reached.
const fn mark(n: u16) -> [u16; 8] {
    block(0x4200, 0xFC00 + n, 0, 0)
}

struct Bench {
    bus: VirtualBus,
    card: Raw,
    terminal: Raw,
    tap: Tap,
    control: u16,
}

impl Bench {
    fn new() -> Self {
        Self::with(Chip::Summit)
    }

    fn with(chip: Chip) -> Self {
        let bus = VirtualBus::new();
        let (card, terminal) = (Raw(bus.card_with(chip).unwrap()), Raw::terminal(&bus, 0x2D00, 0x1800));
        Self { card, terminal, tap: bus.tap().unwrap(), bus, control: 0x8012 }
    }

    fn start(&mut self, blocks: &[[u16; 8]]) {
        self.card.poke(0x0100, blocks.as_flattened());
        for (register, value) in [(0, 0), (3, 0xFFFF), (5, 0x0040), (8, 0x0100), (0, self.control)] {
            self.card.set(register, value);
        }
    }

    fn run(&mut self, blocks: &[[u16; 8]]) -> Vec<Message> {
        self.start(blocks);
        self.bus.run_for(ms(20));
        self.tap.by_ref().collect()
    }

    fn commands(&mut self, blocks: &[[u16; 8]]) -> Vec<u16> {
        self.run(blocks).iter().map(|message| message.words()[0]).collect()
    }

    /// Runs one block that either falls through to mark 1 or branches to mark 3.
    fn branching(&mut self, control: u16, command: u16) -> Vec<u16> {
        self.commands(&[block(control, command, 0x0118, 0), mark(1), END, mark(3), END])
    }
}

#[test]
fn opcode_0_ends_the_list() {
    for (chip, control) in [(Chip::Summit, 0x8012), (Chip::Core1553Brm, 0x0012)] {
        let mut bench = Bench::with(chip);
        assert_eq!(bench.commands(&[mark(1), END, mark(3)]), [0xFC01]);
        assert_eq!((bench.card.take_pending(), bench.card.peek(0x0040)), (0x0020, [0x0020, 0x0108]));
        assert_eq!((bench.card.get(0), bench.card.get(1) & 0x0008), (control, 0));
    }
}

#[test]
fn opcode_1_skips_its_message_and_waits_in_clocks_of_24_mhz() {
    let mut bench = Bench::new();
    let mut spacing = |clocks| {
        let messages = bench.run(&[mark(1), block(0x1200, PRESENT, 0, clocks), mark(3), END]);
        assert_eq!(messages.len(), 2);
        (messages[1].time - messages[0].time).as_nanos()
    };
    let least = spacing(0);
    assert!(least >= 22_000, "the gap is at least 4 us");
    assert_eq!([spacing(24) - least, spacing(24_000) - least, spacing(0xFFFF) - least], [1_000, 1_000_000, 2_730_625]);
}

#[test]
fn opcode_2_goes_to_the_branch_address_without_sending() {
    assert_eq!(Bench::new().branching(0x2200, PRESENT), [0xFC03]);
}

#[test]
fn opcode_3_goes_on_only_if_the_self_test_passes() {
    let mut bench = Bench::new();
    assert_eq!(bench.branching(0x3200, PRESENT), [0xFC01]);
    bench.card.take_pending();
    inject(&bench.bus, "bit");
    assert_eq!(bench.branching(0x3200, PRESENT), NOTHING);
    assert_eq!((bench.card.take_pending(), bench.card.get(6)), (0x1000, 0x1000));
}

#[test]
fn opcode_4_moves_bare_data_and_stores_the_status() {
    let mut bench = Bench::new();
    bench.card.poke(0x1000, &[0x1111, 0x2222]);
    let messages = bench.run(&[block(0x4200, 0x2822, 0, 0), [0x4000, 0x2C22, 0, 0x2000, 0, 0, 0, 0], END]);
    assert_eq!((messages[0].bus, messages[0].words()), (Bus::A, &[0x2822, 0x1111, 0x2222, 0x2800][..]));
    assert_eq!((messages[1].bus, messages[1].words()), (Bus::B, &[0x2C22, 0x2800, 0x1111, 0x2222][..]));
    assert_eq!((bench.card.peek(0x0104), bench.card.peek(0x010C)), ([0x2800, 0], [0x2800, 0]));
    assert_eq!((bench.card.peek(0x2000), bench.card.peek(0x0100)), ([0x1111, 0x2222, 0], [0x4200]));
}

#[test]
fn a_failed_message_sets_bit_0_and_is_logged() {
    let mut bench = Bench::new();
    assert_eq!(bench.branching(0x4280, ABSENT), [ABSENT, 0xFC01]);
    assert_eq!((bench.card.peek(0x0100), bench.card.peek(0x0040)), ([0x4281], [0x0800, 0x0100, 0x0020, 0x0110]));
}

#[test]
fn without_control_bit_4_a_message_to_address_31_needs_an_answer() {
    for (control, failed) in [(0x8012, 0), (0x8002, 1)] {
        let mut bench = Bench { control, ..Bench::new() };
        bench.run(&[mark(1), END]);
        assert_eq!(bench.card.peek(0x0100), [0x4200 | failed]);
    }
}

#[test]
fn the_time_out_is_14_or_30_us() {
    for (control, response_us, failed) in [(0x8002, 13, 0), (0x8002, 15, 1), (0x8202, 29, 0), (0x8202, 31, 1)] {
        let mut bench = Bench { control, ..Bench::new() };
        inject(&bench.bus, &format!("late-response ns={response_us}000"));
        bench.run(&[block(0x4200, PRESENT, 0, 0), END]);
        assert_eq!(bench.card.peek(0x0100), [0x4200 | failed], "{response_us} us");
    }
}

#[test]
fn rt_to_rt_stores_the_transmitters_status_first_and_the_data() {
    let mut bench = Bench::new();
    let mut source = Raw::terminal(&bench.bus, 0x3500, 0x1800);
    source.poke(2, &[0xD001, 0xD002]);
    let messages = bench.run(&[[0x4300, 0x2822, 0x3442, 0x1000, 0, 0, 0, 0], END]);
    assert_eq!(messages[0].words(), [0x2822, 0x3442, 0x3000, 0xD001, 0xD002, 0x2800]);
    assert_eq!((bench.card.peek(0x0104), bench.card.peek(0x1000)), ([0x3000, 0x2800], [0xD001, 0xD002]));
}

#[test]
fn an_inconsistent_rt_to_rt_pair_stops_the_list() {
    let mut bench = Bench::new();
    assert_eq!(bench.commands(&[[0x4300, 0x2822, 0x3443, 0x1000, 0, 0, 0, 0], mark(1), END]), NOTHING);
    assert_eq!(bench.card.peek(0x0040), [0x0010, 0x0100]);
}

#[test]
fn opcode_5_sends_and_branches() {
    assert_eq!(Bench::new().branching(0x5200, PRESENT), [PRESENT, 0xFC03]);
}

#[test]
fn opcode_6_branches_on_each_condition_and_on_no_other() {
    let mut bench = Bench::new();
    bench.terminal.set(18, 0x0004);
    let causes = [(0x80, ABSENT, 0), (0x40, 0x2C41, 0), (0x20, 0x2C21, 0x0008), (0x10, 0x2C21, 0x0001)];
    for (condition, command, flags) in
        [causes, [(0x08, 0x2C21, 0x0004), (0x04, 0x2C21, 0x0200), (0x02, 0x2C21, 0x0100), (0x20, 0x2821, 0x0008)]]
            .concat()
    {
        bench.terminal.set(9, flags);
        assert_eq!(bench.branching(0x6200 | condition, command), [command, 0xFC03]);
        assert_eq!(bench.branching(0x62FE, command), [command, 0xFC03]);
        assert_eq!(bench.branching(0x62FE ^ condition, command), [command, 0xFC01]);
    }
}

#[test]
fn opcode_7_retries_1_2_3_or_4_times() {
    for (control, tries) in [(0x7680, 2), (0x7A80, 3), (0x7E80, 4), (0x7280, 5)] {
        let mut bench = Bench::new();
        assert_eq!(bench.branching(control, ABSENT), [vec![ABSENT; tries], vec![0xFC01]].concat());
        assert_eq!(bench.card.peek(0x0040), [0x0804, 0x0100]);
        assert_eq!(bench.branching(control, PRESENT), [PRESENT, 0xFC01]);
    }
}

#[test]
fn retries_alternate_the_bus_if_control_bit_2_is_set() {
    for (control, buses) in [(0x8002, [Bus::B; 3]), (0x8006, [Bus::B, Bus::A, Bus::B])] {
        let messages = Bench { control, ..Bench::new() }.run(&[block(0x7880, ABSENT, 0, 0), END]);
        assert_eq!(messages.iter().map(|message| message.bus).collect::<Vec<_>>(), buses);
    }
}

#[test]
fn opcode_8_branches_either_way_and_9_only_if_every_try_fails() {
    for (control, after_success) in [(0x8680, 0xFC03), (0x9680, 0xFC01)] {
        let mut bench = Bench::new();
        assert_eq!(bench.branching(control, PRESENT), [PRESENT, after_success]);
        inject(&bench.bus, "no-response times=1");
        assert_eq!(bench.branching(control, PRESENT), [PRESENT, PRESENT, after_success]);
        assert_eq!(bench.card.take_pending() & 0x0004, 0);
        assert_eq!(bench.branching(control, ABSENT), [ABSENT, ABSENT, 0xFC03]);
    }
}

#[test]
fn opcode_a_interrupts_and_goes_on() {
    let mut bench = Bench::new();
    assert_eq!(bench.branching(0xA200, PRESENT), [0xFC01]);
    assert_eq!(bench.card.peek(0x0040), [0x0002, 0x0100]);
}

#[test]
fn opcodes_b_and_c_call_and_return() {
    let (call, back) = (block(0xB200, PRESENT, 0x0120, 0), block(0xC200, PRESENT, 0, 0));
    assert_eq!(Bench::new().commands(&[call, mark(1), call, END, mark(3), back]), [0xFC03, 0xFC01, 0xFC03]);
}

#[test]
fn opcode_d_is_illegal() {
    let mut bench = Bench::new();
    assert_eq!(bench.branching(0xD200, PRESENT), NOTHING);
    assert_eq!(bench.card.peek(0x0040), [0x0008, 0x0100]);
}

#[test]
fn opcode_e_times_frames_in_ticks_of_64_us_without_drift() {
    let mut bench = Bench::new();
    bench.start(&[block(0xE000, 0, 0, 10), mark(1), block(0x2000, 0, 0x0100, 0)]);
    bench.bus.run_for(ms(640));
    let times: Vec<_> = bench.tap.by_ref().map(|message| message.time.as_nanos()).collect();
    assert_eq!(times, (0..1000).map(|frame| frame * 640_000).collect::<Vec<_>>());
    bench.bus.run_for(crate::support::us(200));
    bench.card.set(7, 99);
    assert_eq!(bench.card.get(7), 7, "it counts down, and the host cannot load it");
}

#[test]
fn opcode_f_returns_to_the_block_after_the_last_branch() {
    let blocks = [block(0x5200, PRESENT, 0x0118, 0), mark(1), END, mark(3), block(0xF200, PRESENT, 0, 0)];
    assert_eq!(Bench::new().commands(&blocks), [PRESENT, 0xFC03, 0xFC01]);
}

#[test]
fn a_list_that_loops_without_sending_lets_time_pass_and_can_be_stopped() {
    let mut bench = Bench::new();
    bench.run(&[block(0x2000, 0, 0x0100, 0)]);
    assert_eq!(bench.card.get(1) & 0x0008, 0x0008);
    bench.card.set(0, 0);
    assert_eq!((bench.card.get(1) & 0x0008, traffic(&mut bench.tap).len()), (0, 0));
}
