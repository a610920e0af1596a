//! Opening the card that `-d` names.

use std::path::PathBuf;

use clap::parser::ValueSource;
use lib1553::shared::{self, Control, OpenOptions, Role};
use lib1553::{Device, RtAddress};
use mil1553_driver::{Board, InterruptMode, RealTime};

use super::trace::TraceArgs;
use super::{files, output};

pub const DEVICE_VARIABLE: &str = "MIL1553_DEVICE";
const DEVICE_HELP: &str = "The card: mock:NAME for a new one on a shared virtual bus, a PCI address or a stable name";

/// `-d` and the options that go with it.
#[derive(Debug, Clone, clap::Args)]
pub struct DeviceArgs {
    #[arg(short, long, env = DEVICE_VARIABLE, help = DEVICE_HELP, value_parser = named)]
    device: String,
    #[command(flatten)]
    options: CardOptions,
}

fn named(device: &str) -> Result<String, String> {
    if device.is_empty() {
        return Err(format!("-d or {DEVICE_VARIABLE} has to name a card, such as mock:lab"));
    }
    Ok(device.into())
}

/// The same for a command that also works without a card.
#[derive(Debug, Clone, clap::Args)]
pub struct OptionalDeviceArgs {
    // First, because parsing a field takes it out of the matches.
    #[command(flatten)]
    typed: Typed,
    #[arg(short, long, env = DEVICE_VARIABLE, help = DEVICE_HELP)]
    device: Option<String>,
    #[command(flatten)]
    options: CardOptions,
}

/// Whether `-d` is on the command line, and not just in the environment.
#[derive(Debug, Clone)]
struct Typed(bool);

impl clap::FromArgMatches for Typed {
    fn from_arg_matches(matches: &clap::ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.value_source("device") == Some(ValueSource::CommandLine)))
    }

    fn update_from_arg_matches(&mut self, matches: &clap::ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|typed| *self = typed)
    }
}

impl clap::Args for Typed {
    fn augment_args(command: clap::Command) -> clap::Command {
        command
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        command
    }
}

#[derive(Debug, Clone, clap::Args)]
struct CardOptions {
    /// How a PCI card interrupts: auto, msix, msi, intx or poll
    #[arg(long, value_name = "MODE", default_value = "auto", help_heading = HEADING)]
    interrupt: InterruptMode,
    /// One more board description
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    board: Vec<PathBuf>,
    #[command(flatten)]
    trace: TraceArgs,
    #[command(flatten)]
    real_time: RealTimeArgs,
}

pub const HEADING: &str = "Card and scheduling";

/// How the kernel schedules this program.
#[derive(Debug, Clone, clap::Args)]
pub struct RealTimeArgs {
    /// Run at this real-time priority, 1 to 99
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=99), help_heading = HEADING)]
    priority: Option<u8>,
    /// Run on this processor only
    #[arg(long, value_name = "N", help_heading = HEADING)]
    cpu: Option<usize>,
    /// Keep the program's memory from being paged out
    #[arg(long, help_heading = HEADING)]
    lock_memory: bool,
}

impl RealTimeArgs {
    /// Applies to this thread, and to those that it starts later.
    pub fn apply(&self) -> anyhow::Result<()> {
        let mut settings = RealTime::new();
        if let Some(priority) = self.priority {
            settings = settings.priority(priority);
        }
        if let Some(cpu) = self.cpu {
            settings = settings.cpu(cpu);
        }
        if self.lock_memory {
            settings = settings.lock_memory();
        }
        Ok(settings.apply()?)
    }
}

impl DeviceArgs {
    /// The device as the user wrote it.
    pub fn name(&self) -> &str {
        &self.device
    }

    /// Whether each [`open`](Self::open) gives another card.
    pub fn is_mock(&self) -> bool {
        shared::bus_name(&self.device).is_some()
    }

    pub fn open(&self) -> anyhow::Result<Device> {
        self.open_named(&self.device)
    }

    /// Opens the card of a bus controller that is about to address `terminals`, or any terminal if
    /// there are none. On a virtual bus it gives them a moment to come, so that `rt &` needs no
    /// `sleep` after it, and it warns of another bus controller.
    pub fn open_controller(&self, terminals: &[RtAddress]) -> anyhow::Result<Device> {
        let device = self.open()?;
        if let Some(name) = shared::bus_name(&self.device) {
            let bus = Control::find(name)?.await_terminals(terminals)?;
            if let Some(rival) = bus.cards.iter().find(|card| card.role == Role::Controller) {
                output::warn(format_args!(
                    "process {} is also bus controller of {}; messages may collide",
                    rival.process, self.device
                ));
            }
        }
        Ok(device)
    }

    /// Opens another device with the same options.
    pub fn open_named(&self, name: &str) -> anyhow::Result<Device> {
        let mut options = OpenOptions::new().interrupt(self.options.interrupt).on_warning(|text| output::warn(text));
        for path in &self.options.board {
            options = options.board(files::load(path, Board::parse)?);
        }
        if let Some(trace) = self.options.trace.open()? {
            options = options.trace(&trace);
        }
        if let Ok(program) = std::env::current_exe() {
            options = options.server_program(program);
        }
        let device = options.open(name)?;
        // Afterwards, so that a bus started on the way is not tied to this command's processor.
        self.options.real_time.apply()?;
        Ok(device)
    }
}

impl OptionalDeviceArgs {
    /// Whether the device was named with `-d` itself.
    pub fn is_typed(&self) -> bool {
        self.typed.0
    }

    pub fn given(&self) -> Option<DeviceArgs> {
        // `MIL1553_DEVICE=` is how a shell unsets it for one command.
        let device = self.device.clone().filter(|device| self.is_typed() || !device.is_empty());
        device.map(|device| DeviceArgs { device, options: self.options.clone() })
    }
}
