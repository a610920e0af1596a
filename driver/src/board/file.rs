//! The TOML form of a board description, and its checks.

use std::time::Duration;

use serde::Deserialize;

use super::layout::Layout;
use super::places::{Acknowledge, Place, Probe, Setting, Window};
use super::wiring::Wiring;
use super::{Board, Interface, PciId};
use crate::access::{BARS, Location, Span, Width};
use crate::registers::{CLOCK_BITS, ENHANCED_FEATURES};
use crate::{Behaviour, Chip, InterruptMode, Variants};

const VERSION: u32 = 1;
const MAX_CHANNELS: u8 = 16;
const MAX_NAME_LENGTH: usize = 40;
const MESSAGE_GAPS_US: std::ops::RangeInclusive<u32> = 4..=1_000;
const MAX_BLOCK_TIME_NS: u32 = 5_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    name: String,
    #[serde(default)]
    description: String,
    pci_ids: Vec<String>,
    #[serde(default)]
    opt_in: bool,
    interface: Option<String>,
    chip: Option<String>,
    clock_mhz: Option<u8>,
    message_gap_us: Option<u32>,
    block_time_ns: Option<u32>,
    #[serde(default)]
    variants: Vec<String>,
    channels: Option<u8>,
    byte_order: Option<String>,
    registers: Option<Table>,
    ram: Option<Table>,
    reset: Option<Table>,
    #[serde(default)]
    setup: Vec<Table>,
    present: Option<Table>,
    #[serde(default)]
    interrupt: Interrupt,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Interrupt {
    mode: Option<String>,
    status: Option<Table>,
    acknowledge: Option<Table>,
}

/// Any table that names a place in a BAR. [`Table::location`] refuses the keys that do not apply.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    bar: u8,
    #[serde(default)]
    offset: u32,
    width: Option<u8>,
    channel_stride: Option<u32>,
    stride: Option<u32>,
    first_word: Option<u16>,
    last_word: Option<u16>,
    mask: Option<u32>,
    value: Option<u32>,
}

pub(super) fn parse(text: &str) -> Result<Board, String> {
    let file: File = mil1553_text::parse_toml(text, VERSION).map_err(|error| error.to_string())?;

    // The name goes into udev rules and device paths.
    let name = file.name.trim().to_ascii_lowercase().replace([' ', '_'], "-");
    let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if !plain || name.len() > MAX_NAME_LENGTH || !name.starts_with(|first: char| first.is_ascii_alphabetic()) {
        return Err(format!(
            "name: expected up to {MAX_NAME_LENGTH} letters, digits, spaces and hyphens, with a letter first"
        ));
    }
    let pci_ids: Vec<PciId> = file
        .pci_ids
        .iter()
        .map(|id| id.parse().map_err(|error| format!("pci_ids: {error}")))
        .collect::<Result<_, _>>()?;
    if pci_ids.is_empty() {
        return Err("pci_ids: at least one is needed".into());
    }
    let channels = file.channels.unwrap_or(1);
    if !(1..=MAX_CHANNELS).contains(&channels) {
        return Err(format!("channels: expected 1 to {MAX_CHANNELS}, not {channels}"));
    }
    let interrupt = file.interrupt.mode.as_deref().map_or(Ok(InterruptMode::Auto), str::parse);
    let interrupt = interrupt.map_err(|error| format!("interrupt.mode: {error}"))?;
    let interface = if keyword("interface", file.interface.as_deref(), [("direct", false), ("mailbox", true)])? {
        file.check_mailbox()?;
        Interface::Mailbox
    } else {
        Interface::Direct(Box::new(file.layout(channels)?))
    };
    Ok(Board { name, description: file.description, pci_ids, channels, opt_in: file.opt_in, interrupt, interface })
}

/// The meaning of `text` in any letter case; without it, the first choice.
fn keyword<T: Copy>(key: &str, text: Option<&str>, choices: [(&str, T); 2]) -> Result<T, String> {
    let Some(text) = text else { return Ok(choices[0].1) };
    let found = choices.iter().find(|(word, _)| mil1553_text::typed::spells(text, word));
    found
        .map(|choice| choice.1)
        .ok_or_else(|| format!("{key}: expected {} or {}, not {text:?}", choices[0].0, choices[1].0))
}

impl File {
    fn check_mailbox(&self) -> Result<(), String> {
        let Interrupt { status, acknowledge, .. } = &self.interrupt;
        let tables = [&self.registers, &self.ram, &self.reset, &self.present, status, acknowledge];
        if tables.iter().any(|table| table.is_some())
            || !self.setup.is_empty()
            || self.chip.is_some()
            || self.behaviour()? != Behaviour::default()
            || self.byte_order.is_some()
            || self.channels.is_some_and(|channels| channels != 1)
        {
            return Err("interface: a mailbox board has one channel, and its bus sets the chip and the layout".into());
        }
        Ok(())
    }

