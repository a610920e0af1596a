//! Messages to pcapng, with an interface for each channel.

use std::collections::BTreeMap;

use super::blocks::{
    BLOCK_OVERHEAD, BYTE_ORDER_MARK, ENHANCED_PACKET, INTERFACE, OPTION_DESCRIPTION, OPTION_NAME, SECTION_HEADER,
};
use super::frame;
use crate::{Record, channels};

/// An interface is called so, with the number of its channel.
pub const INTERFACE_PREFIX: &str = "ch";
const VERSION: [u16; 2] = [1, 0];
const UNKNOWN_LENGTH: i64 = -1;
const OPTION_END: u16 = 0;
const OPTION_RESOLUTION: u16 = 9;
/// Nine decimals of a second.
const NANOSECONDS: u8 = 9;
const NO_SNAP_LENGTH: u32 = 0;

#[derive(Debug)]
pub struct Encoder {
    interfaces: BTreeMap<u16, u32>,
}

impl Encoder {
    pub fn new(out: &mut Vec<u8>) -> Self {
        block(out, SECTION_HEADER, |out| {
            out.extend_from_slice(&BYTE_ORDER_MARK.to_le_bytes());
            out.extend(VERSION.into_iter().flat_map(u16::to_le_bytes));
            out.extend_from_slice(&UNKNOWN_LENGTH.to_le_bytes());
        });
        Self { interfaces: BTreeMap::new() }
    }

    /// The number of the interface of `channel`, which is described first if it is new.
    pub fn interface(&mut self, out: &mut Vec<u8>, channel: u16, name: Option<&str>) -> u32 {
        let next = self.interfaces.len() as u32;
        *self.interfaces.entry(channel).or_insert_with(|| {
            block(out, INTERFACE, |out| {
                out.extend([frame::LINK_TYPE.into(), NO_SNAP_LENGTH].into_iter().flat_map(u32::to_le_bytes));
                option(out, OPTION_NAME, format!("{INTERFACE_PREFIX}{channel}").as_bytes());
                if let Some(name) = name {
                    option(out, OPTION_DESCRIPTION, channels::tidy(name).as_bytes());
                }
                option(out, OPTION_RESOLUTION, &[NANOSECONDS]);
                option(out, OPTION_END, &[]);
            });
            next
        })
    }

    /// Wireshark cannot open a file without an interface.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        if self.interfaces.is_empty() {
            self.interface(out, Record::DEFAULT_CHANNEL, None);
        }
    }

    pub fn message(&mut self, out: &mut Vec<u8>, record: &Record<'_>) {
        // Some of Wireshark's tools want every interface before the first frame.
        if self.interfaces.is_empty() {
            for (channel, name) in record.channels.iter().flat_map(|channels| channels.iter()) {
                self.interface(out, channel, name);
            }
        }
        let interface = self.interface(out, record.channel, record.channel_name());
        let time_ns = record.clock_time().map_or(record.steady_ns(), |time| time.unix_ns()).max(0) as u64;
        let length = frame::length(record) as u32;
        block(out, ENHANCED_PACKET, |out| {
            let fields = [interface, (time_ns >> u32::BITS) as u32, time_ns as u32, length, length];
            out.extend(fields.into_iter().flat_map(u32::to_le_bytes));
            frame::emit(out, record);
        });
    }
}

fn block(out: &mut Vec<u8>, kind: u32, body: impl FnOnce(&mut Vec<u8>)) {
    out.extend([kind, 0].into_iter().flat_map(u32::to_le_bytes));
    let start = out.len();
    body(out);
    let padded = (out.len() - start).next_multiple_of(4);
    out.resize(start + padded, 0);
    let length = ((padded + BLOCK_OVERHEAD) as u32).to_le_bytes();
    out[start - length.len()..start].copy_from_slice(&length);
    out.extend_from_slice(&length);
}

fn option(out: &mut Vec<u8>, code: u16, value: &[u8]) {
    out.extend([code, value.len() as u16].into_iter().flat_map(u16::to_le_bytes));
    let end = out.len() + value.len().next_multiple_of(4);
    out.extend_from_slice(value);
    out.resize(end, 0);
}
