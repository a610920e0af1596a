//! Subaddresses 1 and 30: health, the frame number and wrap-around (8.7, 8.3.1.2).

use lib1553::{Data, Subaddress, WordCount};

use crate::validate::session::{Session, When, accepted};
use crate::validate::verdict::{Step, Stop, hex, require, skip};
use crate::wire::{Configuration, Health, Monitoring, subaddress};

/// How often the flags are read to see that they stay.
const READINGS: usize = 8;
const MONITORING_WORDS: WordCount = WordCount::of::<2>();
/// Its multiples differ in both octets.
const PATTERN_STEP: u16 = 0x0765;

fn require_monitoring(session: &Session<'_>) -> Step {
    if session.terminal.health_frames.is_empty() { Err(skip("the profile never reads its 1T")) } else { Ok(()) }
}

fn health(session: &mut Session<'_>, when: When<'_>) -> Step<Health> {
    require_monitoring(session)?;
    Ok(Monitoring::parse(session.get(when, subaddress::MANAGEMENT)?.words).health)
}

/// The flags that are up. Nothing on the bus can raise one.
fn raised(session: &mut Session<'_>) -> Step<Health> {
    let flags = health(session, When::Next)? & Health::all();
    if flags.is_empty() { Err(skip("no health flag is up")) } else { Ok(flags) }
}

/// Sends a mask, and gives the health a turn later.
fn clear(session: &mut Session<'_>, mask: Health) -> Step<Health> {
    let command = Configuration { clear: mask, ..Configuration::default() }.emit();
    let sent = session.exchange(When::Next, &[session.write(subaddress::MANAGEMENT, &command)?])?;
    health(session, sent.after_turn())
}

fn expect_up(flags: Health, now: Health, after: &str) -> Step {
    require(now.contains(flags), || format!("flags {:04X} went down {after}", (flags - now).bits()))
}

pub fn flags_stay(session: &mut Session<'_>) -> Step {
    let flags = raised(session)?;
    (0..READINGS).try_for_each(|_| expect_up(flags, health(session, When::Next)?, "without a command"))
}

pub fn reserved_bits(session: &mut Session<'_>) -> Step {
    let health = health(session, When::Next)?;
    require(Health::all().contains(health), || format!("the health word is {:04X}", health.bits()))
}

pub fn mask_leaves_others(session: &mut Session<'_>) -> Step {
    let flags = raised(session)?;
    for mask in [Health::empty(), flags.complement()] {
        expect_up(flags, clear(session, mask)?, &format!("after mask {:04X}", mask.bits()))?;
    }
    Ok(())
}

pub fn mask_clears(session: &mut Session<'_>) -> Step {
    let flags = raised(session)?;
    // One flag only, which leaves any others for the other bus. Initialisation comes first.
    let flag = flags.iter().next().unwrap_or(flags);
    let mut now = clear(session, flag)?;
    for _ in 0..session.patience() {
        if !now.contains(flag) {
            session.note = Some(format!("cleared {:04X}", flag.bits()));
            return expect_up(flags - flag, now, &format!("after mask {:04X}", flag.bits()));
        }
        now = health(session, When::Next)?;
    }
    let cause = format!("flag {:04X} is still up after its mask", flag.bits());
    Err(if flag == Health::INITIALISED { Stop::Wrong(cause) } else { skip(format!("{cause}; its cause may last")) })
}

pub fn wrap_around(session: &mut Session<'_>) -> Step {
    let pattern: [u16; Data::CAPACITY] = std::array::from_fn(|index| PATTERN_STEP * (index as u16 + 1));
    for words in [pattern, pattern.map(|word| !word)] {
        // In one frame, since any command in between, even a sync, may change the words.
        let write = session.write(Subaddress::WRAP_AROUND, &words)?;
        let read = session.late(session.read(Subaddress::WRAP_AROUND, WordCount::MAX));
        let data = accepted(&session.exchange(When::Next, &[write, read])?.outcomes[1])?.data;
        require(data == words, || format!("sent {}, and got back {data}", hex(&words)))?;
    }
    Ok(())
}

pub fn frame_number(session: &mut Session<'_>) -> Step {
    require_monitoring(session)?;
    let frames = session.profile.frames();
    let read = session.late(session.read(subaddress::MANAGEMENT, MONITORING_WORDS));
    for _ in 0..frames {
        let ran = session.exchange(When::Next, &[read])?;
        let data = accepted(&ran.outcomes[0])?.data;
        let shown = Monitoring::parse([data[0], data[1]]).frame;
        let frame = ran.frame.index as u16;
        // Mode code 1 brings no number, so the last one may stand.
        let may_stand = frame == 0 && !session.profile.has_numbered_frame_0() && shown == frames - 1;
        require(shown == frame || may_stand, || format!("late in frame {frame}, word 1 of 1T is {shown}"))?;
    }
    Ok(())
}
