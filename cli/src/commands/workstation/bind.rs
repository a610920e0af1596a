//! `bind` and `unbind`.

use mil1553_driver::holder;
use mil1553_driver::host::{Host, PciDevice, VFIO_DRIVER};
use nix::unistd::Uid;

use super::{BoardFiles, udev};
use crate::support::exit::usage;
use crate::support::output::note;

/// A card by position or, as in the other commands, by `-d`.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Target {
    /// A PCI address or a name from `mil1553 list`
    card: Option<String>,
    /// Another way to give CARD
    #[arg(short, long)]
    device: Option<String>,
}

impl Target {
    fn find(&self, host: &Host) -> anyhow::Result<PciDevice> {
        let name = self.card.as_deref().or(self.device.as_deref()).unwrap_or_default();
        if lib1553::shared::bus_name(name).is_some() {
            return Err(usage(format_args!("{name} is a virtual bus, which needs no kernel driver")));
        }
        Ok(host.resolve(name)?.0)
    }
}

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo mil1553 bind 0000:03:00.0
  sudo mil1553 bind --force 0000:03:00.0

A device that no board description matches is refused. The binding lasts until the next boot;
the udev rules renew it.")]
pub struct Bind {
    #[command(flatten)]
    target: Target,
    /// Take the card from another driver
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    boards: BoardFiles,
}

impl Bind {
    pub fn run(self) -> anyhow::Result<()> {
        let host = self.boards.host()?;
        let device = self.target.find(&host)?;
        if Uid::effective().is_root() && !device.is_bound() && host.boards().find(device.id).is_some() {
            // Should this fail, binding says that the module is missing.
            let _ = udev::tool("modprobe", &[VFIO_DRIVER]);
        }
        host.bind(&device, self.force)?;
        // So that the next command finds the node with its permissions. Not every system has udev.
        let _ = udev::settle();
        note(format_args!("{} is bound to {VFIO_DRIVER}", device.address));
        Ok(())
    }
}

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo mil1553 unbind 0000:03:00.0")]
pub struct Unbind {
    #[command(flatten)]
    target: Target,
    /// Take the card from a program that is using it; this waits until the program lets go
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    boards: BoardFiles,
}

impl Unbind {
    pub fn run(self) -> anyhow::Result<()> {
        let host = self.boards.host()?;
        let device = self.target.find(&host)?;
        holder::unbind(&host, &device, self.force)?;
        let state = if device.is_bound() { "is no longer" } else { "was not" };
        note(format_args!("{} {state} bound to {VFIO_DRIVER}", device.address));
        Ok(())
    }
}
