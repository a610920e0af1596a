//! 5.2.1.3, 5.2.1.4 and 5.2.1.9: faulty and superseded messages, and the terminal's address.

use lib1553::RtAddress;
use lib1553::mock::Defect;

use crate::command::{BROADCAST, code};
use crate::judge::{Answer, CS, ME, NR, bit};
use crate::rig::{Condition, LEAST_GAP, NO_GAP};
use crate::session::{Session, Verdict};
use crate::stimulus::{Next, Stimulus};

const SHORT: [Defect; 2] = [Defect::BitCount(-1), Defect::BitCount(-2)];
const LONG: [Defect; 2] = [Defect::BitCount(2), Defect::BitCount(3)];
/// The 16 bits and parity.
const CODED_BITS: u8 = 17;
pub(super) const BAD_COMMAND_SYNCS: [u8; 5] = [0b111100, 0b110000, 0b111001, 0b000111, 0b011000];
const BAD_DATA_SYNCS: [u8; 5] = [0b000011, 0b001111, 0b000110, 0b100111, 0b111000];

/// A valid message, the faulty one, which must get no response, and Transmit Status.
fn inject(s: &mut Session, faulty: Stimulus, status: Answer) -> Verdict {
    let steps = [(s.ok(), CS), (faulty, NR), (s.status(), status)];
    s.check(steps)
}

fn damage_command(s: &mut Session, message: &Stimulus, damages: &[Defect], status: Answer) -> Verdict {
    damages.iter().try_for_each(|&damage| inject(s, message.clone().damaged(0, damage), status))
}

/// Damages each of the first `words` data words in turn.
fn damage_data(s: &mut Session, words: u8, damages: &[Defect]) -> Verdict {
    for index in 1..=words.into() {
        for &damage in damages {
            let faulty = s.receive().damaged(index, damage);
            inject(s, faulty, ME)?;
        }
    }
    Ok(())
}

fn stuck_bits() -> Vec<Defect> {
    (0..CODED_BITS).flat_map(|bit| [true, false].map(|high| Defect::Manchester { bit, high })).collect()
}

pub(super) fn transmit_parity(s: &mut Session) -> Verdict {
    damage_command(s, &s.transmit(), &[Defect::Parity], CS)
}

pub(super) fn receive_parity(s: &mut Session) -> Verdict {
    let receive = s.receive();
    damage_command(s, &receive, &[Defect::Parity], CS)
}

pub(super) fn data_parity(s: &mut Session) -> Verdict {
    damage_data(s, s.words, &[Defect::Parity])
}

pub(super) fn transmit_length(s: &mut Session) -> Verdict {
    damage_command(s, &s.transmit(), &SHORT, CS)
}

pub(super) fn receive_length(s: &mut Session) -> Verdict {
    let receive = s.receive();
    damage_command(s, &receive, &SHORT, CS)?;
    // A terminal may have taken the command before the extra bits came.
    damage_command(s, &receive, &LONG, CS.perhaps(bit::MESSAGE_ERROR))
}

pub(super) fn data_length(s: &mut Session) -> Verdict {
    damage_data(s, s.words, &SHORT)?;
    damage_data(s, s.words - 1, &LONG)
}

pub(super) fn transmit_encoding(s: &mut Session) -> Verdict {
    damage_command(s, &s.transmit(), &stuck_bits(), CS)
}

pub(super) fn receive_encoding(s: &mut Session) -> Verdict {
    let receive = s.receive();
    damage_command(s, &receive, &stuck_bits(), CS)
}

pub(super) fn data_encoding(s: &mut Session) -> Verdict {
    damage_data(s, s.words, &stuck_bits())
}

pub(super) fn transmit_sync(s: &mut Session) -> Verdict {
    // The last pattern is for receive commands only.
    BAD_COMMAND_SYNCS[..4].iter().try_for_each(|&sync| inject(s, s.transmit().with_sync(0, sync), CS))
}

pub(super) fn receive_sync(s: &mut Session) -> Verdict {
    let receive = s.receive();
    BAD_COMMAND_SYNCS.iter().try_for_each(|&sync| inject(s, receive.clone().with_sync(0, sync), CS))
}

