//! One end of a protocol, joined to its links.

use std::net::SocketAddr;
use std::time::Duration;

use lib1553::HardwareFault;
use mil1553_ccsds::Packet;

use crate::links::{Counts, Endpoint, Framing, Oversize, Sink, Source};
use crate::{Account, Cause, End, Error, Operator, Origin, Outcome, Shortfall, Stream};

/// Packets taken from one stream before the other work gets its turn.
const BATCH: usize = 4096;
/// More than the queue of any end holds.
const MAX_DISCARDED: usize = 1 << 16;

/// What a session has for its caller.
#[derive(Debug)]
#[non_exhaustive]
pub enum Seen<'a, N> {
    /// A packet whose stream has no link.
    Packet(Origin, Packet<'a>),
    /// A notice of the end.
    Notice(N),
}

struct Input {
    stream: Stream,
    source: Source,
    /// At the end: whether all its packets are settled, so that those which still wait are made-up ones.
    is_through: bool,
}

/// Moves packets between an [`End`] and its links. Call [`serve`](Self::serve) and [`idle`](Self::idle) in turn, and
/// [`finish`](Self::finish) at last. The links have threads of their own, so the card never waits for one.
pub struct Session<E> {
    end: E,
    operator: Operator,
    inputs: Vec<Input>,
    /// All of the end's, in its order.
    outputs: Vec<(Stream, Option<Sink>)>,
    prefix: usize,
    count: Option<u64>,
    received: u64,
    outlasts_inputs: bool,
    has_failed: bool,
    /// How winding down went, once that is done.
    wound_down: Option<Result<(), Error>>,
    fault: Option<HardwareFault>,
    buffer: Vec<u8>,
}

impl<E: End> Session<E> {
    /// A session without links.
    pub fn new(end: E, operator: Operator) -> Self {
        let outputs: Vec<_> = end.outputs().into_iter().map(|stream| (stream, None)).collect();
        let longest = outputs.iter().map(|(stream, _)| stream.limit).max().unwrap_or(0);
        Self {
            end,
            operator,
            inputs: Vec::new(),
            outputs,
            prefix: 0,
            count: None,
            received: 0,
            outlasts_inputs: false,
            has_failed: false,
            wound_down: None,
            fault: None,
            buffer: Vec::with_capacity(longest),
        }
    }

    /// Skips so many octets before each packet of the links that are [read](Self::read) from now on.
    pub fn skip_prefix(&mut self, octets: usize) {
        self.prefix = octets;
    }

    /// Sends the packets of `link` as the stream `name`. Gives the address at which it listens, if it does.
    ///
    /// # Errors
    ///
    /// If the end sends no such stream, or the link cannot be opened.
    pub fn read(&mut self, name: &str, link: &Endpoint) -> Result<Option<SocketAddr>, Error> {
        let stream = self.end.inputs().into_iter().find(|stream| stream.name == name);
        let stream = stream.ok_or_else(|| Error::Usage(format!("this end sends no stream {name}")))?;
        let source = Source::open(link, Framing::new(stream.limit, E::OVERSIZE).prefix(self.prefix), self.operator)?;
        let address = source.address();
        self.inputs.push(Input { stream, source, is_through: false });
        Ok(address)
    }

    /// Gives `link` the packets of the stream `name`. An existing file is replaced. Gives the address at which it
    /// listens, if it does.
    ///
    /// # Errors
    ///
    /// If the end receives no such stream, it has a link already, or the link cannot be opened.
    pub fn write(&mut self, name: &str, link: &Endpoint) -> Result<Option<SocketAddr>, Error> {
        let output = self.outputs.iter_mut().find(|(stream, sink)| stream.name == name && sink.is_none());
        let (stream, sink) = output.ok_or_else(|| Error::Usage(format!("this end has no free stream {name}")))?;
        Ok(sink.insert(Sink::open(link, stream.limit, self.operator)?).address())
    }

    /// Ends the session once it has received `count` packets, and not when its input files are delivered. Further
    /// packets that the end has accepted by then are delivered too.
    pub fn stop_after(&mut self, count: u64) {
        self.count = Some(count);
        self.end.limit(count);
        self.outlast_inputs();
    }

