//! The time service (8.2).

use lib1553::Data;

use crate::profile::TimeService;
use crate::validate::session::{Reading, Session, TURN, When};
use crate::validate::verdict::{Step, hex, preparing, require, skip};
use crate::wire::{PField, Time, subaddress};

/// The echo, and then the local time.
const BUFFER_WORDS: usize = 2 * Time::WORDS;
/// The part of a P-field that counts the octets of the fraction.
const FRACTION_OCTETS: u8 = 0b11;
/// Fractions of so many octets make messages of five, four and three words.
const SHRINKING: [u8; 3] = [3, 2, 0];

/// A time message, and 29T a turn later.
struct Echo {
    sent: Data,
    buffer: Reading<BUFFER_WORDS>,
    is_punctual: bool,
}

impl Echo {
    fn expect(&self, expected: &[u16]) -> Step {
        let echo = &self.buffer.words[..expected.len()];
        require(echo == expected, || format!("two frames after time message {}, 29T has {}", self.sent, hex(echo)))
    }

    fn expect_copy(&self) -> Step {
        self.expect(&self.sent)
    }
}

fn service(session: &Session<'_>) -> Step<TimeService> {
    session.profile.time().ok_or_else(|| skip("the profile distributes no time"))
}

fn filled(words: &[u16]) -> [u16; Time::WORDS] {
    std::array::from_fn(|index| words.get(index).copied().unwrap_or(0))
}

/// Sends one time message in the profile's frame, and no more after it.
fn echo(session: &mut Session<'_>, p_field: PField) -> Step<Echo> {
    session.p_field = Some(p_field);
    let ran = session.exchange(When::In(&[service(session)?.frame]), &[])?;
    session.p_field = None;
    let sent = ran.time.ok_or_else(|| skip("the card has no room for the time message in its frame"))?;
    let buffer = session.get(ran.after_turn(), subaddress::TIME)?;
    Ok(Echo { sent, buffer, is_punctual: buffer.frame == ran.frame.number + TURN })
}

fn pass_frame_0(session: &mut Session<'_>) -> Step<When<'static>> {
    Ok(session.exchange(When::In(&[0]), &[])?.after_turn())
}

pub fn read_back(session: &mut Session<'_>) -> Step {
    let p_field = service(session)?.p_field;
    session.punctually(|session| {
        let echo = echo(session, p_field)?;
        echo.expect_copy()?;
        Ok(echo.is_punctual)
    })
}

pub fn zero_fill(session: &mut Session<'_>) -> Step {
    let epoch = service(session)?.p_field.get() & !FRACTION_OCTETS;
    // Each message leaves a word behind that the next has to clear.
    for p_field in SHRINKING.into_iter().filter_map(|octets| PField::new(epoch | octets)) {
        let echo = echo(session, p_field)?;
        if echo.sent.len() == Time::WORDS {
            preparing(echo.expect_copy())?;
        } else {
            echo.expect(&filled(&echo.sent))?;
        }
    }
    Ok(())
}

pub fn local_time(session: &mut Session<'_>) -> Step {
    let p_field = service(session)?.p_field;
    echo(session, p_field)?;
    let latched = pass_frame_0(session)?;
    let buffer = session.get::<BUFFER_WORDS>(latched, subaddress::TIME)?.words;
    let local = &buffer[Time::WORDS..];
    if local == [0; Time::WORDS] {
        session.note = Some("it stores none".into());
        return Ok(());
    }
    let has_form = Time::parse(local).is_some_and(|(_, time)| filled(&time.emit(p_field)) == local);
    require(has_form, || format!("words 5 to 9 of 29T are {}: no time with P-field {:02X}", hex(local), p_field.get()))
}

pub fn sync_without_message(session: &mut Session<'_>) -> Step {
    let p_field = service(session)?.p_field;
    if !session.profile.has_time_sync() {
        return Err(skip("the profile has no time sync"));
    }
    preparing(echo(session, p_field)?.expect_copy())?;
    // The first sync belongs to that message, and the second has none.
    pass_frame_0(session)?;
    pass_frame_0(session)?;
    echo(session, p_field)?.expect_copy()
}
