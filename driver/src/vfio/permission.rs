//! Whether the process at the other end of a socket could open a VFIO node itself.
//!
//! The kernel lets a node be open only once, so that process cannot simply show it.

use std::ffi::CString;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::errno::Errno;
use nix::sys::socket::{getsockopt, sockopt};

const ROOT: u32 = 0;
const READ_WRITE: u32 = 0o6;
/// The kernel's limits.
const MAX_GROUPS: usize = 1 << 16;
const MAX_ATTRIBUTE_BYTES: usize = 1 << 16;

/// Who a process was when it connected or listened.
#[derive(Debug, Clone)]
pub(crate) struct Credentials {
    /// 0 for a process of another PID namespace.
    pub process: u32,
    pub user: u32,
    groups: Vec<u32>,
}

impl Credentials {
    pub fn of_peer(socket: BorrowedFd<'_>) -> io::Result<Self> {
        let peer = getsockopt(&socket, sockopt::PeerCredentials)?;
        let mut groups = supplementary_groups(socket)?;
        groups.push(peer.gid());
        Ok(Self { process: peer.pid().unsigned_abs(), user: peer.uid(), groups })
    }

    pub(super) fn may_open(&self, node: &Path) -> bool {
        AccessList::of(node).is_ok_and(|list| list.lets_read_and_write(self))
    }
}

fn supplementary_groups(socket: BorrowedFd<'_>) -> io::Result<Vec<u32>> {
    let mut groups = vec![0_u32; MAX_GROUPS];
    let mut bytes = size_of_val(groups.as_slice()) as libc::socklen_t;
    // SAFETY: the kernel writes at most `bytes` bytes of group ids, for which `groups` has room.
    let status = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERGROUPS,
            groups.as_mut_ptr().cast(),
            &mut bytes,
        )
    };
    Errno::result(status)?;
    groups.truncate(bytes as usize / size_of::<u32>());
    groups.shrink_to_fit();
    Ok(groups)
}

/// A file's permissions, as in acl(5). Each entry is an id with its `rwx` bits.
#[derive(Debug)]
struct AccessList {
    owner: (u32, u32),
    users: Vec<(u32, u32)>,
    groups: Vec<(u32, u32)>,
    /// Limits `users` and `groups`.
    mask: u32,
    others: u32,
}

/// The attribute `system.posix_acl_access`: a version, then entries of a tag, bits and an id.
mod acl {
    pub const HEADER_BYTES: usize = 4;
    pub const ENTRY_BYTES: usize = 8;
    pub const USER: u16 = 0x02;
    pub const OWNING_GROUP: u16 = 0x04;
    pub const GROUP: u16 = 0x08;
}

impl AccessList {
    fn of(path: &Path) -> io::Result<Self> {
        let file = path.metadata()?;
        Ok(Self::new(file.uid(), file.gid(), file.mode(), &acl_attribute(path)?))
    }

    fn new(owner: u32, group: u32, mode: u32, attribute: &[u8]) -> Self {
        // With an attribute, the group's bits of the mode are the mask.
        let (owner_bits, group_bits) = (mode >> 6, mode >> 3);
        let mut list =
            Self { owner: (owner, owner_bits), users: Vec::new(), groups: Vec::new(), mask: group_bits, others: mode };
        let Some(entries) = attribute.get(acl::HEADER_BYTES..) else {
            list.groups.push((group, group_bits));
            return list;
        };
        for &[tag_low, tag_high, bits, _, id @ ..] in entries.as_chunks::<{ acl::ENTRY_BYTES }>().0 {
            let (id, bits) = (u32::from_le_bytes(id), u32::from(bits));
            match u16::from_le_bytes([tag_low, tag_high]) {
                acl::USER => list.users.push((id, bits)),
                acl::OWNING_GROUP => list.groups.push((group, bits)),
                acl::GROUP => list.groups.push((id, bits)),
                _ => {}
            }
        }
        list
    }

