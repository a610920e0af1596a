//! The bus controller's state, which plans each frame and learns from its outcomes.

use std::time::Duration;

use lib1553::bc::{Frame, Outcome, Schedule, Slot};
use lib1553::{Bus, Destination, Direction, RtAddress};
use mil1553_ccsds::{Packet, PacketType, QueueError};
use mil1553_transport::{Account, Cause, Notices};

use super::clock::Follower;
use super::filler::Filler;
use super::link::{Context, Link, pair};
use super::request::{Requests, with_tag};
use super::{Notice, Origin, Reply, Request, RequestError, Tick, Ticket};
use crate::blocks::Inbox;
use crate::faults::{Fault, Faults};
use crate::profile::{Activity, Pace, Place, ProfileError};
use crate::wire::{Monitoring, Size, Sync, Time, subaddress};
use crate::{Block, Profile};

/// Blocks that can wait for the application. When they do, the terminals are held back.
const INBOX_BLOCKS: usize = 128;
/// The tag of syncs. Those of a frame's places are their indices.
const SYNC_TAG: u32 = u32::MAX >> 1;

/// The settings of a [`Machine`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The bus to begin on.
    pub bus: Bus,
    /// On-board time at the start of the first cycle. Without it, that is 0 or the master clock's.
    pub time: Option<Time>,
    /// The faults to commit on purpose.
    pub faults: Faults,
}

impl Default for Config {
    fn default() -> Self {
        Self { bus: Bus::A, time: None, faults: Faults::default() }
    }
}

/// The bus controller's side of all five services. It does no I/O, and allocates only for a new profile.
#[derive(Debug)]
pub struct Machine {
    pub(super) profile: Profile,
    /// The profile that takes over, and whether the empty frame before it has been planned.
    successor: Option<(Profile, bool)>,
    pub(super) links: Vec<Link>,
    /// For each terminal.
    pub(super) protocol_errors: Vec<u64>,
    pub(super) inbox: Inbox,
    requests: Requests,
    notices: Notices<Notice>,
    faults: Faults,
    bus: Bus,
    follower: Follower,
    /// On-board time at the start of cycle 0, and whether the user has chosen it.
    origin: Time,
    is_time_set: bool,
    /// The frame that is planned next, counted from the first that was sent.
    pub(super) next: u64,
    pub(super) frames_run: u64,
    pub(super) late_frames: u64,
    /// How many more blocks are wanted.
    wanted: Option<u64>,
    is_closing: bool,
    scratch: Box<[u8]>,
}

impl Machine {
    /// A bus controller that will first reset both protocols of every terminal.
    pub fn new(profile: Profile, config: &Config) -> Self {
        Self {
            links: profile.terminals().iter().map(Link::new).collect(),
            protocol_errors: vec![0; profile.terminals().len()],
            inbox: Inbox::new("tm", INBOX_BLOCKS, profile.longest(PacketType::Telemetry)),
            profile,
            successor: None,
            requests: Requests::new(),
            notices: Notices::new(crate::NOTICES),
            faults: config.faults,
            bus: config.bus,
            follower: Follower::new(),
            origin: config.time.unwrap_or_default(),
            is_time_set: config.time.is_some(),
            next: 0,
            frames_run: 0,
            late_frames: 0,
            wanted: None,
            is_closing: false,
            scratch: vec![0; Size::MAX.octets()].into(),
        }
    }

    /// Its profile.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// Goes over to the rates, sets and gets of another profile, after one frame that has only its sync.
    ///
    /// # Errors
    ///
    /// If it has other frames, terminals or forms of blocks, or while requests of type II are waiting for room.
    pub fn switch_profile(&mut self, profile: Profile) -> Result<(), ProfileError> {
        if !self.requests.is_empty() {
            return Err(ProfileError("requests are waiting for their frames; try again".into()));
        }
        self.successor = Some((profile.after(&self.profile)?, false));
        Ok(())
    }

