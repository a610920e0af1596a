//! The three kinds of slave: analogue acquisition, digital input and output, and serial ports.

use core::time::Duration;

use crate::Module;
use crate::packet::{Answer, Command, SerialBlock};

/// The configuration registers of a module. The bus gives them no meaning.
pub type Registers = [u8; 16];

/// WCD and SCA, which every module has.
fn configure(registers: &mut Registers, command: Command) -> Option<Answer> {
    match command {
        Command::WriteConfiguration { address, data } => store(registers, address, data),
        Command::SendConfiguration { address } => registers.get(usize::from(address)).copied().map(Answer::Register),
        _ => None,
    }
}

fn store<T>(places: &mut [T], index: u8, value: T) -> Option<Answer> {
    *places.get_mut(usize::from(index))? = value;
    Some(Answer::Acknowledge)
}

#[derive(Debug, Clone, Copy)]
struct Conversion {
    result: u16,
    ready: Duration,
}

/// `N` analogue inputs, each with its own converter. SCH holds the input's value, and SLS gets
/// it once the conversion time has passed; before that, SLS gets NAC.
#[derive(Debug)]
pub struct Analogue<const N: usize, F> {
    /// Written by WCD, read by SCA.
    pub registers: Registers,
    conversion_time: Duration,
    conversions: [Option<Conversion>; N],
    input: F,
}

impl<const N: usize, F: FnMut(u8, Duration) -> u16> Analogue<N, F> {
    /// `input` gives the value of a channel at a time.
    pub fn new(conversion_time: Duration, input: F) -> Self {
        Self { registers: Registers::default(), conversion_time, conversions: [None; N], input }
    }
}

impl<const N: usize, F: FnMut(u8, Duration) -> u16> Module for Analogue<N, F> {
    fn execute(&mut self, command: Command, now: Duration) -> Option<Answer> {
        match command {
            Command::SampleChannel { channel } if usize::from(channel) < N => {
                let (result, ready) = ((self.input)(channel, now), now.saturating_add(self.conversion_time));
                store(&mut self.conversions, channel, Some(Conversion { result, ready }))
            }
            Command::SendLastSample { channel } => {
                let conversion = (*self.conversions.get(usize::from(channel))?)?;
                (now >= conversion.ready).then_some(Answer::LastSample(conversion.result))
            }
            _ => configure(&mut self.registers, command),
        }
    }

    fn reset(&mut self) {
        self.registers = Registers::default();
        self.conversions = [None; N];
    }
}

/// `N` digital inputs of 16 bits, which SLS reads with no SCH before it, and `N` outputs of 8 bits.
#[derive(Debug)]
#[non_exhaustive]
pub struct Digital<const N: usize> {
    /// Written by WCD, read by SCA.
    pub registers: Registers,
    /// Read by SLS.
    pub inputs: [u16; N],
    /// Written by WDO, and 0 after a reset.
    pub outputs: [u8; N],
}

impl<const N: usize> Digital<N> {
    /// A module whose inputs start as given.
    #[must_use]
    pub fn new(inputs: [u16; N]) -> Self {
        Self { registers: Registers::default(), inputs, outputs: [0; N] }
    }
}

impl<const N: usize> Module for Digital<N> {
    fn execute(&mut self, command: Command, _now: Duration) -> Option<Answer> {
        match command {
            Command::WriteOutput { output, data } => store(&mut self.outputs, output, data),
            Command::SendLastSample { channel } => {
                self.inputs.get(usize::from(channel)).copied().map(Answer::LastSample)
            }
            _ => configure(&mut self.registers, command),
        }
    }

    fn reset(&mut self) {
        *self = Self::new(self.inputs);
    }
}

/// `N` serial ports, each with room for one block in either direction. WSD gets NAC while the
/// last block is still waiting, and SSD while no block has come in.
#[derive(Debug)]
#[non_exhaustive]
pub struct Serial<const N: usize> {
    /// Written by WCD, read by SCA.
    pub registers: Registers,
    /// What each port has received, until SSD takes it.
    pub received: [Option<SerialBlock>; N],
    /// What WSD has given each port to send, until the port takes it.
    pub to_send: [Option<SerialBlock>; N],
}

impl<const N: usize> Default for Serial<N> {
    fn default() -> Self {
        Self { registers: Registers::default(), received: [None; N], to_send: [None; N] }
    }
}

impl<const N: usize> Module for Serial<N> {
    fn execute(&mut self, command: Command, _now: Duration) -> Option<Answer> {
        match command {
            Command::WriteSerial { channel, data } if self.to_send.get(usize::from(channel))?.is_none() => {
                store(&mut self.to_send, channel, Some(data))
            }
            Command::SendSerial { channel } => self.received.get_mut(usize::from(channel))?.take().map(Answer::Serial),
            _ => configure(&mut self.registers, command),
        }
    }

    fn reset(&mut self) {
        *self = Self::default();
    }
}
