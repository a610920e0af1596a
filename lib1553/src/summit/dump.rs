//! A chip's state in words, for the trace of a card that has done something impossible.

use std::fmt::Write;

use mil1553_driver::{Card, register_name};

use super::registers::{self, Control, Interrupts, Operational};
use super::tables::{Block, DescriptorId, Info, Opcode, Serves, block, descriptor, log};
use crate::{Command, Error};

/// How many blocks are shown on either side of the one that matters.
const BLOCKS_AROUND: u16 = 8;

/// The error for an impossible state. If the card is traced, the trace gets a dump.
#[cold]
pub(crate) fn corrupt(card: &mut dyn Card, what: &'static str, value: u16) -> Error {
    card.annotate(&mut |card| {
        let mut text = format!("impossible state: {what} is {value:04X}\n");
        if let Err(error) = dump(card, value, &mut text) {
            text += &format!("the dump ends here: {error}");
        }
        text
    });
    Error::Corrupt { what, value }
}

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn dump(card: &mut dyn Card, culprit: u16, text: &mut String) -> Outcome {
    let mut values = [0; registers::COUNT];
    for (index, value) in (0..).zip(&mut values) {
        *value = card.read_register(index)?;
        writeln!(text, "register {}({index}) {value:04X}{}", register_name(index), decode_register(index, *value))?;
    }
    let value = |index: u8| values[usize::from(index)];
    dump_log(card, value(registers::LOG_POINTER), text)?;
    let mode = Operational::from_bits_retain(value(registers::STATUS));
    if mode.contains(Operational::TERMINAL) {
        dump_descriptors(card, value(registers::POINTER), text)?;
    }
    if mode.contains(Operational::MONITOR) {
        // The registers do not tell the ring's size, so they do not tell where the chip is either.
        dump_blocks(card, value(registers::MONITOR_BLOCKS).saturating_add(BLOCKS_AROUND * block::WORDS), true, text)?;
    }
    if !mode.intersects(Operational::TERMINAL | Operational::MONITOR) {
        dump_blocks(card, value(registers::POINTER), false, text)?;
        if culprit != value(registers::POINTER) {
            dump_blocks(card, culprit, false, text)?;
        }
    }
    Ok(())
}

fn names<B: bitflags::Flags>(flags: &B) -> String {
    let names = flags.iter_names().map(|(name, _)| format!(" {}", name.to_lowercase().replace('_', "-")));
    names.collect()
}

fn decode_register(index: u8, value: u16) -> String {
    match index {
        registers::CONTROL => names(&Control::from_bits_retain(value)),
        registers::STATUS => {
            let status = Operational::from_bits_retain(value);
            format!(" address {}{}", status.address().get(), names(&status))
        }
        registers::CURRENT_COMMAND => format!(" {}", Command::from_bits(value)),
        registers::INTERRUPT_MASK | registers::PENDING => names(&Interrupts::from_bits_retain(value)),
        registers::BIT_WORD => {
            names(&Interrupts::from_bits_retain(value & !registers::HOST_BIT_BITS).intersection(Interrupts::HARDWARE))
        }
        _ => String::new(),
    }
}

/// None outside the card's RAM, where a broken pointer may well lead.
fn read<const N: usize>(card: &mut dyn Card, address: u16) -> Option<[u16; N]> {
    let mut words = [0; N];
    card.read_ram(address, &mut words).ok().map(|()| words)
}

fn dump_log(card: &mut dyn Card, pointer: u16, text: &mut String) -> Outcome {
    let base = pointer - pointer % log::WORDS;
    let next = (pointer - base) / log::ENTRY_WORDS * log::ENTRY_WORDS;
    for age in 0..log::ENTRIES as u16 {
        let entry = base + (next + age * log::ENTRY_WORDS) % log::WORDS;
        match read(card, entry) {
            None | Some([0, _]) => {}
            Some([u16::MAX, address]) => writeln!(text, "log {entry:04X}: at {address:04X}, read by the host")?,
            Some([events, address]) => {
                writeln!(text, "log {entry:04X}: at {address:04X},{}", names(&Interrupts::from_bits_retain(events)))?;
            }
        }
    }
    Ok(())
}

fn dump_descriptors(card: &mut dyn Card, table: u16, text: &mut String) -> Outcome {
    for id in DescriptorId::all() {
        let serves = match id.serves() {
            Serves::Data(subaddress) => format!("SA {subaddress}"),
            Serves::Mode(code) => format!("mode code {}", code.get()),
            Serves::Nothing => continue,
        };
        let address = id.address(table);
        if let Some(words) = read::<{ descriptor::WORDS as usize }>(card, address) {
            writeln!(text, "descriptor {address:04X}: {} {serves}, {words:04X?}", id.direction())?;
        }
    }
    Ok(())
}

fn dump_blocks(card: &mut dyn Card, middle: u16, of_monitor: bool, text: &mut String) -> Outcome {
    let before = BLOCKS_AROUND.min(middle / block::WORDS) * block::WORDS;
    for address in (middle - before..=middle.saturating_add(BLOCKS_AROUND * block::WORDS)).step_by(block::WORDS.into())
    {
        let Some(words) = read(card, address) else { continue };
        let (block, control) = (Block(words), words[usize::from(block::CONTROL)]);
        let command = Command::from_bits(block.get(block::COMMAND_1));
        let meaning = match Opcode::of(control) {
            _ if of_monitor && control == 0 => "empty".into(),
            _ if of_monitor => format!("{command},{}", names(&Info::from_bits_retain(control))),
            opcode @ (Opcode::GoTo | Opcode::Call) => format!("{opcode:?} {:04X}", block.get(block::BRANCH)),
            opcode @ (Opcode::Skip | Opcode::LoadTimer) => format!("{opcode:?} {}", block.get(block::TIMER)),
            opcode if opcode.sends() => format!("{opcode:?} {command}"),
            opcode => format!("{opcode:?}"),
        };
        writeln!(text, "block {address:04X}: {words:04X?} {meaning}")?;
    }
    Ok(())
}
