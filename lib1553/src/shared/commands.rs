//! The bus's commands, as the server carries them out.
//!
//! They come on a [control socket](crate::control), and a reply's message has a line for each result. The first
//! release has a socket of another kind, which answers `ok` or `error` and that message. Both ends still speak it.

use super::BusStatus;
use super::taps::Taps;
use crate::control::Reply;
use crate::mock::{Fault, VirtualBus};

pub(super) const STATUS: &str = "status";
pub(super) const INJECT: &str = "inject";
pub(super) const FAULTS: &str = "faults";
pub(super) const REMOVE: &str = "remove";
pub(super) const CLEAR: &str = "clear";
pub(super) const NOISE: &str = "noise";
pub(super) const TAP: &str = "tap";
pub(super) const TAKE: &str = "take";
pub(super) const UNTAP: &str = "untap";
const OK: &str = "ok\n";
const ERROR: &str = "error\n";

pub(super) fn to_first_release(reply: &Reply) -> String {
    format!("{}{}", if reply.is_ok() { OK } else { ERROR }, reply.message())
}

pub(super) fn from_first_release(answer: &str) -> Reply {
    match answer.strip_prefix(OK) {
        Some(results) => Reply::success(results),
        None => Reply::failure(answer.strip_prefix(ERROR).unwrap_or(answer)),
    }
}

pub(super) fn carry_out(
    line: &str,
    bus: &VirtualBus,
    word_error_rate: &mut f64,
    taps: &mut Taps,
    status: impl FnOnce() -> BusStatus,
) -> Reply {
    perform(line, bus, word_error_rate, taps, status).map_or_else(Reply::failure, Reply::success)
}

fn perform(
    line: &str,
    bus: &VirtualBus,
    word_error_rate: &mut f64,
    taps: &mut Taps,
    status: impl FnOnce() -> BusStatus,
) -> Result<String, String> {
    let (command, argument) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
    match (command, argument) {
        (STATUS, "") => return Ok(status().encode()),
        (FAULTS, "") => return Ok(bus.faults().iter().map(|(id, fault)| format!("{} {fault}\n", id.get())).collect()),
        (INJECT, _) => {
            let fault = argument.parse::<Fault>().map_err(|error| error.to_string())?;
            return bus.inject(fault).map(|id| id.get().to_string()).map_err(|error| error.to_string());
        }
        (REMOVE, _) => {
            let found = bus.faults().into_iter().find(|(id, _)| Ok(id.get()) == argument.parse());
            bus.remove_fault(found.ok_or_else(|| format!("fault {} is not in force", argument.escape_debug()))?.0);
        }
        (TAP, "") => return taps.open(bus),
        (TAKE, id) => return taps.take(id),
        (UNTAP, id) => taps.close(id),
        (CLEAR, "") => {
            bus.clear_faults();
            bus.set_word_error_rate(0.0, 0);
            *word_error_rate = 0.0;
        }
        (NOISE, _) => {
            let parse = |(rate, seed): (&str, &str)| Some((rate.parse().ok()?, seed.parse().ok()?));
            let noise = argument.split_once(' ').and_then(parse).filter(|(rate, _)| (0.0..=1.0).contains(rate));
            let (rate, seed) = noise.ok_or("expected a word error rate from 0 to 1, and a seed")?;
            bus.set_word_error_rate(rate, seed);
            *word_error_rate = rate;
        }
        _ => return Err(format!("the bus does not know the command {line:?}")),
    }
    Ok(String::new())
}
