//! The fields of a command word, each a type that holds only its legal values.

use core::fmt;
use core::str::FromStr;

use mil1553_text::typed;

/// A value that MIL-STD-1553B has no place for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ValueError {
    /// A number lies outside its field's range.
    #[error("{field} {value} is out of range ({min} to {max})")]
    #[non_exhaustive]
    OutOfRange {
        /// The field's name.
        field: &'static str,
        /// The number given.
        value: u64,
        /// The least legal value.
        min: u8,
        /// The greatest legal value.
        max: u8,
    },
    /// Text does not spell a value.
    #[error("expected {0}")]
    Syntax(&'static str),
    /// The parts do not make one of the ten message formats.
    #[error("{0}")]
    Format(&'static str),
}

macro_rules! field {
    ($(#[$doc:meta])* $name:ident, $what:literal, $min:literal, $max:literal, $parse:path) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(u8);

        impl $name {
            /// The least value.
            pub const MIN: Self = Self($min);
            /// The greatest value.
            pub const MAX: Self = Self($max);

            #[doc = concat!("Takes a `value` from ", $min, " to ", $max, ".")]
            ///
            /// # Errors
            ///
            /// If it is out of that range.
            #[inline]
            pub const fn new(value: u8) -> Result<Self, ValueError> {
                Self::checked(value as u64)
            }

            /// The value `N`, checked when the program is compiled.
            #[must_use]
            pub const fn of<const N: u8>() -> Self {
                const { assert!(Self::new(N).is_ok(), concat!($what, " out of range")) };
                Self(N)
            }

            #[inline]
            const fn checked(value: u64) -> Result<Self, ValueError> {
                match value {
                    $min..=$max => Ok(Self(value as u8)),
                    _ => Err(ValueError::OutOfRange { field: $what, value, min: $min, max: $max }),
                }
            }

            /// The number.
            #[inline]
            #[must_use]
            pub const fn get(self) -> u8 {
                self.0
            }

            /// Every value, in order.
            pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
                ($min..=$max).map(Self)
            }
        }

        impl TryFrom<u8> for $name {
            type Error = ValueError;

            fn try_from(value: u8) -> Result<Self, ValueError> {
                Self::new(value)
            }
        }

        impl TryFrom<usize> for $name {
            type Error = ValueError;

            fn try_from(value: usize) -> Result<Self, ValueError> {
                Self::checked(value as u64)
            }
        }

        impl From<$name> for usize {
            #[inline]
            fn from(value: $name) -> usize {
                value.0.into()
            }
        }

        impl FromStr for $name {
            type Err = ValueError;

            fn from_str(text: &str) -> Result<Self, ValueError> {
                let expected = concat!("the ", $what, " as a number from ", $min, " to ", $max);
                $parse(text).ok_or(ValueError::Syntax(expected)).and_then(Self::checked)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

field! {
    /// The address of one remote terminal, 0 to 30 (4.3.3.5.1.2). For 31 see [`Destination`].
    RtAddress, "RT address", 0, 30, typed::whole
}
field! {
    /// A data subaddress, 1 to 30 (4.3.3.5.1.4). 0 and 31 announce a [`ModeCode`].
    Subaddress, "subaddress", 1, 30, typed::whole
}
field! {
    /// The number of data words in a message, 1 to 32 (4.3.3.5.1.5).
    WordCount, "word count", 1, 32, typed::whole
}
field! {
    /// A mode code, 0 to 31 (4.3.3.5.1.7).
    ModeCode, "mode code", 0, 31, mode_number
}

/// A mode code may go by its name.
fn mode_number(text: &str) -> Option<u64> {
    let named = || ModeCode::all().find(|code| code.name().is_some_and(|name| typed::spells(text, name)));
    typed::whole(text).or_else(|| named().map(|code| code.0.into()))
}

/// Every field of a command word but T/R has five bits.
pub(crate) const FIELD_MASK: u16 = 0x1F;

impl Subaddress {
    /// The data wrap-around subaddress of Notice 2 (30.7).
    pub const WRAP_AROUND: Self = Self(30);
}

impl WordCount {
    /// Decodes the low five bits, in which 0 means 32.
    #[inline]
    #[must_use]
    pub const fn from_field(bits: u16) -> Self {
        Self((bits.wrapping_sub(1) & FIELD_MASK) as u8 + 1)
    }

    /// The five-bit form, in which 32 is 0.
    #[inline]
    #[must_use]
    pub const fn field(self) -> u16 {
        self.0 as u16 & FIELD_MASK
    }
}

macro_rules! mode_codes {
    ($($constant:ident = $code:literal, $name:literal;)*) => {
        impl ModeCode {
            $(
                #[doc = concat!("Mode code ", $code, ", `", $name, "`.")]
                pub const $constant: Self = Self($code);
            )*

            /// The standard's name for the code, or `None` for a reserved one.
            #[must_use]
            pub const fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($name),)*
                    _ => None,
                }
            }
        }
    };
}

mode_codes! {
    DYNAMIC_BUS_CONTROL = 0, "dynamic-bus-control";
    SYNCHRONIZE = 1, "synchronize";
    TRANSMIT_STATUS = 2, "transmit-status";
    INITIATE_SELF_TEST = 3, "initiate-self-test";
    TRANSMITTER_SHUTDOWN = 4, "transmitter-shutdown";
    OVERRIDE_TRANSMITTER_SHUTDOWN = 5, "override-transmitter-shutdown";
    INHIBIT_TERMINAL_FLAG = 6, "inhibit-terminal-flag";
    OVERRIDE_INHIBIT_TERMINAL_FLAG = 7, "override-inhibit-terminal-flag";
    RESET = 8, "reset";
    TRANSMIT_VECTOR_WORD = 16, "transmit-vector-word";
    SYNCHRONIZE_WITH_DATA = 17, "synchronize-with-data";
    TRANSMIT_LAST_COMMAND = 18, "transmit-last-command";
    TRANSMIT_BIT_WORD = 19, "transmit-bit-word";
    SELECTED_TRANSMITTER_SHUTDOWN = 20, "selected-transmitter-shutdown";
    OVERRIDE_SELECTED_TRANSMITTER_SHUTDOWN = 21, "override-selected-transmitter-shutdown";
}

impl ModeCode {
    #[inline]
    pub(crate) const fn from_field(bits: u16) -> Self {
        Self((bits & FIELD_MASK) as u8)
    }

    /// Whether one data word goes with the code, as it does from 16 up.
    #[inline]
    #[must_use]
    pub const fn has_data(self) -> bool {
        self.0 >= Self::TRANSMIT_VECTOR_WORD.0
    }

    /// The T/R bit that table I assigns. Reserved codes count as transmit.
    #[must_use]
    pub const fn direction(self) -> Direction {
        match self {
            Self::SYNCHRONIZE_WITH_DATA
            | Self::SELECTED_TRANSMITTER_SHUTDOWN
            | Self::OVERRIDE_SELECTED_TRANSMITTER_SHUTDOWN => Direction::Receive,
            _ => Direction::Transmit,
        }
    }

    /// Whether table I allows the code to be broadcast.
    #[must_use]
    pub const fn may_broadcast(self) -> bool {
        let needs_answer = matches!(self, Self::DYNAMIC_BUS_CONTROL | Self::TRANSMIT_STATUS)
            || (self.has_data() && matches!(self.direction(), Direction::Transmit));
        self.name().is_some() && !needs_answer
    }
}

/// Whom a command addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Destination {
    /// One terminal.
    Terminal(RtAddress),
    /// Address 31: every terminal, and none answers.
    Broadcast,
}

impl Destination {
    /// Decodes the low five bits.
    #[inline]
    #[must_use]
    pub const fn from_field(bits: u16) -> Self {
        match RtAddress::new((bits & FIELD_MASK) as u8) {
            Ok(address) => Self::Terminal(address),
            Err(_) => Self::Broadcast,
        }
    }

    /// The address, 0 to 31.
    #[inline]
    #[must_use]
    pub const fn get(self) -> u8 {
        match self {
            Self::Terminal(address) => address.0,
            Self::Broadcast => FIELD_MASK as u8,
        }
    }
}

impl From<RtAddress> for Destination {
    #[inline]
    fn from(address: RtAddress) -> Self {
        Self::Terminal(address)
    }
}

impl FromStr for Destination {
    type Err = ValueError;

    /// Takes 0 to 31, or `broadcast`.
    fn from_str(text: &str) -> Result<Self, ValueError> {
        let (text, max) = (text.trim(), Self::Broadcast.get());
        match typed::whole::<u64>(text) {
            Some(value) if value <= max.into() => Ok(Self::from_field(value as u16)),
            Some(value) => Err(ValueError::OutOfRange { field: "RT address", value, min: 0, max }),
            None if text.eq_ignore_ascii_case("broadcast") => Ok(Self::Broadcast),
            None => Err(ValueError::Syntax("the RT address as a number from 0 to 31, or broadcast")),
        }
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// The T/R bit: what the *terminal* is to do (4.3.3.5.1.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    /// The terminal receives.
    Receive,
    /// The terminal transmits.
    Transmit,
}

impl FromStr for Direction {
    type Err = ValueError;

    /// Takes `r`, `rx`, `receive`, `t`, `tx` or `transmit`, in either case.
    fn from_str(text: &str) -> Result<Self, ValueError> {
        let is = |names: [&str; 3]| names.iter().any(|name| text.trim().eq_ignore_ascii_case(name));
        if is(["r", "rx", "receive"]) {
            Ok(Self::Receive)
        } else if is(["t", "tx", "transmit"]) {
            Ok(Self::Transmit)
        } else {
            Err(ValueError::Syntax("receive or transmit"))
        }
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Receive => "receive",
            Self::Transmit => "transmit",
        })
    }
}

/// One of the two redundant buses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub enum Bus {
    /// The primary bus.
    #[default]
    A,
    /// The secondary bus.
    B,
}

impl Bus {
    /// A, then B.
    pub const BOTH: [Self; 2] = [Self::A, Self::B];

    /// The bus that this one is not.
    #[must_use]
    pub const fn other(self) -> Self {
        match self {
            Self::A => Self::B,
            Self::B => Self::A,
        }
    }
}

impl FromStr for Bus {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        match text.trim() {
            "a" | "A" => Ok(Self::A),
            "b" | "B" => Ok(Self::B),
            _ => Err(ValueError::Syntax("bus A or B")),
        }
    }
}

impl fmt::Display for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::A => "A",
            Self::B => "B",
        })
    }
}
