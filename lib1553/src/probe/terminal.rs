//! The chip as a remote terminal, to which the partner sends.

use mil1553_driver::Variant;

use super::chip::{BLANK, Chip, SENT};
use super::rig::Rig;
use super::{Check, Checked, Stop, either, expect, holds_unless, monitor};
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::summit::tables::descriptor::{self, HEADER_WORDS, INDEX_SHIFT};
use crate::summit::tables::{DATA_WORDS, DescriptorControl, Info};
use crate::{Command, Destination, Direction, Error, ModeCode, Status, StatusFlags, Subaddress, WordCount};

pub(super) const CHECKS: &[Check] = &[
    ("status-shows-message", &[], |rig| {
        start_plain(rig, short(rig))?;
        rig.expect_in_message("terminal")?;
        rig.start_monitor(Interrupts::empty())?;
        rig.expect_in_message("monitor")
    }),
    ("tag-marks-start", &[Variant::TagAtMessageEnd], tag_place),
    ("sync-loads-tag", &[Variant::SyncKeepsTag], synchronize),
    ("broadcast-is-an-access", &[Variant::BroadcastNeedsOwnEnable], |rig| {
        receive_broadcast(rig)?;
        holds_unless(rig.subject.logged(Interrupts::SUBADDRESS)?.is_none(), Variant::BroadcastNeedsOwnEnable)
    }),
    ("header-marks-broadcast", &[], |rig| {
        expect("the broadcast bit", receive_broadcast(rig)? & Info::BROADCAST.bits(), Info::BROADCAST.bits())
    }),
    ("side-bit-names-next-buffer", &[Variant::PingPongBitInverted], ping_pong),
    ("last-message-moves-pointer", &[Variant::IndexStaysOnLast], indexed),
    ("ring-wraps-at-bottom", &[Variant::RingWrapsPastBottom], ring_bottom),
    ("top-read-at-end", &[Variant::TopReadAtStart], ring_top),
    ("split-rings-restart-together", &[], split_rings),
    ("data-stored-as-it-comes", &[Variant::DataStoredAtEnd], |rig| {
        holds_unless(rig.half_way(start_plain, Chip::word)? == BLANK, Variant::DataStoredAtEnd)
    }),
    ("header-stored-at-end", &[Variant::TagStoredFirst], |rig| {
        let [info, tag] = rig.half_way(start_plain, |chip, data| chip.device.read_words(data - HEADER_WORDS))?;
        expect("the information word of a message under way", info, BLANK)?;
        holds_unless(tag != BLANK, Variant::TagStoredFirst)
    }),
    ("broken-message-marked", &[], broken_message),
    ("busy-stores-nothing", &[Variant::BusyTerminalReceives], busy),
    ("illegal-stores-no-data", &[Variant::IllegalDataStored], illegal),
    ("chip-answers-modes-18-and-19", &[], own_mode_codes),
];

/// The length in RAM of a message with one data word.
const SHORT_MESSAGE: u16 = HEADER_WORDS + 1;

fn short(rig: &Rig) -> Command {
    rig.receive(Subaddress::MIN, 1)
}

/// Starts the terminal, with `words` as the descriptor of `command`. Gives the descriptor's address.
fn start(rig: &mut Rig, control: Control, command: Command, words: [u16; 4]) -> Checked<u16> {
    rig.prepare_terminal(Operational::empty(), control, Interrupts::empty())?;
    let address = rig.subject.descriptor(command);
    rig.subject.device.write(address, &words)?;
    rig.subject.device.start()?;
    Ok(address)
}

/// The same with the first buffer for every message. Gives the address of its data.
fn start_plain(rig: &mut Rig, command: Command) -> Checked<u16> {
    let [buffer, _] = rig.subject.buffers;
    start(rig, Control::empty(), command, [0, buffer, buffer, buffer])?;
    Ok(buffer + HEADER_WORDS)
}

