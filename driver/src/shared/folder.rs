//! Where a bus's sockets are, and who may serve them.

use std::env;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::unistd::geteuid;

use crate::Error;

/// The environment variable that names the folder of the buses' sockets.
pub const FOLDER_VARIABLE: &str = "MIL1553_RUNTIME_DIR";
/// Where the system's standing buses are.
const SYSTEM_FOLDER: &str = "/run/mil1553";
const MAX_NAME_LENGTH: usize = 48;
const SOCKET_SUFFIX: &str = ".sock";

pub(super) const OWNER_FOLDER: u32 = 0o700;
pub(super) const OWNER_FILE: u32 = 0o600;
pub(super) const GROUP_FILE: u32 = 0o660;
const GROUP_SEARCH: u32 = 0o010;
const OTHERS: u32 = 0o007;
const SHARED_WRITE: u32 = 0o022;

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).and_then(|value| std::path::absolute(value).ok())
}

/// The folder for this user's buses, made if need be.
fn own_folder() -> Result<PathBuf, Error> {
    if let Some(folder) = variable(FOLDER_VARIABLE) {
        return Ok(folder);
    }
    let user = geteuid().as_raw();
    // After `su`, the variable may still name another user's folder.
    let runtime = variable("XDG_RUNTIME_DIR").filter(|path| path.metadata().is_ok_and(|found| found.uid() == user));
    let folder = runtime.map_or_else(|| format!("/tmp/mil1553-{user}").into(), |runtime| runtime.join("mil1553"));
    make_private(&folder, user).map_err(Error::io(format_args!("cannot keep buses in {}", folder.display())))?;
    Ok(folder)
}

/// Anyone can make a folder in /tmp, so one that is there already has to be checked.
fn make_private(folder: &Path, user: u32) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(OWNER_FOLDER).create(folder)?;
    let found = folder.symlink_metadata()?;
    if found.is_dir() && found.uid() == user && found.permissions().mode() & 0o077 == 0 {
        return Ok(());
    }
    Err(io::Error::other(format!("the folder is not this user's alone; remove it, or set {FOLDER_VARIABLE}")))
}

/// A folder that admits its group and nobody else is meant to be shared with that group.
pub(super) fn is_for_group(folder: &fs::Metadata) -> bool {
    folder.mode() & (GROUP_SEARCH | OTHERS) == GROUP_SEARCH
}

/// Refuses the socket at `path` if another user has put it into a folder where its name proves nothing.
pub fn refuse_foreign(path: &Path) -> io::Result<()> {
    refuse_foreign_to(geteuid().as_raw(), path)
}

fn refuse_foreign_to(user: u32, path: &Path) -> io::Result<()> {
    let (Ok(socket), Some(Ok(folder))) = (path.symlink_metadata(), path.parent().map(fs::metadata)) else {
        return Ok(());
    };
    let is_in_own_folder = socket.uid() == folder.uid() && folder.mode() & SHARED_WRITE == 0;
    if socket.uid() == user || is_in_own_folder || is_for_group(&folder) {
        return Ok(());
    }
    let cause = format!(
        "permission denied: it belongs to user {}; choose another name, or share a folder that admits only a group",
        socket.uid()
    );
    Err(io::Error::new(io::ErrorKind::PermissionDenied, cause))
}

/// The folders in which buses are looked for, in order.
fn folders() -> Result<Vec<PathBuf>, Error> {
    let system = variable(FOLDER_VARIABLE).is_none().then(|| SYSTEM_FOLDER.into());
    Ok([own_folder()?].into_iter().chain(system).collect())
}

/// Gives `act` the address of the socket at `path`. An address holds only 107 bytes, so a longer
/// path is reached through a descriptor of its folder.
pub(super) fn with_address<T>(path: &Path, act: impl FnOnce(&UnixAddr) -> io::Result<T>) -> io::Result<T> {
    match (UnixAddr::new(path), path.parent().zip(path.file_name())) {
        (Err(Errno::ENAMETOOLONG), Some((folder, file))) => {
            let folder = File::options().read(true).custom_flags(libc::O_PATH).open(folder)?;
            act(&UnixAddr::new(&Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(file))?)
        }
        (address, _) => act(&address?),
    }
}

/// The place of one bus, running or not.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    folder: PathBuf,
    name: String,
}

