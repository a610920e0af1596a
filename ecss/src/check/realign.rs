//! Putting messages together again that the observer has cut in the wrong places.
//!
//! A broadcast whose address is damaged makes a monitor wait for a status word. It takes the next command for that, and
//! then each status word for a command, until the bus pauses. Controller and terminals notice nothing. The standard
//! forbids subaddresses 0 and 8 so that the two kinds of word can be told apart (6.4d).

use std::time::Duration;

use lib1553::{Command, Direction, Message, MessageErrors};

const ADDRESS: u16 = 0xF800;
/// They are zero in a status word, and in no command but those to subaddresses 0 and 8.
const COMMAND_BITS: u16 = 0x02E0;
const WORD_TIME: Duration = Duration::from_micros(20);
/// The pauses before two status words, with a repeater (6.2.2a1).
const LONGEST_PAUSES: Duration = Duration::from_micros(60);
/// The errors of a single word. The others may come of the wrong cut alone.
const DAMAGE: MessageErrors = MessageErrors::INVALID_WORD.union(MessageErrors::SYNC);

#[derive(Debug, Default)]
pub(super) struct Realigner {
    /// The last message as it was given, if it may end with the start of the next.
    suspect: Option<Message>,
}

impl Realigner {
    /// The message that really crossed the bus, if `message` begins in the middle of it.
    pub fn repair(&mut self, message: &Message, resolution: Duration) -> Option<Message> {
        let before = self.suspect.take().filter(|before| continues(before, message, resolution));
        if before.is_some() || !message.errors.is_empty() {
            self.suspect = Some(*message);
        }
        before.map(|before| join(&before, message).unwrap_or_else(|| spoilt(message)))
    }
}

/// Whether `message` opens with a status word, straight after `before`.
fn continues(before: &Message, message: &Message, resolution: Duration) -> bool {
    let longest = (WORD_TIME * before.words().len() as u32 + LONGEST_PAUSES).saturating_add(resolution);
    let is_prompt = message.time.checked_sub(before.time).is_some_and(|elapsed| elapsed <= longest);
    is_prompt && message.bus == before.bus && message.command().bits() & COMMAND_BITS == 0
}

/// The data words of a command that come before its status word, and those that come after it.
fn data_words(command: u16) -> (usize, usize) {
    let command = Command::from_bits(command);
    match command.direction() {
        Direction::Receive => (command.data_words(), 0),
        Direction::Transmit => (0, command.data_words()),
    }
}

fn join(before: &Message, message: &Message) -> Option<Message> {
    let status = message.command().bits();
    let is_answered = |head: &&[u16]| head[0] & ADDRESS == status & ADDRESS && head.len() == 1 + data_words(head[0]).0;
    let head = (1..before.words().len()).map(|start| &before.words()[start..]).find(is_answered)?;
    let (received, transmitted) = data_words(head[0]);
    let answer = message.words().get(..=transmitted)?;
    let mut joined = Message::from_words(message.time, message.bus, &[head, answer].concat())?;
    joined.errors = message.errors & DAMAGE;
    if received > 0 {
        joined.errors |= before.errors & DAMAGE;
    }
    Some(joined)
}

fn spoilt(message: &Message) -> Message {
    let mut spoilt = *message;
    spoilt.errors |= MessageErrors::MESSAGE | MessageErrors::FORMAT;
    spoilt
}
