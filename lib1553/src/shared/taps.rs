//! The exact messages of a shared bus, for other processes: both the server's side and the client's.

use std::collections::VecDeque;
use std::fmt::Write;
use std::time::{Duration, Instant};

use super::Control;
use super::commands::{TAKE, TAP, UNTAP};
use crate::mock::{Tap, VirtualBus};
use crate::{Error, Message, MessageErrors};

const MAX_READERS: usize = 16;
/// Messages that wait for one reader, and messages in one reply.
const BACKLOG: usize = 1 << 16;
const BATCH: usize = 1024;
/// A reader that has not asked for this long is taken to have died.
const PATIENCE: Duration = Duration::from_secs(600);

struct Reader {
    id: u64,
    /// Each with the number that were lost just before it.
    messages: VecDeque<(u64, Message)>,
    lost: u64,
    asked_at: Instant,
}

/// One tap on the bus for all readers, while there are any.
#[derive(Default)]
pub(super) struct Taps {
    tap: Option<Tap>,
    readers: Vec<Reader>,
    opened: u64,
}

impl Taps {
    /// Gives each reader the messages that have ended. A server does so far sooner than its tap can fill.
    pub fn collect(&mut self) {
        for message in self.tap.iter_mut().flatten() {
            for reader in &mut self.readers {
                if reader.messages.len() < BACKLOG {
                    reader.messages.push_back((std::mem::take(&mut reader.lost), message));
                } else {
                    reader.lost += 1;
                }
            }
        }
        if self.tap.is_some() {
            self.readers.retain(|reader| reader.asked_at.elapsed() < PATIENCE);
            self.tap.take_if(|_| self.readers.is_empty());
        }
    }

    pub fn open(&mut self, bus: &VirtualBus) -> Result<String, String> {
        self.collect();
        if self.readers.len() == MAX_READERS {
            // Readers ask many times a second, so this one has probably been killed.
            let quietest = (0..MAX_READERS).min_by_key(|&index| self.readers[index].asked_at).unwrap_or(0);
            if self.readers[quietest].asked_at.elapsed() < Duration::from_secs(1) {
                return Err(format!("the bus has {MAX_READERS} exact monitors already"));
            }
            self.readers.remove(quietest);
        }
        if self.tap.is_none() {
            self.tap = Some(bus.tap().map_err(|error| error.to_string())?);
        }
        self.opened += 1;
        self.readers.push(Reader { id: self.opened, messages: VecDeque::new(), lost: 0, asked_at: Instant::now() });
        Ok(self.opened.to_string())
    }

    pub fn close(&mut self, id: &str) {
        self.readers.retain(|reader| id.parse() != Ok(reader.id));
    }

    /// A line of numbers for each message, and a line with one number for each run of lost ones.
    pub fn take(&mut self, id: &str) -> Result<String, String> {
        self.collect();
        let reader = self.readers.iter_mut().find(|reader| id.parse() == Ok(reader.id));
        let reader = reader.ok_or("the exact monitor was away for too long, and has lost its messages")?;
        reader.asked_at = Instant::now();
        let mut text = String::new();
        for (lost, message) in reader.messages.drain(..reader.messages.len().min(BATCH)) {
            write_loss(&mut text, lost);
            write_message(&mut text, &message);
        }
        if reader.messages.is_empty() {
            write_loss(&mut text, std::mem::take(&mut reader.lost));
        }
        Ok(text)
    }
}

// Writing to a string cannot fail.

fn write_loss(text: &mut String, lost: u64) {
    if lost > 0 {
        let _ = writeln!(text, "{lost}");
    }
}

fn write_message(text: &mut String, message: &Message) {
    let (time_ns, [first_ns, second_ns]) = (message.time.as_nanos(), message.response_ns);
    let _ =
        write!(text, "{time_ns} {} {} {} {first_ns} {second_ns}", message.bus, message.rt_to_rt, message.errors.bits());
    for word in message.words() {
        let _ = write!(text, " {word}");
    }
    text.push('\n');
}

fn parse(line: &str) -> Option<Tapped> {
    if let Ok(lost) = line.parse() {
        return Some(Tapped::Lost(lost));
    }
    let mut fields = line.split(' ');
    let time = Duration::from_nanos(fields.next()?.parse().ok()?);
    let (bus, rt_to_rt) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
    let numbers: Vec<u16> = fields.map(|field| field.parse().ok()).collect::<Option<_>>()?;
    let (&[errors, first_ns, second_ns], words) = numbers.split_first_chunk()?;
    let mut message = Message::from_words(time, bus, words)?;
    message.rt_to_rt = rt_to_rt;
    message.errors = MessageErrors::from_bits_retain(errors);
    message.response_ns = [first_ns, second_ns];
    Some(Tapped::Message(message))
}

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "nearly all are messages")]
#[allow(missing_docs, reason = "it is hidden")]
pub enum Tapped {
    Message(Message),
    Lost(u64),
}

/// A reader of a running bus's exact messages.
#[derive(Debug)]
pub struct RemoteTap {
    control: Control,
    id: u64,
}

#[allow(missing_docs, clippy::missing_errors_doc, reason = "it is hidden")]
impl RemoteTap {
    pub fn open(control: Control) -> Result<Self, Error> {
        Ok(Self { id: control.ask(TAP, |id| id.parse().ok())?, control })
    }

    /// The oldest of the messages that have ended, and whether there may be more.
    pub fn take(&self) -> Result<(Vec<Tapped>, bool), Error> {
        let taken: Vec<_> =
            self.control.ask(&format!("{TAKE} {}", self.id), |text| text.lines().map(parse).collect())?;
        let has_more = taken.len() >= BATCH;
        Ok((taken, has_more))
    }
}

impl Drop for RemoteTap {
    fn drop(&mut self) {
        // A bus that has ended has no readers.
        let _ = self.control.ask(&format!("{UNTAP} {}", self.id), |_| Some(()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bc::BusController;
    use crate::{Destination, ModeCode, Transfer};

    #[test]
    fn a_reader_that_is_too_slow_is_told_how_many_it_has_lost() {
        let (bus, mut taps) = (VirtualBus::new(), Taps::default());
        let (id, mut controller) = (taps.open(&bus).unwrap(), BusController::new(bus.card().unwrap()).unwrap());
        for _ in 0..BACKLOG + 7 {
            controller.attempt(Transfer::mode(Destination::Broadcast, ModeCode::SYNCHRONIZE, None).unwrap()).unwrap();
            taps.collect();
        }
        let text: String = (0..=BACKLOG / BATCH).map(|_| taps.take(&id).unwrap()).collect();
        let taken: Vec<_> = text.lines().map(|line| parse(line).unwrap()).collect();
        assert!(matches!(&taken[0], Tapped::Message(first) if first.words() == [0xFC01]));
        assert!(matches!(taken[BACKLOG..], [Tapped::Lost(7)]));
    }
}
