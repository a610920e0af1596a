//! `mil1553 packet build`.

use std::io::{self, IsTerminal};
use std::time::Duration;

use mil1553_ccsds::{Apid, CucTime, Packet, PacketError, PacketType, PrimaryHeader, SequenceCount, glast, pus};
use mil1553_transport::links::{self, Endpoint};

use super::{apid, hexadecimal, number};
use crate::support::{exit, files, output};

const MAX_ACK: u16 = 0xF;

/// Build one packet, with its length and checksum worked out
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Application process identifier: decimal, or hexadecimal after 0x
    #[arg(long, value_parser = apid)]
    apid: Apid,
    /// Telemetry rather than a telecommand
    #[arg(long)]
    tm: bool,
    /// Sequence count
    #[arg(long, value_name = "N", default_value = "0", value_parser = |text: &str| number(text, SequenceCount::MAX.get()))]
    sequence: u16,
    /// Add the Herschel PUS header of this service, and the CRC
    #[arg(long, value_name = "TYPE,SUBTYPE", value_parser = service, group = "mission")]
    pus: Option<(u8, u8)>,
    /// Reports that a PUS telecommand asks for, added up: 1 acceptance, 2 start, 4 progress, 8 completion [default: 1]
    #[arg(long, value_name = "N", requires = "pus", conflicts_with_all = ["tm", "glast"], value_parser = |text: &str| number(text, MAX_ACK))]
    ack: Option<u16>,
    /// Add the GLAST header, and the checksum of a telecommand
    #[arg(long, group = "mission")]
    glast: bool,
    /// Function code of a GLAST telecommand [default: 0]
    #[arg(long, value_name = "N", requires = "glast", conflicts_with_all = ["tm", "pus"], value_parser = function)]
    function: Option<u16>,
    /// Time stamp of PUS or GLAST telemetry, since the mission's epoch [default: 0]
    #[arg(long, value_name = "SECONDS", requires_all = ["tm", "mission"], value_parser = time)]
    time: Option<Duration>,
    /// The data as hexadecimal words
    #[arg(value_parser = lib1553::syntax::word, allow_negative_numbers = true)]
    words: Vec<u16>,
    /// The data as hexadecimal octets, such as 0A0B0C, where their number may be odd
    #[arg(long, value_name = "HEX", conflicts_with = "words", value_parser = octets)]
    octets: Option<Box<[u8]>>,
    /// Where the packet goes: a file, tcp:PORT, tcp:HOST:PORT, or the same with udp
    #[arg(long, value_name = "LINK", default_value = "-")]
    out: Endpoint,
    /// Print hexadecimal words, as is always done on a terminal
    #[arg(long, conflicts_with = "out")]
    hex: bool,
}

const EXAMPLES: &str = "\
Examples:
  mil1553 packet build --apid 0x500 --pus 17,1 --out udp:10025
  mil1553 packet build --apid 0x640 --glast --function 3 1111 2222 >> commands.bin
  mil1553 packet build --tm --apid 0x500 --pus 17,2 --time 1.5 --hex";

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut buffer = Vec::new();
        let packet = self.build(&mut buffer).map_err(exit::usage)?;
        if self.hex || (self.out.path().is_some_and(files::is_standard) && io::stdout().is_terminal()) {
            return Ok(output::line(hexadecimal(packet.octets()))?);
        }
        Ok(links::send_once(&self.out, packet)?)
    }

    fn build<'a>(&self, out: &'a mut Vec<u8>) -> Result<Packet<'a>, PacketError> {
        let words: Vec<u8> = self.words.iter().flat_map(|word| word.to_be_bytes()).collect();
        let data = self.octets.as_deref().unwrap_or(&words);
        let (apid, count, time) = (self.apid, SequenceCount::masked(self.sequence), self.time.unwrap_or_default());
        match (self.pus, self.glast, self.tm) {
            (Some((service, subtype)), _, true) => {
                pus::Telemetry { apid, count, service, subtype, time: CucTime::from_duration(time), data }.build(out)
            }
            (Some((service, subtype)), _, false) => {
                let ack = self.ack.map_or(pus::Telecommand::ACK_ACCEPTANCE, |ack| ack as u8);
                pus::Telecommand { apid, count, ack, service, subtype, data }.build(out)
            }
            (None, true, true) => {
                glast::Telemetry { apid, count, time: glast::Time::from_duration(time), data }.build(out)
            }
            (None, true, false) => {
                glast::Telecommand { apid, count, function: self.function.unwrap_or(0), data }.build(out)
            }
            (None, false, tm) => {
                let packet_type = if tm { PacketType::Telemetry } else { PacketType::Telecommand };
                PrimaryHeader { count, ..PrimaryHeader::new(packet_type, apid) }.build(data, out)
            }
        }
    }
}

fn service(text: &str) -> Result<(u8, u8), String> {
    let (service, subtype) = text.split_once(',').ok_or("expected TYPE,SUBTYPE, such as 17,1")?;
    Ok((number(service, u8::MAX.into())? as u8, number(subtype, u8::MAX.into())? as u8))
}

fn function(text: &str) -> Result<u16, String> {
    number(text, glast::Telecommand::MAX_FUNCTION)
}

/// Read as decimal digits: a float would lose the microseconds of a real mission time.
fn time(text: &str) -> Result<Duration, String> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let nanoseconds =
        if fraction.bytes().all(|c| c.is_ascii_digit()) { format!("{fraction:0<9.9}").parse().ok() } else { None };
    match (whole.parse::<u32>(), nanoseconds) {
        (Ok(seconds), Some(nanoseconds)) => Ok(Duration::new(seconds.into(), nanoseconds)),
        _ => Err(format!("expected seconds, 0 to {}", u32::MAX)),
    }
}

fn octets(text: &str) -> Result<Box<[u8]>, String> {
    let text = text.to_ascii_lowercase();
    let digits = text.split_whitespace().flat_map(|group| group.strip_prefix("0x").unwrap_or(group).chars());
    let digits: Option<Vec<u32>> = digits.map(|digit| digit.to_digit(16)).collect();
    match digits.as_deref().map(<[u32]>::as_chunks) {
        Some((pairs, [])) => Ok(pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect()),
        _ => Err("expected hexadecimal digits, two for each octet".into()),
    }
}
