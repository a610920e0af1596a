//! What the planner and the outcomes of subframes work on.

use std::collections::VecDeque;

use lib1553::{Bus, RtAddress, Transfer};
use mil1553_transport::{Mailbox, Notices};

use super::clock::Clock;
use super::fdir::Fdir;
use super::planner::PACKETS_IN_FLIGHT;
use super::terminal::{TerminalSet, Terminals};
use super::{Config, Notice, Request, Source, Ticket};
use crate::Profile;
use crate::faults::Faults;
use crate::wire::{MAX_TM_OCTETS, Subframe};

/// Requests that can wait: two seconds' worth at one a subframe.
pub(super) const REQUEST_QUEUE: usize = 128;

#[derive(Debug)]
pub(super) struct State {
    pub profile: Profile,
    /// A profile that has been asked for, and the frame from which it counts.
    pub next_profile: Option<(u64, Profile)>,
    pub units: TerminalSet,
    /// Terminals that get only the user's single messages.
    pub unpolled: TerminalSet,
    pub terminals: Terminals,
    /// Terminals that may want a command slot, and whose turn was last there and in a TC subframe.
    pub busy: TerminalSet,
    pub last_served: RtAddress,
    pub last_commanded: RtAddress,
    /// Terminals that have the data of a TC, and wait for its descriptor.
    pub undescribed: TerminalSet,
    /// The first subframe whose unit has not been visited.
    pub next_visit: u64,
    pub requests: VecDeque<(Ticket, Request)>,
    /// The message of another program, until it has a slot.
    pub relayed: Option<(Transfer, Bus)>,
    pub fdir: Fdir,
    pub clock: Clock,
    /// The TM packet that is being put together.
    pub packet: [u8; MAX_TM_OCTETS],
    pub received: Mailbox<Source>,
    /// How many more packets the user wants, and how many of those the plans on the card will probably bring.
    pub wanted: u64,
    pub expected: u64,
    pub notices: Notices<Notice>,
    pub faults: Faults,
    pub late_subframes: u64,
}

fn addresses(profile: &Profile) -> TerminalSet {
    profile.units().iter().map(|unit| unit.rt()).collect()
}

impl State {
    pub fn new(profile: Profile, config: &Config) -> Self {
        Self {
            units: addresses(&profile),
            unpolled: TerminalSet::EMPTY,
            profile,
            next_profile: None,
            terminals: Terminals::new(config.tc_queue.max(1)),
            busy: TerminalSet::EMPTY,
            last_served: RtAddress::MAX,
            last_commanded: RtAddress::MAX,
            undescribed: TerminalSet::EMPTY,
            next_visit: 0,
            // Those of a cancelled subframe come back.
            requests: VecDeque::with_capacity(2 * REQUEST_QUEUE),
            relayed: None,
            fdir: Fdir::new(config.bus, config.automatic_switch),
            clock: Clock::new(config.time),
            packet: [0; MAX_TM_OCTETS],
            received: Mailbox::new(config.tm_queue.saturating_add(PACKETS_IN_FLIGHT), MAX_TM_OCTETS),
            notices: Notices::new(crate::NOTICES),
            wanted: u64::MAX,
            expected: 0,
            faults: config.faults,
            late_subframes: 0,
        }
    }

    /// The profile that subframe `number` will run under.
    pub fn profile_at(&self, number: u64) -> &Profile {
        match &self.next_profile {
            Some((frame, profile)) if number / Subframe::PER_FRAME >= *frame => profile,
            _ => &self.profile,
        }
    }

    /// Puts the next profile in force, if subframe `number` falls under it.
    pub fn switch_if_due(&mut self, number: u64) {
        let now = number / Subframe::PER_FRAME;
        if let Some((frame, profile)) = self.next_profile.take_if(|(frame, _)| now >= *frame) {
            self.units = addresses(&profile);
            self.profile = profile;
            self.notices.push(Notice::ProfileSwitched { frame });
        }
    }
}
