//! A message that is written as the options of `mil1553 send` or `mil1553 receive`.

use std::str::FromStr;

use mil1553_text::typed::spells;

use super::command::{END_OF_OPTIONS, list, split, value};
use super::{Request, Spelling, SyntaxError, condition, flags, mode_code, patterns, retries, retry_bus, words};
use crate::bc::{Conditions, Expectation, RetryBus, Slot, Transaction};
use crate::{Bus, Transfer};

/// Where a message goes, and how often.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attempts {
    /// The bus of the first try.
    pub bus: Bus,
    /// How many more tries there may be.
    pub retries: u8,
    /// What calls for another.
    pub retry_on: Conditions,
    /// The bus of each further one.
    pub retry_bus: RetryBus,
}

impl Default for Attempts {
    /// One try on bus A.
    fn default() -> Self {
        Self { bus: Bus::A, retries: 0, retry_on: Conditions::FAILED, retry_bus: RetryBus::Same }
    }
}

impl Attempts {
    /// A transaction of `transfer`.
    #[must_use]
    pub fn of(&self, transfer: Transfer, expected: Expectation) -> Transaction {
        let slot = Slot::new(transfer).on(self.bus).retry(self.retries, self.retry_on);
        Transaction { slot, retry_bus: self.retry_bus, expected }
    }
}

#[derive(Default)]
struct Options {
    request: Request,
    attempts: Attempts,
    retry_on: Option<Conditions>,
    expected: Expectation,
    given: Vec<String>,
}

impl Options {
    fn parse(mut text: &str, attempts: Attempts) -> Result<Self, SyntaxError> {
        let mut options = Self { attempts, ..Self::default() };
        let (mut data, mut expected) = (String::new(), String::new());
        let mut is_expecting = false;
        while !text.trim().is_empty() {
            let (item, rest) = split(text);
            if item == END_OF_OPTIONS || !item.starts_with("--") {
                let words = if is_expecting { &mut expected } else { &mut data };
                words.extend([" ", item.trim_start_matches(END_OF_OPTIONS)]);
                text = rest;
                continue;
            }
            let (option, (given, rest)) = match item.split_once('=') {
                Some((option, given)) if !text.trim_start().starts_with("--") => (option, (given, rest)),
                // The value may be in quotes, and so go on after a space.
                Some((option, _)) => (option, split(&text.trim_start()[option.len() + 1..])),
                None => (item, split(rest)),
            };
            let option = option.to_ascii_lowercase().replace('_', "-");
            text = rest;
            is_expecting = option == "--expect";
            if is_expecting {
                expected = value(&option, given, String::from_str)?;
            }
            options.set(option, given)?;
        }
        if !data.trim().is_empty() {
            options.request.data = value("WORD", &data, words)?.to_vec();
        }
        if !expected.is_empty() {
            options.expected.data = value("--expect", &expected, patterns)?;
        }
        options.attempts.retry_on = options.retry_on.unwrap_or(attempts.retry_on);
        Ok(options)
    }

    fn set(&mut self, option: String, text: &str) -> Result<(), SyntaxError> {
        let (request, attempts) = (&mut self.request, &mut self.attempts);
        match option.as_str() {
            "--rt" => request.rt = Some(value(&option, text, FromStr::from_str)?),
            "--sa" => request.sa = Some(value(&option, text, FromStr::from_str)?),
            "--mode" => request.mode = Some(value(&option, text, mode_code)?),
            "--from-rt" => request.from_rt = Some(value(&option, text, FromStr::from_str)?),
            "--from-sa" => request.from_sa = Some(value(&option, text, FromStr::from_str)?),
            "--words" => request.words = Some(value(&option, text, FromStr::from_str)?),
            "--command" => request.command = value(&option, text, words)?.to_vec(),
            "--bus" => attempts.bus = value(&option, text, FromStr::from_str)?,
            "--retries" => attempts.retries = value(&option, text, retries)?,
            "--retry-bus" => attempts.retry_bus = value(&option, text, retry_bus)?,
            "--expect-flags" => self.expected.flags = Some(value(&option, text, flags)?),
            "--expect" => {}
            "--retry-on" => {
                let more: Conditions = value(&option, text, |text| list(text, condition))?;
                self.retry_on = Some(self.retry_on.unwrap_or(more) | more);
                return Ok(());
            }
            _ => return Err(SyntaxError::new(format_args!("unknown option {option}"))),
        }
        if self.given.contains(&option) {
            return Err(SyntaxError::new(format_args!("{option} is given twice")));
        }
        self.given.push(option);
        Ok(())
    }
}

