//! `mil1553 packet`: building and showing CCSDS packets.

mod build;
mod show;

use mil1553_ccsds::Apid;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Build and show CCSDS packets
    #[command(subcommand, after_help = EXAMPLES)]
    Packet(Action),
}

#[derive(clap::Subcommand)]
pub enum Action {
    Build(build::Args),
    Show(show::Args),
}

const EXAMPLES: &str = "\
Examples:
  mil1553 packet build --apid 0x500 --pus 17,1 > ping.bin
  mil1553 packet show ping.bin";

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Packet(Action::Build(args)) => args.run(),
            Self::Packet(Action::Show(args)) => args.run(),
        }
    }
}

/// A field of a header: decimal, or hexadecimal after `0x`.
fn number(text: &str, max: u16) -> Result<u16, String> {
    mil1553_text::typed::whole(text)
        .filter(|&value| value <= max)
        .ok_or_else(|| format!("expected 0 to {max}, or 0x0 to 0x{max:X}"))
}

fn apid(text: &str) -> Result<Apid, String> {
    number(text, Apid::IDLE.get()).map(Apid::masked)
}

/// Words of four digits, and a last one of two after an odd number of octets.
fn hexadecimal(octets: &[u8]) -> String {
    let word = |pair: &[u8]| pair.iter().map(|octet| format!("{octet:02X}")).collect::<String>();
    octets.chunks(2).map(word).collect::<Vec<_>>().join(" ")
}
