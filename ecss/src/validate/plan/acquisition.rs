//! Blocks from the terminal (8.6.2.2). Nothing on the bus can make it offer one, so most of these may be skipped.

use crate::validate::receiver::{Atr, Receiver};
use crate::validate::session::{Session, TURN, When};
use crate::validate::verdict::{Step, preparing, require, skip};
use crate::wire::{Confirmation, Count, Mode, Request};

/// How long an ATR is watched while its answer is held back. A terminal that heeds the wrong thing shows it by then.
const WATCHED_FRAMES: u64 = TURN + 1;
const COUNTED_BLOCKS: usize = 3;

/// Takes a block, and gives the next, whose count has to follow.
fn next_block(receiver: &mut Receiver<'_, '_>, block: &Atr) -> Step<Atr> {
    preparing(receiver.take(block))?;
    let next = receiver.await_block()?;
    let expected = Count::after(Count::new(block.count())).get();
    require(next.count() == expected, || {
        format!("ATR {} follows block {}, in place of count {expected}", next.show(), block.count())
    })?;
    Ok(next)
}

/// The first ATR that differs from `atr`, if one comes soon.
fn watch(receiver: &mut Receiver<'_, '_>, atr: &Atr) -> Step<Option<Atr>> {
    for _ in 0..WATCHED_FRAMES {
        let now = receiver.poll(When::Next)?;
        if now.words != atr.words {
            return Ok(Some(now));
        }
    }
    Ok(None)
}

pub fn order(session: &mut Session<'_>) -> Step {
    let mut receiver = Receiver::new(session)?;
    let mut atr = receiver.poll(When::Next)?;
    // The order would not show in an ATR that asks for a reset already.
    if atr.is_reset() {
        receiver.grant(&atr)?;
        atr = receiver.await_end_of_reset()?;
    }
    receiver.serve(&atr)?;
    let reset = receiver.order_reset()?;
    receiver.grant(&reset)
}

pub fn reset_form(session: &mut Session<'_>) -> Step {
    let mut receiver = Receiver::new(session)?;
    let reset = preparing(receiver.order_reset())?;
    receiver.grant(&reset)?;
    require(reset.has_form_of(Request::Reset), || {
        format!("the reset ATR is {}; its size, QoS, mode and count have to be 0", reset.show())
    })
}

pub fn grant(session: &mut Session<'_>) -> Step {
    let mut receiver = Receiver::new(session)?;
    let reset = preparing(receiver.order_reset())?;
    let last = watch(&mut receiver, &reset)?.unwrap_or(reset);
    require(last.is_reset(), || format!("the reset ATR became {} without a grant", last.show()))?;
    receiver.grant(&reset)?;
    receiver.await_end_of_reset().map(drop)
}

pub fn block_form(session: &mut Session<'_>) -> Step {
    let mut receiver = Receiver::start(session)?;
    let atr = receiver.await_block()?;
    let (mode, _) = receiver.place_of(&atr)?;
    require(atr.request().map(Request::emit) == Some(atr.words), || {
        format!("ATR {} has reserved bits, or is flat and does not name subaddress 11", atr.show())
    })?;
    // A deep terminal may choose the subaddress for each block.
    require((mode == Mode::Flat) == (receiver.blocks.mode == Mode::Flat), || {
        format!("ATR {} does not have the mode of the profile", atr.show())
    })
}

pub fn readable(session: &mut Session<'_>) -> Step {
    let mut receiver = Receiver::start(session)?;
    let atr = receiver.await_block()?;
    preparing(receiver.take(&atr))
}

pub fn stays(session: &mut Session<'_>) -> Step {
    let mut receiver = Receiver::start(session)?;
    let atr = receiver.await_block()?;
    let mut changed = watch(&mut receiver, &atr)?.map(|now| (now, "without an ATC"));
    if changed.is_none() {
        let other_count = Count::after(Count::new(atr.count()));
        receiver.confirm(When::Next, Confirmation::of(atr.words, false).with_count(other_count))?;
        changed = watch(&mut receiver, &atr)?.map(|now| (now, "after an ATC with another count"));
    }
    let Some((now, when)) = changed else { return Ok(()) };
    // A terminal that tires of waiting may ask for a reset.
    require(now.is_reset(), || format!("ATR {} became {} {when}", atr.show(), now.show()))?;
    session.note = Some(format!("it asked for a reset {when}"));
    Ok(())
}

pub fn first_count(session: &mut Session<'_>) -> Step {
    // Twice, since a count that a reset leaves alone shows only once it has been used.
    for _ in 0..2 {
        let mut receiver = Receiver::start(session)?;
        let atr = receiver.await_block()?;
        require(atr.count() == Count::FIRST.get(), || format!("the first ATR after a reset is {}", atr.show()))?;
        preparing(receiver.take(&atr))?;
    }
    Ok(())
}

pub fn counts(session: &mut Session<'_>) -> Step {
    let mut receiver = Receiver::start(session)?;
    let mut block = receiver.await_block()?;
    for _ in 1..COUNTED_BLOCKS {
        block = next_block(&mut receiver, &block)?;
    }
    Ok(())
}

pub fn wrap(session: &mut Session<'_>) -> Step {
    if !Receiver::new(session)?.session.has_long_tests {
        return Err(skip("it takes 256 blocks, and long tests are off"));
    }
    let mut receiver = Receiver::start(session)?;
    let mut block = receiver.await_block()?;
    while block.count() < u8::MAX {
        block = next_block(&mut receiver, &block)?;
    }
    next_block(&mut receiver, &block).map(drop)
}
