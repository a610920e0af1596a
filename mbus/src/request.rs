//! A command as a person writes it.

use std::fmt;
use std::str::FromStr;

use crate::packet::{Address, Command, Destination, SerialBlock};

/// A command and whom it is for. Its text is `SLAVE MNEMONIC ARGUMENT...`, such as `1 WCD 2 0x7F` or `broadcast RES`.
///
/// Numbers are decimal, or hexadecimal after `0x`. The block of a WSD is 32 hexadecimal digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request {
    /// Whom it is for.
    pub to: Destination,
    /// The command.
    pub command: Command,
}

/// Why a text is no [`Request`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RequestError(String);

impl Request {
    /// The form of each command.
    pub const SYNTAX: &[&str] = &[
        "ALV",
        "SCH CHANNEL",
        "WCD REGISTER VALUE",
        "WSD CHANNEL BLOCK",
        "WDO OUTPUT VALUE",
        "SLS CHANNEL",
        "SCA REGISTER",
        "SSD CHANNEL",
        "RES",
    ];
}

fn octet(text: &str) -> Result<u8, RequestError> {
    let number = text.strip_prefix("0X").map_or_else(|| text.parse(), |digits| u8::from_str_radix(digits, 16));
    number.map_err(|_| RequestError(format!("{text} is not a number from 0 to 255")))
}

fn block(text: &str) -> Result<SerialBlock, RequestError> {
    let digits = text.strip_prefix("0X").unwrap_or(text);
    let is_whole =
        digits.len() == 2 * size_of::<SerialBlock>() && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    let value = if is_whole { u128::from_str_radix(digits, 16).ok() } else { None };
    value.map(u128::to_be_bytes).ok_or_else(|| RequestError("a block is 32 hexadecimal digits".into()))
}

impl FromStr for Request {
    type Err = RequestError;

    fn from_str(text: &str) -> Result<Self, RequestError> {
        let text = text.to_ascii_uppercase();
        let words: Vec<_> = text.split_whitespace().collect();
        let (to, words) = match words[..] {
            ["BROADCAST" | "15", ref rest @ ..] => (Some(Destination::Broadcast), rest),
            [slave, ref rest @ ..] => (slave.parse().ok().and_then(Address::new).map(Destination::from), rest),
            [] => (None, &[][..]),
        };
        let to = to.ok_or_else(|| RequestError("a command begins with a slave, 1 to 14, or with broadcast".into()))?;
        let command = match *words {
            ["ALV"] => Command::Alive,
            ["SCH", channel] => Command::SampleChannel { channel: octet(channel)? },
            ["WCD", address, data] => Command::WriteConfiguration { address: octet(address)?, data: octet(data)? },
            ["WSD", channel, data] => Command::WriteSerial { channel: octet(channel)?, data: block(data)? },
            ["WDO", output, data] => Command::WriteOutput { output: octet(output)?, data: octet(data)? },
            ["SLS", channel] => Command::SendLastSample { channel: octet(channel)? },
            ["SCA", address] => Command::SendConfiguration { address: octet(address)? },
            ["SSD", channel] => Command::SendSerial { channel: octet(channel)? },
            ["RES"] => Command::Reset,
            _ => return Err(RequestError(format!("after the slave, expected one of: {}", Self::SYNTAX.join(", ")))),
        };
        Ok(Self { to, command })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to {
            Destination::Slave(address) => write!(f, "{address} {}", self.command.mnemonic())?,
            Destination::Broadcast => write!(f, "broadcast {}", self.command.mnemonic())?,
        }
        match self.command {
            Command::Alive | Command::Reset => Ok(()),
            Command::SampleChannel { channel: number }
            | Command::SendLastSample { channel: number }
            | Command::SendSerial { channel: number }
            | Command::SendConfiguration { address: number } => write!(f, " {number}"),
            Command::WriteConfiguration { address: number, data } | Command::WriteOutput { output: number, data } => {
                write!(f, " {number} 0x{data:02X}")
            }
            Command::WriteSerial { channel, data } => write!(f, " {channel} {:032X}", u128::from_be_bytes(data)),
        }
    }
}
