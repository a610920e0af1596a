//! Set Data and Get Data (8.4, 8.5), and the queue of those of type II.

use std::time::Duration;

use lib1553::bc::{Outcome, Slot, TransferError};
use lib1553::{
    Bus, Command, Data, Destination, Direction, ModeCode, Operation, RtAddress, Subaddress, Transfer, WordCount,
};

use super::filler::Filler;
use crate::Profile;
use crate::profile::{Blocks, MAX_DATA_WORDS, Pace};
use crate::wire::{self, subaddress};

const MAX_MESSAGES: usize = MAX_DATA_WORDS / Data::CAPACITY;
const MAX_WAITING: usize = 64;
/// The messages that the card's RAM holds beside the fullest populated part of a frame.
const MAX_PER_FRAME: usize = 8;
/// Marks the tag of a message of type II. The rest is its ticket.
const TYPE_II: u32 = 1 << 31;
const MODE_SUBADDRESS: u8 = 31;
/// The syncs are the machine's own, and the others are not to be sent (6.2.1.2.4).
const REFUSED_CODES: [ModeCode; 6] = [
    ModeCode::SYNCHRONIZE,
    ModeCode::SYNCHRONIZE_WITH_DATA,
    ModeCode::INITIATE_SELF_TEST,
    ModeCode::TRANSMIT_BIT_WORD,
    ModeCode::SELECTED_TRANSMITTER_SHUTDOWN,
    ModeCode::OVERRIDE_SELECTED_TRANSMITTER_SHUTDOWN,
];

/// Why a request is not taken.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// It has no words, too many, or more than its subaddresses hold.
    #[error("a request has 1 to {MAX_DATA_WORDS} words, with each 32 on the next subaddress")]
    Length,
    /// The standard does not allow it (6.2, 6.4, 6.5), or it could cost a block.
    #[error("{0} is not allowed beside ECSS-E-ST-50-13C, or is part of its handshakes")]
    Forbidden(Command),
    /// No frame has room for it (table 7-5).
    #[error(
        "it needs {needed:?} with the requests before it, and no frame has more than {unpopulated:?} of unpopulated time"
    )]
    #[non_exhaustive]
    NoRoom {
        /// Its time and that of the requests of its group and of higher ones.
        needed: Duration,
        /// That of the emptiest frame.
        unpopulated: Duration,
    },
    /// Too many are waiting.
    #[error("{MAX_WAITING} requests are waiting")]
    Full,
    /// The profile has no Set Data of this name and length.
    #[error("the profile has no set of this name with so many words")]
    NoSuchSet,
}

/// What the reply to a request of type II is known by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket(u32);

impl Ticket {
    pub(super) fn tag(self) -> u32 {
        self.0 | TYPE_II
    }
}

/// The messages of one request, which go in one frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Request {
    transfers: [Option<Transfer>; MAX_MESSAGES],
    bus: Option<Bus>,
    group: u8,
}

impl Request {
    fn of(
        first: Subaddress,
        words: usize,
        message: impl Fn(Subaddress, usize, WordCount) -> Option<Transfer>,
    ) -> Result<Self, RequestError> {
        if !(1..=MAX_DATA_WORDS).contains(&words) {
            return Err(RequestError::Length);
        }
        let (mut transfers, mut subaddresses) = ([None; MAX_MESSAGES], Subaddress::all().filter(|&next| next >= first));
        for (transfer, start) in transfers.iter_mut().zip((0..words).step_by(Data::CAPACITY)) {
            let count = WordCount::from_field(Data::CAPACITY.min(words - start) as u16);
            *transfer =
                Some(subaddresses.next().and_then(|next| message(next, start, count)).ok_or(RequestError::Length)?);
        }
        Ok(Self { transfers, bus: None, group: 0 })
    }

