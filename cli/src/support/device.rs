//! Opening the card that `-d` names.

use std::path::{Path, PathBuf};

use anyhow::bail;
use clap::parser::ValueSource;
use lib1553::bc::{SharedController, Turn, Turns};
use lib1553::shared::{self, OpenOptions};
use lib1553::{Device, RtAddress};
use mil1553_driver::{Board, InterruptMode, RealTime};

use super::parse;
use super::trace::TraceArgs;
use super::{files, output, stop};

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
    #[arg(long, value_name = "N", help_heading = HEADING, value_parser = parse::within(1_u8..=99))]
    priority: Option<u8>,
    /// Run on this processor only
    #[arg(long, value_name = "N", help_heading = HEADING, value_parser = parse::within(0..=usize::from(u16::MAX)))]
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
    /// As `-d` alone.
    pub fn named(device: &str) -> Self {
        let real_time = RealTimeArgs { priority: None, cpu: None, lock_memory: false };
        let options =
            CardOptions { interrupt: InterruptMode::Auto, board: Vec::new(), trace: TraceArgs::default(), real_time };
        Self { device: device.into(), options }
    }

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

    /// The queue of its bus controllers.
    pub fn turns(&self) -> anyhow::Result<Turns> {
        Ok(Turns::new(&self.device, self.open_options()?)?.stop_when(stop::requested))
    }

    /// A bus controller for single transfers that has its turn, and has given `terminals` a moment to come.
    pub fn share_controller(&self, terminals: &[RtAddress]) -> anyhow::Result<SharedController> {
        let mut controller = SharedController::new(self.turns()?);
        controller.connect(terminals)?;
        self.options.real_time.apply()?;
        Ok(controller)
    }

    /// Opens the card of a bus controller that cannot hand its work to another; see [`Turns::open`].
    pub fn open_controller(&self, terminals: Option<&[RtAddress]>, beside: Beside) -> anyhow::Result<(Device, Turn)> {
        let (device, turn, rival) = self.turns()?.open(terminals)?;
        match (rival, beside) {
            (Some(rival), Beside::Refuse) => bail!("{rival}; stop it, or use --force to run beside it"),
            (Some(rival), Beside::Warn) => output::warn(format_args!("{rival}; messages may collide")),
            (None, _) => {}
        }
        self.options.real_time.apply()?;
        Ok((device, turn))
    }

    /// Opens another device with the same options.
    pub fn open_named(&self, name: &str) -> anyhow::Result<Device> {
        let device = self.open_options()?.open(name)?;
        // Afterwards, so that a bus started on the way is not tied to this command's processor.
        self.options.real_time.apply()?;
        Ok(device)
    }

    pub fn apply_real_time(&self) -> anyhow::Result<()> {
        self.options.real_time.apply()
    }

    pub fn open_options(&self) -> anyhow::Result<OpenOptions> {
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
        Ok(options)
    }
}

/// What a bus controller does where another is running.
#[derive(Debug, Clone, Copy)]
pub enum Beside {
    Refuse,
    Warn,
}

impl Beside {
    pub fn forced(is_forced: bool) -> Self {
        if is_forced { Self::Warn } else { Self::Refuse }
    }
}

/// Has `listen` take the socket of `turn`, and ends the turn. Only the first of two forced bus controllers gets it.
pub fn listen_and_give_way(turn: Turn, listen: impl FnOnce(&Path) -> Result<(), lib1553::Error>) {
    if let Err(error) = listen(turn.socket()) {
        output::warn(format_args!("other commands cannot reach this bus controller: {error}"));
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
