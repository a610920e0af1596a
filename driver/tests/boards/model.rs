//! Mock chips laid out as a board. The address maps are written out here a second time, and
//! take nothing from the board files. Any access that a map does not explain is a panic.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use lib1553::mock::{MockCard, VirtualBus};
use mil1553_driver::direct::{Acknowledged, Bars, Location, Port, Signal, Span, Width, Wiring};
use mil1553_driver::{Card, Chip, Error, InterruptMode, Wake, Waker};

/// How far the bus runs between two looks at the interrupt.
const STEP: Duration = Duration::from_micros(20);
/// How long an Excalibur module reads as all ones after its reset.
const RESET_TIME: Duration = Duration::from_millis(5);
/// Bits of the control register.
const START: u32 = 0x8000;
const SOFTWARE_RESET: u32 = 0x2000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Map {
    /// Four module sites and a level interrupt, with the global registers in this BAR.
    Excalibur { global_bar: u8 },
    /// The example of the manual: two cores, big-endian, and MSI.
    Fpga,
}

enum Target {
    Register(usize, u8),
    Ram(usize, u16),
    Reset(usize),
    ModuleType(usize),
    Status,
    Acknowledge,
    Enable,
    Clock(usize),
    /// Where the core finds its memory.
    MemoryBase(usize),
    InterruptControl(usize),
}

impl Map {
    fn decode(self, at: Location) -> Target {
        let Location { bar, offset, width } = at;
        let (site, word) = ((offset / 0x20000) as usize, (offset % 0x20000 / 2) as u16);
        match (self, bar, width) {
            (Self::Excalibur { .. }, 0, Width::Word) => match word {
                0..32 => Target::Register(site, word as u8),
                32..=0x7FFC => Target::Ram(site, word),
                0x7FFF => Target::Reset(site),
                _ => panic!("{at:x?}"),
            },
            (Self::Excalibur { global_bar }, _, Width::Word) if bar == global_bar => match offset {
                0x04 => Target::Status,
                0x06 => Target::Acknowledge,
                0x08..=0x0E => Target::ModuleType((offset as usize - 8) / 2),
                _ => panic!("{at:x?}"),
            },
            (Self::Fpga, 2, Width::Word) => Target::Ram(site, word),
            (Self::Fpga, 0, Width::Double) => match (offset as usize >> 12, offset & 0xFFF) {
                (0, 0x10) => Target::Status,
                (0, 0x14) => Target::Acknowledge,
                (0, 0x18) => Target::Enable,
                (core @ (1 | 2), byte @ 0..0x80) => Target::Register(core - 1, byte as u8 / 4),
                (core @ (1 | 2), 0x80) => Target::Clock(core - 1),
                (core @ (1 | 2), 0x100) => Target::Reset(core - 1),
                (core @ (1 | 2), 0x104) => Target::InterruptControl(core - 1),
                (core @ (1 | 2), 0x108) => Target::MemoryBase(core - 1),
                _ => panic!("{at:x?}"),
            },
            _ => panic!("{at:x?}"),
        }
    }

    fn reorder(self, width: Width, value: u32) -> u32 {
        match (self, width) {
            (Self::Fpga, Width::Word) => (value as u16).swap_bytes().into(),
            (Self::Fpga, _) => value.swap_bytes(),
            _ => value,
        }
    }
}

#[derive(Default)]
pub struct State {
    pub sites: Vec<Option<MockCard>>,
    /// A bit for each site, set by the chip's pulse and cleared by the acknowledge.
    pub status: u32,
    enabled: bool,
    /// Whether each core's clock has been selected since its last reset.
    clocked: [bool; 4],
    /// What has been written to each core's wrapper: control, interrupt control and memory base.
    pub wrappers: [[Option<u32>; 3]; 2],
    /// Each channel's eventfd.
    signalled: [bool; 4],
    /// Until when each site, and then the type registers, read as all ones.
    pub in_reset_until: [Duration; 5],
    pub interrupt_is_dead: bool,
    /// The holder wants the channels back.
    pub withdrawn: bool,
    pub warnings: u32,
    pub msix_table: Option<Span>,
    pub interrupts: u32,
    pub resets: u32,
    pub reset_is_broken: bool,
    pub unplugged: bool,
}

/// One channel's port. Clones are on the same board.
#[derive(Clone)]
pub struct Model {
    map: Map,
    bus: VirtualBus,
    state: Arc<Mutex<State>>,
    /// What the model acknowledges by, as the holder would.
    wiring: Wiring,
    channel: usize,
    polls: bool,
}

impl Model {
    /// An Excalibur board has its site 2 empty.
    pub fn new(map: Map, chip: Chip, wiring: Wiring, bus: &VirtualBus) -> Self {
        let fitted: &[bool] = if map == Map::Fpga { &[true, true] } else { &[true, true, false, true] };
        let sites = fitted.iter().map(|fitted| fitted.then(|| bus.card_with(chip).unwrap())).collect();
        let state = State { sites, enabled: map != Map::Fpga, ..State::default() };
        Self { map, bus: bus.clone(), state: Arc::new(Mutex::new(state)), wiring, channel: 0, polls: false }
    }

