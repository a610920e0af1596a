//! What the `mil1553` command does with holders: being one, asking one, and ending them.

use std::io;
use std::os::fd::AsFd;

use super::connection::{Connection, Listener, failure, is_hang_up, unexpected};
use super::launch::in_use;
use super::protocol::{self, Refusal, Reply, Request, User};
use super::server::{Holder, Scope};
use crate::host::{Host, PciDevice};
use crate::vfio::{Group, KernelGroup, open_container};
use crate::{Error, Problem};

/// Holds the cards of an IOMMU group until they have been idle for a while, or `stop` returns true.
pub fn serve(group: u32, stop: impl FnMut() -> bool) -> Result<(), Error> {
    let bind = || Holder::bind(&protocol::address_of(group)?, Box::new(KernelGroup::new(group)), Scope::Machine);
    bind().and_then(|holder| holder.run_until(stop)).map_err(Error::io(format!("cannot hold IOMMU group {group}")))
}

/// The reply of a card's holder. None if it has none, or has ended instead of replying.
fn ask(device: &PciDevice, request: Request) -> Result<Option<Reply>, Error> {
    if !device.is_bound() {
        return Ok(None);
    }
    let Some(group) = device.iommu_group else { return Ok(None) };
    // A holder whose user has since lost the node has to be ended too, and nothing that it says is relied on.
    let is_trusted = |peer: &_| matches!(request, Request::End) || KernelGroup::new(group).permits(peer);
    let exchange = || -> io::Result<_> {
        let Listener::Holder(mut holder) = Connection::open(&protocol::address_of(group)?, is_trusted)? else {
            return Ok(None);
        };
        Ok(Some(holder.ask(request, &[open_container()?.as_fd()])?.0))
    };
    match exchange() {
        Ok(Some(Reply::Refused(Refusal::NotPermitted))) => Err(Problem::refused_by_holder().about(device.address)),
        Err(error) if is_hang_up(&error) => Ok(None),
        reply => reply.map_err(|error| failure(&device.address.to_string(), error)),
    }
}

/// Who has the channels of a card. None if no holder process has its group.
pub fn users(device: &PciDevice) -> Result<Option<Vec<User>>, Error> {
    match ask(device, Request::Users(device.address))? {
        Some(Reply::Users(users)) => Ok(Some(users)),
        Some(other) => Err(failure(&device.address.to_string(), unexpected(&other))),
        None => Ok(None),
    }
}

/// As [`Host::unbind`], but a holder that only lingers does not count as a user.
pub fn unbind(host: &Host, device: &PciDevice, force: bool) -> Result<(), Error> {
    if force {
        return host.unbind(device, true);
    }
    // Whoever may not ask the holder is not root, and is told so.
    match users(device).unwrap_or_default().as_deref() {
        Some([user, ..]) => Err(in_use(host, *user).about(device.address)),
        // The kernel asks the holder for the card, and it lets go at once.
        Some([]) => host.unbind(device, true),
        None => host.unbind(device, false),
    }
}

/// Has every holder process stop its chips and exit. Their clients fail with [`Error::Withdrawn`].
pub fn end_all(host: &Host) -> Result<(), Error> {
    let mut outcome = Ok(());
    for device in host.devices()? {
        // The answer is its hanging up. One that fails must not keep the others alive.
        outcome = outcome.and(ask(&device, Request::End).map(drop));
    }
    outcome
}
