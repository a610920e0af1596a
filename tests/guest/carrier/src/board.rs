//! The carrier's BARs, as Excalibur's public drivers use them. Nothing here comes from our board files.

use std::time::Duration;

use lib1553::driver::Wake;
use lib1553::mock::{MockCard, VirtualBus};
use lib1553::{Card, Error};
use serde_json::{Value, json};

const MODULES_BAR: usize = 0;
const GLOBAL_BAR: usize = 2;
const DMA_BAR: usize = 4;

const SITE_BYTES: u64 = 0x2_0000;
/// Sites 0 to 2 hold MCH modules.
const MCH_SITES: usize = 3;
const MCH_TYPE: u16 = 3;
const OTHER_TYPE: u16 = 4;

/// Word addresses inside an MCH module. RAM lies between the registers and the reset word.
const REGISTERS: u16 = 32;
const RESET_WORD: u16 = 0x7FFF;

/// Byte offsets of the global registers.
const BOARD_ID: u64 = 0x00;
const INTERRUPT_STATUS: u64 = 0x04;
const INTERRUPT_RESET: u64 = 0x06;
const MODULE_TYPES: std::ops::RangeInclusive<u64> = 0x08..=0x0E;

const CONTROL: u8 = 0;
const OPERATIONAL_STATUS: u8 = 1;
const INTERRUPT_MASK: u8 = 3;
const PENDING: u8 = 4;
const SOFTWARE_RESET: u16 = 0x2000;
/// What the fourth module reads as: like a chip that a careless driver would stop.
const LOOKS_STARTED: u16 = 0x8000;
const RUNNING: u16 = 1 << 3;

/// How long a module reads as all ones after its own reset.
const MODULE_RESET_TIME: Duration = Duration::from_millis(20);
/// The same after a function reset, for the type registers too. The kernel waits only 100 ms.
const FUNCTION_RESET_TIME: Duration = Duration::from_millis(700);

/// What the test can make wrong.
#[derive(Default)]
pub struct Faults {
    pub function_reset_spares_chips: bool,
    /// Module 1 reads as all ones, although its type register is right.
    pub dead_module: bool,
}

struct Module {
    chip: MockCard,
    /// Pending bits that a look of the test has taken from the chip, and that the guest has yet to read.
    pending: u16,
    in_reset_until: Duration,
}

pub struct Board {
    bus: VirtualBus,
    modules: Vec<Module>,
    /// A bit for each module, set by the chip's pulse and cleared by the host.
    interrupt_status: u16,
    in_reset_until: Duration,
    pub faults: Faults,
    function_resets: u64,
    reads_in_reset: u64,
    /// Writes to the fourth module.
    foreign_writes: u64,
    /// Accesses that the address map does not explain, and writes to a module in reset.
    stray_accesses: u64,
}

impl Board {
    pub fn new(bus: &VirtualBus) -> Result<Self, Error> {
        let module = |_| Ok(Module { chip: bus.card()?, pending: 0, in_reset_until: Duration::ZERO });
        Ok(Self {
            bus: bus.clone(),
            modules: (0..MCH_SITES).map(module).collect::<Result<_, Error>>()?,
            interrupt_status: 0,
            in_reset_until: Duration::ZERO,
            faults: Faults::default(),
            function_resets: 0,
            reads_in_reset: 0,
            foreign_writes: 0,
            stray_accesses: 0,
        })
    }

    /// Lets the chips run until `time`, and latches their interrupts.
    pub fn run_until(&mut self, time: Duration) -> Result<(), Error> {
        self.bus.run_until(time);
        for (site, module) in self.modules.iter_mut().enumerate() {
            if module.chip.wait(Duration::ZERO)? == Wake::Interrupt {
                self.interrupt_status |= 1 << site;
            }
        }
        Ok(())
    }

    pub fn is_requesting(&self) -> bool {
        self.interrupt_status != 0
    }

    pub fn reset_function(&mut self) -> Result<(), Error> {
        self.function_resets += 1;
        self.in_reset_until = self.bus.now() + FUNCTION_RESET_TIME;
        if self.faults.function_reset_spares_chips {
            return Ok(());
        }
        self.interrupt_status = 0;
        (0..MCH_SITES).try_for_each(|site| self.reset_module(site, FUNCTION_RESET_TIME))
    }

