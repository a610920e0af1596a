//! The rules that one message can break (6.2, 6.4).

use super::context::Context;
use super::traffic::{FRAME_SYNC, Seen, TIME_SYNC, Traffic};
use super::{BusErrorKind, Rule};

const ALLOWED_MODE_CODES: [u8; 11] = [0, 1, 2, 4, 5, 6, 7, 8, 16, 17, 18];
/// The instrumentation bit and the three reserved ones.
const ZERO_STATUS_BITS: u16 = 0x02E0;
const OTHER_MODE_SUBADDRESS: u8 = 0;
const FORBIDDEN_SUBADDRESS: u8 = 8;

pub(super) fn check(seen: &Seen<'_>, cx: &mut Context<'_>) {
    // What nobody answers may be a piece of a damaged message, which the observer took for a command.
    if seen.is_garbled() || seen.error == Some(BusErrorKind::NoResponse) {
        return;
    }
    let Seen { command, rt, .. } = *seen;
    if seen.is_rt_to_rt {
        cx.violation(Rule::RtToRt, rt, format_args!("command {command:04X} is RT to RT"));
    }
    if let Some(status) = seen.status.filter(|status| status & ZERO_STATUS_BITS != 0) {
        cx.violation(Rule::StatusBits, rt, format_args!("the status word is {status:04X}"));
    }
    match seen.subaddress {
        OTHER_MODE_SUBADDRESS => {
            cx.violation(Rule::ModeSubaddress, rt, format_args!("command {command:04X} uses subaddress 0"));
        }
        FORBIDDEN_SUBADDRESS => {
            cx.violation(Rule::Subaddress, rt, format_args!("command {command:04X} uses subaddress 8"));
        }
        _ => {}
    }
    match seen.traffic {
        Traffic::Mode(code) if !ALLOWED_MODE_CODES.contains(&code) => {
            cx.violation(Rule::ModeCode, rt, format_args!("mode code {code} is used"));
        }
        Traffic::Mode(code @ (TIME_SYNC | FRAME_SYNC)) if rt.is_some() => {
            cx.violation(Rule::SyncBroadcast, rt, format_args!("mode code {code} goes to one terminal"));
        }
        Traffic::Time | Traffic::TimeEcho if cx.profile().is_some_and(|profile| profile.time().is_none()) => {
            cx.violation(Rule::Subaddress, rt, "subaddress 29 is used, and the profile has no time");
        }
        Traffic::Dtd | Traffic::Atc if rt.is_none() => {
            cx.violation(Rule::ControlMessage, None, format_args!("command {command:04X} is a broadcast"));
        }
        _ => {}
    }
}
