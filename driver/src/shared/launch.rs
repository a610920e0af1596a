//! Starting a server that outlives the program that started it.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::thread;

/// A process in a session of its own, which holds none of this one's terminal, pipes or files.
#[derive(Debug)]
pub struct Detached(Child);

/// Runs between fork and exec, so it may only make system calls.
fn detach() -> io::Result<()> {
    const FIRST_INHERITED: libc::c_int = libc::STDERR_FILENO + 1;
    nix::unistd::setsid()?;
    // SAFETY: the call takes no pointer, and only marks descriptors to be closed by exec.
    let marked =
        unsafe { libc::syscall(libc::SYS_close_range, FIRST_INHERITED, libc::c_uint::MAX, libc::CLOSE_RANGE_CLOEXEC) };
    if marked != 0 {
        // Kernels before 5.11. Shells and test runners pass low numbers.
        for fd in FIRST_INHERITED..libc::FD_SETSIZE as libc::c_int {
            // SAFETY: as above; a number that is not open is merely refused.
            unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
        }
    }
    Ok(())
}

impl Detached {
    /// Starts `command`.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).current_dir("/");
        // SAFETY: `detach` neither allocates nor takes a lock.
        unsafe { command.pre_exec(detach) }.spawn().map(Self)
    }

    /// Whether it has ended.
    pub fn has_ended(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }

    /// Lets it run on if it is the process `server`. Otherwise it lost a race, and is ended.
    pub fn keep_if(mut self, server: Option<u32>) {
        if server != Some(self.0.id()) {
            // It may have ended by itself.
            let _ = self.0.kill();
        }
        // Without the thread, the process merely lingers as a zombie until this one ends.
        let _ = thread::Builder::new().name("mil1553-reaper".into()).spawn(move || self.0.wait());
    }
}
