//! A shared bus on a thread, for one test or program.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use mil1553_driver::Waker;
use mil1553_driver::shared::{self, Endpoint};

use super::{Config, Control, Server, refused};
use crate::mock::{Fault, Tap, VirtualBus};
use crate::{Device, Error};

/// A new folder that only this user can enter, and that goes when this is dropped.
#[derive(Debug)]
struct Folder(PathBuf);

impl Folder {
    const OWNER_ONLY: u32 = 0o700;
    const ATTEMPTS: u32 = 1000;

    fn new() -> io::Result<Self> {
        let create = |number| {
            let path = std::env::temp_dir().join(format!("mil1553-private-{}-{number}", std::process::id()));
            DirBuilder::new().mode(Self::OWNER_ONLY).create(&path).map(|()| Self(path))
        };
        let taken = |result: &io::Result<Self>| matches!(result, Err(e) if e.kind() == io::ErrorKind::AlreadyExists);
        (1..Self::ATTEMPTS).map(create).find(|result| !taken(result)).unwrap_or_else(|| create(Self::ATTEMPTS))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // The server has emptied it. At worst an empty folder stays.
        let _ = fs::remove_dir(&self.0);
    }
}

/// A shared bus that has no name, served by a thread until this is dropped.
///
/// Unlike on a [`VirtualBus`], each card can be used by a thread of its own, and time passes by
/// itself.
#[derive(Debug)]
pub struct PrivateBus {
    control: Control,
    bus: VirtualBus,
    stop: Arc<AtomicBool>,
    waker: Waker,
    thread: Option<JoinHandle<()>>,
    _folder: Folder,
}

impl PrivateBus {
    /// Starts a bus in lockstep.
    ///
    /// # Errors
    ///
    /// If its folder, socket or thread cannot be made.
    pub fn new() -> Result<Self, Error> {
        Self::with(&Config::new())
    }

    /// Starts a bus with the given settings.
    ///
    /// # Errors
    ///
    /// If its folder, socket or thread cannot be made.
    pub fn with(config: &Config) -> Result<Self, Error> {
        let folder = Folder::new().map_err(mil1553_driver::Error::io("cannot make a temporary folder"))?;
        let endpoint = Endpoint::new(&folder.0, "private")?;
        let server = Server::bind_at(&endpoint, config)?.ok_or_else(|| refused(&endpoint, "the folder is in use"))?;
        let (bus, waker, stop) = (server.bus().clone(), server.waker(), Arc::new(AtomicBool::new(false)));
        let stopped = Arc::clone(&stop);
        let thread = Some(server.spawn(move || stopped.load(Ordering::Acquire))?);
        Ok(Self { control: Control { endpoint }, bus, stop, waker, thread, _folder: folder })
    }

    /// Plugs in a new card.
    ///
    /// # Errors
    ///
    /// If the bus is full or has ended.
    pub fn card(&self) -> Result<Device, Error> {
        let attached = shared::attach(&self.control.endpoint)?;
        Ok(attached.ok_or_else(|| refused(&self.control.endpoint, "the bus has ended"))?.card.into())
    }

    /// Puts a fault in force, and gives its number.
    ///
    /// # Errors
    ///
    /// If the bus refuses the fault or has ended.
    pub fn inject(&self, fault: impl Into<Fault>) -> Result<u64, Error> {
        self.control.inject(fault)
    }

    /// Its status, and the rest of its faults' controls.
    #[must_use]
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// Starts to record every message with its exact times.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the bus has 64 cards, taps and probes.
    pub fn tap(&self) -> Result<Tap, Error> {
        self.bus.tap()
    }
}

impl Drop for PrivateBus {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Release);
        self.waker.wake();
        // A panic there has been printed, and its cards have been told that the bus has ended.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
