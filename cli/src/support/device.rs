//! Opening the card that `-d` names.

use std::path::PathBuf;

use lib1553::Device;
use lib1553::shared::OpenOptions;
use mil1553_driver::{Board, InterruptMode, RealTime};

use super::files;

pub const DEVICE_VARIABLE: &str = "MIL1553_DEVICE";
const DEVICE_HELP: &str = "The card: mock:NAME for a new one on a shared virtual bus, a PCI address or a stable name";

/// `-d` and the options that go with it.
#[derive(Debug, Clone, clap::Args)]
pub struct DeviceArgs {
    #[arg(short, long, env = DEVICE_VARIABLE, help = DEVICE_HELP)]
    device: String,
    #[command(flatten)]
    options: CardOptions,
}

/// The same for a command that also works without a card.
#[derive(Debug, Clone, clap::Args)]
pub struct OptionalDeviceArgs {
    #[arg(short, long, env = DEVICE_VARIABLE, help = DEVICE_HELP)]
    device: Option<String>,
    #[command(flatten)]
    options: CardOptions,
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
    real_time: RealTimeArgs,
}

const HEADING: &str = "Card and scheduling";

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
        lib1553::shared::bus_name(&self.device).is_some()
    }

    pub fn open(&self) -> anyhow::Result<Device> {
        self.open_named(&self.device)
    }

    /// Opens another device with the same options.
    pub fn open_named(&self, name: &str) -> anyhow::Result<Device> {
        let mut options = OpenOptions::new().interrupt(self.options.interrupt);
        for path in &self.options.board {
            options = options.board(files::load(path, Board::parse)?);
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
    pub fn given(&self) -> Option<DeviceArgs> {
        self.device.clone().map(|device| DeviceArgs { device, options: self.options.clone() })
    }
}
