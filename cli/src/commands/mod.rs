//! The commands, a folder for each family.

mod bus;
mod ctdb;
mod ecss;
mod icd;
mod mbus;
mod packet;
mod recording;
mod sdbp;
mod traffic;
mod validate;
mod workstation;

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
pub enum Command {
    #[command(flatten)]
    Traffic(traffic::Command),
    #[command(flatten)]
    Recording(recording::Command),
    #[command(flatten)]
    Icd(icd::Command),
    #[command(flatten)]
    Validate(validate::Command),
    #[command(flatten)]
    Sdbp(sdbp::Command),
    #[command(flatten)]
    Ctdb(ctdb::Command),
    #[command(flatten)]
    Ecss(ecss::Command),
    #[command(flatten)]
    Packet(packet::Command),
    #[command(flatten)]
    Mbus(mbus::Command),
    #[command(flatten)]
    Bus(bus::Command),
    #[command(flatten)]
    Workstation(workstation::Command),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Traffic(command) => command.run(),
            Self::Recording(command) => command.run(),
            Self::Icd(command) => command.run(),
            Self::Validate(command) => command.run(),
            Self::Sdbp(command) => command.run(),
            Self::Ctdb(command) => command.run(),
            Self::Ecss(command) => command.run(),
            Self::Packet(command) => command.run(),
            Self::Mbus(command) => command.run(),
            Self::Bus(command) => command.run(),
            Self::Workstation(command) => command.run(),
        }
    }
}