    fn behaviour(&self) -> Result<Behaviour, String> {
        let variants: Result<Variants, _> = self.variants.iter().map(|name| name.parse()).collect();
        let mut behaviour = Behaviour::of(variants.map_err(|error| format!("variants: {error}"))?);
        if let Some(clock) = self.clock_mhz {
            if !Behaviour::CLOCKS_MHZ.contains(&clock) {
                return Err(format!("clock_mhz: expected 12, 16, 20 or 24, not {clock}"));
            }
            behaviour.clock_mhz = clock;
        }
        if let Some(gap) = self.message_gap_us {
            if !MESSAGE_GAPS_US.contains(&gap) {
                let (least, most) = MESSAGE_GAPS_US.into_inner();
                return Err(format!("message_gap_us: expected {least} to {most}, not {gap}"));
            }
            behaviour.message_gap = Duration::from_micros(gap.into());
        }
        if let Some(time) = self.block_time_ns {
            if time > MAX_BLOCK_TIME_NS {
                return Err(format!("block_time_ns: expected at most {MAX_BLOCK_TIME_NS}, not {time}"));
            }
            behaviour.block_time = Duration::from_nanos(time.into());
        }
        Ok(behaviour)
    }

    /// A Core1553BRM has to be told its clock. A description that does so in a `[[setup]]` has thereby named it.
    fn select_clock(&self, layout: &mut Layout) -> Result<(), String> {
        if layout.chip != Chip::Core1553Brm {
            return Ok(());
        }
        let registers = layout.wiring.registers;
        let place = Place { first: registers.word(0, ENHANCED_FEATURES.into()), ..registers.start };
        let stated = layout.behaviour.clock_mhz;
        let Some(setting) = layout.setup.iter().rfind(|setting| setting.place.first == place.first) else {
            // Without the key, the register is left as the core's design has it.
            if self.clock_mhz.is_some() {
                let code = Behaviour::CLOCKS_MHZ.iter().take_while(|&&clock| clock != stated).count();
                layout.setup.push(Setting { place, value: code as u32 });
            }
            return Ok(());
        };
        let selected = Behaviour::CLOCKS_MHZ[(setting.value & CLOCK_BITS) as usize];
        if self.clock_mhz.is_some_and(|clock| clock != selected) {
            return Err(format!("clock_mhz: is {stated}, but a [[setup]] selects {selected} MHz in register 32"));
        }
        layout.behaviour.clock_mhz = selected;
        Ok(())
    }

    fn layout(&self, channels: u8) -> Result<Layout, String> {
        let chip = self.chip.as_deref().ok_or("chip is missing: summit or core1553brm")?;
        let registers = self.registers.as_ref().ok_or("[registers] is missing")?;
        let ram = self.ram.as_ref().ok_or("[ram] is missing")?;
        let ram_words = ram.first_word.unwrap_or(0)..=ram.last_word.unwrap_or(u16::MAX);
        if ram_words.is_empty() {
            return Err("ram: first_word is above last_word".into());
        }
        let mut layout = Layout {
            behaviour: self.behaviour()?,
            chip: keyword("chip", Some(chip), [("summit", Chip::Summit), ("core1553brm", Chip::Core1553Brm)])?,
            wiring: Wiring {
                channels,
                big_endian: keyword("byte_order", self.byte_order.as_deref(), [("little", false), ("big", true)])?,
                registers: registers.window("registers", &["channel_stride", "stride"])?,
                present: self.present.as_ref().map(|table| table.probe("present")).transpose()?,
                acknowledge: self.interrupt.acknowledge()?,
            },
            ram: ram.window("ram", &["channel_stride", "stride", "first_word", "last_word"])?,
            ram_words,
            reset: self.reset.as_ref().map(|table| table.setting("reset")).transpose()?,
            setup: self.setup.iter().map(|table| table.setting("setup")).collect::<Result<_, _>>()?,
        };
        if channels > 1 && layout.reset.is_some_and(|reset| reset.place.channel_stride == 0) {
            return Err("reset: without a channel_stride, opening one channel would reset the others".into());
        }
        self.select_clock(&mut layout)?;
        check_overlaps(&layout, channels)?;
        check_controls(&layout, channels)?;
        Ok(layout)
    }
}

