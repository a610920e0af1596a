//! The plan's responses (section 3.1), and whether what was heard is one of them.

use std::fmt;

use crate::command::{CommandWord, code};

pub(crate) mod bit {
    pub const MESSAGE_ERROR: u16 = 0x0400;
    pub const SERVICE_REQUEST: u16 = 0x0100;
    pub const BROADCAST_RECEIVED: u16 = 0x0010;
    pub const BUSY: u16 = 0x0008;
    pub const SUBSYSTEM_FLAG: u16 = 0x0004;
    pub const BUS_CONTROL_ACCEPTED: u16 = 0x0002;
    pub const TERMINAL_FLAG: u16 = 0x0001;
    /// Everything but the address, so the instrumentation and reserved bits too.
    pub const ALL: u16 = 0x07FF;
}

const NAMES: [(u16, &str); 7] = [
    (bit::BROADCAST_RECEIVED, "BCR"),
    (bit::MESSAGE_ERROR, "ME"),
    (bit::SERVICE_REQUEST, "SRB"),
    (bit::BUSY, "BUSY"),
    (bit::SUBSYSTEM_FLAG, "SF"),
    (bit::BUS_CONTROL_ACCEPTED, "DBA"),
    (bit::TERMINAL_FLAG, "TF"),
];

/// What the terminal sent in answer to one step.
#[derive(Debug, Clone, Default)]
pub(crate) struct Reply {
    /// The status word and the data. Empty for no response.
    pub words: Vec<u16>,
    /// The first breach of what section 4.3 has checked on every message.
    pub flaw: Option<String>,
    /// Whether the transmitter stopped inside the last word.
    pub cut: bool,
    /// When the transmitter came on and went off, where the bench can tell.
    pub start_ns: u64,
    pub end_ns: u64,
}

impl Reply {
    pub fn is_silent(&self) -> bool {
        self.words.is_empty()
    }

    pub fn has(&self, flag: u16) -> bool {
        self.words.first().is_some_and(|status| status & flag != 0)
    }

    pub fn data(&self) -> &[u16] {
        self.words.get(1..).unwrap_or_default()
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.words[..] {
            [] => return f.write_str(self.flaw.as_deref().unwrap_or("no response")),
            [status] => write!(f, "{status:04X}")?,
            [status, word] => write!(f, "{status:04X} {word:04X}")?,
            [status, ref data @ ..] => write!(f, "{status:04X} +{} data", data.len())?,
        }
        match &self.flaw {
            Some(flaw) => write!(f, " with {flaw}"),
            None if self.cut => f.write_str(" with its last word cut short"),
            None => Ok(()),
        }
    }
}

/// The replies that pass one step.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Answer {
    may_be_silent: bool,
    may_speak: bool,
    /// Status bits that have to be set.
    set: u16,
    /// Status bits that may be either. All others have to be clear.
    free: u16,
    /// The word that Transmit Last Command has to return.
    echo: Option<u16>,
    may_be_cut: bool,
}

/// Clear status.
pub(crate) const CS: Answer = Answer {
    may_be_silent: false,
    may_speak: true,
    set: 0,
    free: bit::BUSY | bit::SERVICE_REQUEST,
    echo: None,
    may_be_cut: false,
};
/// No response.
pub(crate) const NR: Answer = Answer { may_be_silent: true, may_speak: false, ..CS };
pub(crate) const ME: Answer = CS.with(bit::MESSAGE_ERROR);
pub(crate) const BCR: Answer = CS.with(bit::BROADCAST_RECEIVED);
pub(crate) const BUSY: Answer = CS.with(bit::BUSY);
pub(crate) const SRB: Answer = CS.with(bit::SERVICE_REQUEST);
pub(crate) const SF: Answer = CS.with(bit::SUBSYSTEM_FLAG);
pub(crate) const TF: Answer = CS.with(bit::TERMINAL_FLAG);
pub(crate) const DBA: Answer = CS.with(bit::BUS_CONTROL_ACCEPTED);
/// Clear status, and not busy.
pub(crate) const READY: Answer = CS.without(bit::BUSY);

impl Answer {
    pub const fn with(self, flags: u16) -> Self {
        Self { set: self.set | flags, free: self.free & !flags, ..self }
    }

    pub const fn perhaps(self, flags: u16) -> Self {
        Self { free: self.free | flags, ..self }
    }

    pub const fn without(self, flags: u16) -> Self {
        Self { free: self.free & !flags, ..self }
    }

    pub const fn or_silence(self) -> Self {
        Self { may_be_silent: true, ..self }
    }

