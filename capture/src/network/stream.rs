//! Finding the Chapter 10 streams among a capture's datagrams.

use std::collections::VecDeque;
use std::net::SocketAddr;

use super::assembler::Output;
use super::flow::Flow;
use super::ip::{self, Datagram, Datagrams};
use super::transfer::{self, Transfer};
use crate::Damage;
use crate::error::count;

/// The stream that has been silent for longest is ended to make room for a further one.
const MAX_FLOWS: usize = 32;
/// Datagrams that look like Chapter 10 are kept in case a packet header bears that out.
const MAX_UNPROVEN: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Key {
    from: SocketAddr,
    to: SocketAddr,
    source: u32,
    sequence_bits: u32,
}

#[derive(Debug, Default)]
pub struct Streams {
    datagrams: Datagrams,
    demultiplexer: Demultiplexer,
    frames: u64,
    udp_datagrams: u64,
    unknown_link: Option<u16>,
}

#[derive(Debug, Default)]
struct Demultiplexer {
    out: Output,
    /// The latest first.
    flows: VecDeque<(Key, Flow)>,
    unproven: VecDeque<(Key, Vec<u8>, bool)>,
    has_several_senders: bool,
    has_other_format: bool,
}

impl Streams {
    pub fn out(&mut self) -> &mut Output {
        &mut self.demultiplexer.out
    }

    pub fn has_chapter10(&self) -> bool {
        !self.demultiplexer.flows.is_empty()
    }

    pub fn add(&mut self, offset: u64, link_type: u16, frame: &[u8]) {
        self.frames += 1;
        self.unknown_link = self.unknown_link.or(Some(link_type).filter(|&link_type| !ip::knows_link(link_type)));
        self.demultiplexer.out.offset = offset;
        self.datagrams.take(link_type, frame, &mut |datagram| {
            self.udp_datagrams += 1;
            self.demultiplexer.add(&datagram);
        });
    }

    pub fn finish(&mut self) {
        self.datagrams.finish(&mut |datagram| self.demultiplexer.add(&datagram));
        let Demultiplexer { flows, out, .. } = &mut self.demultiplexer;
        flows.iter_mut().rev().for_each(|(_, flow)| flow.finish(out));
    }

    /// What the frames were, if there were any and none was Chapter 10 that we read.
    pub fn refusal(&self) -> Option<String> {
        let (frames, datagrams) = (count(self.frames, "frame"), count(self.udp_datagrams, "UDP datagram"));
        let holds = match self.unknown_link {
            _ if self.frames == 0 || self.has_chapter10() => return None,
            _ if self.demultiplexer.has_other_format => "Chapter 10 that is not in UDP transfer format 1 or 3".into(),
            Some(link_type) => format!("{frames}, with link type {link_type}, which is not read"),
            None => format!("{frames} with {datagrams}, and neither 1553 nor Chapter 10"),
        };
        Some(format!("it is a capture of {holds}"))
    }
}

impl Demultiplexer {
    fn add(&mut self, &Datagram { from, to, payload, length }: &Datagram<'_>) {
        let is_cut = payload.len() < length;
        let Some(transfer) = Transfer::parse(payload) else {
            if transfer::is_other_format(payload) && !std::mem::replace(&mut self.has_other_format, true) {
                self.out.warn(Damage::TransferFormat);
            }
            // Without its first fragment, a datagram has no ports.
            let may_be =
                |known: SocketAddr, own: SocketAddr| known.ip() == own.ip() && [known.port(), 0].contains(&own.port());
            if is_cut && self.flows.iter().any(|(key, _)| may_be(key.from, from) && may_be(key.to, to)) {
                self.out.warn(Damage::CutFrame);
            }
            return;
        };
        let key = Key { from, to, source: transfer.source, sequence_bits: transfer.sequence_bits };
        let known = self.flows.iter().position(|(known, _)| *known == key).and_then(|index| self.flows.remove(index));
        let mut flow = match known {
            Some((_, flow)) => flow,
            None if transfer.has_packet_header() => self.start_flow(key, &transfer),
            None => {
                if self.unproven.len() == MAX_UNPROVEN {
                    self.unproven.pop_front();
                }
                return self.unproven.push_back((key, payload.to_vec(), is_cut));
            }
        };
        if is_cut {
            self.out.warn(Damage::CutFrame);
        }
        flow.add(&transfer, payload, is_cut, &mut self.out);
        self.flows.push_front((key, flow));
        self.flows.iter_mut().rev().for_each(|(_, flow)| flow.settle(&mut self.out));
    }

    /// A new flow, which has had the datagrams that came before `first` bore it out.
    fn start_flow(&mut self, key: Key, first: &Transfer<'_>) -> Flow {
        let is_other = |(known, _): &(Key, Flow)| (known.from.ip(), known.source) != (key.from.ip(), key.source);
        if self.flows.iter().any(is_other) && !std::mem::replace(&mut self.has_several_senders, true) {
            self.out.warn(Damage::SeveralSenders);
        }
        if self.flows.len() == MAX_FLOWS
            && let Some((_, mut oldest)) = self.flows.pop_back()
        {
            oldest.finish(&mut self.out);
        }
        let (own, others): (VecDeque<_>, _) = self.unproven.drain(..).partition(|(known, ..)| *known == key);
        self.unproven = others;
        let mut flow = Flow::new(first);
        for (_, payload, is_cut) in &own {
            if let Some(transfer) = Transfer::parse(payload) {
                flow.add(&transfer, payload, *is_cut, &mut self.out);
            }
        }
        flow
    }
}
