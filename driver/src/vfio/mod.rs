//! Cards behind the kernel's `vfio-pci`.

mod bar;
mod function;
mod mailbox;
mod port;

use port::VfioPort;

use crate::board::Interface;
use crate::direct::{DirectCard, check_channel};
use crate::host::Host;
use crate::{Boards, Card, Error, InterruptMode, OpenOptions};

/// Opens one channel of a PCI card, as the card's only user.
///
/// `name` is a PCI address, a stable name or a link in `/dev/mil1553`; `/N` after it picks a
/// channel other than 0. The kernel gives a card to one process at a time, which may open each
/// of its channels once. The chip is as its last user left it until it is reset.
pub fn open(name: &str, options: &OpenOptions) -> Result<Box<dyn Card>, Error> {
    let mut boards = Boards::installed()?;
    options.boards.iter().for_each(|board| boards.add(board.clone()));
    let host = Host::new(boards);
    let (device, channel) = host.resolve(name)?;
    let board = host.board(&device).map_err(|problem| problem.about(name))?;
    check_channel(board, channel, name)?;
    let mode = if options.interrupt == InterruptMode::Auto { board.interrupt } else { options.interrupt };
    let port = VfioPort::open(&host, &device, channel, mode, name)?;
    match board.interface {
        Interface::Direct(_) => Ok(Box::new(DirectCard::new(port, board, channel, name)?)),
        Interface::Mailbox => Ok(Box::new(mailbox::open(port, name)?)),
    }
}
