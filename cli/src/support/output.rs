//! Data to standard output, messages to standard error. Unlike `println!`, neither can panic.

use std::fmt::Display;
use std::io::{self, Write};
use std::os::fd::AsFd;

use mil1553_text::printable;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

/// Writes one line of data.
pub fn line(text: impl Display) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{text}")
        .map_err(|cause| io::Error::new(cause.kind(), format!("cannot write standard output: {cause}")))
}

/// Writes one JSON object on a line.
pub fn json(value: &impl serde::Serialize) -> io::Result<()> {
    line(serde_json::to_string(value)?)
}

/// Writes one line to standard error, with control characters made visible.
pub fn note(text: impl Display) {
    // One write, so that lines of several processes do not mix. A failure has nowhere to go.
    let _ = io::stderr().write_all(format!("mil1553: {}\n", printable(&text.to_string())).as_bytes());
}

pub fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// Whether standard output's reader has gone, for commands that may have nothing to write.
pub fn closed() -> bool {
    let stdout = io::stdout();
    let mut fds = [PollFd::new(stdout.as_fd(), PollFlags::empty())];
    poll(&mut fds, PollTimeout::ZERO).is_ok()
        && fds[0].revents().is_some_and(|events| events.intersects(PollFlags::POLLERR | PollFlags::POLLHUP))
}
