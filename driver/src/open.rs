//! Opening a PCI card by its name.

use crate::board::Interface;
use crate::direct::DirectCard;
use crate::holder::{self, Wanted};
use crate::host::Host;
use crate::{Boards, Card, Error, OpenOptions, doorbell};

impl OpenOptions {
    /// This machine, with the installed boards and those of these options.
    #[doc(hidden)]
    pub fn host(&self) -> Result<Host, Error> {
        let mut boards = Boards::installed()?;
        for board in &self.boards {
            boards.add(board.clone());
        }
        Ok(Host::new(boards))
    }
}

/// Opens one channel of a PCI card. Other programs may have its other channels.
///
/// `name` is a PCI address, a stable name or a link in `/dev/mil1553`; `/N` after it picks a
/// channel other than 0. The program `mil1553` is started to hold the card and lend its channels,
/// unless it does so already. Without that program, this process has the whole card to itself.
///
/// **The kernel resets the whole card when its holder opens it**, and again when that closes it.
/// Dropping the channel stops its chip, after the message under way.
///
/// # Errors
///
/// [`Error::Unavailable`], with the cause and its cure, if the card is missing, in use or not set up.
pub fn open(name: &str, options: &OpenOptions) -> Result<Box<dyn Card>, Error> {
    let host = options.host()?;
    let (device, channel) = host.resolve(name)?;
    let board = host.board(&device).map_err(|problem| problem.about(name))?;
    board.check_channel(channel, name)?;
    let (address, mode, wiring) = (device.address, options.interrupt, board.wiring());
    let wanted = Wanted { address, channel, mode, boards_mode: board.interrupt, wiring };
    let loan = holder::borrow(&host, &device, wanted, options, name)?;
    match board.interface {
        Interface::Direct(_) => Ok(Box::new(DirectCard::new(loan, board, channel, name)?)),
        Interface::Mailbox => {
            let memory = doorbell::map(&loan.regions, name)?;
            Ok(Box::new(doorbell::open(loan, memory, name)?))
        }
    }
}
