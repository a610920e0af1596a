//! From a capture to messages. Its first frame of 1553 or of Chapter 10 decides which of the two is read.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::blocks::{Blocks, Item};
use super::frame::{self, Refusal};
use super::stream::Streams;
use super::write::INTERFACE_PREFIX;
use crate::input::Input;
use crate::restarts::Restarts;
use crate::{Channels, Clock, Damage, Error, Event, Record, Warning, chapter10};

/// For so many packets it is remembered where in the file they were.
const MAX_PLACES: usize = 4_096;

#[derive(Debug)]
pub enum Reader<R> {
    Frames(Box<Frames<R>>),
    Chapter10(Box<chapter10::Reader<Reassembled<R>>>),
}

impl<R: Read> Reader<R> {
    pub fn new(input: Input<R>) -> Result<Self, Error> {
        let mut capture = Capture::new(Blocks::new(input)?);
        while capture.streams.out().packets.is_empty() {
            match capture.step()? {
                Step::Message { .. } => {
                    capture.blocks.put_back();
                    break;
                }
                Step::Other => {}
                Step::End => match capture.streams.refusal() {
                    Some(cause) => return Err(Error::NotARecording(cause)),
                    None => break,
                },
            }
        }
        if capture.streams.out().packets.is_empty() {
            let frames = Frames { capture, restarts: Restarts::default(), clock: None, words: Vec::new() };
            return Ok(Self::Frames(Box::new(frames)));
        }
        let packets = Reassembled { capture, rest: io::Cursor::default(), given: 0, places: VecDeque::new() };
        Ok(Self::Chapter10(Box::new(chapter10::Reader::new(Input::new(packets)))))
    }

    pub fn read(&mut self) -> Result<Option<Event<'_>>, Error> {
        let reader = match self {
            Self::Frames(frames) => return frames.read(),
            Self::Chapter10(reader) => reader,
        };
        let (found, packets) = (reader.advance()?, reader.source());
        let warnings = &mut packets.capture.streams.out().warnings;
        warnings
            .extend(found.map(|warning| Warning { offset: place_in_file(&packets.places, warning.offset), ..warning }));
        Ok(match warnings.pop_front() {
            Some(warning) => Some(Event::Warning(warning)),
            None => reader.message().map(Event::Message),
        })
    }
}

enum Step<'a> {
    /// The payload of one of our frames.
    Message {
        offset: u64,
        payload: &'a [u8],
        is_cut: bool,
    },
    Other,
    End,
}

#[derive(Debug)]
struct Capture<R> {
    blocks: Blocks<R>,
    streams: Streams,
    channels: Channels,
    has_ended: bool,
    is_mixed: bool,
}

impl<R: Read> Capture<R> {
    fn new(blocks: Blocks<R>) -> Self {
        Self { blocks, streams: Streams::default(), channels: Channels::default(), has_ended: false, is_mixed: false }
    }

    /// Reads one block.
    fn step(&mut self) -> io::Result<Step<'_>> {
        match self.blocks.next()? {
            Some(Item::Frame { offset, link_type, bytes, is_cut }) => match frame::payload(link_type, bytes) {
                Some(payload) => return Ok(Step::Message { offset, payload, is_cut }),
                None => self.streams.add(offset, link_type, bytes),
            },
            Some(Item::Interface { name, description }) => {
                let channel =
                    str::from_utf8(name).ok().and_then(|name| name.strip_prefix(INTERFACE_PREFIX)?.parse().ok());
                channel.inspect(|&channel| self.channels.add(channel, Some(&mil1553_text::to_text(description))));
            }
            Some(Item::Warning(warning)) => self.streams.out().warn_at(warning.offset, warning.damage),
            Some(Item::Other) => {}
            None if std::mem::replace(&mut self.has_ended, true) => return Ok(Step::End),
            None => self.streams.finish(),
        }
        Ok(Step::Other)
    }

    fn leave_out(&mut self, offset: u64) {
        if !std::mem::replace(&mut self.is_mixed, true) {
            self.streams.out().warn_at(offset, Damage::MixedCapture);
        }
    }
}

/// Reads our own frames.
#[derive(Debug)]
pub struct Frames<R> {
    capture: Capture<R>,
    restarts: Restarts,
    clock: Option<Clock>,
    words: Vec<u16>,
}

impl<R: Read> Frames<R> {
    fn read(&mut self) -> Result<Option<Event<'_>>, Error> {
        loop {
            if let Some((offset, _)) = self.capture.streams.out().packets.pop_front() {
                self.capture.leave_out(offset);
                continue;
            }
            if let Some(warning) = self.capture.streams.out().warnings.pop_front() {
                return Ok(Some(Event::Warning(warning)));
            }
            let (offset, parsed) = match self.capture.step()? {
                Step::Message { offset, is_cut: true, .. } => {
                    return Ok(Some(Event::Warning(Warning { offset, damage: Damage::CutFrame })));
                }
                Step::Message { offset, payload, .. } => (offset, frame::parse(payload, &mut self.words)),
                Step::Other => continue,
                Step::End => return Ok(None),
            };
            let record;
            (record, self.clock) = match parsed {
                Ok(parsed) => parsed,
                Err(Refusal::Damaged) => return Ok(Some(Event::Warning(Warning { offset, damage: Damage::Frame }))),
                Err(Refusal::Version(version)) => {
                    let cause =
                        format!("the frame at offset {offset} has version {version}, which needs a newer release");
                    return Err(Error::NotARecording(cause));
                }
            };
            let (clock, channels) = (self.clock.as_ref(), Some(&self.capture.channels));
            let shift_ns = self.restarts.shift_of(&record, clock);
            return Ok(Some(Event::Message(Record { clock, channels, shift_ns, words: &self.words, ..record })));
        }
    }
}

/// The Chapter 10 packets of a capture, end to end.
#[derive(Debug)]
pub struct Reassembled<R> {
    capture: Capture<R>,
    /// The packet that is being given.
    rest: io::Cursor<Vec<u8>>,
    given: u64,
    /// Where the last packets start in what was given, and where in the file they were.
    places: VecDeque<(u64, u64)>,
}

fn place_in_file(places: &VecDeque<(u64, u64)>, offset: u64) -> u64 {
    let after = places.partition_point(|&(start, _)| start <= offset);
    places.get(after.saturating_sub(1)).map_or(0, |&(_, place)| place)
}

impl<R: Read> Read for Reassembled<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.rest.position() == self.rest.get_ref().len() as u64 {
            if let Some((place, packet)) = self.capture.streams.out().packets.pop_front() {
                if self.places.len() == MAX_PLACES {
                    self.places.pop_front();
                }
                self.places.push_back((self.given, place));
                self.given += packet.len() as u64;
                self.rest = io::Cursor::new(packet);
                continue;
            }
            match self.capture.step()? {
                Step::Message { offset, .. } => self.capture.leave_out(offset),
                Step::Other => {}
                Step::End => return Ok(0),
            }
        }
        self.rest.read(out)
    }
}
