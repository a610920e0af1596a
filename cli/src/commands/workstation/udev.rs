//! `udev`: printing and installing the rules, and the steps that those rules run.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{self, Stdio};

use anyhow::{Context, ensure};
use mil1553_driver::host::rules::{self, OptIns};
use mil1553_driver::host::{Host, PciAddress, PciDevice, USER_GROUP};
use mil1553_driver::{Boards, Error};
use nix::unistd::{Group, Uid};

use crate::support::exit::usage;
use crate::support::output;

const PACKAGED_PROGRAM: &str = "/usr/bin/mil1553";
/// Runs after the package's file, and adds to it.
const LOCAL_RULES: &str = "/etc/udev/rules.d/71-mil1553-local.rules";
const WRITABLE_BY_OTHERS: u32 = 0o022;

pub const EXAMPLES: &str = "\
Examples:
  mil1553 udev rules
  sudo mil1553 udev install
  sudo mil1553 udev install --with 0000:01:00.0
  sudo mil1553 udev install --with excalibur-4000pcie";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the rules
    #[command(after_help = EXAMPLES)]
    Rules {
        #[command(flatten)]
        with: With,
        /// Leave out the descriptions in /etc/mil1553/boards
        #[arg(long)]
        built_in: bool,
    },
    /// Write the rules to /etc/udev/rules.d and apply them; earlier opt-ins are kept
    #[command(after_help = EXAMPLES)]
    Install(With),
    /// Applies a new package's rules to the cards that are already plugged in
    #[command(hide = true)]
    Trigger,
    /// Binds a card that has appeared
    #[command(hide = true)]
    Plug { address: PciAddress },
    /// Has udev look again at the VFIO node of a device's group
    #[command(hide = true)]
    Refresh { address: PciAddress },
    /// Print the udev properties of a VFIO node
    #[command(hide = true)]
    Node {
        group: u32,
        #[command(flatten)]
        with: With,
    },
}

#[derive(clap::Args)]
pub struct With {
    /// Also claim an opt-in board's cards: all by the board's name, or one by its PCI address (repeatable)
    #[arg(long = "with", value_name = "BOARD|ADDRESS")]
    names: Vec<String>,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        let host = Host::new(self.boards(Boards::installed)?);
        let boards = host.boards();
        match self {
            Self::Rules { with, .. } => {
                let text =
                    rules::generate(boards, &OptIns::new(&with.names, boards).map_err(usage)?, PACKAGED_PROGRAM)?;
                Ok(io::stdout().write_all(text.as_bytes())?)
            }
            Self::Install(with) => install(&host, OptIns::new(&with.names, boards).map_err(usage)?),
            Self::Trigger => apply_package(&host),
            Self::Plug { address } => Ok(host.device(address).map_or(Ok(()), |device| host.bind(&device, false))?),
            Self::Refresh { address } => refresh(&host, address),
            Self::Node { group, with } => {
                // A board whose file has been deleted must not cost the other cards their nodes.
                let mut opt_ins = OptIns::default();
                for name in &with.names {
                    opt_ins.add(name, boards);
                }
                describe_node(&host, group, &opt_ins)
            }
        }
    }

    fn boards(&self, installed: impl FnOnce() -> Result<Boards, Error>) -> Result<Boards, Error> {
        match self {
            Self::Rules { built_in: true, .. } => Ok(Boards::built_in()),
            Self::Rules { .. } | Self::Install(_) => installed(),
            // A mistake in a board file must not keep udev from taking a node back.
            _ => Ok(installed().unwrap_or_else(|error| {
                output::warn(format_args!("{error}; only the built-in boards count as cards"));
                Boards::built_in()
            })),
        }
    }
}

fn install(host: &Host, mut opt_ins: OptIns) -> anyhow::Result<()> {
    ensure!(Uid::effective().is_root(), "only root may install udev rules; run the command with sudo");
    let program = trusted_program()?;
    ensure!(
        Group::from_name(USER_GROUP)?.is_some(),
        "there is no group {USER_GROUP}; run `sudo groupadd --system {USER_GROUP}`"
    );
    opt_ins.keep(&fs::read_to_string(LOCAL_RULES).unwrap_or_default(), host.boards());
    write_rules(host.boards(), &opt_ins, &program)?;
    trigger(host)
}