pub(super) fn data_sync(s: &mut Session) -> Verdict {
    for index in 1..=s.words.into() {
        for sync in BAD_DATA_SYNCS {
            let mut faulty = s.receive().with_sync(index, sync);
            // With a command sync the word must not address this terminal, or it would supersede.
            faulty.words[index].value = s.command(s.partner(s.address), false, 1).0;
            inject(s, faulty, ME)?;
        }
    }
    Ok(())
}

pub(super) fn transmit_with_data(s: &mut Session) -> Verdict {
    let faulty = s.transmit().data(s.random(1));
    inject(s, faulty, ME)
}

/// One word too many, then every number that is too few.
pub(super) fn wrong_counts(words: u8) -> impl Iterator<Item = u8> {
    [words + 1].into_iter().chain((0..words).rev())
}

pub(super) fn receive_word_count(s: &mut Session) -> Verdict {
    wrong_counts(s.words).try_for_each(|count| {
        let faulty = s.bare(s.command(s.address, false, s.words)).data(s.random(count));
        inject(s, faulty, ME)
    })
}

pub(super) fn mode_word_count(s: &mut Session) -> Verdict {
    s.with_both_mode_fields(|s| {
        let receive = s.mode(code::SYNCHRONIZE_WITH_DATA).command;
        let as_many_as_its_code = s.bare(receive).data(s.random(code::SYNCHRONIZE_WITH_DATA));
        inject(s, as_many_as_its_code, ME)?;
        inject(s, s.bare(receive), ME)?;
        [code::TRANSMIT_STATUS, code::OVERRIDE_SHUTDOWN, code::LAST_COMMAND].into_iter().try_for_each(|code| {
            let faulty = s.mode(code).data(s.random(1));
            inject(s, faulty, ME)
        })
    })
}

pub(super) fn data_gap(s: &mut Session) -> Verdict {
    (1..=s.words.into()).try_for_each(|index| {
        let faulty = s.receive().with_gap(index, LEAST_GAP);
        inject(s, faulty, ME)
    })
}

/// A receive command with only `count` of its words, and the next step after `gap`.
fn cut_short(s: &mut Session, count: u8, gap: u64) -> Stimulus {
    s.bare(s.command(s.address, false, s.words)).data(s.random(count)).then(Next::AfterStimulus(gap))
}

/// The places where a receive can be cut: after each word but the last.
fn cuts(words: u8) -> std::ops::Range<u8> {
    u8::from(words > 1)..words
}

pub(super) fn superseded_after_gap(s: &mut Session) -> Verdict {
    cuts(s.words).try_for_each(|count| {
        let steps = [(cut_short(s, count, LEAST_GAP), NR), (s.transmit(), CS), (s.status(), CS)];
        s.check(steps)
    })
}

pub(super) fn superseded_by_status(s: &mut Session) -> Verdict {
    cuts(s.words).try_for_each(|count| {
        let steps = [(cut_short(s, count, LEAST_GAP), NR), (s.status(), ME), (s.status(), ME)];
        s.check(steps)
    })
}

fn supersede_without_gap(s: &mut Session, count: u8) -> Verdict {
    let steps = [cut_short(s, count, NO_GAP), s.transmit(), s.status()];
    s.check_any(steps, &[[NR, CS, CS], [NR, NR, ME]])
}

pub(super) fn superseded_in_data(s: &mut Session) -> Verdict {
    cuts(s.words).try_for_each(|count| supersede_without_gap(s, count))
}

pub(super) fn superseded_after_data(s: &mut Session) -> Verdict {
    supersede_without_gap(s, s.words)
}

pub(super) fn unique_address(s: &mut Session) -> Verdict {
    // Commands every address, of which only `answering` may.
    let call_all = |s: &mut Session, answering: Option<u8>| {
        (0..=BROADCAST).try_for_each(|address| {
            let message = s.message(s.command(address, false, 1));
            s.check([(message, if Some(address) == answering { CS } else { NR })])
        })
    };
    for address in RtAddress::all() {
        s.set(Condition::Address(address), true)?;
        s.address = address.get();
        call_all(s, Some(address.get()))?;
        s.set(Condition::BadAddressParity, true)?;
        call_all(s, None)?;
        s.set(Condition::BadAddressParity, false)?;
        s.set(Condition::Address(address), false)?;
    }
    Ok(())
}