    /// Set Data. Each further 32 words go to the next subaddress.
    ///
    /// # Errors
    ///
    /// [`RequestError::Length`].
    pub fn set(to: impl Into<Destination>, first: Subaddress, words: &[u16]) -> Result<Self, RequestError> {
        let to = to.into();
        Self::of(first, words.len(), |next, start, count| {
            Transfer::bc_to_rt(to, next, &words[start..][..count.into()]).ok()
        })
    }

    /// Get Data. Each further 32 words come from the next subaddress.
    ///
    /// # Errors
    ///
    /// [`RequestError::Length`].
    pub fn get(from: RtAddress, first: Subaddress, words: usize) -> Result<Self, RequestError> {
        Self::of(first, words, |next, _, count| Some(Transfer::rt_to_bc(from, next, count)))
    }

    /// A mode command that takes no data from the bus controller.
    ///
    /// # Errors
    ///
    /// [`RequestError::Forbidden`] for one that does.
    pub fn mode(to: RtAddress, code: ModeCode) -> Result<Self, RequestError> {
        let transfer =
            wire::mode_command(to, code, None).map_err(|_| RequestError::Forbidden(Command::mode(to, code)))?;
        Ok(Self { transfers: [Some(transfer), None, None, None], bus: None, group: 0 })
    }

    /// The message of another program, on the bus that it names.
    pub(super) fn relayed(slot: &Slot) -> Result<Self, RequestError> {
        let transfer = *slot.transfer().ok_or(RequestError::Length)?;
        if slot.retries() > 0 {
            return Err(RequestError::Forbidden(transfer.command()));
        }
        Ok(Self { transfers: [Some(transfer), None, None, None], bus: Some(slot.bus()), group: 0 })
    }

    /// Gives it a lower priority. Group 0 is the highest.
    pub fn in_group(self, group: u8) -> Self {
        Self { group, ..self }
    }

    fn transfers(&self) -> impl Iterator<Item = &Transfer> {
        self.transfers.iter().flatten()
    }

    fn time(&self, pace: Pace) -> Duration {
        self.transfers().map(|transfer| pace.message_time(transfer.command().data_words())).sum()
    }

    pub(super) fn fill(&self, filler: &mut Filler<'_>) {
        self.transfers().for_each(|&transfer| filler.push(Slot::new(transfer).on(self.bus.unwrap_or(filler.bus))));
    }
}

fn is_allowed(transfer: &Transfer, profile: &Profile) -> bool {
    let command = transfer.command();
    let asked = match command.operation() {
        _ if transfer.transmit_command().is_some() => return false,
        Operation::Mode(code) => {
            return command.subaddress_field() == MODE_SUBADDRESS && !REFUSED_CODES.contains(&code);
        }
        Operation::Data(asked, _) => asked,
    };
    let is_written = command.direction() == Direction::Receive;
    let carries = |blocks: &Option<Blocks>| {
        blocks.iter().flat_map(|one| one.mode.messages(one.size)).any(|(used, ..)| used == asked)
    };
    let mut reached = profile
        .terminals()
        .iter()
        .filter(|terminal| command.is_broadcast() || command.destination() == terminal.rt.into());
    let is_handshake = |terminal: &crate::profile::Terminal| match is_written {
        true => carries(&terminal.distribution) || [subaddress::DISTRIBUTION, subaddress::ACQUISITION].contains(&asked),
        false => carries(&terminal.acquisition),
    };
    asked != subaddress::FORBIDDEN && !reached.any(is_handshake)
}

/// Which request a reply is to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// One of type I: its terminal, and its index in [`Terminal::fixed`](crate::profile::Terminal::fixed).
    Fixed(RtAddress, usize),
    /// One of type II.
    Ticket(Ticket),
}

/// What has come of a request (tables 7-6 and 7-9).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The request.
    pub origin: Origin,
    /// The number of the frame that has carried it.
    pub frame: u8,
    /// The OR of its status words.
    pub status: u16,
    /// Its messages that got no response.
    pub no_responses: u8,
    /// What was wrong with the first message that failed.
    pub failure: Option<TransferError>,
    words: [u16; MAX_DATA_WORDS],
    len: usize,
}