    pub const fn or_cut_short(self) -> Self {
        Self { may_be_cut: true, ..self }
    }

    /// The plan's `=n`.
    pub const fn echo(self, command: CommandWord) -> Self {
        Self { echo: Some(command.0), ..self }
    }

    /// Whether `reply` is such an answer to `command` from the terminal at `address`.
    pub fn admits(&self, address: u8, command: CommandWord, reply: &Reply) -> bool {
        if reply.flaw.is_some() || (reply.cut && !self.may_be_cut) {
            return false;
        }
        let Some((&status, data)) = reply.words.split_first() else {
            return self.may_be_silent;
        };
        if reply.cut && data.is_empty() {
            // Half a status word has no value to judge.
            return self.may_speak;
        }
        let due = data_due(command, status);
        // A busy terminal may still know a mode code's word, which needs no subsystem.
        let busy = command.mode_code().is_some() && status & bit::BUSY != 0;
        // Transmit Last Command returns its word with message error set, unless it is itself illegal.
        let illegal = self.set & bit::MESSAGE_ERROR != 0 && self.echo.is_none();
        let optional = (busy || illegal) && data.is_empty();
        let echoed = match (self.echo, data) {
            (Some(expected), [word]) if command.is(code::LAST_COMMAND) => *word == expected,
            _ => true,
        };
        self.may_speak
            && status >> 11 == u16::from(address)
            && status & bit::ALL & !self.free == self.set
            && (data.len() == due || optional || (self.may_be_cut && data.len() < due))
            && echoed
    }
}

/// How many data words follow `status` in the answer to `command`.
pub(crate) fn data_due(command: CommandWord, status: u16) -> usize {
    let refused = status & bit::MESSAGE_ERROR != 0 && !command.is(code::LAST_COMMAND);
    let busy = status & bit::BUSY != 0 && command.mode_code().is_none();
    if refused || busy { 0 } else { command.words_from_terminal().into() }
}

impl fmt::Display for Answer {
    /// In the plan's shorthand, such as `BCR+ME=F821` or `CS/NR`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.may_speak {
            return f.write_str("NR");
        }
        let names = |flags: u16| NAMES.iter().filter(move |(flag, _)| flags & flag != 0).map(|(_, name)| *name);
        f.write_str(&if self.set == 0 { "CS".into() } else { names(self.set).collect::<Vec<_>>().join("+") })?;
        names(self.free & !CS.free).try_for_each(|name| write!(f, "[+{name}]"))?;
        names(CS.free & !self.free & !self.set).try_for_each(|name| write!(f, " without {name}"))?;
        if let Some(word) = self.echo {
            write!(f, "={word:04X}")?;
        }
        f.write_str(if self.may_be_silent { "/NR" } else { "" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(answer: Answer, command: u16, words: &[u16]) -> bool {
        answer.admits(5, CommandWord(command), &Reply { words: words.to_vec(), ..Reply::default() })
    }

    #[test]
    fn clear_status_allows_only_busy_and_service_request() {
        for flag in (0..16).map(|bit| 1 << bit) {
            assert_eq!(passes(CS, 0x2821, &[0x2800 ^ flag]), flag == 0x0008 || flag == 0x0100, "{flag:04X}");
        }
        assert!(!passes(CS, 0x2821, &[]) && passes(NR, 0x2821, &[]) && !passes(NR, 0x2821, &[0x2800]));
    }

    #[test]
    fn data_is_counted() {
        assert!(passes(CS, 0x2C22, &[0x2800, 1, 2]));
        assert!(!passes(CS, 0x2C22, &[0x2800, 1]) && !passes(CS, 0x2C22, &[0x2800, 1, 2, 3]));
        assert!(passes(BUSY, 0x2C22, &[0x2808]) && !passes(BUSY, 0x2C22, &[0x2808, 1, 2]));
        assert!(passes(ME, 0x2C22, &[0x2C00]) && !passes(ME, 0x2C22, &[0x2C00, 1, 2]));
    }

    #[test]
    fn the_last_command_is_returned_even_after_an_error() {
        let answer = ME.echo(CommandWord(0x2821));
        assert!(passes(answer, 0x2C12, &[0x2C00, 0x2821]));
        assert!(!passes(answer, 0x2C12, &[0x2C00]) && !passes(answer, 0x2C12, &[0x2C00, 0x2822]));
        assert_eq!(answer.perhaps(bit::BROADCAST_RECEIVED).to_string(), "ME[+BCR]=2821");
    }
}