/// A long message and a short one are 10 ticks apart at their starts, and 1 at their ends.
fn tag_place(rig: &mut Rig) -> Checked {
    const HALF_WAY_TICKS: u16 = 6;
    let commands = [rig.receive(Subaddress::MIN, DATA_WORDS), rig.receive(Subaddress::MAX, 1)];
    let [first, second] = rig.subject.buffers;
    start_plain(rig, commands[0])?;
    rig.subject.device.write(rig.subject.descriptor(commands[1]), &[0, second, second, second])?;
    rig.send(&commands)?;
    let in_terminal = [rig.subject.word(first + 1)?, rig.subject.word(second + 1)?];
    let in_monitor = monitor::tags(rig, commands)?;
    match [in_terminal, in_monitor].map(|[first, second]| second.wrapping_sub(first) < HALF_WAY_TICKS) {
        [terminal, monitor] if terminal == monitor => holds_unless(terminal, Variant::TagAtMessageEnd),
        _ => Err(Stop::Unexpected("the terminal and the monitor tag different ends of a message".into())),
    }
}

fn synchronize(rig: &mut Rig) -> Checked {
    const PRESET: u16 = 0xA000;
    /// Half a second, for the host to get round to reading the tag.
    const LEEWAY_TICKS: u16 = 0x2000;
    let mut kept = Vec::new();
    for (code, loaded) in [(ModeCode::SYNCHRONIZE, 0), (ModeCode::RESET, 0), (ModeCode::SYNCHRONIZE_WITH_DATA, SENT)] {
        start_plain(rig, rig.mode(code))?;
        rig.subject.device.set_register(registers::TIMER, PRESET)?;
        rig.send(&[rig.mode(code)])?;
        let tag = rig.subject.device.register(registers::TIMER)?;
        match [PRESET, loaded].map(|from| tag.wrapping_sub(from) < LEEWAY_TICKS) {
            [false, false] => return Err(Stop::Unexpected(format!("mode code {} leaves tag {tag:04X}", code.get()))),
            [is_kept, _] => kept.push(is_kept),
        }
    }
    holds_unless(kept.contains(&true), Variant::SyncKeepsTag)
}

/// Gives the message's information word.
fn receive_broadcast(rig: &mut Rig) -> Checked<u16> {
    rig.prepare_terminal(Operational::empty(), Control::empty(), Interrupts::SUBADDRESS)?;
    rig.may_broadcast()?;
    let command = Command::data(Destination::Broadcast, Direction::Receive, Subaddress::MIN, WordCount::MIN);
    let [buffer, _] = rig.subject.buffers;
    let words = [DescriptorControl::INTERRUPT_ON_ACCESS.bits(), buffer, buffer, buffer];
    rig.subject.device.write(rig.subject.descriptor(command), &words)?;
    rig.subject.device.start()?;
    rig.send(&[command])?;
    expect("a broadcast's data", rig.subject.word(buffer + HEADER_WORDS)?, SENT)?;
    Ok(rig.subject.word(buffer)?)
}

fn ping_pong(rig: &mut Rig) -> Checked {
    let [a, b] = rig.subject.buffers;
    start(rig, Control::PING_PONG, short(rig), [DescriptorControl::SIDE_A.bits(), a, b, a])?;
    rig.send(&[short(rig)])?;
    let went_to_b = rig.subject.word(a + HEADER_WORDS)? == BLANK;
    rig.send(&[short(rig)])?;
    expect("the data in buffer A", rig.subject.word(a + HEADER_WORDS)?, SENT)?;
    expect("the data in buffer B", rig.subject.word(b + HEADER_WORDS)?, SENT)?;
    holds_unless(went_to_b, Variant::PingPongBitInverted)
}

fn indexed(rig: &mut Rig) -> Checked {
    let [buffer, _] = rig.subject.buffers;
    let address = start(rig, Control::empty(), short(rig), [1 << INDEX_SHIFT, buffer, buffer, buffer])?;
    rig.send(&[short(rig)])?;
    expect("the data", rig.subject.word(buffer + HEADER_WORDS)?, SENT)?;
    let pointer = rig.subject.word(address + descriptor::POINTER_A)?;
    either("the pointer", pointer, buffer + SHORT_MESSAGE, buffer, Variant::IndexStaysOnLast)
}

fn ring_bottom(rig: &mut Rig) -> Checked {
    let [current, top] = rig.subject.buffers;
    let bottom = current + SHORT_MESSAGE;
    let address = start(rig, Control::CIRCULAR, short(rig), [0, top, current, bottom])?;
    rig.send(&[short(rig)])?;
    either("the pointer", rig.subject.word(address + descriptor::CURRENT)?, top, bottom, Variant::RingWrapsPastBottom)
}

