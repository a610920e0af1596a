//! Holders that run on a thread, for this process alone.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use nix::sys::socket::UnixAddr;

use super::relay::spawn_thread;
use super::server::{Holder, Scope};
use crate::event::Event;
use crate::vfio::Group;

/// A holder starts and ends under this lock, so that no thread opens a group which another is still closing.
static RUNNING: Mutex<Vec<Running>> = Mutex::new(Vec::new());

struct Running {
    group: u32,
    address: UnixAddr,
    shares: usize,
    end: Arc<Event>,
    thread: JoinHandle<()>,
}

fn running() -> MutexGuard<'static, Vec<Running>> {
    RUNNING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps a group's private holder running.
pub(super) struct Share {
    group: u32,
    pub address: UnixAddr,
}

impl Running {
    fn share(&mut self) -> Share {
        self.shares += 1;
        Share { group: self.group, address: self.address }
    }
}

impl Share {
    /// In the holder that this process has already, if it has one.
    pub fn existing(group: u32) -> Option<Self> {
        running().iter_mut().find(|holder| holder.group == group).map(Running::share)
    }

    /// In the holder that this process has, or else in a new one.
    pub fn take(number: u32, group: Box<dyn Group>) -> io::Result<Self> {
        let mut running = running();
        if let Some(holder) = running.iter_mut().find(|holder| holder.group == number) {
            return Ok(holder.share());
        }
        let holder = Holder::bind(&UnixAddr::new_unnamed(), group, Scope::Process)?;
        let (address, end) = (holder.address()?, Arc::clone(&holder.end));
        // Should it fail, its clients are told that it has ended.
        let thread = spawn_thread("mil1553-holder", move || _ = holder.run_until(|| false))?;
        running.push(Running { group: number, address, shares: 1, end, thread });
        Ok(Self { group: number, address })
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut running = running();
        let Some(index) = running.iter().position(|holder| holder.group == self.group) else { return };
        running[index].shares -= 1;
        if running[index].shares == 0 {
            let holder = running.swap_remove(index);
            holder.end.raise();
            // A panic there has been printed.
            let _ = holder.thread.join();
        }
    }
}