    /// Outcomes are known by their places, so no frame of the old profile may be under way when the new one begins.
    fn advance_switch(&mut self) {
        match self.successor.take() {
            Some((profile, true)) => {
                self.links.iter_mut().zip(profile.terminals()).for_each(|(link, terminal)| link.take_fixed(terminal));
                self.profile = profile;
            }
            successor => self.successor = successor.map(|(profile, _)| (profile, true)),
        }
    }

    /// The bus in use.
    pub fn bus(&self) -> Bus {
        self.bus
    }

    /// Moves the traffic to a bus. The protocols go on without a reset (4.5.5.3).
    pub fn select_bus(&mut self, bus: Bus) {
        self.bus = bus;
    }

    fn index_of(&self, rt: RtAddress) -> Option<usize> {
        self.profile.terminals().iter().position(|terminal| terminal.rt == rt)
    }

    /// Queues a block, and gives the number by which [`Notice::Sent`] will tell of it.
    ///
    /// # Errors
    ///
    /// [`QueueError::Closed`] if the profile gives `rt` no blocks; or if it is empty or too long, or the queue is full.
    pub fn send_block(&mut self, rt: RtAddress, octets: &[u8]) -> Result<u64, QueueError> {
        let index = self.index_of(rt).ok_or(QueueError::Closed)?;
        self.links[index].distribution.outbox.push(octets, false)
    }

    /// Queues a packet, which shares its block with others if the profile says so.
    ///
    /// # Errors
    ///
    /// Those of [`send_block`](Self::send_block).
    pub fn send(&mut self, rt: RtAddress, packet: Packet<'_>) -> Result<u64, QueueError> {
        let index = self.index_of(rt).ok_or(QueueError::Closed)?;
        self.links[index].distribution.outbox.push(packet.octets(), self.profile.terminals()[index].has_several_packets)
    }

    /// Blocks for `rt` that are waiting or under way.
    pub fn waiting(&self, rt: RtAddress) -> usize {
        self.index_of(rt).map_or(0, |index| self.links[index].distribution.outbox.len())
    }

