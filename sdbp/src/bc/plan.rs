//! The messages of one subframe, and what became of them.

use std::ops::RangeInclusive;

use lib1553::{Bus, Destination, ModeCode, RtAddress, Status, StatusFlags, Subaddress, Transfer, WordCount};

use super::telemetry::Acquisition;
use super::{Request, Ticket};
use crate::wire::{Channel, Slot, Subframe, SyncWord};

const SLOTS: usize = Slot::REGULATION.get() as usize;

/// One message of a [`Plan`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Entry {
    /// When it starts.
    pub slot: Slot,
    /// The bus that carries it.
    pub bus: Bus,
    /// What to send.
    pub transfer: Transfer,
    /// It is sent only if an [`Amendment`] or a [`Release`] comes in time.
    pub reserved: bool,
    /// It is skipped unless the messages in these slots all moved their data.
    pub needs: Option<RangeInclusive<Slot>>,
}

/// The message for a reserved slot of the subframe that is about to run. It does no harm to be too late for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Amendment {
    /// The subframe's number.
    pub number: u64,
    /// The reserved slot.
    pub slot: Slot,
    /// What to send in it.
    pub transfer: Transfer,
}

/// The messages of a prepared transfer that are to be sent after all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Release {
    /// The number of data messages.
    pub messages: usize,
    /// The confirmation, if there is to be one.
    pub confirmation: Option<[u16; 2]>,
}

/// What a message is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Task {
    Broadcast,
    /// A message whose outcome is of no interest.
    Filler,
    Poll(RtAddress),
    /// The messages of [`Plan::acquisition`].
    TmData,
    ClosingPoll(RtAddress),
    TmConfirmation,
    TcData(RtAddress),
    /// A descriptor in the subframe of its data, and one on its own.
    TcDescriptor(RtAddress),
    LateTcDescriptor(RtAddress),
    TcConfirmation(RtAddress),
    EventRead(RtAddress, Channel),
    EventAcknowledge(RtAddress, Channel),
    Status(RtAddress),
    Sample(RtAddress),
    Request(Ticket),
    /// The message of another program. What becomes of it says nothing of the protocol.
    Relayed,
}

/// The messages of one subframe.
#[derive(Debug, Default)]
pub(super) struct Plan {
    /// Subframes since the bus controller started.
    pub(super) number: u64,
    /// By how many steps of 64 us the subframe is to be longer than usual; negative for shorter.
    pub(super) stretch: i32,
    pub(super) bus: Bus,
    pub(super) acquisition: Option<(RtAddress, Acquisition)>,
    /// The packets that it will probably bring.
    pub(super) expected: u64,
    /// The slot that has the message of another program.
    pub(super) relayed: Option<Slot>,
    slots: [Option<(Entry, Task)>; SLOTS],
}

impl Plan {
    /// The message in `slot`.
    pub fn entry(&self, slot: Slot) -> Option<&Entry> {
        self.slots[usize::from(slot.get() - 1)].as_ref().map(|(entry, _)| entry)
    }

    pub(super) fn tasks(&self) -> impl Iterator<Item = &(Entry, Task)> {
        self.slots.iter().flatten()
    }

    pub(super) fn subframe(&self) -> Subframe {
        Subframe::of(self.number)
    }

    pub(super) fn restart(&mut self, number: u64, bus: Bus) {
        self.number = number;
        self.bus = bus;
        self.stretch = 0;
        self.acquisition = None;
        self.expected = 0;
        self.relayed = None;
        for slot in &mut self.slots {
            *slot = None;
        }
    }

    fn place(&mut self, slot: Slot) -> &mut Option<(Entry, Task)> {
        &mut self.slots[usize::from(slot.get() - 1)]
    }

    pub(super) fn put(&mut self, slot: Slot, task: Task, transfer: Transfer) -> &mut Entry {
        let entry = Entry { slot, bus: self.bus, transfer, reserved: false, needs: None };
        &mut self.place(slot).insert((entry, task)).0
    }

    /// Holds back the messages in `slots`.
    pub(super) fn reserve(&mut self, slots: RangeInclusive<Slot>) {
        for (entry, _) in self.slots.iter_mut().flatten().filter(|(entry, _)| slots.contains(&entry.slot)) {
            entry.reserved = true;
        }
    }