    fn reset_module(&mut self, site: usize, duration: Duration) -> Result<(), Error> {
        let module = &mut self.modules[site];
        module.in_reset_until = self.bus.now() + duration;
        module.pending = 0;
        // The chip model has no reset pin, so its software reset stands in.
        Ok(module.chip.write_register(CONTROL, SOFTWARE_RESET)?)
    }

    /// Carries out a read, or a write if there is a `value`.
    pub fn access(&mut self, bar: usize, offset: u64, bytes: usize, value: Option<u16>) -> Result<u16, Error> {
        let answer = match (bar, bytes, value) {
            (MODULES_BAR, 2, _) => self.access_site((offset / SITE_BYTES) as usize, offset % SITE_BYTES / 2, value)?,
            (GLOBAL_BAR, 2, _) => self.access_global(offset, value),
            (DMA_BAR, _, None) => Some(0),
            _ => None,
        };
        self.stray_accesses += u64::from(answer.is_none());
        Ok(answer.unwrap_or(u16::MAX))
    }

    fn access_site(&mut self, site: usize, word: u64, value: Option<u16>) -> Result<Option<u16>, Error> {
        let Some(module) = self.modules.get_mut(site) else {
            self.foreign_writes += u64::from(value.is_some());
            return Ok(Some(LOOKS_STARTED));
        };
        if self.faults.dead_module && site == 1 {
            return Ok(Some(u16::MAX));
        }
        if self.bus.now() < module.in_reset_until {
            self.reads_in_reset += u64::from(value.is_none());
            return Ok(value.is_none().then_some(u16::MAX));
        }
        let mut answer = [0];
        match (word as u16, value) {
            (word, None) if word == u16::from(PENDING) => {
                answer[0] = module.chip.read_register(PENDING)? | std::mem::take(&mut module.pending);
            }
            (word @ ..REGISTERS, None) => answer[0] = module.chip.read_register(word as u8)?,
            (word @ ..REGISTERS, Some(value)) => module.chip.write_register(word as u8, value)?,
            (word @ ..RESET_WORD, None) => module.chip.read_ram(word, &mut answer)?,
            (word @ ..RESET_WORD, Some(value)) => module.chip.write_ram(word, &[value])?,
            (RESET_WORD, Some(1)) => self.reset_module(site, MODULE_RESET_TIME)?,
            _ => return Ok(None),
        }
        Ok(Some(answer[0]))
    }

    fn access_global(&mut self, offset: u64, value: Option<u16>) -> Option<u16> {
        match (offset, value) {
            (BOARD_ID, None) => Some(0x4000),
            (INTERRUPT_STATUS, None) => Some(self.interrupt_status),
            (INTERRUPT_RESET, Some(bits)) => {
                self.interrupt_status &= !bits;
                Some(0)
            }
            (_, None) if MODULE_TYPES.contains(&offset) => {
                if self.bus.now() < self.in_reset_until {
                    self.reads_in_reset += 1;
                    return Some(u16::MAX);
                }
                let site = (offset - MODULE_TYPES.start()) / 2;
                Some(if site < MCH_SITES as u64 { MCH_TYPE } else { OTHER_TYPE })
            }
            _ => None,
        }
    }

    pub fn status(&mut self) -> Result<Value, Error> {
        let mut modules = Vec::new();
        for Module { chip, pending, .. } in &mut self.modules {
            let running = chip.read_register(OPERATIONAL_STATUS)? & RUNNING != 0;
            let mask = chip.read_register(INTERRUPT_MASK)?;
            if !running {
                *pending |= chip.read_register(PENDING)?;
            }
            modules.push(json!({"running": running, "mask": mask, "pending": pending}));
        }
        Ok(json!({
            "time_ns": self.bus.now().as_nanos() as u64,
            "modules": modules,
            "interrupt_status": self.interrupt_status,
            "function_resets": self.function_resets,
            "reads_in_reset": self.reads_in_reset,
            "foreign_writes": self.foreign_writes,
            "stray_accesses": self.stray_accesses,
        }))
    }
}