    fn lets_read_and_write(&self, process: &Credentials) -> bool {
        let suffice = |bits: u32| bits & READ_WRITE == READ_WRITE;
        if process.user == ROOT {
            return true;
        }
        if process.user == self.owner.0 {
            return suffice(self.owner.1);
        }
        if let Some((_, bits)) = self.users.iter().find(|(user, _)| *user == process.user) {
            return suffice(bits & self.mask);
        }
        let mut joined = self.groups.iter().filter(|(group, _)| process.groups.contains(group)).peekable();
        if joined.peek().is_none() {
            return suffice(self.others);
        }
        joined.any(|(_, bits)| suffice(bits & self.mask))
    }
}

/// Empty if the file has only its mode.
fn acl_attribute(path: &Path) -> io::Result<Vec<u8>> {
    let (path, name) = (CString::new(path.as_os_str().as_bytes())?, c"system.posix_acl_access");
    let mut value = vec![0_u8; MAX_ATTRIBUTE_BYTES];
    // SAFETY: both strings end in a zero, and the kernel writes at most `value.len()` bytes.
    let length = unsafe { libc::getxattr(path.as_ptr(), name.as_ptr(), value.as_mut_ptr().cast(), value.len()) };
    match Errno::result(length) {
        Ok(length) => value.truncate(length.unsigned_abs()),
        Err(Errno::ENODATA | Errno::EOPNOTSUPP) => value.clear(),
        Err(errno) => return Err(errno.into()),
    }
    Ok(value)
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;
    use std::os::unix::net::UnixStream;

    use super::*;

    const CARDS: u32 = 900;

    fn lets(list: &AccessList, user: u32, groups: &[u32]) -> bool {
        list.lets_read_and_write(&Credentials { process: 1, user, groups: groups.into() })
    }

    #[test]
    fn the_mode_decides_as_the_kernel_would() {
        for (mode, user, groups, expected) in [
            (0o660, 1001, &[1001, CARDS][..], true),
            (0o660, 1002, &[1002], false),
            (0o600, 1001, &[CARDS], false),
            (0o640, 1001, &[CARDS], false),
            (0o600, 500, &[], true),
            (0o066, 500, &[CARDS], false),
            (0o606, 1001, &[CARDS], false),
            (0o606, 1002, &[], true),
            (0o000, 0, &[], true),
        ] {
            assert_eq!(lets(&AccessList::new(500, CARDS, mode, &[]), user, groups), expected, "{mode:o} for {user}");
        }
    }

    #[test]
    fn an_acl_admits_its_users_and_not_the_owning_group() {
        // user::rw- user:1001:rw- group::--- group:901:rw- mask::rw- other::---
        let attribute = b"\x02\0\0\0\x01\0\x06\0\xFF\xFF\xFF\xFF\x02\0\x06\0\xE9\x03\0\0\x04\0\0\0\xFF\xFF\xFF\xFF\
                          \x08\0\x06\0\x85\x03\0\0\x10\0\x06\0\xFF\xFF\xFF\xFF\x20\0\0\0\xFF\xFF\xFF\xFF";
        let list = AccessList::new(0, CARDS, 0o660, attribute);
        assert!(lets(&list, 1001, &[]) && lets(&list, 1002, &[CARDS, 901]));
        assert!(!lets(&list, 1002, &[CARDS]) && !lets(&list, 1002, &[]));
        assert!(!lets(&AccessList::new(0, CARDS, 0o600, attribute), 1001, &[901]), "the mask was ignored");
    }

    #[test]
    fn a_peer_is_known_by_its_ids() {
        let (ours, _theirs) = UnixStream::pair().unwrap();
        let peer = Credentials::of_peer(ours.as_fd()).unwrap();
        assert_eq!((peer.process, peer.user), (std::process::id(), nix::unistd::geteuid().as_raw()));
        assert_eq!(peer.groups.len(), nix::unistd::getgroups().unwrap().len() + 1);
        let file = tempfile::NamedTempFile::new().unwrap();
        assert!(peer.may_open(file.path()) && !peer.may_open(&file.path().join("none")));
    }
}
