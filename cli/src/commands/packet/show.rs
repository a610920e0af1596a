//! `mil1553 packet show`.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use anyhow::ensure;
use mil1553_ccsds::{Apid, Continuity, MAX_OCTETS, Order, Packet, PacketError, PacketType, Wait, glast, pus};
use mil1553_transport::links::{Endpoint, Framing, Oversize, Source};
use serde::Serialize;

use super::{apid, hexadecimal};
use crate::support::links::PrefixArgs;
use crate::support::live::{Job, StopArgs};
use crate::support::{links, output, stop};

/// Data octets on a line of text, unless all are asked for.
const SHOWN_OCTETS: usize = 16;
const IN_ORDER: &str = "in_order";

/// Show packets, one a line
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
pub struct Args {
    /// Where the packets come from
    #[arg(value_name = "LINK", default_value = "-")]
    input: Endpoint,
    /// How to read secondary headers. With a mission named, a wrong checksum is a failure
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    format: Format,
    /// Only these APIDs: decimal, or hexadecimal after 0x
    #[arg(long, value_parser = apid, value_delimiter = ',')]
    apid: Vec<Apid>,
    /// Show all the data, not only its first 16 octets
    #[arg(long)]
    full: bool,
    #[command(flatten)]
    prefix: PrefixArgs,
    #[command(flatten)]
    stop: StopArgs,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

const EXAMPLES: &str = "\
Examples:
  mil1553 packet show telemetry.bin --apid 0x502 --json
  mil1553 packet show tcp:10015 --format glast --count 10
  mil1553 packet build --apid 0x500 --pus 17,1 | mil1553 packet show";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// PUS, or a GLAST telecommand, where the checksum bears it out
    Auto,
    /// The primary header only
    Ccsds,
    /// Herschel PUS
    Pus,
    /// GLAST
    Glast,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        stop::requested();
        let source = Source::open(
            &self.input,
            Framing::new(MAX_OCTETS, Oversize::Stop).prefix(self.prefix.octets),
            output::operator(),
        )?;
        let (continuity, disorder) = Default::default();
        let listing = Listing { args: &self, source, continuity, disorder, read: 0, shown: 0, damaged: 0 };
        let (Listing { source, continuity, disorder, shown, damaged, .. }, listed) = self.stop.run(listing);
        if continuity.missing() > 0 || !disorder.is_empty() {
            let missing = if continuity.missing() == 0 { "none".into() } else { continuity.missing().to_string() };
            let others: String =
                disorder.iter().map(|(name, count)| format!(", {count} {}", name.replace('_', " "))).collect();
            output::note(format_args!("sequence counts in the end: {missing} missing{others}"));
        }
        listed?;
        // A fault beyond the packets that were asked for is none of this run's business.
        if self.stop.count != Some(shown) {
            source.finish()?;
        }
        ensure!(damaged == 0, "{damaged} of {shown} packets have a wrong checksum or header");
        Ok(())
    }
}

struct Listing<'a> {
    args: &'a Args,
    source: Source,
    continuity: Continuity,
    /// How many packets had each order other than the right one.
    disorder: BTreeMap<&'static str, u64>,
    read: u64,
    shown: u64,
    damaged: u64,
}

impl Job for Listing<'_> {
    type Rest = Self;

    const UNIT: &'static str = "packets";

    fn serve(&mut self) -> anyhow::Result<bool> {
        Ok(!self.source.is_finished())
    }

    fn idle(&mut self, timeout: Duration) -> anyhow::Result<()> {
        let Args { apid, format, full, json, .. } = self.args;
        let Some(packet) = self.source.receive(Wait::For(timeout)) else { return Ok(()) };
        self.read += 1;
        if apid.is_empty() || apid.contains(&packet.header().apid) {
            let line = Line::new(self.read, packet, *format, self.continuity.add(packet));
            if line.order != IN_ORDER {
                *self.disorder.entry(line.order).or_default() += 1;
            }
            self.shown += 1;
            self.damaged += u64::from(line.error.is_some());
            let shown_octets = if *full { MAX_OCTETS } else { SHOWN_OCTETS };
            if *json { output::json(&line) } else { output::line(Text(&line, shown_octets)) }?;
        }
        Ok(())
    }

    fn counted(&self) -> u64 {
        self.shown
    }

    fn needs_progress_bar(&self) -> bool {
        false
    }

    fn close(self) -> Self {
        self
    }
}

#[derive(Serialize)]
struct Line<'a> {
    number: u64,
    r#type: &'static str,
    apid: u16,
    sequence_flags: u8,
    sequence: u16,
    missing: u16,
    order: &'static str,
    secondary_header: bool,
    octets: usize,
    #[serde(flatten)]
    secondary: Secondary,
    data: &'a [u8],
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

