//! Starting one end of a protocol.

use std::path::{Path, PathBuf};

use lib1553::bc::Turn;
use lib1553::{Device, RtAddress};

use super::carrier::AnyEnd;
use crate::port::Server;
use crate::{Error, Port, files};

/// A packet protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    /// Herschel/Planck.
    Sdbp,
    /// GLAST.
    Ctdb,
    /// ECSS-E-ST-50-13C.
    Ecss,
}

/// One end of a protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// The spacecraft, which sends `tc` and receives `tm`.
    Controller,
    /// An instrument, which sends `tm` and receives `tc`.
    Terminal,
}

/// Which end to play. The defaults are those of the commands.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The protocol.
    pub protocol: Protocol,
    /// Its end.
    pub side: Side,
    /// As `--profile`: a built-in name or a file. For CTDB, as `--schedule`: a file.
    pub profile: Option<PathBuf>,
    /// As `--rt`.
    pub rt: Option<RtAddress>,
}

type Opened = (Box<dyn AnyEnd>, Server);

impl Settings {
    pub(super) fn open(&self, port: &Port) -> Result<Opened, Error> {
        match self.protocol {
            Protocol::Sdbp => self.sdbp(port),
            Protocol::Ctdb => self.ctdb(port),
            Protocol::Ecss => self.ecss(port),
        }
    }

    fn profile_or<'a>(&'a self, default: &'a str) -> &'a Path {
        self.profile.as_deref().unwrap_or(default.as_ref())
    }

    fn sdbp(&self, port: &Port) -> Result<Opened, Error> {
        use sdbp::{Profile, bc, rt, testbed};

        let profile = Profile::load(self.profile_or("a")).map_err(Error::invalid)?;
        let moved = self.rt.into_iter().fold(profile.clone(), Profile::with_first_instrument_at);
        if self.side == Side::Terminal {
            let unit = self.rt.and_then(|rt| profile.unit(rt)).unwrap_or(&moved.units()[0]);
            let (device, server) = port.open()?;
            let seat = (unit.clone(), rt::Mode::of(&profile, unit), device);
            let mut units = testbed::Units::new(vec![seat], 0, Default::default())?;
            units.mute_first();
            return Ok((Box::new(units), server));
        }
        open_controller(port, |device, turn| {
            let machine = bc::Machine::new(moved, &bc::Config::default());
            let mut driver = bc::Driver::new(device, &machine)?;
            if let Some(turn) = turn {
                driver.relay(turn.socket())?;
            }
            let mut cdms = bc::Cdms::new(driver, machine);
            if let Some(rt) = self.rt {
                cdms.address_only(rt);
            }
            Ok(Box::new(cdms))
        })
    }

    fn ecss(&self, port: &Port) -> Result<Opened, Error> {
        use ecss::{Profile, bc, rt};

        let profile = Profile::load(self.profile_or("flat")).map_err(Error::invalid)?;
        let moved = self.rt.into_iter().fold(profile.clone(), Profile::with_first_terminal_at);
        if self.side == Side::Terminal {
            let terminal = self.rt.and_then(|rt| profile.terminal(rt)).unwrap_or(&moved.terminals()[0]);
            let (device, server) = port.open()?;
            let machine = rt::Machine::new(&profile, terminal, Default::default());
            let driver = rt::Driver::new(device, &machine)?;
            return Ok((Box::new(rt::Units::new(vec![(driver, machine)], None)?), server));
        }
        open_controller(port, |device, turn| {
            let machine = bc::Machine::new(moved, &bc::Config::default());
            let mut driver = bc::Driver::new(device, &machine)?;
            if let Some(turn) = turn {
                driver.relay(turn.socket())?;
            }
            let mut controller = bc::Controller::new(driver, machine);
            if let Some(rt) = self.rt {
                controller.address_only(rt);
            }
            Ok(Box::new(controller))
        })
    }

    fn ctdb(&self, port: &Port) -> Result<Opened, Error> {
        use ctdb::schedule::Schedule;
        use ctdb::{End, bc, rt};

        let loaded = self.profile.as_deref().map(|path| files::load(path, Schedule::parse_file));
        let schedule = loaded.transpose()?.unwrap_or_default();
        let mut layout = *schedule.layout();
        layout.rt = self.rt.unwrap_or(layout.rt);
        let schedule = Schedule::new(layout, schedule.frames().clone())?;
        if self.side == Side::Terminal {
            let (device, server) = port.open()?;
            return Ok((Box::new(End::instrument(device, &rt::Config::for_schedule(&schedule))?), server));
        }
        open_controller(port, |device, turn| {
            let mut end = End::spacecraft(device, &bc::Config::new(schedule))?;
            if let Some(turn) = turn {
                end.relay(turn.socket())?;
            }
            Ok(Box::new(end))
        })
    }
}

fn open_controller(
    port: &Port,
    start: impl FnOnce(Device, Option<Turn>) -> Result<Box<dyn AnyEnd>, Error>,
) -> Result<Opened, Error> {
    let (device, server, turn) = port.open_controller(None)?;
    Ok((start(device, turn)?, server))
}
