//! A queue of processes, kept by the kernel as locks on the bytes of an empty file.
//!
//! A process joins by locking the byte after the last one that is locked. It is first once it can lock all the bytes up
//! to its own. So processes come in order, and one that dies leaves the queue at once.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use libc::off_t;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};

use super::folder::{GROUP_FILE, OWNER_FILE, OWNER_FOLDER, is_for_group, refuse_foreign};

/// As a length: all the bytes from there on.
const TO_THE_END: off_t = 0;
/// Each attempt to join fails only because another process has joined or left just then.
const MAX_ATTEMPTS: u32 = 100_000;
const ASKING_INTERVAL: Duration = Duration::from_millis(100);

/// The first place in a queue. Dropping it lets the next process in.
#[derive(Debug)]
pub struct Place {
    file: File,
    byte: off_t,
    /// The file, unless it has to stay for users who cannot make it again.
    removable: Option<PathBuf>,
}

fn span(start: off_t, length: off_t) -> libc::flock {
    libc::flock { l_type: libc::F_WRLCK as _, l_whence: libc::SEEK_SET as _, l_start: start, l_len: length, l_pid: 0 }
}

/// False if another process has one of these bytes.
fn try_lock(file: &File, start: off_t, length: off_t) -> io::Result<bool> {
    match fcntl(file, FcntlArg::F_OFD_SETLK(&span(start, length))) {
        Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
        result => Ok(result.map(|_| true)?),
    }
}

/// Some lock of another process from `start` on.
fn lock_from(file: &File, start: off_t) -> io::Result<Option<libc::flock>> {
    let mut found = span(start, TO_THE_END);
    fcntl(file, FcntlArg::F_OFD_GETLK(&mut found))?;
    Ok((i32::from(found.l_type) != libc::F_UNLCK).then_some(found))
}

/// Opens the file of a queue, and says whether it is a group's. It makes the file if need be.
pub(super) fn open(path: &Path) -> io::Result<(File, bool)> {
    let folder = path.parent().unwrap_or(path);
    DirBuilder::new().recursive(true).mode(OWNER_FOLDER).create(folder)?;
    refuse_foreign(path)?;
    let is_shared = is_for_group(&folder.metadata()?);
    let mode = if is_shared { GROUP_FILE } else { OWNER_FILE };
    let file = File::options().append(true).create(true).mode(mode).custom_flags(libc::O_NOFOLLOW).open(path)?;
    if is_shared {
        // The umask may have shut the group out. Only the file's owner can cure that, and needs to.
        let _ = file.set_permissions(Permissions::from_mode(mode));
    }
    Ok((file, is_shared))
}

impl Place {
    /// Joins the queue at `path` and waits to be first, for as long as `keeps_waiting` says so.
    pub fn take(path: &Path, mut keeps_waiting: impl FnMut() -> bool) -> io::Result<Option<Self>> {
        let place = Self::join(path)?;
        if try_lock(&place.file, 0, place.byte + 1)? {
            return Ok(Some(place));
        }
        // The kernel's wait has no deadline. If it is given up, the thread leaves the queue when its turn comes.
        let (sender, receiver) = mpsc::channel();
        thread::Builder::new().name("queue".into()).spawn(move || _ = sender.send(place.await_front()))?;
        loop {
            match receiver.recv_timeout(ASKING_INTERVAL) {
                Ok(place) => return place.map(Some),
                Err(RecvTimeoutError::Timeout) if keeps_waiting() => {}
                Err(_) => return Ok(None),
            }
        }
    }

    fn join(path: &Path) -> io::Result<Self> {
        for _ in 0..MAX_ATTEMPTS {
            let (file, is_shared) = open(path)?;
            let mut byte: off_t = 0;
            while let Some(lock) = lock_from(&file, byte)?.filter(|lock| lock.l_len != TO_THE_END) {
                byte = lock.l_start.saturating_add(lock.l_len);
            }
            // The last to leave may have removed the file between the opening and the locking.
            if try_lock(&file, byte, 1)? && file.metadata()?.nlink() > 0 {
                return Ok(Self { file, byte, removable: (!is_shared).then(|| path.into()) });
            }
            thread::yield_now();
        }
        Err(io::Error::other("another program keeps it locked"))
    }

    fn await_front(self) -> io::Result<Self> {
        loop {
            match fcntl(&self.file, FcntlArg::F_OFD_SETLKW(&span(0, self.byte + 1))) {
                Err(Errno::EINTR) => {}
                result => return Ok(result.map(|_| self)?),
            }
        }
    }

    /// Whether another process is waiting.
    #[must_use]
    pub fn is_wanted(&self) -> bool {
        lock_from(&self.file, self.byte + 1).is_ok_and(|lock| lock.is_some())
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        if let Some(path) = &self.removable
            && try_lock(&self.file, 0, TO_THE_END).unwrap_or(false)
        {
            // A file that stays is harmless.
            let _ = fs::remove_file(path);
        }
        // Closing is not enough if this process has forked, since the child has the same open file.
        let everything = libc::flock { l_type: libc::F_UNLCK as _, ..span(0, TO_THE_END) };
        let _ = fcntl(&self.file, FcntlArg::F_OFD_SETLK(&everything));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn places_are_given_in_order_and_one_that_gives_up_holds_nobody_back() {
        let folder = tempfile::tempdir().unwrap();
        let (path, order) = (folder.path().join("queue"), Mutex::new(Vec::new()));
        let first = Place::take(&path, || false).unwrap().unwrap();
        assert!(!first.is_wanted());
        assert!(Place::take(&path, || false).unwrap().is_none());
        assert!(first.is_wanted());
        thread::scope(|scope| {
            for number in 0..4 {
                let (waits, is_waiting) = mpsc::channel();
                let (path, order) = (&path, &order);
                scope.spawn(move || {
                    let _place = Place::take(path, || {
                        let _ = waits.send(());
                        true
                    })
                    .unwrap()
                    .unwrap();
                    order.lock().unwrap().push(number);
                });
                is_waiting.recv().unwrap();
            }
            drop(first);
        });
        assert_eq!(*order.lock().unwrap(), [0, 1, 2, 3]);
        assert!(!path.exists());
    }
}