/// One message for a running schedule, written as the options of `mil1553 send`: `--rt 5 --sa 1 --retries 1 1111 2222`.
///
/// # Errors
///
/// For an unknown or repeated option, a bad value, or options that do not go together.
pub fn message(text: &str) -> Result<Slot, SyntaxError> {
    let Options { request, attempts, given, .. } = Options::parse(text, Attempts::default())?;
    if let Some(option) = given.iter().find(|option| *option == "--retry-bus" || option.starts_with("--expect")) {
        return Err(SyntaxError::new(format_args!("{option} is for `mil1553 send`, not for an inserted message")));
    }
    Ok(attempts.of(request.transfer(Spelling::Flags)?, Expectation::default()).slot)
}

/// One line of a batch: the options of `send` or `receive`, perhaps after that word. They take the place of `attempts`.
///
/// Without the word `receive`, a read needs `--words` or `--expect`.
///
/// # Errors
///
/// For an unknown or repeated option, a bad value, or options that do not go together.
pub fn transaction(line: &str, attempts: Attempts) -> Result<Transaction, SyntaxError> {
    let (first, rest) = split(line);
    let [is_send, is_receive] = ["send", "receive"].map(|verb| spells(first, verb) && !first.starts_with('-'));
    let Options { mut request, attempts, expected, .. } =
        Options::parse(if is_send || is_receive { rest } else { line }, attempts)?;
    if is_receive && !request.data.is_empty() {
        return Err(SyntaxError::new("`receive` takes no data words; --expect gives those that have to come"));
    }
    // A write whose words were left out must not pass as a read.
    if is_receive || (!is_send && !expected.data.is_empty()) {
        request.count_by_default(&expected);
    }
    let transfer = request.transfer(Spelling::Flags)?;
    expected.check(&transfer)?;
    Ok(attempts.of(transfer, expected))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_in_options() {
        let slot =
            message("--RT=5 1111,2222 --sa 1 --bus b 0x3 --retry_on busy --retries 2 --retry-on failed").unwrap();
        assert_eq!((slot.transfer.unwrap().command().bits(), slot.data()), (0x2823, &[0x1111, 0x2222, 3][..]));
        assert_eq!((slot.bus, slot.retries, slot.conditions), (Bus::B, 2, Conditions::BUSY | Conditions::FAILED));
        assert_eq!(message("--rt 5 --sa 1 -- 1111 -1 [1, 10]").unwrap().data(), [0x1111, 0xFFFF, 1, 10]);
        assert_eq!("data 5 2 -- 1".parse::<crate::rt::Command>().unwrap(), "data 5 2 1".parse().unwrap());
        for (text, cause) in [
            ("--sa 1 1", "a message needs --rt"),
            ("--rt", "--rt is missing"),
            ("--rt 5 --rt 6", "--rt is given twice"),
            ("--rt 5 --colour 1", "unknown option --colour"),
            ("--rt 5 --mode 2 --retries 5", "invalid value for --retries: expected 0 to 4"),
            ("--rt 5 1", "a message needs --sa or --mode"),
        ] {
            assert_eq!(message(text).unwrap_err().to_string(), cause);
        }
    }

    #[test]
    fn lines_of_a_batch() {
        for (line, commands, expected) in [
            ("receive --rt 5 --sa 2", [0x2C40].as_slice(), 0),
            ("Receive --rt 0x05 --sa 2 --expect CAFE F0XX", &[0x2C42], 2),
            ("--expect='CAFE F0XX' --rt 5 --sa 2 --words 2", &[0x2C42], 2),
            ("send --rt 5 --sa 31 --mode 'transmit status' --expect 28XX", &[0x2FE2], 1),
            ("--command 3022,2C42", &[0x3022, 0x2C42], 0),
            ("--command 2800", &[0x2800], 0),
        ] {
            let parsed = transaction(line, Attempts::default()).unwrap();
            let transfer = parsed.slot.transfer.unwrap();
            let words: Vec<_> = [transfer.command()].into_iter().chain(transfer.transmit_command()).collect();
            assert_eq!(words.iter().map(|word| word.bits()).collect::<Vec<_>>(), commands, "{line}");
            assert_eq!(parsed.expected.data.len(), expected, "{line}");
        }
        for (line, cause) in [
            ("send --rt 5 --sa 2", "a message needs data words"),
            ("--rt 5 --sa 2 --expect-flags none", "a message needs data words"),
            ("--rt 5 --sa 2 --words 3 --expect 1 2", "2 words are expected, but the message brings 3"),
            ("--rt 5 --sa 2 1111 --expect 1", "1 word is expected, but the message brings none"),
            ("--rt 31 --sa 2 1111 --expect-flags none", "a broadcast brings no status word"),
            ("--command 2822 --rt 5", "--command does not go with"),
            ("--command 2822 1", "the number of data words differs"),
            ("'--rt=\u{E9}'", "invalid value for --rt"),
        ] {
            let refusal = transaction(line, Attempts::default()).unwrap_err().to_string();
            assert!(refusal.contains(cause), "{line}: {refusal}");
        }
    }
}