    /// Keeps the session going when its input files are delivered, as an output link does.
    pub fn outlast_inputs(&mut self) {
        self.outlasts_inputs = true;
    }

    /// The end.
    pub fn end(&self) -> &E {
        &self.end
    }

    /// The packets of the end's first output so far.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// Does what is due without waiting, and shows `observe` what no link takes. False once the job is done.
    ///
    /// # Errors
    ///
    /// If the card fails, or an output file cannot be written.
    pub fn serve(&mut self, mut observe: impl FnMut(&E, Seen<'_, E::Notice>)) -> Result<bool, Error> {
        for Input { stream, source, .. } in &mut self.inputs {
            source.feed(|packet| self.end.offer(stream.name, packet));
        }
        let served = self.end.service();
        self.note_failure(served)?;
        self.deliver(&mut observe)?;
        Ok(!self.has_enough() && !self.is_ended_by_inputs())
    }

    /// Sleeps until there may be work, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        let idled = self.end.idle(timeout);
        self.note_failure(idled)
    }

    /// Finishes the handshakes under way, and delivers what they bring. [`finish`](Self::finish) tells of a failure.
    pub fn wind_down(&mut self, mut observe: impl FnMut(&E, Seen<'_, E::Notice>)) {
        if self.wound_down.is_none() {
            let wound_down = if self.has_failed { Ok(()) } else { self.end.wind_down(!self.has_enough()) };
            self.wound_down = Some(wound_down.and(self.deliver(&mut observe)));
        }
    }

    /// Winds down, leaves the bus and completes the outputs, whatever ended the session.
    pub fn finish(mut self, observe: impl FnMut(&E, Seen<'_, E::Notice>)) -> Outcome<E::Summary> {
        self.wind_down(observe);
        let mut failure = self.wound_down.take().and_then(Result::err);
        let discarded: Vec<_> = (0..self.outputs.len()).map(|index| self.discard_rest(index)).collect();
        let (mut accounts, mut shortfalls) = (self.end.accounts(), self.end.shortfalls());
        let time = self.end.now();
        for Input { stream, source, is_through } in &mut self.inputs {
            *is_through = source.is_finished() && !source.is_cut_short() && self.end.has_settled(stream.name);
        }
        // First, because a bus in lockstep would wait for this card while a slow reader is served.
        let summary = self.end.close();

        let (mut dropped, mut rejected, mut unfinished) = (0, 0, 0);
        for input in &self.inputs {
            input.source.stop();
        }
        for Input { stream, source, .. } in &mut self.inputs {
            let (counts, result) = source.count_rest();
            add_input(&mut accounts, *stream, counts);
            dropped += counts.dropped;
            rejected += counts.rejected;
            unfinished += u64::from(source.tell_if_unfinished());
            failure = failure.or(result.err());
        }
        for ((stream, sink), discarded) in self.outputs.into_iter().zip(discarded) {
            let (counts, result) = sink.map_or((Counts::default(), Ok(())), Sink::write_rest);
            revoke(&mut accounts, stream, Cause::NoReader, counts.dropped + discarded);
            revoke(&mut accounts, stream, Cause::Unread, counts.unread);
            dropped += counts.dropped + discarded;
            failure = failure.or(result.err());
        }
        shortfalls.extend(shortfalls_of(&accounts, &self.inputs));
        shortfalls.push(Shortfall::flaw(unfinished, "inputs had not ended"));
        shortfalls.retain(|shortfall| shortfall.count > 0);
        Outcome { summary, time, accounts, dropped, rejected, shortfalls, fault: self.fault, failure }
    }

    fn note_failure(&mut self, result: Result<(), Error>) -> Result<(), Error> {
        self.has_failed |= result.is_err();
        result
    }

    fn has_enough(&self) -> bool {
        self.count.is_some_and(|count| self.received >= count)
    }

    fn only_sends(&self) -> bool {
        let has_output = self.outputs.iter().any(|(_, sink)| sink.is_some());
        !has_output && !self.end.generates() && self.inputs.iter().any(|input| input.source.is_finite())
    }

    fn is_ended_by_inputs(&self) -> bool {
        let mut sources = self.inputs.iter().map(|input| &input.source);
        if !sources.clone().all(Source::is_finished) || !self.end.has_delivered() {
            return false;
        }
        // The packets before a fault in a file have been delivered by now.
        let is_cut_short = E::OVERSIZE == Oversize::Stop && sources.any(Source::is_cut_short);
        is_cut_short || (self.only_sends() && !self.outlasts_inputs)
    }

    fn deliver(&mut self, observe: &mut impl FnMut(&E, Seen<'_, E::Notice>)) -> Result<(), Error> {
        for index in 0..self.outputs.len() {
            self.deliver_stream(index, observe)?;
        }
        while let Some(notice) = self.end.notice() {
            observe(&self.end, Seen::Notice(notice));
        }
        while let Some(warning) = self.end.warning() {
            (self.operator.warn)(&warning);
        }
        if self.fault.is_none()
            && !self.has_failed
            && let Some(fault) = self.end.hardware_fault()
        {
            (self.operator.warn)(&fault.to_string());
            self.fault = Some(fault);
        }
        Ok(())
    }

    fn deliver_stream(&mut self, index: usize, observe: &mut impl FnMut(&E, Seen<'_, E::Notice>)) -> Result<(), Error> {
        let is_counted = index == 0;
        for _ in 0..BATCH {
            let (stream, sink) = &mut self.outputs[index];
            if self.end.can_hold_back() && sink.as_ref().is_some_and(Sink::is_full) {
                break;
            }
            let Some(origin) = self.end.receive(stream.name, &mut self.buffer) else { break };
            let packet = Packet::new(&self.buffer).map_err(|cause| Error::Protocol(cause.into()))?;
            self.received += u64::from(is_counted);
            match sink {
                Some(sink) => sink.send(packet)?,
                None => observe(&self.end, Seen::Packet(origin, packet)),
            }
        }
        Ok(())
    }

    /// Gives the number of the packets for which an output has no room, or which it has failed before.
    fn discard_rest(&mut self, index: usize) -> u64 {
        let name = self.outputs[index].0.name;
        std::iter::from_fn(|| self.end.receive(name, &mut self.buffer)).take(MAX_DISCARDED).count() as u64
    }
}

/// What the accounts lack of a success.
fn shortfalls_of(accounts: &[Account], inputs: &[Input]) -> Vec<Shortfall> {
    let (mut of_files, mut unsent, mut harmed) = (0, 0, 0);
    for (index, account) in accounts.iter().enumerate() {
        let is_of_links = accounts[..index].iter().all(|earlier| earlier.stream() != account.stream());
        let links = || inputs.iter().filter(|input| is_of_links && input.stream.account == account.stream());
        let unsettled = if links().all(|input| input.is_through) { 0 } else { account.unsettled() };
        if links().any(|input| input.source.is_finite()) {
            of_files += unsettled + account.harmed();
        } else {
            unsent += unsettled;
            harmed += account.harmed();
        }
    }
    vec![
        Shortfall::failure(of_files, "packets of the input were not delivered, or not confirmed"),
        Shortfall::flaw(unsent, "packets were not taken by the other end"),
        Shortfall::flaw(harmed, "packets were lost, or may have been"),
    ]
}

/// Adds the packets that an input link has kept from the end.
fn add_input(accounts: &mut [Account], stream: Stream, counts: Counts) {
    if let Some(account) = accounts.iter_mut().find(|account| account.stream() == stream.account) {
        account.pending += counts.pending;
        account.lose(Cause::Rejected, counts.rejected);
        account.lose(Cause::Overflow, counts.dropped);
    }
}

/// Takes back packets that the end had received, and that went no further.
fn revoke(accounts: &mut [Account], stream: Stream, cause: Cause, mut packets: u64) {
    for account in accounts.iter_mut().filter(|account| account.stream() == stream.account) {
        packets = account.revoke(cause, packets);
    }
}
