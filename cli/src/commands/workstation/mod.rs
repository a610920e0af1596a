//! The commands that look after the machine: finding cards, trying them, binding them, and udev.

mod bind;
mod doctor;
mod holder;
mod list;
mod manual;
mod probe;
mod udev;

use std::path::PathBuf;

use lib1553::shared::OpenOptions;
use mil1553_driver::host::Host;
use mil1553_driver::{Board, Boards};

use crate::support::files;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List cards and running virtual buses
    List(list::Args),
    /// Say why a card cannot be opened, and the cure
    Doctor(doctor::Args),
    /// Test what the library assumes of a card's chip; it transmits
    Probe(probe::Args),
    /// Give a card to the kernel's vfio-pci driver
    Bind(bind::Bind),
    /// Take a card from vfio-pci
    Unbind(bind::Unbind),
    /// Print or install the udev rules for the known boards
    #[command(subcommand, after_help = udev::EXAMPLES)]
    Udev(udev::Command),
    /// Print a shell's completion script
    Completions(manual::Completions),
    /// Holds cards for the other commands
    #[command(subcommand, hide = true)]
    Holder(holder::Command),
    /// Write the man pages into a folder
    #[command(hide = true)]
    ManPages(manual::Pages),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::List(args) => args.run(),
            Self::Doctor(args) => args.run(),
            Self::Probe(args) => args.run(),
            Self::Bind(args) => args.run(),
            Self::Unbind(args) => args.run(),
            Self::Udev(command) => command.run(),
            Self::Completions(args) => args.run(),
            Self::Holder(command) => command.run(),
            Self::ManPages(args) => args.run(),
        }
    }
}

#[derive(clap::Args)]
struct BoardFiles {
    /// A board description beside those built in and in /etc/mil1553/boards (repeatable)
    #[arg(long = "board", value_name = "FILE")]
    paths: Vec<PathBuf>,
}

impl BoardFiles {
    /// The settings that open a card with these descriptions.
    fn options(&self) -> anyhow::Result<OpenOptions> {
        let mut options = OpenOptions::new().server_program(std::env::current_exe().unwrap_or_default());
        for path in &self.paths {
            options = options.board(files::load(path, Board::parse)?);
        }
        Ok(options)
    }

    fn host(&self) -> anyhow::Result<Host> {
        let mut boards = Boards::installed()?;
        for path in &self.paths {
            boards.add(files::load(path, Board::parse)?);
        }
        Ok(Host::new(boards))
    }
}