fn ring_top(rig: &mut Rig) -> Checked {
    let ([current, new_top], address) = (rig.subject.buffers, rig.subject.descriptor(short(rig)));
    let old_top = new_top + DATA_WORDS;
    let prepare = |rig: &mut Rig, command| {
        start(rig, Control::CIRCULAR, command, [0, old_top, current, current + 1])?;
        Ok(current + HEADER_WORDS)
    };
    rig.half_way(prepare, |chip, _| chip.device.write(address + descriptor::TOP, &[new_top]))?;
    either("the pointer", rig.subject.word(address + descriptor::CURRENT)?, new_top, old_top, Variant::TopReadAtStart)
}

fn split_rings(rig: &mut Rig) -> Checked {
    const TWO_HEADERS: u16 = (2 * HEADER_WORDS - 1) << INDEX_SHIFT;
    let [data, headers] = rig.subject.buffers;
    let address = start(rig, Control::CIRCULAR | Control::SPLIT_RINGS, short(rig), [TWO_HEADERS, data, data, headers])?;
    for (next_data, next_header) in [(data + 1, headers + HEADER_WORDS), (data, headers)] {
        rig.send(&[short(rig)])?;
        expect("the data pointer", rig.subject.word(address + descriptor::CURRENT)?, next_data)?;
        expect("the header pointer", rig.subject.word(address + descriptor::HEADER_POINTER)?, next_header)?;
    }
    Ok(())
}

fn broken_message(rig: &mut Rig) -> Checked {
    let ([buffer, bottom], address) = (rig.subject.buffers, rig.subject.descriptor(short(rig)));
    rig.break_off(|rig, _| {
        rig.prepare_terminal(Operational::empty(), Control::CIRCULAR, Interrupts::MESSAGE_ERROR)?;
        rig.subject.device.write(address, &[0, buffer, buffer, bottom])?;
        rig.subject.device.start()?;
        Ok(buffer + HEADER_WORDS)
    })?;
    let info = rig.subject.word(buffer)?;
    if info == BLANK || info & Info::ERROR.bits() == 0 {
        return Err(Stop::Unexpected(format!("a message that broke off has the information word {info:04X}")));
    }
    expect("the pointer", rig.subject.word(address + descriptor::CURRENT)?, buffer)?;
    expect("the logged descriptor", rig.subject.logged(Interrupts::MESSAGE_ERROR)?.unwrap_or(BLANK), address)
}

/// Whether the terminal stores the data of a message that `refuse` makes it answer with `flag`.
fn stores_refused_data(
    rig: &mut Rig,
    flag: StatusFlags,
    refuse: impl Fn(&mut Chip, Command) -> Result<(), Error>,
) -> Checked<bool> {
    let command = short(rig);
    let data = start_plain(rig, command)?;
    refuse(&mut rig.subject, command)?;
    rig.send(&[command])?;
    let status = rig.partner()?.status(0)?.unwrap_or(BLANK);
    expect("the status word", status, Status::new(rig.address, flag).bits())?;
    Ok(rig.subject.word(data)? != BLANK)
}

fn busy(rig: &mut Rig) -> Checked {
    let refuse = |chip: &mut Chip, _| chip.device.set_register(registers::STATUS_BITS, StatusFlags::BUSY.bits());
    holds_unless(stores_refused_data(rig, StatusFlags::BUSY, refuse)?, Variant::BusyTerminalReceives)
}

fn illegal(rig: &mut Rig) -> Checked {
    let refuse = |chip: &mut Chip, command| {
        let (register, bit) = registers::illegalization_bit(command);
        chip.device.set_register(registers::ILLEGALIZATION + register as u8, bit)
    };
    holds_unless(stores_refused_data(rig, StatusFlags::MESSAGE_ERROR, refuse)?, Variant::IllegalDataStored)
}

fn own_mode_codes(rig: &mut Rig) -> Checked {
    const BIT_WORD: u16 = 0x0155;
    start_plain(rig, short(rig))?;
    rig.subject.device.set_register(registers::BIT_WORD, BIT_WORD)?;
    rig.send(&[short(rig), rig.mode(ModeCode::TRANSMIT_LAST_COMMAND)])?;
    expect("the last command", rig.partner()?.received()?, short(rig).bits())?;
    rig.send(&[rig.mode(ModeCode::TRANSMIT_BIT_WORD)])?;
    expect("the BIT word", rig.partner()?.received()?, BIT_WORD)
}