    /// The first of `slots` that has no message yet.
    pub(super) fn free(&self, slots: impl IntoIterator<Item = Slot>) -> Option<Slot> {
        slots.into_iter().find(|&slot| self.entry(slot).is_none())
    }
}

/// The sync that opens `subframe`.
pub(super) fn sync(subframe: Subframe, user: Option<RtAddress>) -> Transfer {
    let word = (subframe != Subframe::FIRST).then(|| SyncWord { user, subframe }.emit());
    let code = if word.is_some() { ModeCode::SYNCHRONIZE_WITH_DATA } else { ModeCode::SYNCHRONIZE };
    Transfer::mode(Destination::Broadcast, code, word).expect("both syncs may be broadcast")
}

/// A message of the protocol's own to a terminal.
pub(super) fn write(to: impl Into<Destination>, subaddress: Subaddress, words: &[u16]) -> Transfer {
    Transfer::bc_to_rt(to, subaddress, words).expect("the protocol's messages have 1 to 32 words")
}

/// The reading of a two-word handshake.
pub(super) fn read_handshake(rt: RtAddress, subaddress: Subaddress) -> Transfer {
    Transfer::rt_to_bc(rt, subaddress, WordCount::of::<2>())
}

/// The message that samples a bus. It changes nothing in the terminal.
pub(super) fn sample(rt: RtAddress) -> Transfer {
    Request::mode(rt, ModeCode::TRANSMIT_STATUS).expect("it is in the table").0
}

bitflags::bitflags! {
    /// The seven error conditions of bus FDIR (5.2).
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
    pub struct Conditions: u8 {
        /// The status word's message error bit.
        const MESSAGE_ERROR = 1 << 0;
        /// The status word's busy bit.
        const BUSY = 1 << 1;
        /// The status word's subsystem flag.
        const SUBSYSTEM_FLAG = 1 << 2;
        /// The status word's terminal flag.
        const TERMINAL_FLAG = 1 << 3;
        /// The answer was damaged.
        const TRANSMISSION_ERROR = 1 << 4;
        /// There was no answer.
        const NO_RESPONSE = 1 << 5;
        /// The bus controller did not hear its own words right.
        const LOOP_BACK = 1 << 6;
    }
}

impl Conditions {
    /// Those that may be the fault of the bus.
    pub(super) const OF_THE_BUS: Self = Self::TRANSMISSION_ERROR.union(Self::NO_RESPONSE).union(Self::LOOP_BACK);
    /// Those under which a message has not moved its data.
    pub(super) const NO_DATA: Self = Self::OF_THE_BUS.union(Self::MESSAGE_ERROR).union(Self::BUSY);

    /// The conditions that a status word reports.
    pub(super) fn of_status(status: Status) -> Self {
        if status.flags().is_empty() {
            return Self::empty();
        }
        let flags = [
            (StatusFlags::MESSAGE_ERROR, Self::MESSAGE_ERROR),
            (StatusFlags::BUSY, Self::BUSY),
            (StatusFlags::SUBSYSTEM_FLAG, Self::SUBSYSTEM_FLAG),
            (StatusFlags::TERMINAL_FLAG, Self::TERMINAL_FLAG),
        ];
        flags.into_iter().filter(|(flag, _)| status.flags().contains(*flag)).map(|(_, condition)| condition).collect()
    }

    /// The names that reports use for those that are set.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        const NAMES: [&str; 7] = [
            "message_error",
            "busy",
            "subsystem_flag",
            "terminal_flag",
            "transmission_error",
            "no_response",
            "loop_back",
        ];
        Self::all().iter().zip(NAMES).filter(move |(condition, _)| self.contains(*condition)).map(|(_, name)| name)
    }
}

/// What became of a message that was sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Outcome<'a> {
    /// What was wrong, if anything.
    pub conditions: Conditions,
    /// The terminal's status word, if a good one came.
    pub status: Option<Status>,
    /// The data words that the terminal sent.
    pub data: &'a [u16],
}

impl<'a> Outcome<'a> {
    /// The data, if the message did its job.
    pub(super) fn good(self) -> Option<&'a [u16]> {
        (!self.conditions.intersects(Conditions::NO_DATA)).then_some(self.data)
    }
}