    pub fn channel(&self, channel: u8) -> Self {
        Self { channel: channel.into(), ..self.clone() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Latches the chips' pulses, and does what the kernel and the holder do with the board's request.
    fn interrupt(&self) {
        let mut state = self.state();
        for site in 0..state.sites.len() {
            if state.sites[site].as_mut().is_some_and(|chip| chip.wait(Duration::ZERO).unwrap() == Wake::Interrupt) {
                state.status |= 1 << site;
            }
        }
        if state.status != 0 && state.enabled && !state.unplugged && !state.interrupt_is_dead {
            state.interrupts += 1;
            state.signalled = [true; 4];
            drop(state);
            assert_eq!(self.wiring.acknowledge(self).unwrap(), Acknowledged::Shown);
        }
    }
}

impl State {
    pub fn chip(&mut self, site: usize) -> &mut MockCard {
        self.sites[site].as_mut().expect("an access to an empty site")
    }
}

impl Bars for Model {
    fn read(&self, at: Location) -> Result<u32, Error> {
        let mut state = self.state();
        let value = match self.map.decode(at) {
            _ if state.unplugged => return Ok(if at.width == Width::Word { 0xFFFF } else { u32::MAX }),
            Target::Register(site, _) | Target::Ram(site, _) if self.now() < state.in_reset_until[site] => 0xFFFF,
            Target::ModuleType(_) if self.now() < state.in_reset_until[4] => 0xFFFF,
            Target::Register(site, index) => state.chip(site).read_register(index)?.into(),
            Target::Ram(site, address) => {
                let mut word = [0];
                state.chip(site).read_ram(address, &mut word)?;
                word[0].into()
            }
            // The bits above the type are not ours to look at.
            Target::ModuleType(site) => 0xA0 | if state.sites[site].is_some() { 3 } else { 0x1F },
            Target::Status => state.status,
            _ => panic!("a read of {at:x?}"),
        };
        Ok(self.map.reorder(at.width, value))
    }

    fn write(&self, at: Location, value: u32) -> Result<(), Error> {
        let (mut state, value) = (self.state(), self.map.reorder(at.width, value));
        match self.map.decode(at) {
            Target::Register(site, index) => {
                if self.map == Map::Fpga && index == 0 {
                    assert!(value & START == 0 || state.clocked[site], "started on the wrong clock");
                    state.clocked[site] &= value & SOFTWARE_RESET == 0;
                }
                state.chip(site).write_register(index, value as u16)?;
            }
            Target::Clock(site) => state.clocked[site] = value == 3,
            Target::Ram(site, address) => state.chip(site).write_ram(address, &[value as u16])?,
            Target::InterruptControl(core) => state.wrappers[core][1] = Some(value),
            Target::MemoryBase(core) => state.wrappers[core][2] = Some(value),
            Target::Reset(core) if self.map == Map::Fpga && value & 0x400 == 0 => state.wrappers[core][0] = Some(value),
            Target::Reset(_) if state.reset_is_broken => {}
            Target::Reset(site) => {
                assert_eq!(value, if self.map == Map::Fpga { 0x400 } else { 1 });
                state.resets += 1;
                if self.map == Map::Fpga {
                    state.wrappers[site] = [None; 3];
                } else {
                    state.in_reset_until[site] = self.now() + RESET_TIME;
                }
                // The mock chip has no reset pin, so its software reset stands in.
                state.chip(site).write_register(0, SOFTWARE_RESET as u16)?;
                self.bus.run_for(STEP);
            }
            Target::Acknowledge => state.status &= !value,
            Target::Enable => state.enabled = value == 3,
            _ => panic!("a write to {at:x?}"),
        }
        Ok(())
    }

    fn now(&self) -> Duration {
        self.bus.now()
    }

    fn sleep(&self, duration: Duration) {
        self.bus.run_for(duration);
    }
}

impl Port for Model {
    fn size(&self, bar: u8) -> u64 {
        match (self.map, bar) {
            (Map::Excalibur { .. }, 0) => 0x80000,
            (Map::Excalibur { global_bar }, _) if bar == global_bar => 0x40,
            (Map::Fpga, 0) => 0x4000,
            (Map::Fpga, 2) => 0x40000,
            _ => 0,
        }
    }

    fn msix_spans(&self) -> Result<Vec<Span>, Error> {
        Ok(self.state().msix_table.into_iter().collect())
    }

    fn is_present(&self) -> bool {
        !self.state().unplugged
    }

    fn interrupt_mode(&self) -> InterruptMode {
        if self.map == Map::Fpga { InterruptMode::Msi } else { InterruptMode::Intx }
    }

    fn check(&mut self) -> Result<(), Error> {
        if self.state().withdrawn { Err(Error::io("withdrawn")(std::io::ErrorKind::BrokenPipe)) } else { Ok(()) }
    }

    fn wait(&mut self, timeout: Duration) -> Result<Signal, Error> {
        self.check()?;
        let deadline = self.now() + timeout;
        loop {
            self.interrupt();
            if std::mem::take(&mut self.state().signalled[self.channel]) {
                return Ok(Signal::Interrupt);
            } else if self.now() >= deadline {
                return Ok(Signal::Timeout);
            }
            self.bus.run_until(deadline.min(self.now() + STEP));
            if self.polls {
                return Ok(Signal::Early);
            }
        }
    }

    fn awaits_late_interrupt(&mut self) -> Result<bool, Error> {
        self.interrupt();
        Ok(self.polls || self.state().signalled[self.channel])
    }

    fn fall_back_to_polling(&mut self) {
        self.polls = true;
        self.state().warnings += 1;
    }

    fn waker(&self) -> Waker {
        Waker::new(|| unreachable!("these tests have one thread"))
    }
}
