//! Where a role gets its card.

use std::fmt;

use lib1553::bc::{Turn, Turns};
use lib1553::mock::CardId;
use lib1553::shared::OpenOptions;
use lib1553::{Device, RtAddress, Waker};
use parking_lot::ReentrantMutexGuard;

use crate::interruption::is_interrupted;
use crate::simulation::SimulatedCard;
use crate::{Error, Kind, Simulation};

/// Where a role gets its card.
#[derive(Clone)]
pub enum Port {
    /// By any name that [`lib1553::open`] takes.
    Named(String),
    /// A new card on this bus.
    Simulated(Simulation),
}

/// What serves the role of a card.
#[derive(Clone)]
pub(crate) enum Server {
    Thread(Waker),
    Simulation(Simulation, CardId),
}

impl Port {
    pub(crate) fn open(&self) -> Result<(Device, Server), Error> {
        match self {
            Self::Named(name) => Ok(on_thread(lib1553::open(name)?)),
            Self::Simulated(simulation) => Ok(on_simulation(simulation, simulation.card()?)),
        }
    }

    /// See [`Simulation::hold_time`].
    pub(crate) fn hold_time(&self) -> Option<ReentrantMutexGuard<'_, ()>> {
        match self {
            Self::Named(_) => None,
            Self::Simulated(simulation) => Some(simulation.hold_time()),
        }
    }

    /// For a bus controller that goes on running. It has to listen at the socket of the turn before it drops that.
    pub(crate) fn open_controller(
        &self,
        terminals: Option<&[RtAddress]>,
    ) -> Result<(Device, Server, Option<Turn>), Error> {
        let name = match self {
            Self::Named(name) => name,
            Self::Simulated(simulation) => {
                let (device, server) = on_simulation(simulation, simulation.controller_card()?);
                return Ok((device, server, None));
            }
        };
        let (device, turn, rival) = turns(name)?.open(terminals)?;
        if let Some(rival) = rival {
            return Err(Error::new(Kind::Unavailable, rival));
        }
        let (device, server) = on_thread(device);
        Ok((device, server, Some(turn)))
    }
}

fn on_simulation(simulation: &Simulation, card: SimulatedCard) -> (Device, Server) {
    let server = Server::Simulation(simulation.clone(), card.id());
    (card.into(), server)
}

fn on_thread(device: Device) -> (Device, Server) {
    let server = Server::Thread(device.waker());
    (device, server)
}

pub(crate) fn turns(name: &str) -> Result<Turns, Error> {
    Ok(Turns::new(name, OpenOptions::new())?.stop_when(is_interrupted))
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) => f.write_str(name),
            Self::Simulated(_) => f.write_str("a virtual bus"),
        }
    }
}
