//! One end of a protocol, joined to its links.

use std::time::Duration;

use lib1553::HardwareFault;
use mil1553_ccsds::Packet;

use crate::links::{Counts, Endpoint, Oversize, Sink, Source};
use crate::{End, Error, Operator, Origin, Shortfall, Stream};

/// Packets taken from one stream before the other work gets its turn.
const BATCH: usize = 4096;

/// What a session has for its caller.
#[derive(Debug)]
#[non_exhaustive]
pub enum Seen<'a, N> {
    /// A packet whose stream has no link.
    Packet(Origin, Packet<'a>),
    /// A notice of the end.
    Notice(N),
}

/// Moves packets between an [`End`] and its links. Call [`serve`](Self::serve) and [`idle`](Self::idle) in turn, and
/// [`finish`](Self::finish) at last. The links have threads of their own, so the card never waits for one.
pub struct Session<E> {
    end: E,
    operator: Operator,
    inputs: Vec<(Stream, Source)>,
    /// All of the end's, in its order.
    outputs: Vec<(Stream, Option<Sink>)>,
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
            count: None,
            received: 0,
            outlasts_inputs: false,
            has_failed: false,
            wound_down: None,
            fault: None,
            buffer: Vec::with_capacity(longest),
        }
    }

    /// Sends the packets of `link` as the stream `name`.
    ///
    /// # Errors
    ///
    /// If the end sends no such stream, or the link cannot be opened.
    pub fn read(&mut self, name: &str, link: &Endpoint) -> Result<(), Error> {
        let stream = self.end.inputs().into_iter().find(|stream| stream.name == name);
        let stream = stream.ok_or_else(|| Error::Usage(format!("this end sends no stream {name}")))?;
        self.inputs.push((stream, Source::open(link, stream.limit, E::OVERSIZE, self.operator)?));
        Ok(())
    }

    /// Gives `link` the packets of the stream `name`. An existing file is replaced.
    ///
    /// # Errors
    ///
    /// If the end receives no such stream, it has a link already, or the link cannot be opened.
    pub fn write(&mut self, name: &str, link: &Endpoint) -> Result<(), Error> {
        let output = self.outputs.iter_mut().find(|(stream, sink)| stream.name == name && sink.is_none());
        let (stream, sink) = output.ok_or_else(|| Error::Usage(format!("this end has no free stream {name}")))?;
        *sink = Some(Sink::open(link, stream.limit, self.operator)?);
        Ok(())
    }

    /// Ends the session once it has received `count` packets, and not when its input files are delivered. Further
    /// packets that the end has accepted by then are delivered too.
    pub fn stop_after(&mut self, count: u64) {
        self.count = Some(count);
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
        for (stream, source) in &mut self.inputs {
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
        let mut links = Counts { dropped: self.discard_rest(), ..Counts::default() };
        let mut shortfalls = self.end.shortfalls(self.only_sends());
        shortfalls.extend(self.unsent());
        let time = self.end.now();
        // First, because a bus in lockstep would wait for this card while a slow reader is served.
        let summary = self.end.close();

        let sinks = self.outputs.into_iter().filter_map(|(_, sink)| sink).map(|sink| (sink.counts(), sink.finish()));
        let sources = self.inputs.into_iter().map(|(_, source)| (source.counts(), source.finish()));
        for (so_far, finished) in sinks.chain(sources) {
            let counts = finished.as_ref().copied().unwrap_or(so_far);
            links.dropped += counts.dropped;
            links.rejected += counts.rejected;
            failure = failure.or(finished.err());
        }
        shortfalls.push(Shortfall::flaw(links.dropped, "packets were dropped"));
        shortfalls.push(Shortfall::flaw(links.rejected, "packets were rejected"));
        shortfalls.retain(|shortfall| shortfall.count > 0);
        let Counts { dropped, rejected, .. } = links;
        Outcome { summary, time, dropped, rejected, shortfalls, fault: self.fault, failure }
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
        !has_output && !self.end.generates() && self.inputs.iter().any(|(_, source)| source.is_finite())
    }

    fn is_ended_by_inputs(&self) -> bool {
        let mut sources = self.inputs.iter().map(|(_, source)| source);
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

    /// Gives the number of the packets for which their output had no room.
    fn discard_rest(&mut self) -> u64 {
        let mut discarded = 0;
        for (stream, _) in &self.outputs {
            for _ in 0..BATCH {
                if self.end.receive(stream.name, &mut self.buffer).is_none() {
                    break;
                }
                discarded += 1;
            }
        }
        discarded
    }

    /// Warns of what the inputs still hold.
    fn unsent(&self) -> Vec<Shortfall> {
        if self.inputs.is_empty() {
            return Vec::new();
        }
        let unread = self.inputs.iter().filter(|(_, source)| source.is_finite() && !source.is_finished()).count();
        let unsent = vec![
            Shortfall::flaw(self.end.pending(), "queued packets were not taken by the other end"),
            Shortfall::flaw(unread as u64, "input files were not read to their end"),
        ];
        for Shortfall { count, what, .. } in unsent.iter().filter(|shortfall| shortfall.count > 0) {
            (self.operator.warn)(&format!("{count} {what}"));
        }
        unsent
    }
}

/// What came of a session.
#[derive(Debug)]
#[non_exhaustive]
#[must_use = "its verdict says whether the session worked"]
pub struct Outcome<S> {
    /// The end's counters.
    pub summary: S,
    /// The end's time when it left the bus.
    pub time: Duration,
    /// Packets that no reader took, or for which an input had no room.
    pub dropped: u64,
    /// Oversized and malformed packets on the inputs.
    pub rejected: u64,
    /// Every way in which it was less than a success.
    pub shortfalls: Vec<Shortfall>,
    fault: Option<HardwareFault>,
    failure: Option<Error>,
}

impl<S> Outcome<S> {
    /// Whether the session did its job. If it is `strict`, every shortfall is a failure.
    ///
    /// # Errors
    ///
    /// The failure of a link or of the card, or else the shortfalls that count.
    pub fn verdict(self, strict: bool) -> Result<(), Error> {
        if let Some(failure) = self.failure {
            return Err(failure);
        }
        let counted = self.shortfalls.iter().filter(|shortfall| strict || shortfall.is_failure);
        let mut causes: Vec<_> = counted.map(|Shortfall { count, what, .. }| format!("{count} {what}")).collect();
        causes.extend(self.fault.map(|fault| fault.to_string()));
        if causes.is_empty() { Ok(()) } else { Err(Error::Failed(causes.join("; "))) }
    }
}