impl Endpoint {
    /// The bus `name` in `folder`.
    pub fn new(folder: impl Into<PathBuf>, name: &str) -> Result<Self, Error> {
        let endpoint = Self { folder: folder.into(), name: name.into() };
        let legal = name.len() <= MAX_NAME_LENGTH
            && name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        if legal {
            return Ok(endpoint);
        }
        Err(endpoint.refusal(format!(
            "a bus's name is 1 to {MAX_NAME_LENGTH} letters, digits and . _ -, and starts with a letter or digit"
        )))
    }

    /// Where this user serves the bus `name`.
    pub fn own(name: &str) -> Result<Self, Error> {
        Self::new(own_folder()?, name)
    }

    /// Every place where a bus `name` has left a socket: the user's own, then the system's.
    pub fn candidates(name: &str) -> Result<Vec<Self>, Error> {
        let mut found = folders()?.into_iter().map(|folder| Self::new(folder, name)).collect::<Result<Vec<_>, _>>()?;
        // The system's folder is closed to those who are not meant to use its buses.
        found[0].check_owner()?;
        found.retain(|endpoint| endpoint.socket().exists());
        Ok(found)
    }

    /// Refuses a bus that this user may not look for, or that another has left in a folder open to all.
    pub fn check_owner(&self) -> Result<(), Error> {
        let socket = self.socket();
        let checked = socket.try_exists().and_then(|_| refuse_foreign(&socket));
        checked.map_err(Error::io(format_args!("{}: cannot use {}", self.device(), socket.display())))
    }

    /// Every bus that has left a socket, whether or not it still runs.
    pub fn all() -> Result<Vec<Self>, Error> {
        let mut found = Vec::new();
        for folder in folders()? {
            // A folder that is missing or closed to this user has no bus for them.
            for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
                let file = entry.file_name();
                let name = file.to_str().and_then(|file| file.strip_suffix(SOCKET_SUFFIX));
                found.extend(name.and_then(|name| Self::new(&folder, name).ok()));
            }
        }
        found.retain(|endpoint| endpoint.check_owner().is_ok());
        found.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(found)
    }

    /// The bus's name.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The folder of its sockets.
    #[must_use]
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// What its cards are called.
    #[must_use]
    pub fn device(&self) -> String {
        format!("mock:{}", self.name)
    }

    /// The error for something that this bus cannot or will not do.
    pub fn refusal(&self, cause: impl Into<String>) -> Error {
        Error::Refused { device: self.device(), cause: cause.into() }
    }

    fn file(&self, suffix: &str) -> PathBuf {
        self.folder.join(format!("{}{suffix}", self.name))
    }

    /// The socket that hands out cards, to processes and to QEMU.
    #[must_use]
    pub fn socket(&self) -> PathBuf {
        self.file(SOCKET_SUFFIX)
    }

    /// The socket that takes commands.
    #[must_use]
    pub fn control_socket(&self) -> PathBuf {
        self.file(".control")
    }

    /// The socket on which programs of the first release put their commands.
    pub(super) fn question_socket(&self) -> PathBuf {
        self.file(".ctl")
    }

    /// The file on which its bus controllers [queue](super::Place).
    #[must_use]
    pub fn queue_file(&self) -> PathBuf {
        self.file(".turns")
    }

    fn lock_file(&self) -> PathBuf {
        self.file(".lock")
    }
}

/// The sole right to serve a bus. Dropping it removes the bus's files.
pub(super) struct Claim {
    endpoint: Endpoint,
    mode: u32,
    _lock: Flock<File>,
}

impl Claim {
    /// Takes the bus's lock, unless another server has it. The kernel frees that of a killed one.
    pub fn take(endpoint: &Endpoint) -> io::Result<Option<Self>> {
        DirBuilder::new().recursive(true).mode(OWNER_FOLDER).create(&endpoint.folder)?;
        refuse_foreign(&endpoint.socket())?;
        let shared = is_for_group(&endpoint.folder.metadata()?);
        let (mode, path) = (if shared { GROUP_FILE } else { OWNER_FILE }, endpoint.lock_file());
        let file = File::options().append(true).create(true).mode(mode).custom_flags(libc::O_NOFOLLOW).open(&path)?;
        let lock = match Flock::lock(file, FlockArg::LockExclusiveNonblock) {
            Ok(lock) => lock,
            Err((_, Errno::EWOULDBLOCK)) => return Ok(None),
            Err((_, errno)) => return Err(errno.into()),
        };
        if shared {
            // The group may be unable to make it. Without it, each user's commands queue only behind each other.
            let _ = super::queue::open(&endpoint.queue_file());
        }
        // A server that was ending may have removed the file between the opening and the locking.
        let inode = lock.metadata()?.ino();
        let current = path.metadata().is_ok_and(|found| found.ino() == inode);
        Ok(current.then(|| Self { endpoint: endpoint.clone(), mode, _lock: lock }))
    }

