//! Mock chips laid out as a board. The address maps are written out here a second time, and
//! take nothing from the board files. Any access that a map does not explain is a panic.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use lib1553::mock::{MockCard, VirtualBus};
use mil1553_driver::direct::{Location, Port, Signal, Width};
use mil1553_driver::{Card, Chip, Error, Wake, Waker};

/// How far the bus runs between two looks at the interrupt.
const STEP: Duration = Duration::from_micros(20);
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
    /// Bits that arrive just after the status has next been read.
    pub late_bits: u32,
    enabled: bool,
    /// Whether each core's clock has been selected since its last reset.
    clocked: [bool; 4],
    masked: bool,
    /// The kernel's eventfd.
    signalled: bool,
    relayed: [bool; 4],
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
    channel: usize,
}

impl Model {
    /// An Excalibur board has its site 2 empty.
    pub fn new(map: Map, chip: Chip, bus: &VirtualBus) -> Self {
        let fitted: &[bool] = if map == Map::Fpga { &[true, true] } else { &[true, true, false, true] };
        let sites = fitted.iter().map(|fitted| fitted.then(|| bus.card_with(chip).unwrap())).collect();
        let state = State { sites, enabled: map != Map::Fpga, ..State::default() };
        Self { map, bus: bus.clone(), state: Arc::new(Mutex::new(state)), channel: 0 }
    }

    pub fn channel(&self, channel: u8) -> Self {
        Self { channel: channel.into(), ..self.clone() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Latches the chips' pulses, and does what the kernel does with the board's request.
    fn latch(&self) -> MutexGuard<'_, State> {
        let mut state = self.state();
        let before = state.status;
        for site in 0..state.sites.len() {
            if state.sites[site].as_mut().is_some_and(|chip| chip.wait(Duration::ZERO).unwrap() == Wake::Interrupt) {
                state.status |= 1 << site;
            }
        }
        let fires = if self.is_edge() { before == 0 } else { !state.masked };
        if fires && state.status != 0 && state.enabled && !state.unplugged {
            (state.signalled, state.masked) = (true, true);
            state.interrupts += 1;
        }
        state
    }
}

impl State {
    pub fn chip(&mut self, site: usize) -> &mut MockCard {
        self.sites[site].as_mut().expect("an access to an empty site")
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

    fn read(&mut self, at: Location) -> Result<u32, Error> {
        let mut state = self.state();
        let value = match self.map.decode(at) {
            _ if state.unplugged => return Ok(if at.width == Width::Word { 0xFFFF } else { u32::MAX }),
            Target::Register(site, index) => state.chip(site).read_register(index)?.into(),
            Target::Ram(site, address) => {
                let mut word = [0];
                state.chip(site).read_ram(address, &mut word)?;
                word[0].into()
            }
            // The bits above the type are not ours to look at.
            Target::ModuleType(site) => 0xA0 | if state.sites[site].is_some() { 3 } else { 0x1F },
            Target::Status => {
                let status = state.status;
                state.status |= std::mem::take(&mut state.late_bits);
                status
            }
            _ => panic!("a read of {at:x?}"),
        };
        Ok(self.map.reorder(at.width, value))
    }

    fn write(&mut self, at: Location, value: u32) -> Result<(), Error> {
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
            Target::Reset(_) if state.reset_is_broken => {}
            Target::Reset(site) => {
                assert_eq!(value, if self.map == Map::Fpga { 0x400 } else { 1 });
                state.resets += 1;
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

    fn check(&mut self) -> Result<(), Error> {
        Ok(())
    }

    fn wait(&mut self, timeout: Duration) -> Result<Signal, Error> {
        let deadline = self.now() + timeout;
        loop {
            let mut state = self.latch();
            if std::mem::take(&mut state.signalled) {
                return Ok(Signal::Raised);
            } else if std::mem::take(&mut state.relayed[self.channel]) {
                return Ok(Signal::Relayed);
            } else if self.now() >= deadline {
                return Ok(Signal::Timeout);
            }
            self.bus.run_until(deadline.min(self.now() + STEP));
        }
    }

    fn relay(&mut self) {
        self.state().relayed.iter_mut().enumerate().for_each(|(channel, relayed)| *relayed |= channel != self.channel);
    }

    fn unmask(&mut self) -> Result<(), Error> {
        self.state().masked = false;
        drop(self.latch());
        Ok(())
    }

    fn is_edge(&self) -> bool {
        self.map == Map::Fpga
    }

    fn now(&self) -> Duration {
        self.bus.now()
    }

    fn waker(&self) -> Waker {
        Waker::new(|| unreachable!("these tests have one thread"))
    }
}
