//! The warnings about TCs that are sent all the same.

use std::collections::VecDeque;

use lib1553::RtAddress;
use mil1553_ccsds::{Apid, Packet};

use crate::Profile;
use crate::odd_lengths::OddLengths;

/// A ground system that sends to the wrong place all day must not fill the log.
const MAX_STRAYS: usize = 10;

/// Warns once of each thing.
#[derive(Debug, Default)]
pub(super) struct Warnings {
    lengths: OddLengths,
    strays: Vec<(RtAddress, Apid)>,
    waiting: VecDeque<String>,
}

/// What is odd about a TC to `rt`, if the profile lacks that address or the TC's APID.
pub(super) fn stray(profile: &Profile, rt: RtAddress, packet: Packet<'_>) -> Option<String> {
    let apid = packet.header().apid;
    if profile.unit(rt).is_none() {
        Some(format!("profile {} has no unit at RT {rt}; the TC is sent all the same", profile.name()))
    } else if profile.units().iter().all(|unit| unit.apid() != apid) {
        Some(format!("no unit of profile {} has APID {apid}; the TC goes to RT {rt}", profile.name()))
    } else {
        None
    }
}

impl Warnings {
    pub fn note(&mut self, profile: &Profile, rt: RtAddress, packet: Packet<'_>) {
        self.lengths.note(packet);
        let key = (rt, packet.header().apid);
        if self.strays.len() == MAX_STRAYS || self.strays.contains(&key) {
            return;
        }
        if let Some(warning) = stray(profile, rt, packet) {
            self.strays.push(key);
            self.waiting.push_back(warning);
        }
    }

    pub fn next(&mut self) -> Option<String> {
        self.lengths.warning().or_else(|| self.waiting.pop_front())
    }
}