#[derive(Serialize)]
#[serde(tag = "format")]
enum Secondary {
    #[serde(rename = "ccsds")]
    None,
    #[serde(rename = "pus")]
    PusTc { service: u8, subtype: u8, ack: u8 },
    #[serde(rename = "pus")]
    PusTm { service: u8, subtype: u8, time_ns: u64 },
    #[serde(rename = "glast")]
    GlastTc { function: u16 },
    #[serde(rename = "glast")]
    GlastTm { time_ns: u64 },
}

fn decode(packet: Packet<'_>, format: Format) -> Result<(Secondary, &[u8]), PacketError> {
    let (header, plain) = (packet.header(), (Secondary::None, packet.data()));
    let nanoseconds = |time: Duration| time.as_nanos() as u64;
    match (format, header.packet_type) {
        _ if !header.secondary_header => Ok(plain),
        (Format::Ccsds, _) => Ok(plain),
        (Format::Auto, packet_type) => match decode(packet, Format::Pus) {
            // Other missions use the same CRC, but PUS has no service 0.
            Ok(pus @ (Secondary::PusTc { service: 1.., .. } | Secondary::PusTm { service: 1.., .. }, _)) => Ok(pus),
            _ if packet_type == PacketType::Telecommand => decode(packet, Format::Glast).or(Ok(plain)),
            _ => Ok(plain),
        },
        (Format::Pus, PacketType::Telecommand) => pus::Telecommand::parse(packet)
            .map(|tc| (Secondary::PusTc { service: tc.service, subtype: tc.subtype, ack: tc.ack }, tc.data)),
        (Format::Pus, PacketType::Telemetry) => pus::Telemetry::parse(packet).map(|tm| {
            let time_ns = nanoseconds(tm.time.to_duration());
            (Secondary::PusTm { service: tm.service, subtype: tm.subtype, time_ns }, tm.data)
        }),
        (Format::Glast, PacketType::Telecommand) => {
            glast::Telecommand::parse(packet).map(|tc| (Secondary::GlastTc { function: tc.function }, tc.data))
        }
        (Format::Glast, PacketType::Telemetry) => glast::Telemetry::parse(packet)
            .map(|tm| (Secondary::GlastTm { time_ns: nanoseconds(tm.time.to_duration()) }, tm.data)),
    }
}

impl<'a> Line<'a> {
    fn new(number: u64, packet: Packet<'a>, format: Format, order: Order) -> Self {
        let (missing, order) = match order {
            Order::After(missing) => (missing, IN_ORDER),
            Order::Repeated => (0, "repeated"),
            Order::Restarted => (0, "restarted"),
            _ => (0, "out_of_order"),
        };
        let (header, decoded) = (packet.header(), decode(packet, format));
        let error = decoded.as_ref().err().map(ToString::to_string);
        let (secondary, data) = decoded.unwrap_or((Secondary::None, packet.data()));
        Self {
            number,
            r#type: if header.packet_type == PacketType::Telemetry { "tm" } else { "tc" },
            apid: header.apid.get(),
            sequence_flags: header.flags as u8,
            sequence: header.count.get(),
            missing,
            order,
            secondary_header: header.secondary_header,
            octets: packet.octets().len(),
            secondary,
            data,
            error,
        }
    }
}

/// A line for people, with at most so many octets of data.
struct Text<'a>(&'a Line<'a>, usize);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(Line { number, r#type, apid, sequence, missing, order, octets, secondary, data, error, .. }, shown) =
            *self;
        let (kind, apid) = (r#type.to_ascii_uppercase(), Apid::masked(*apid));
        write!(f, "{number:>6}  {kind}  apid {apid}  sequence {sequence:>5}  {octets:>4} octets")?;
        let seconds = |time_ns| {
            let time = Duration::from_nanos(time_ns);
            format!("time {}.{:06}", time.as_secs(), time.subsec_micros())
        };
        match *secondary {
            Secondary::None => {}
            Secondary::PusTc { service, subtype, ack } => write!(f, "  PUS({service},{subtype}) ack {ack}")?,
            Secondary::PusTm { service, subtype, time_ns } => {
                write!(f, "  PUS({service},{subtype}) {}", seconds(time_ns))?;
            }
            Secondary::GlastTc { function } => write!(f, "  GLAST function {function}")?,
            Secondary::GlastTm { time_ns } => write!(f, "  GLAST {}", seconds(time_ns))?,
        }
        if !data.is_empty() {
            let more = if data.len() > shown { " ..." } else { "" };
            write!(f, "  {}{more}", hexadecimal(&data[..data.len().min(shown)]))?;
        }
        if *missing > 0 {
            write!(f, "  [{missing} missing before]")?;
        }
        if *order != IN_ORDER {
            write!(f, "  [{}]", order.replace('_', " "))?;
        }
        error.iter().try_for_each(|error| write!(f, "  [{error}]"))
    }
}
