//! The first two words of subaddress 1 (8.7).

const RESET_ACQUISITION: u16 = 0x0001;

bitflags::bitflags! {
    /// A terminal's health word (table 8-8). A flag stays up until the bus controller clears it.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
    pub struct Health: u16 {
        /// Initialisation has finished.
        const INITIALISED = 0x8000;
        /// Initialisation has failed.
        const INITIALISATION_FAILED = 0x4000;
        /// A hardware test has failed.
        const HARDWARE_FAILED = 0x2000;
        /// The software has failed.
        const SOFTWARE_FAILED = 0x1000;
        /// A deadline was missed.
        const REAL_TIME_FAILED = 0x0800;
        /// The watchdog has fired.
        const WATCHDOG = 0x0400;
        /// A sensor has failed.
        const SENSOR_FAILED = 0x0200;
        /// A secondary voltage has failed.
        const VOLTAGE_FAILED = 0x0100;
        /// An input or output has failed.
        const IO_FAILED = 0x0080;
        /// An internal interface has failed.
        const INTERFACE_FAILED = 0x0040;
        /// Data was faulty.
        const DATA_FAULT = 0x0020;
        /// Syncs were missing or out of order.
        const NOT_SYNCHRONISED = 0x0010;
    }
}

/// What a terminal transmits (table 8-7).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Monitoring {
    /// Its flags.
    pub health: Health,
    /// The number of the last frame whose sync it has had.
    pub frame: u16,
}

impl Monitoring {
    /// Reads the words. Reserved flags are kept.
    pub fn parse([health, frame]: [u16; 2]) -> Self {
        Self { health: Health::from_bits_retain(health), frame }
    }

    /// Its words.
    pub fn emit(self) -> [u16; 2] {
        [self.health.bits(), self.frame]
    }
}

/// What a terminal receives (table 8-9).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Configuration {
    /// The flags to clear.
    pub clear: Health,
    /// Whether the terminal is to ask for a reset of the acquisition protocol.
    pub resets_acquisition: bool,
}

impl Configuration {
    /// Reads a message of any length. Words that it lacks have no effect.
    pub fn parse(words: &[u16]) -> Self {
        let word = |index: usize| words.get(index).copied().unwrap_or(0);
        Self { clear: Health::from_bits_retain(word(0)), resets_acquisition: word(1) & RESET_ACQUISITION != 0 }
    }

    /// Its words.
    pub fn emit(self) -> [u16; 2] {
        [self.clear.bits(), if self.resets_acquisition { RESET_ACQUISITION } else { 0 }]
    }
}
