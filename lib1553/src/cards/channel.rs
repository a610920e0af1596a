//! Proving a channel's reset, RAM and interrupt, without a word on the bus.

use std::time::Duration;

use mil1553_driver::{Board, InterruptMode, Problem, ProblemKind, Wake};

use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::{Device, Error, RtAddress};

/// Short, because a long wait may end early and look like an interrupt.
const WAIT: Duration = Duration::from_millis(20);
/// How many waits an interrupt has to come in, and then to end in.
const WAITS: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Interrupt {
    Works,
    Untested,
}

#[derive(Debug)]
pub(super) enum Failure {
    Reset(Error),
    Ram { address: u16, written: u16, read: u16 },
    NoInterrupt(InterruptMode),
    EndlessInterrupt,
    Other(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

pub(super) fn prove(device: &mut Device) -> Result<Interrupt, Failure> {
    device.reset().map_err(Failure::Reset)?;
    prove_ram(device)?;
    prove_interrupt(device)
}

/// Each word gets a value of its own, which shows addresses that wrap, and then the opposite.
fn prove_ram(device: &mut Device) -> Result<(), Failure> {
    const ODD: u16 = 0x9E37;
    let addresses = device.info().ram.clone();
    let mut words = vec![0; addresses.len()];
    for flipped in [0, u16::MAX] {
        let pattern = |address: u16| address.wrapping_mul(ODD) ^ flipped;
        device.fill(*addresses.start(), words.len(), pattern)?;
        device.read(*addresses.start(), &mut words)?;
        for (address, &read) in addresses.clone().zip(&words) {
            if read != pattern(address) {
                return Err(Failure::Ram { address, written: pattern(address), read });
            }
        }
    }
    Ok(())
}

/// A terminal whose address has the wrong parity interrupts at once. Unlike a bus controller, it cannot
/// transmit even if the RAM that the chip sees is not the one that was cleared, and both buses are off too.
fn prove_interrupt(device: &mut Device) -> Result<Interrupt, Failure> {
    let mode = device.info().interrupt;
    let bad_address = Operational::TERMINAL.at(RtAddress::MAX) ^ Operational::ADDRESS_PARITY;
    device.set_register(registers::STATUS, bad_address.bits())?;
    device.set_register(registers::INTERRUPT_MASK, Interrupts::ADDRESS_PARITY.bits())?;
    // An earlier wake-up must not pass for this interrupt.
    comes(device, Wake::Timeout)?;
    device.set_control(Control::START, true)?;
    let has_interrupted = comes(device, Wake::Interrupt)?;
    let was_raised = device.register(registers::PENDING)? & Interrupts::ADDRESS_PARITY.bits() != 0;
    device.reset()?;
    if mode == InterruptMode::Poll || !was_raised {
        Ok(Interrupt::Untested)
    } else if !has_interrupted {
        Err(Failure::NoInterrupt(mode))
    } else if !comes(device, Wake::Timeout)? {
        Err(Failure::EndlessInterrupt)
    } else {
        Ok(Interrupt::Works)
    }
}

fn comes(device: &mut Device, wake: Wake) -> Result<bool, Error> {
    for _ in 0..WAITS {
        if device.wait(WAIT)? == wake {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Failure {
    pub(super) fn problem(self, board: &Board, channel: u8) -> Problem {
        let name = board.name();
        let check = |table: &str| match board.bar_of(table) {
            Some(bar) => format!("check [{table}] of board {name}, which names BAR {bar}, against `lspci -v`"),
            None => format!("check that board {name} needs no [{table}]"),
        };
        let no_answer = |cause: String, table| Problem::new(ProblemKind::NoAnswer, cause, check(table));
        match self {
            Self::Reset(error) => no_answer(format!("channel {channel} does not reset: {error}"), "registers"),
            Self::Ram { address, written, read } => no_answer(
                format!(
                    "RAM word {address:#06x} of channel {channel} reads {read:04X} after {written:04X} was written"
                ),
                "ram",
            ),
            Self::NoInterrupt(mode) => Problem::new(
                ProblemKind::Interrupt,
                format!("the {mode} interrupt of channel {channel} does not arrive"),
                "look in `dmesg` for a disabled IRQ, try another slot, and check whether the board needs a [[setup]] \
                 to enable interrupts",
            ),
            Self::EndlessInterrupt => {
                Problem::new(ProblemKind::Interrupt, "the interrupt goes on after its acknowledge", check("interrupt"))
            }
            Self::Other(error) => no_answer(format!("channel {channel}: {error}"), "registers"),
        }
    }
}

#[cfg(test)]
mod tests {
    use mil1553_driver::{self as driver, Card, CardInfo, Waker};

    use super::*;
    use crate::HardwareFault;
    use crate::mock::{FaultKind, MockCard, VirtualBus};

    #[derive(Debug, Clone, Copy, PartialEq)]
    enum Flaw {
        None,
        StuckBit,
        HalfTheRam,
        OtherRam,
        DeadInterrupt,
        StuckInterrupt,
    }

    struct Flawed {
        card: MockCard,
        other: MockCard,
        flaw: Flaw,
    }

    impl Flawed {
        fn ram(&mut self, address: u16) -> (&mut MockCard, u16) {
            match self.flaw {
                Flaw::OtherRam => (&mut self.other, address),
                Flaw::HalfTheRam => (&mut self.card, address & 0x7FFF),
                _ => (&mut self.card, address),
            }
        }
    }

    impl Card for Flawed {
        fn info(&self) -> &CardInfo {
            self.card.info()
        }
        fn reset(&mut self) -> Result<(), driver::Error> {
            self.card.reset()
        }
        fn read_register(&mut self, index: u8) -> Result<u16, driver::Error> {
            self.card.read_register(index)
        }
        fn write_register(&mut self, index: u8, value: u16) -> Result<(), driver::Error> {
            self.card.write_register(index, value)
        }
        fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), driver::Error> {
            for (word, address) in words.iter_mut().zip(address..=u16::MAX) {
                let stuck = u16::from(self.flaw == Flaw::StuckBit && address == 0x1235);
                let (card, address) = self.ram(address);
                card.read_ram(address, std::slice::from_mut(word))?;
                *word |= stuck;
            }
            Ok(())
        }
        fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), driver::Error> {
            let (card, address) = self.ram(address);
            card.write_ram(address, words)
        }
        fn wait(&mut self, timeout: Duration) -> Result<Wake, driver::Error> {
            let wake = self.card.wait(timeout)?;
            Ok(match self.flaw {
                Flaw::DeadInterrupt => Wake::Timeout,
                Flaw::StuckInterrupt => Wake::Interrupt,
                _ => wake,
            })
        }
        fn now(&self) -> Duration {
            self.card.now()
        }
        fn waker(&self) -> Waker {
            self.card.waker()
        }
    }

    #[test]
    fn each_flaw_is_named_and_nothing_is_sent() {
        for (flaw, expected) in [
            (Flaw::None, "Ok(Works)"),
            (Flaw::StuckBit, "Err(Ram { address: 4661,"),
            (Flaw::HalfTheRam, "Err(Ram { address: 0, written: 0, read: 32768 })"),
            (Flaw::OtherRam, "Ok(Works)"),
            (Flaw::DeadInterrupt, "Err(NoInterrupt("),
            (Flaw::StuckInterrupt, "Err(EndlessInterrupt)"),
        ] {
            let bus = VirtualBus::new();
            let mut tap = bus.tap().unwrap();
            let mut card = bus.card().unwrap();
            // An earlier user has left command blocks everywhere.
            card.write_ram(0, &[0x4200, 0x2C02, 0, 0, 0, 0, 0, 0].repeat(0x2000)).unwrap();
            let verdict = prove(&mut Flawed { card, other: bus.card().unwrap(), flaw }.into());
            bus.run_for(WAIT);
            assert!(format!("{verdict:?}").starts_with(expected), "{flaw:?}: {verdict:?}");
            assert_eq!(tap.next(), None);
        }
        let bus = VirtualBus::new();
        bus.inject(FaultKind::Hardware(HardwareFault::Initialisation)).unwrap();
        assert!(matches!(prove(&mut bus.card().unwrap().into()), Err(Failure::Reset(_))));
    }
}
