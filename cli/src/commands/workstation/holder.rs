//! `holder`: the process that keeps cards open and lends their channels. The first user of a card starts it.

use mil1553_driver::host::Host;
use mil1553_driver::{Boards, holder};

use crate::support::stop;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Holds the cards of an IOMMU group
    Serve { group: u32 },
    /// Ends every holder
    End,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Serve { group } => Ok(holder::serve(group, stop::requested)?),
            Self::End => Ok(holder::end_all(&Host::new(Boards::built_in()))?),
        }
    }
}