/// Local rules that an earlier release wrote would go on claiming what that release claimed.
fn apply_package(host: &Host) -> anyhow::Result<()> {
    let mut opt_ins = OptIns::default();
    if let Ok(local) = fs::read_to_string(LOCAL_RULES) {
        opt_ins.keep(&local, host.boards());
        // With a board file that cannot be read, new rules would drop its cards.
        match Boards::installed() {
            Ok(boards) => write_rules(&boards, &opt_ins, PACKAGED_PROGRAM)?,
            Err(_) => output::warn(format_args!("{LOCAL_RULES} is out of date; run `sudo mil1553 udev install`")),
        }
    }
    for card in host.cards()?.iter().filter(|card| card.is_bound() && !opt_ins.claims(card, host.boards())) {
        let address = card.address;
        output::warn(format_args!(
            "the board of {address} is opt-in; run `sudo mil1553 udev install --with {address}` to keep the card, \
             or `sudo mil1553 unbind {address}` to free it"
        ));
    }
    trigger(host)
}

fn write_rules(boards: &Boards, opt_ins: &OptIns, program: &str) -> anyhow::Result<()> {
    let text = rules::generate(boards, opt_ins, program)?;
    fs::write(LOCAL_RULES, text).with_context(|| format!("cannot write {LOCAL_RULES}"))?;
    output::note(format_args!("wrote {LOCAL_RULES}"));
    Ok(())
}

/// This program's path, if it is fit for a rule: udev runs it as root.
fn trusted_program() -> anyhow::Result<String> {
    let path = std::env::current_exe().context("cannot find this program")?;
    let only_roots = path
        .ancestors()
        .all(|part| part.metadata().is_ok_and(|it| it.uid() == 0 && it.mode() & WRITABLE_BY_OTHERS == 0));
    let text = path.display().to_string();
    let plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte));
    ensure!(
        only_roots && plain,
        "udev runs this program as root, so it needs a plain path that only root can change, unlike {text}; \
         install the package, or copy the program to /usr/local/bin"
    );
    Ok(text)
}

fn trigger(host: &Host) -> anyhow::Result<()> {
    tool("udevadm", &["control", "--reload"])?;
    for card in host.cards()? {
        tool("udevadm", &["trigger", "--action=add", &format!("/sys/bus/pci/devices/{}", card.address)])?;
    }
    // Not only the cards: a device may have ceased to be one.
    for device in host.devices()?.iter().filter(|device| device.is_bound()) {
        refresh(host, device.address)?;
    }
    settle()
}

fn refresh(host: &Host, address: PciAddress) -> anyhow::Result<()> {
    let Some(group) = host.device(address).and_then(|device| device.iommu_group) else { return Ok(()) };
    if !is_given(group) && !host.cards()?.iter().any(|card| card.iommu_group == Some(group) && card.is_bound()) {
        return Ok(());
    }
    let uevent = format!("/sys/class/vfio/{group}/uevent");
    fs::write(&uevent, "change").with_context(|| format!("cannot write {uevent}"))
}

/// Whether an IOMMU group's node belongs to the cards' users now.
fn is_given(group: u32) -> bool {
    let users = Group::from_name(USER_GROUP).ok().flatten();
    users.is_some_and(|users| fs::metadata(format!("/dev/vfio/{group}")).is_ok_and(|it| it.gid() == users.gid.as_raw()))
}

fn describe_node(host: &Host, group: u32, opt_ins: &OptIns) -> anyhow::Result<()> {
    let bound = host.devices()?.into_iter().filter(|device| device.iommu_group == Some(group) && device.is_bound());
    let (cards, others): (Vec<PciDevice>, _) = bound.partition(|device| opt_ins.claims(device, host.boards()));
    let Some(node) = rules::node_kind(cards.len(), others.len(), is_given(group)) else { return Ok(()) };
    output::line(format_args!("MIL1553_NODE={node}"))?;
    let links: Vec<_> = cards.iter().filter_map(|card| Some(format!("mil1553/{}", host.stable_name(card)?))).collect();
    if !links.is_empty() {
        output::line(format_args!("MIL1553_LINKS={}", links.join(" ")))?;
    }
    Ok(())
}

/// Waits until udev has handled every event so far.
pub fn settle() -> anyhow::Result<()> {
    tool("udevadm", &["settle", "--timeout=60"])
}

/// Runs one of the system's programs; a failure carries the last line that it printed.
pub fn tool(program: &str, arguments: &[&str]) -> anyhow::Result<()> {
    let output = process::Command::new(program).args(arguments).stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {program}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "`{program} {}` failed: {}",
        arguments.join(" "),
        complaint.lines().last().unwrap_or_default()
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use mil1553_driver::Board;

    use super::*;

    #[test]
    fn a_broken_board_file_stops_an_install_but_not_udevs_own_steps() {
        let broken = || Err(Board::parse("name = 1").unwrap_err());
        let with = || With { names: Vec::new() };
        assert!(Command::Install(with()).boards(broken).is_err());
        for step in [Command::Node { group: 7, with: with() }, Command::Refresh { address: "03:00.0".parse().unwrap() }]
        {
            assert!(step.boards(broken).unwrap().find("1405:4002".parse().unwrap()).is_some());
        }
    }
}
