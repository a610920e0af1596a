//! The PCI cards of this machine: which there are, and why one cannot be opened.
//!
//! These are `mil1553 list` and `mil1553 doctor`. [`shared::running`](crate::shared::running) lists the virtual buses.

mod channel;
mod checkup;

use mil1553_driver::holder;
use mil1553_driver::host::{Host, PciDevice};
use mil1553_driver::{Board, Problem, ProblemKind};

use crate::Error;
use crate::shared::{OpenOptions, bus_name};

/// A PCI card that a board description matches.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Entry {
    /// Its PCI address.
    pub address: String,
    /// Its stable name, if it has one.
    pub name: Option<String>,
    /// Its description.
    pub board: Board,
    /// The kernel driver that has it.
    pub driver: Option<String>,
    /// Its IOMMU group.
    pub iommu_group: Option<u32>,
    /// The first thing that keeps it from being opened, as far as shows without opening it.
    pub problem: Option<Problem>,
    /// Each channel that is in use, and the id of the process that has it.
    pub users: Vec<(u8, u32)>,
}

/// What a trial of one card has found.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The card; none for a machine without one.
    pub device: Option<String>,
    /// The name of its board description.
    pub board: Option<String>,
    /// The channels on which nothing was found wrong.
    pub usable: Vec<u8>,
    /// Those of them whose interrupt could not be tested, because the card is polled or other channels are in use.
    pub interrupt_untested: Vec<u8>,
    /// The channels that other programs have.
    pub busy: Vec<u8>,
    /// What is wrong. The card is ready if there is nothing.
    pub problems: Vec<Problem>,
}

/// The board descriptions that are built in, installed, or given to `options`.
///
/// # Errors
///
/// If an installed description cannot be read.
pub fn boards(options: &OpenOptions) -> Result<Vec<Board>, Error> {
    Ok(options.hardware.host()?.boards().iter().cloned().collect())
}

/// The cards of this machine. It opens none of them.
///
/// # Errors
///
/// If sysfs or an installed description cannot be read.
pub fn list(options: &OpenOptions) -> Result<Vec<Entry>, Error> {
    let host = options.hardware.host()?;
    let mut entries = Vec::new();
    for device in host.cards()? {
        let Some(board) = host.boards().find(device.id) else { continue };
        let problem = host.diagnose(&device)?.into_iter().next();
        // The holder tells only those who may use the card.
        let users = if problem.is_none() { holder::users(&device).unwrap_or_default() } else { None };
        entries.push(Entry {
            address: device.address.to_string(),
            name: host.stable_name(&device),
            board: board.clone(),
            driver: device.driver,
            iommu_group: device.iommu_group,
            problem,
            users: users.iter().flatten().map(|user| (user.channel, user.process)).collect(),
        });
    }
    Ok(entries)
}

/// Tries the card or channel `name`, which is any that [`open`](crate::open) takes.
///
/// Each idle channel is reset, and its RAM and interrupt are tested. Nothing is sent on the bus.
///
/// # Errors
///
/// If the name makes no sense, or the machine cannot be examined. A card that cannot be used is no error here.
pub fn diagnose(name: &str, options: &OpenOptions) -> Result<Diagnosis, Error> {
    let named = Diagnosis { device: Some(name.into()), ..Diagnosis::default() };
    if bus_name(name).is_some() {
        options.open(name)?;
        return Ok(Diagnosis { usable: vec![0], ..named });
    }
    let host = options.hardware.host()?;
    match host.resolve(name) {
        Ok((device, channel)) => {
            let picked = name.ends_with(&format!("/{channel}")).then_some(channel);
            checkup::examine(&host, &device, picked, options)
        }
        Err(mil1553_driver::Error::Unavailable { problem, .. }) => Ok(Diagnosis { problems: vec![problem], ..named }),
        Err(error) => Err(error.into()),
    }
}

/// Tries every card. On a machine without one, the only diagnosis says what else would be in the way.
///
/// # Errors
///
/// If the machine cannot be examined.
pub fn diagnose_all(options: &OpenOptions) -> Result<Vec<Diagnosis>, Error> {
    let host = options.hardware.host()?;
    let devices = likely_cards(&host)?;
    if !devices.is_empty() {
        return devices.iter().map(|device| checkup::examine(&host, device, None, options)).collect();
    }
    let mut problems = vec![Problem::new(
        ProblemKind::NoSuchDevice,
        "no PCI device matches a board description",
        "if `lspci` shows your card, run `mil1553 doctor ADDRESS`; `-d mock:NAME` needs no card and no set-up",
    )];
    problems.extend(host.diagnose_machine());
    Ok(vec![Diagnosis { problems, ..Diagnosis::default() }])
}

fn likely_cards(host: &Host) -> Result<Vec<PciDevice>, Error> {
    let cards = host.cards()?;
    if !cards.is_empty() {
        return Ok(cards);
    }
    // Another product of a known maker is probably the card that the user is looking for.
    let makers = || host.boards().iter().filter(|board| !board.is_opt_in()).flat_map(Board::pci_ids);
    let mut devices = host.devices()?;
    devices.retain(|device| makers().any(|id| id.vendor == device.id.vendor && id.subsystem.is_none()));
    Ok(devices)
}