    /// The oldest block that has been acquired.
    pub fn receive_block(&mut self) -> Option<Block<'_>> {
        self.inbox.receive_block()
    }

    /// The oldest packet that has been acquired. Blocks that are damaged, or are not packets, go into the account.
    pub fn receive(&mut self) -> Option<(RtAddress, Packet<'_>)> {
        self.inbox.receive()
    }

    /// The oldest notice. If they are not read, the oldest make way.
    pub fn notice(&mut self) -> Option<Notice> {
        self.notices.pop()
    }

    /// Gives new words to a Set Data of type I.
    ///
    /// # Errors
    ///
    /// [`RequestError::NoSuchSet`].
    pub fn set(&mut self, name: &str, words: &[u16]) -> Result<(), RequestError> {
        let sets = self
            .profile
            .terminals()
            .iter()
            .zip(&mut self.links)
            .flat_map(|(terminal, link)| terminal.fixed.iter().zip(&mut link.fixed));
        let mut named = sets.filter(|(fixed, own)| {
            fixed.name == name && fixed.direction == Direction::Receive && own.len() == words.len()
        });
        named.next().map(|(_, own)| own.copy_from_slice(words)).ok_or(RequestError::NoSuchSet)
    }

    /// Takes a request of type II, whose reply comes as a notice. It goes in the first frame that has room.
    ///
    /// # Errors
    ///
    /// If it is not allowed, or if it and those before it are more than any frame's unpopulated time.
    pub fn request(&mut self, request: Request) -> Result<Ticket, RequestError> {
        let profile = self.successor.as_ref().map_or(&self.profile, |(profile, _)| profile);
        let unpopulated = (0..profile.frames()).map(|frame| profile.unpopulated(frame)).max();
        self.requests.add(request, profile, unpopulated.unwrap_or_default())
    }

    /// Resets both block protocols of a terminal. False if the profile has none at `rt`.
    pub fn reset(&mut self, rt: RtAddress) -> bool {
        let Some(index) = self.index_of(rt) else { return false };
        self.links[index].acquisition.reset();
        self.links[index].distribution.reset();
        true
    }

    /// Leaves a terminal's places empty, or fills them again. False if the profile has none at `rt`.
    pub fn set_polling(&mut self, rt: RtAddress, is_polled: bool) -> bool {
        let Some(index) = self.index_of(rt) else { return false };
        self.links[index].is_polled = is_polled;
        true
    }

    pub(super) fn is_out_of_reach(&self, rt: RtAddress) -> bool {
        self.index_of(rt).is_some_and(|index| self.links[index].is_dead() || !self.links[index].is_polled)
    }

    /// Makes the next time message that is planned say `time`.
    pub fn set_time(&mut self, time: Time) {
        let wrap = Duration::from_secs(1 << u32::BITS);
        self.origin = Time::from_duration(wrap + time.to_duration() - self.next_announced());
        self.is_time_set = true;
    }

    /// Acquires no more than so many further blocks. The others stay with their terminals.
    pub fn limit(&mut self, blocks: u64) {
        self.wanted = Some(blocks);
    }

    /// Starts no further block, so that the handshakes under way can end.
    pub fn close(&mut self) {
        self.is_closing = true;
    }

    /// Whether no block and no request is under way.
    pub fn is_settled(&self) -> bool {
        let is_busy = |link: &Link| link.acquisition.owes_answer() || link.distribution.is_under_way();
        self.requests.is_empty() && !self.links.iter().any(|link| link.is_polled && !link.is_dead() && is_busy(link))
    }

    /// The accounts of `tm` and of `tc`, if it were to stop now.
    pub fn accounts(&self) -> [Account; 2] {
        let awaited = self.links.iter().filter(|link| link.acquisition.failures.is_pending()).count();
        let accounts = self.links.iter().map(|link| link.distribution.outbox.account(link.distribution.is_under_way()));
        [
            self.inbox.account().with_loss(Cause::Interrupted, awaited as u64),
            accounts.fold(Account::new("tc"), Account::with_all),
        ]
    }

    /// The part of the account of `tc` that is for one terminal.
    pub(crate) fn tc_account(&self, rt: RtAddress) -> Account {
        let mut links = self.profile.terminals().iter().zip(&self.links);
        let own = links.find(|(terminal, _)| terminal.rt == rt).map(|(_, link)| &link.distribution);
        own.map_or(Account::new("tc"), |own| own.outbox.account(own.is_under_way()))
    }

    /// The frame that goes first. A time message has to come before the first time sync (8.2.1.1e).
    pub(super) fn first_frame(&self) -> u16 {
        self.profile.time().filter(|_| self.profile.has_time_sync()).map_or(0, |time| time.frame.into())
    }

    /// The cycle of a frame, and its number in that.
    fn place_of(&self, number: u64) -> (u64, u16) {
        let (count, frames) = (number + u64::from(self.first_frame()), u64::from(self.profile.frames()));
        (count / frames, (count % frames) as u16)
    }

    /// What the time message of a cycle says, less the origin: when the next time sync is, or else when it is sent.
    fn announced(&self, cycle: u64) -> Duration {
        let frame = self.profile.time().map_or(0, |time| time.frame.into());
        let offset = self.profile.places(frame).first().map_or(Duration::ZERO, |place| place.offset);
        let within =
            if self.profile.has_time_sync() { crate::profile::CYCLE } else { self.profile.start_of(frame) + offset };
        Duration::from_secs(cycle) + within
    }

    fn next_announced(&self) -> Duration {
        let (cycle, frame) = self.place_of(self.next);
        self.announced(cycle + u64::from(self.profile.time().is_some_and(|time| frame > time.frame.into())))
    }

    /// What the next time message that is not yet planned will say.
    pub fn next_time(&self) -> Time {
        Time::from_duration(self.origin.to_duration() + self.next_announced())
    }

    /// How long it is until the instant that the next time message names, to within a frame.
    pub(super) fn time_to_next(&self) -> Duration {
        let (cycle, frame) = self.place_of(self.next.saturating_sub(1));
        self.next_announced().saturating_sub(Duration::from_secs(cycle) + self.profile.start_of(frame))
    }

    pub(super) fn tick(&mut self, tick: Tick) {
        self.follower.tick(tick);
    }

    /// A time sync goes only once its time `is_announced`.
    fn add_syncs(&self, index: u16, is_announced: bool, frame: &mut Frame) {
        for sync in self.profile.syncs(index).filter(|&sync| is_announced || sync != Sync::Time) {
            frame.push(Slot::new(sync.transfer()).on(self.bus).tag(SYNC_TAG));
        }
    }

    fn add_time(&self, place: &Place, filler: &mut Filler<'_>) {
        let to = place.terminal.map_or(Destination::Broadcast, |index| self.profile.terminals()[index].rt.into());
        if let Some(time) = self.profile.time() {
            // It has to keep its distance from the time sync, and says when it is sent if there is none.
            filler.pace = Pace::Accurate;
            filler.write(to, subaddress::TIME, &self.next_time().emit(time.p_field));
        }
    }

    fn filler<'a>(&self, frame: &'a mut Frame, tag: u32, offset: Duration, end: Duration) -> Filler<'a> {
        Filler { frame, number: self.next, bus: self.bus, tag, pace: self.profile.pace(), offset, end }
    }

    /// What the card sends by itself when the host is late: the syncs. A time message would be stale a second later.
    pub(super) fn idle_schedule(&self) -> Schedule {
        (0..self.profile.frames()).fold(Schedule::new(), |schedule, number| {
            let (index, mut frame) = (self.place_of(number.into()).1, Frame::new());
            self.add_syncs(index, true, &mut frame);
            schedule.frame(self.profile.length_of(index), frame)
        })
    }

    /// Fills the frame with this number, which begins at `start`. Those up to two before it have to be complete.
    pub(super) fn plan(&mut self, number: u64, start: Duration, frame: &mut Frame) {
        self.next = number;
        self.advance_switch();
        let (cycle, index) = self.place_of(number);
        frame.clear();
        let (ticks, master_time) = self.follower.stretch(&self.profile, index, start);
        frame.stretch(ticks);
        if let Some(time) = master_time
            && !self.is_time_set
        {
            self.origin = time.plus_seconds((cycle as u32).wrapping_add(1).wrapping_neg());
        }
        if !self.faults.is_due(Fault::MissingSync) {
            let is_announced = number > 0 || self.profile.time().is_none();
            self.add_syncs(index, is_announced, frame);
        }
        let has_time = self.profile.time().is_some_and(|time| index == u16::from(time.frame))
            && !self.faults.is_due(Fault::MissingTime);
        let places = if self.successor.is_some() { 0 } else { self.profile.places(index).len() };
        for tag in 0..places {
            let place = self.profile.places(index)[tag];
            let mut filler = self.filler(frame, tag as u32, place.offset, place.offset + place.length);
            match (place.activity, place.terminal) {
                (Activity::Time, _) if has_time => self.add_time(&place, &mut filler),
                (activity, Some(terminal)) if self.links[terminal].is_polled => {
                    self.fill(terminal, activity, &mut filler)
                }
                _ => {}
            }
        }
        let mut filler = self.filler(frame, 0, self.profile.populated(index), self.profile.end_of(index));
        self.requests.plan(&mut filler);
        self.next = number + 1;
    }

    fn split(&mut self, terminal: usize) -> (&mut Link, Context<'_>, &mut [u8]) {
        let context = Context {
            terminal: &self.profile.terminals()[terminal],
            frames: self.profile.frames().into(),
            inbox: &mut self.inbox,
            notices: &mut self.notices,
            faults: &mut self.faults,
            protocol_errors: &mut self.protocol_errors[terminal],
        };
        (&mut self.links[terminal], context, &mut self.scratch)
    }

    /// Whether one more block can be taken in, beside those that are being read.
    fn has_room(&self) -> bool {
        let reading = self.links.iter().filter(|link| link.acquisition.is_reading()).count();
        !self.is_closing && self.inbox.room() > reading && self.wanted.is_none_or(|wanted| wanted > reading as u64)
    }

    fn fill(&mut self, terminal: usize, activity: Activity, filler: &mut Filler<'_>) {
        let (has_room, may_start) = (activity == Activity::Acquire && self.has_room(), !self.is_closing);
        let (link, mut context, _) = self.split(terminal);
        let rt = context.terminal.rt;
        match activity {
            Activity::ReadConfirmation => link.distribution.plan_check(&context, filler),
            Activity::Distribute => link.distribution.plan_send(&mut context, may_start, filler),
            Activity::Acquire => link.acquisition.plan_read(&context, has_room, filler),
            Activity::Confirm => link.acquisition.plan_answer(&mut context, filler),
            Activity::Poll if may_start || link.acquisition.owes_answer() => {
                link.acquisition.plan_poll(&context, filler)
            }
            Activity::Fixed(index) => {
                let (fixed, words) = (&context.terminal.fixed[index], &link.fixed[index]);
                let request = match fixed.direction {
                    Direction::Receive => Request::set(rt, fixed.subaddress, words),
                    Direction::Transmit => Request::get(rt, fixed.subaddress, words.len()),
                };
                if let Ok(request) = request {
                    request.fill(filler);
                }
            }
            Activity::Health => filler.read_pair(rt, subaddress::MANAGEMENT),
            Activity::Poll | Activity::Time => {}
        }
    }

    /// Learns what became of a planned frame. It has no `outcomes` if it never ran.
    pub(super) fn complete(&mut self, number: u64, outcomes: Option<&[Outcome]>) {
        let index = self.place_of(number).1;
        for tag in 0..self.profile.places(index).len() {
            if let Place { activity, terminal: Some(terminal), .. } = self.profile.places(index)[tag] {
                self.learn(terminal, activity, number, with_tag(outcomes.unwrap_or_default(), tag as u32));
            }
        }
        self.requests.complete(number, index as u8, outcomes.unwrap_or_default(), |reply| {
            self.notices.push(Notice::Reply(reply))
        });
        if outcomes.is_some() {
            self.frames_run += 1;
            self.notices.push(Notice::Frame(index as u8));
        }
    }

    fn learn(&mut self, terminal: usize, activity: Activity, number: u64, outcomes: &[Outcome]) {
        let (index, blocks) = (self.place_of(number).1 as u8, self.links[terminal].acquisition.blocks);
        let (link, mut context, scratch) = self.split(terminal);
        let rt = context.terminal.rt;
        for outcome in outcomes {
            link.observe(context.terminal, outcome, context.notices);
        }
        match (activity, outcomes.first()) {
            (Activity::ReadConfirmation, Some(outcome)) => link.distribution.checked(&mut context, number, outcome),
            (Activity::Distribute, _) => link.distribution.sent(&mut context, number, outcomes),
            (Activity::Acquire, _) => link.acquisition.read(&mut context, number, outcomes, scratch),
            (Activity::Confirm, outcome) => link.acquisition.answered(number, outcome),
            (Activity::Poll, outcome) => link.acquisition.polled(&mut context, number, outcome),
            (Activity::Fixed(fixed), Some(_)) => {
                context.notices.push(Notice::Reply(Reply::new(Origin::Fixed(rt, fixed), index, outcomes)))
            }
            (Activity::Health, Some(outcome)) => {
                if let Some(now) = pair(outcome).map(Monitoring::parse)
                    && link.monitoring.replace(now).is_none_or(|before| before.health != now.health)
                {
                    context.notices.push(Notice::Health(rt, now.health));
                }
            }
            _ => {}
        }
        let acquired = link.acquisition.blocks - blocks;
        self.wanted = self.wanted.map(|wanted| (wanted + self.inbox.take_unusable()).saturating_sub(acquired));
    }
}
