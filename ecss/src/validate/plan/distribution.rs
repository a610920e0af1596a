//! Blocks to the terminal (8.6.1.2). Where quality does not matter they are Best Effort, which all terminals have.

use crate::validate::sender::{MESSAGE_OCTETS, Sender, WORD_OCTETS, show};
use crate::validate::session::{Session, TURN, When};
use crate::validate::verdict::{Step, hex, preparing, require};
use crate::wire::Quality::{BestEffort, VerifiedLength};
use crate::wire::{Confirmation, Count, Mode, Quality, Request, subaddress};

const TWO_MESSAGES: usize = 2 * MESSAGE_OCTETS;
/// Forwards, backwards, and by half the circle.
const JUMPS: [u8; 3] = [7, 3, 131];

fn send_counts(sender: &mut Sender<'_, '_>, counts: &[u8]) -> Step {
    for count in counts.iter().copied().filter_map(Count::new) {
        let mut block = sender.small_block(BestEffort)?;
        block.count = count;
        sender.expect_accepted(&block)?;
    }
    Ok(())
}

fn send_sound(sender: &mut Sender<'_, '_>, quality: Quality, octets: usize) -> Step {
    let block = sender.block(octets.min(sender.largest()), quality)?;
    sender.expect_accepted(&block)
}

fn expect_copy(confirmation: Confirmation, descriptor: [u16; 2]) -> Step {
    require(confirmation == Confirmation::of(descriptor, false), || {
        format!("DTD {} is answered with DTC {}", hex(&descriptor), show(confirmation))
    })
}

pub fn reset(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::new(session)?;
    sender.reset()?;
    // The DTC shows a reset after power-up too, so a block has to come between.
    preparing(send_sound(&mut sender, BestEffort, MESSAGE_OCTETS))?;
    let confirmation = sender.reset()?;
    require(!confirmation.has_error(), || format!("DTC {} has Error after a reset", show(confirmation)))?;
    // The same count as before the reset is new again.
    send_counts(&mut sender, &[Count::FIRST.get()])
}

pub fn best_effort(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    send_sound(&mut sender, BestEffort, MESSAGE_OCTETS)?;
    let largest = sender.largest();
    send_sound(&mut sender, BestEffort, largest)
}

pub fn best_effort_too_short(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    // The word that is missing is then left over from the same idle packet.
    preparing(send_sound(&mut sender, BestEffort, MESSAGE_OCTETS))?;
    let mut block = sender.block(MESSAGE_OCTETS.min(sender.largest()), BestEffort)?;
    block.octets.truncate(block.size.octets() - WORD_OCTETS);
    sender.expect_accepted(&block)
}

pub fn verified(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    // The short ones come last, to show that nothing of a longer block is counted again.
    let sizes = [sender.largest(), MESSAGE_OCTETS + WORD_OCTETS, MESSAGE_OCTETS];
    sizes.into_iter().try_for_each(|octets| send_sound(&mut sender, VerifiedLength, octets))
}

pub fn odd_sizes(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    preparing(send_sound(&mut sender, VerifiedLength, MESSAGE_OCTETS))?;
    let largest_odd = (sender.largest() - 1) | 1;
    let sizes = [MESSAGE_OCTETS - 1, MESSAGE_OCTETS + 1, largest_odd];
    sizes.into_iter().try_for_each(|octets| send_sound(&mut sender, VerifiedLength, octets.min(largest_odd)))
}

pub fn too_few_words(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    let octets = TWO_MESSAGES.min(sender.largest());
    // A sound block first fills the buffers, whose old words must not count.
    preparing(send_sound(&mut sender, VerifiedLength, octets))?;
    for missing in [WORD_OCTETS, MESSAGE_OCTETS] {
        let mut block = sender.block(octets, VerifiedLength)?;
        block.octets.truncate(octets.saturating_sub(missing));
        sender.expect_refused(&block)?;
        send_sound(&mut sender, VerifiedLength, octets)?;
    }
    Ok(())
}

/// A whole message too many. A last message that is only filled up to 32 words is legal (8.6.1.1h).
pub fn too_many_words(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    let longer = sender.block(TWO_MESSAGES, VerifiedLength)?;
    preparing(sender.expect_accepted(&longer))?;
    let mut block = sender.block(MESSAGE_OCTETS, VerifiedLength)?;
    block.octets.extend_from_within(..);
    sender.expect_refused(&block)?;
    send_sound(&mut sender, VerifiedLength, MESSAGE_OCTETS)
}

pub fn repeated_count(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    let first = sender.small_block(BestEffort)?;
    preparing(sender.expect_accepted(&first))?;
    // Another size, or taking the block again would not show in the DTC.
    let mut second = sender.block(first.size.octets() - WORD_OCTETS, BestEffort)?;
    second.count = first.count;
    sender.expect_ignored(&second)
}

pub fn jumping_counts(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    preparing(send_counts(&mut sender, &[Count::FIRST.get()]))?;
    send_counts(&mut sender, &JUMPS)
}

pub fn wrap(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    preparing(send_counts(&mut sender, &[u8::MAX - 1]))?;
    send_counts(&mut sender, &[u8::MAX, Count::FIRST.get()])
}

pub fn other_mode(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    preparing(send_sound(&mut sender, BestEffort, MESSAGE_OCTETS))?;
    // Verified Length, so that a terminal that has the mode after all delivers nothing stale.
    let mut block = sender.small_block(VerifiedLength)?;
    block.mode = if block.mode == Mode::Flat { Mode::Deep(subaddress::FIRST_DATA) } else { Mode::Flat };
    sender.expect_ignored(&block)
}

pub fn deadline(session: &mut Session<'_>) -> Step {
    session.punctually(|session| {
        let mut sender = Sender::start(session)?;
        preparing(send_sound(&mut sender, BestEffort, MESSAGE_OCTETS))?;
        let block = sender.block(sender.largest(), BestEffort)?;
        let sent = sender.send(When::In(&sender.blocks.frames), &block)?;
        let reading = session.get(sent.after_turn(), subaddress::DISTRIBUTION)?;
        require(Confirmation::parse(reading.words).count() == Some(block.count), || {
            format!("two frames after {}, the DTC is still {}", block.describe(), hex(&reading.words))
        })?;
        Ok(reading.frame == sent.frame.number + TURN)
    })
}

pub fn copied_fields(session: &mut Session<'_>) -> Step {
    let mut sender = Sender::start(session)?;
    for block in [sender.block(sender.largest(), BestEffort)?, sender.small_block(BestEffort)?] {
        expect_copy(preparing(sender.transfer(&block))?, block.descriptor())?;
    }
    expect_copy(preparing(sender.reset())?, Request::Reset.emit())
}
