//! Opening a card by its name.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use mil1553_driver::shared::{self, Attached, Detached, Endpoint, FOLDER_VARIABLE};
use mil1553_driver::{Board, Card, InterruptMode, Trace, Traced};

use super::{Config, Server, refused};
use crate::{Device, Error};

const MOCK_PREFIX: &str = "mock:";
/// The program that serves a bus, as it is found on `PATH`.
const PROGRAM: &str = "mil1553";
const START_DEADLINE: Duration = Duration::from_secs(20);
const RETRY_INTERVAL: Duration = Duration::from_millis(2);
/// A program may fail to serve because another server is just starting or ending. After this
/// many failures it is taken to be unfit.
const PROGRAM_ATTEMPTS: u32 = 10;

/// Opens a card: `mock:NAME` for a new one on a [shared bus](crate::shared), or a real one by its
/// PCI address (`0000:03:00.0`, or `0000:03:00.0/1` for a channel) or its stable name.
///
/// A bus that is not running is started, and ends after its last user. It runs in a process of
/// its own if `mil1553` is on `PATH`; otherwise on a thread, and then it ends with this program.
/// Likewise, other programs can use a real card's other channels only if `mil1553` is on `PATH`.
/// The kernel resets the whole card when it is first opened; see [`driver::open`](crate::driver::open).
///
/// # Errors
///
/// [`Error::Driver`], with the cause and its cure, if the card is missing, in use or not set up.
pub fn open(name: &str) -> Result<Device, Error> {
    OpenOptions::new().open(name)
}

/// [`open`] with other than the default settings.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct OpenOptions {
    pub(crate) hardware: mil1553_driver::OpenOptions,
    server_program: Option<PathBuf>,
    pub(crate) trace: Option<Trace>,
    warn: Option<fn(&str)>,
}

impl OpenOptions {
    /// The settings of [`open`].
    pub fn new() -> Self {
        Self::default()
    }

    /// How a PCI card interrupts.
    pub fn interrupt(self, mode: InterruptMode) -> Self {
        Self { hardware: self.hardware.interrupt(mode), ..self }
    }

    /// One more board description for PCI cards.
    pub fn board(self, board: Board) -> Self {
        Self { hardware: self.hardware.board(board), ..self }
    }

    /// The `mil1553` program with which to start a bus that is not running, or the holder of a PCI card.
    pub fn server_program(self, program: impl Into<PathBuf>) -> Self {
        let program = program.into();
        Self { hardware: self.hardware.holder_program(&program), server_program: Some(program), ..self }
    }

    /// Has `warn` get the warnings, such as that of a PCI card's dead interrupt, which otherwise go to standard error.
    pub fn on_warning(self, warn: fn(&str)) -> Self {
        Self { hardware: self.hardware.on_warning(warn), warn: Some(warn), ..self }
    }

    pub(crate) fn warn(&self, text: &str) {
        match self.warn {
            Some(warn) => warn(text),
            // A failure has nowhere to go.
            None => _ = writeln!(std::io::stderr(), "warning: {text}"),
        }
    }

    /// The one name of a virtual bus or of a card's channel.
    pub(crate) fn canonical_name(&self, name: &str) -> Result<String, Error> {
        if let Some(bus) = bus_name(name) {
            return Ok(Endpoint::own(bus)?.device());
        }
        let (device, channel) = self.hardware.host()?.resolve(name)?;
        Ok(format!("{}/{channel}", device.address))
    }

    /// Writes every access to the card into `trace`.
    pub fn trace(self, trace: &Trace) -> Self {
        Self { trace: Some(trace.clone()), ..self }
    }

    /// Opens a card by any name that [`open`] takes.
    ///
    /// # Errors
    ///
    /// [`Error::Driver`], with the cause and its cure, if the card is missing, in use or not set up.
    pub fn open(&self, name: &str) -> Result<Device, Error> {
        let card = self.open_card(name)?;
        Ok(match &self.trace {
            Some(trace) => Traced::new(card, trace).into(),
            None => card.into(),
        })
    }

    fn open_card(&self, name: &str) -> Result<Box<dyn Card>, Error> {
        let Some(bus) = bus_name(name) else {
            return Ok(mil1553_driver::open(name, &self.hardware)?);
        };
        for endpoint in Endpoint::candidates(bus)? {
            if let Some(attached) = shared::attach(&endpoint)? {
                return Ok(attached.card);
            }
        }
        start(&Endpoint::own(bus)?, self.server_program.as_deref().unwrap_or(PROGRAM.as_ref()))
    }
}

/// The `NAME` of `mock:NAME`, or `None` for any other device.
#[must_use]
pub fn bus_name(device: &str) -> Option<&str> {
    let (prefix, name) = device.split_at_checked(MOCK_PREFIX.len())?;
    prefix.eq_ignore_ascii_case(MOCK_PREFIX).then_some(name)
}

/// Starts the bus and takes a card. Of several programs that do so at once, the bus's lock lets
/// one's server through, and all attach to that.
pub(super) fn start(endpoint: &Endpoint, program: &Path) -> Result<Box<dyn Card>, Error> {
    let mut child = None;
    let attached = attach_or_serve(endpoint, program, &mut child);
    if let Some(child) = child {
        child.keep_if(attached.as_ref().ok().map(|attached| attached.server));
    }
    Ok(attached?.card)
}

fn attach_or_serve(endpoint: &Endpoint, program: &Path, child: &mut Option<Detached>) -> Result<Attached, Error> {
    let (started, mut attempts) = (Instant::now(), 0);
    while started.elapsed() < START_DEADLINE {
        endpoint.check_owner()?;
        if let Some(attached) = shared::attach(endpoint)? {
            return Ok(attached);
        }
        if child.as_mut().is_none_or(Detached::has_ended) {
            attempts += 1;
            *child = (attempts <= PROGRAM_ATTEMPTS).then(|| spawn(endpoint, program)).flatten();
            // This also brings to light why a program could not serve.
            if child.is_none()
                && let Some(server) = Server::bind_at(endpoint, &Config::new().transient(true))?
            {
                server.spawn(|| false)?;
            }
        }
        thread::sleep(RETRY_INTERVAL);
    }
    Err(refused(endpoint, format!("the bus did not start within {} s", START_DEADLINE.as_secs())))
}

fn spawn(endpoint: &Endpoint, program: &Path) -> Option<Detached> {
    let mut command = Command::new(program);
    command.args(["bus", endpoint.name(), "--transient"]).env(FOLDER_VARIABLE, endpoint.folder());
    Detached::spawn(&mut command).ok()
}