/// A forgotten `channel_stride` or `first_word` would have tables overwrite live registers.
fn check_overlaps(layout: &Layout, channels: u8) -> Result<(), String> {
    let mut spans: Vec<(String, Span)> = Vec::new();
    for channel in 0..channels {
        for (what, span) in [("registers", layout.register_span(channel)), ("RAM", layout.ram_span(channel))] {
            let what = format!("the {what} of channel {channel}");
            if let Some((other, _)) = spans.iter().find(|(_, earlier)| earlier.overlaps(span)) {
                return Err(format!("{what} and {other} overlap; check offset, channel_stride and first_word"));
            }
            spans.push((what, span));
        }
    }
    Ok(())
}

/// A forgotten `last_word` would have tables overwrite the reset register or the like.
fn check_controls(layout: &Layout, channels: u8) -> Result<(), String> {
    for channel in 0..channels {
        let mut controls = (0..channels).flat_map(|owner| layout.controls(owner));
        if let Some((name, _)) = controls.find(|(_, at)| at.span().overlaps(layout.ram_span(channel))) {
            return Err(format!(
                "{name}: lies in the RAM of channel {channel}; check offset, first_word and last_word"
            ));
        }
    }
    Ok(())
}

impl Interrupt {
    fn acknowledge(&self) -> Result<Acknowledge, String> {
        const NAME: &str = "interrupt.acknowledge";
        let status = self.status.as_ref().map(|table| table.location("interrupt.status", &[])).transpose()?;
        let Some(table) = &self.acknowledge else {
            return Ok(status.map_or(Acknowledge::Nothing, Acknowledge::Read));
        };
        let clear = table.location(NAME, &["value"])?;
        match (status, table.value) {
            (Some(status), None) => Ok(Acknowledge::Echo { status, clear }),
            (None, Some(_)) => Ok(Acknowledge::Write(clear, table.value(NAME, clear.width)?)),
            _ => Err(format!("{NAME}: give either a value to write, or an interrupt.status whose bits are written")),
        }
    }
}

impl Table {
    fn location(&self, name: &str, allowed: &[&str]) -> Result<Location, String> {
        let given = [
            ("channel_stride", self.channel_stride.is_some()),
            ("stride", self.stride.is_some()),
            ("first_word", self.first_word.is_some()),
            ("last_word", self.last_word.is_some()),
            ("mask", self.mask.is_some()),
            ("value", self.value.is_some()),
        ];
        if let Some((key, _)) = given.iter().find(|(key, given)| *given && !allowed.contains(key)) {
            return Err(format!("{name}: {key} has no meaning here"));
        }
        if usize::from(self.bar) >= BARS {
            return Err(format!("{name}.bar: expected 0 to {}, not {}", BARS - 1, self.bar));
        }
        let width = match self.width {
            Some(8) => Width::Byte,
            Some(16) | None => Width::Word,
            Some(32) => Width::Double,
            Some(other) => return Err(format!("{name}.width: expected 8, 16 or 32 bits, not {other}")),
        };
        for (key, bytes) in
            [("offset", Some(self.offset)), ("channel_stride", self.channel_stride), ("stride", self.stride)]
        {
            if bytes.is_some_and(|bytes| bytes % width.bytes() != 0) {
                return Err(format!("{name}.{key}: must be a multiple of {} bytes, the width", width.bytes()));
            }
        }
        Ok(Location { bar: self.bar, offset: self.offset.into(), width })
    }

    fn place(&self, name: &str, allowed: &[&str]) -> Result<Place, String> {
        Ok(Place { first: self.location(name, allowed)?, channel_stride: self.channel_stride.unwrap_or(0) })
    }

    fn window(&self, name: &str, allowed: &[&str]) -> Result<Window, String> {
        let start = self.place(name, allowed)?;
        match (start.first.width, self.stride) {
            (Width::Byte, _) => Err(format!("{name}.width: a word needs 16 or 32 bits")),
            (_, Some(0)) => Err(format!("{name}.stride: must not be 0")),
            (width, stride) => Ok(Window { start, stride: stride.unwrap_or(width.bytes()) }),
        }
    }

    fn value(&self, name: &str, width: Width) -> Result<u32, String> {
        match self.value {
            None => Err(format!("{name}: value is missing")),
            Some(value) if value > width.ones() => {
                Err(format!("{name}.value: {value:#x} needs more than {} bits", width.bits()))
            }
            Some(value) => Ok(value),
        }
    }

    fn setting(&self, name: &str) -> Result<Setting, String> {
        let place = self.place(name, &["channel_stride", "value"])?;
        Ok(Setting { place, value: self.value(name, place.first.width)? })
    }

    fn probe(&self, name: &str) -> Result<Probe, String> {
        let place = self.place(name, &["channel_stride", "mask", "value"])?;
        let (mask, value) = (self.mask.unwrap_or(u32::MAX), self.value(name, place.first.width)?);
        if value & !mask != 0 {
            return Err(format!("{name}.value: has bits outside the mask, so it could never match"));
        }
        Ok(Probe { place, mask, value })
    }
}