    /// Programs on the bus take commands on sockets that are named after it, and leave them behind if they are killed.
    fn remove_sockets_of_clients(&self) {
        let device = self.endpoint.device();
        for entry in fs::read_dir(&self.endpoint.folder).into_iter().flatten().flatten() {
            if entry.file_name().to_str().and_then(|name| name.rsplit_once('.')).is_some_and(|(of, _)| of == device) {
                remove_socket(&entry.path());
            }
        }
    }

    /// Listens at `path`, in place of any socket that a killed server left.
    pub fn listen(&self, path: &Path, kind: SockType) -> io::Result<OwnedFd> {
        listen(path, kind, self.mode)
    }
}

/// Listens at `path` for this user alone, in place of any socket that is there.
pub fn listen_privately(path: &Path) -> io::Result<UnixListener> {
    listen(path, SockType::Stream, OWNER_FILE).map(UnixListener::from)
}

fn listen(path: &Path, kind: SockType, mode: u32) -> io::Result<OwnedFd> {
    remove_socket(path);
    let fd = socket::socket(AddressFamily::Unix, kind, SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK, None)?;
    with_address(path, |address| Ok(socket::bind(fd.as_raw_fd(), address)?))?;
    // Nobody can connect before `listen`, so the umask's mode is never in force.
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    socket::listen(&fd, Backlog::MAXCONN)?;
    Ok(fd)
}

/// Leaves any other kind of file alone. A socket that stays shows up when the path is bound.
fn remove_socket(path: &Path) {
    if path.symlink_metadata().is_ok_and(|found| found.file_type().is_socket()) {
        let _ = fs::remove_file(path);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        remove_socket(&self.endpoint.socket());
        remove_socket(&self.endpoint.control_socket());
        remove_socket(&self.endpoint.question_socket());
        self.remove_sockets_of_clients();
        // A lock file that stays is harmless.
        let _ = fs::remove_file(self.endpoint.lock_file());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_inside_the_folder() {
        assert_eq!(Endpoint::new("/run/x", "lab-2.a").unwrap().socket(), Path::new("/run/x/lab-2.a.sock"));
        for name in ["", "..", "a/b", "-x", "a b", "é", &"x".repeat(49)] {
            assert!(Endpoint::new("/run/x", name).unwrap_err().to_string().contains("a bus's name is"), "{name}");
        }
    }

    #[test]
    fn a_default_folder_that_others_can_enter_is_refused() {
        let parent = tempfile::tempdir().unwrap();
        let (folder, user) = (parent.path().join("buses"), geteuid().as_raw());
        make_private(&folder, user).unwrap();
        assert!(make_private(&folder, user + 1).is_err());
        fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
        assert!(make_private(&folder, user).is_err());
    }

    #[test]
    fn another_users_bus_is_joined_only_in_their_own_folder_or_a_groups() {
        for (mode, is_joined) in [(0o700, true), (0o755, true), (0o770, true), (0o775, false), (0o1777, false)] {
            let folder = tempfile::tempdir().unwrap();
            fs::set_permissions(&folder, Permissions::from_mode(mode)).unwrap();
            let (path, owner) = (folder.path().join("lab.sock"), geteuid().as_raw());
            let _socket = listen_privately(&path).unwrap();
            refuse_foreign_to(owner, &path).unwrap();
            let refusal = refuse_foreign_to(owner + 1, &path).err().map(|error| error.kind());
            assert_eq!(refusal, (!is_joined).then_some(io::ErrorKind::PermissionDenied), "{mode:o}");
        }
    }

    #[test]
    fn sockets_admit_the_group_only_in_a_group_folder() {
        for (folder_mode, socket_mode) in [(0o700, 0o600), (0o755, 0o600), (0o777, 0o600), (0o750, 0o660)] {
            let folder = tempfile::tempdir().unwrap();
            fs::set_permissions(&folder, Permissions::from_mode(folder_mode)).unwrap();
            let endpoint = Endpoint::new(folder.path(), "lab").unwrap();
            let claim = Claim::take(&endpoint).unwrap().unwrap();
            claim.listen(&endpoint.socket(), SockType::Stream).unwrap();
            assert_eq!(endpoint.socket().metadata().unwrap().mode() & 0o777, socket_mode);
            assert!(Claim::take(&endpoint).unwrap().is_none());
            drop(claim);
            assert_eq!(fs::read_dir(&folder).unwrap().count(), usize::from(socket_mode == 0o660));
        }
    }
}
