//! Reaching a running bus from outside: its status and its faults.

use mil1553_driver::shared::{self, Endpoint};

use super::{BusStatus, commands, refused};
use crate::Error;
use crate::control::{Client, Reply};
use crate::mock::Fault;

const NOT_RUNNING: &str = "the bus is not running";

/// A fault that is in force on a shared bus.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ActiveFault {
    /// The number by which it is removed.
    pub id: u64,
    /// The fault, with the number of hits that it has left.
    pub fault: Fault,
}

/// The controls of a shared bus. They neither start the bus nor keep it running.
#[derive(Debug, Clone)]
pub struct Control {
    pub(super) endpoint: Endpoint,
}

impl Control {
    /// Finds the running bus `name`.
    ///
    /// # Errors
    ///
    /// If no bus of that name is running.
    pub fn find(name: &str) -> Result<Self, Error> {
        for endpoint in Endpoint::candidates(name)? {
            if reply_to(commands::STATUS, &endpoint)?.is_some() {
                return Ok(Self { endpoint });
            }
        }
        Err(refused(&Endpoint::own(name)?, NOT_RUNNING))
    }

    pub(super) fn ask<T>(&self, command: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<T, Error> {
        let reply = reply_to(command, &self.endpoint)?.ok_or_else(|| refused(&self.endpoint, NOT_RUNNING))?;
        if !reply.is_ok() {
            return Err(refused(&self.endpoint, reply.message()));
        }
        let senseless = || refused(&self.endpoint, "the bus's answer makes no sense; is it of a later release?");
        parse(reply.message()).ok_or_else(senseless)
    }

    fn tell(&self, command: &str) -> Result<(), Error> {
        self.ask(command, |_| Some(()))
    }

    /// The bus and its cards.
    ///
    /// # Errors
    ///
    /// If the bus has ended or does not answer.
    pub fn status(&self) -> Result<BusStatus, Error> {
        self.ask(commands::STATUS, |text| BusStatus::decode(&self.endpoint, text))
    }

    /// Puts a fault in force, and gives its number.
    ///
    /// # Errors
    ///
    /// If the bus refuses the fault, has ended or does not answer.
    pub fn inject(&self, fault: impl Into<Fault>) -> Result<u64, Error> {
        self.ask(&format!("{} {}", commands::INJECT, fault.into()), |id| id.parse().ok())
    }

    /// The faults in force.
    ///
    /// # Errors
    ///
    /// If the bus has ended or does not answer.
    pub fn faults(&self) -> Result<Vec<ActiveFault>, Error> {
        let parse = |line: &str| {
            let (id, fault) = line.split_once(' ')?;
            Some(ActiveFault { id: id.parse().ok()?, fault: fault.parse().ok()? })
        };
        self.ask(commands::FAULTS, |text| text.lines().map(parse).collect())
    }

    /// Ends a fault.
    ///
    /// # Errors
    ///
    /// If that fault is not in force, or the bus has ended.
    pub fn remove_fault(&self, id: u64) -> Result<(), Error> {
        self.tell(&format!("{} {id}", commands::REMOVE))
    }

    /// Ends every fault, and the word errors too.
    ///
    /// # Errors
    ///
    /// If the bus has ended or does not answer.
    pub fn clear_faults(&self) -> Result<(), Error> {
        self.tell(commands::CLEAR)
    }

    /// Damages one bit in this share of all the words that cards send, drawn from `seed`.
    ///
    /// # Errors
    ///
    /// If the bus has ended or does not answer.
    pub fn set_word_error_rate(&self, rate: f64, seed: u64) -> Result<(), Error> {
        self.tell(&format!("{} {rate:e} {seed}", commands::NOISE))
    }
}

/// There is no reply if no bus runs at `endpoint`.
fn reply_to(command: &str, endpoint: &Endpoint) -> Result<Option<Reply>, Error> {
    let path = endpoint.control_socket();
    let exchanged = Client::within(&path, shared::ANSWER_TIME).and_then(|mut client| client.exchange(command));
    match shared::unless_absent(exchanged, endpoint, &path)? {
        Some(reply) => Ok(Some(reply)),
        None => Ok(shared::ask(endpoint, command)?.map(|answer| commands::from_first_release(&answer))),
    }
}

/// The shared buses that run and that answer this user, in the order of their names.
///
/// # Errors
///
/// If the folder of the buses cannot be used.
pub fn running() -> Result<Vec<BusStatus>, Error> {
    Ok(Endpoint::all()?.into_iter().filter_map(|endpoint| Control { endpoint }.status().ok()).collect())
}