impl Reply {
    pub(super) fn new(origin: Origin, frame: u8, outcomes: &[Outcome]) -> Self {
        let mut reply =
            Self { origin, frame, status: 0, no_responses: 0, failure: None, words: [0; MAX_DATA_WORDS], len: 0 };
        for outcome in outcomes.iter().take(MAX_MESSAGES) {
            reply.no_responses += u8::from(outcome.result == Err(TransferError::NoResponse));
            reply.failure = reply.failure.or(outcome.failure());
            if let Ok(response) = &outcome.result {
                reply.status |= response.status.map_or(0, |status| status.bits());
                reply.words[reply.len..][..response.data.len()].copy_from_slice(&response.data);
            }
            if outcome.command.direction() == Direction::Transmit {
                reply.len += outcome.command.data_words();
            }
        }
        reply
    }

    /// The words that were read. Those of a message that failed are zero.
    pub fn words(&self) -> &[u16] {
        &self.words[..self.len]
    }
}

/// The requests of type II, in the order in which they go, each with the frame that it has been put in.
#[derive(Debug)]
pub(super) struct Requests {
    waiting: Vec<(Ticket, Request, Option<u64>)>,
    issued: u32,
}

impl Requests {
    pub fn new() -> Self {
        Self { waiting: Vec::with_capacity(MAX_WAITING), issued: 0 }
    }

    /// Takes a request if the emptiest frame has room for it.
    pub fn add(&mut self, request: Request, profile: &Profile, unpopulated: Duration) -> Result<Ticket, RequestError> {
        if let Some(transfer) = request.transfers().find(|transfer| !is_allowed(transfer, profile)) {
            return Err(RequestError::Forbidden(transfer.command()));
        }
        let place = self.waiting.partition_point(|(_, other, _)| other.group <= request.group);
        let before = self.waiting[..place].iter().filter(|(.., frame)| frame.is_none());
        let needed = request.time(profile.pace()) + before.map(|(_, other, _)| other.time(profile.pace())).sum();
        if needed > unpopulated {
            return Err(RequestError::NoRoom { needed, unpopulated });
        }
        if self.waiting.len() == MAX_WAITING {
            return Err(RequestError::Full);
        }
        self.issued = (self.issued + 1) & !TYPE_II;
        self.waiting.insert(place, (Ticket(self.issued), request, None));
        Ok(Ticket(self.issued))
    }

    /// Fills the unpopulated time of a frame. No request overtakes another.
    pub fn plan(&mut self, filler: &mut Filler<'_>) {
        let mut messages = 0;
        for (ticket, request, frame) in self.waiting.iter_mut().filter(|(.., frame)| frame.is_none()) {
            messages += request.transfers().count();
            if messages > MAX_PER_FRAME || filler.offset + request.time(filler.pace) > filler.end {
                break;
            }
            filler.tag = ticket.tag();
            request.fill(filler);
            *frame = Some(filler.number);
        }
    }

    /// Hands over the reply to each request of a frame. If that never ran, they wait for another.
    pub fn complete(&mut self, number: u64, index: u8, outcomes: &[Outcome], mut each: impl FnMut(Reply)) {
        self.waiting.retain_mut(|(ticket, _, frame)| {
            let own = frame.take_if(|frame| *frame == number).map_or(&[][..], |_| with_tag(outcomes, ticket.tag()));
            if !own.is_empty() {
                each(Reply::new(Origin::Ticket(*ticket), index, own));
            }
            own.is_empty()
        });
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }
}

/// The outcomes with a tag, which lie together.
pub(super) fn with_tag(outcomes: &[Outcome], tag: u32) -> &[Outcome] {
    outcomes.chunk_by(|one, next| one.tag == next.tag).find(|run| run[0].tag == tag).unwrap_or_default()
}
