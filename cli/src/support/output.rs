//! Data to standard output, messages to standard error. Unlike `println!`, neither can panic.

use std::fmt::{Arguments, Display};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::ensure;
use mil1553_text::{acts_on_terminal, printable};
use mil1553_transport::Operator;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::spool::Spool;
use super::{progress, stop};

struct Spools {
    data: Spool,
    messages: Spool,
}

/// While there are spools, all output goes through them.
static SPOOLS: Mutex<Option<Spools>> = Mutex::new(None);

fn spools() -> MutexGuard<'static, Option<Spools>> {
    SPOOLS.lock().unwrap_or_else(PoisonError::into_inner)
}

fn cannot_write(cause: io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot write standard output: {cause}"))
}

/// From now on no output waits for its reader.
pub fn start_spooling() -> io::Result<()> {
    *spools() = Some(Spools { data: Spool::start(io::stdout())?, messages: Spool::start(io::stderr())? });
    Ok(())
}

/// Writes what is still spooled. It fails if any line is missing.
pub fn finish_spooling() -> anyhow::Result<()> {
    let Some(Spools { data, messages }) = spools().take() else { return Ok(()) };
    // A failure of standard error has nowhere to go.
    let lost = messages.finish().unwrap_or(0) + data.finish().map_err(cannot_write)?;
    ensure!(lost == 0, "{lost} lines of output were lost, because their reader was too slow");
    Ok(())
}

/// Writes one line of data.
pub fn line(text: impl Display) -> io::Result<()> {
    if let Some(spools) = &mut *spools() {
        spools.data.push(format_args!("{text}"));
        return Ok(());
    }
    writeln!(io::stdout().lock(), "{text}").map_err(cannot_write)
}

/// Writes one line of data, to standard error if standard output `is_taken` by packets or a recording.
pub fn line_beside(is_taken: bool, text: impl Display) -> io::Result<()> {
    if !is_taken {
        return line(text);
    }
    to_standard_error(format_args!("{text}"));
    Ok(())
}

/// Writes one JSON object on a line.
pub fn json(value: &impl serde::Serialize) -> io::Result<()> {
    line(json_text(value)?)
}

/// JSON in which the characters that a terminal would act on are escaped.
pub fn json_text(value: &impl serde::Serialize) -> io::Result<String> {
    let text = serde_json::to_string(value)?;
    if !text.contains(acts_on_terminal) {
        return Ok(text);
    }
    Ok(text.chars().map(|c| if acts_on_terminal(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() }).collect())
}

fn to_standard_error(text: Arguments<'_>) {
    let erase = progress::erasure();
    if let Some(spools) = &mut *spools() {
        return spools.messages.push(format_args!("{erase}{text}"));
    }
    // One write, so that lines of several processes do not mix. A failure has nowhere to go.
    let _ = io::stderr().write_all(format!("{erase}{text}\n").as_bytes());
}

/// Writes one line to standard error, with control characters made visible.
pub fn note(text: impl Display) {
    to_standard_error(format_args!("mil1553: {}", printable(&text.to_string())));
}

pub fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// The way from the libraries to the user.
pub fn operator() -> Operator {
    Operator::default().on_note(|text| note(text)).on_warning(|text| warn(text)).stop_when(stop::requested)
}

/// Whether standard output's reader has gone, for commands that may have nothing to write.
pub fn closed() -> bool {
    if spools().as_ref().is_some_and(|spools| spools.data.has_failed()) {
        return true;
    }
    let stdout = io::stdout();
    let mut fds = [PollFd::new(stdout.as_fd(), PollFlags::empty())];
    poll(&mut fds, PollTimeout::ZERO).is_ok()
        && fds[0].revents().is_some_and(|events| events.intersects(PollFlags::POLLERR | PollFlags::POLLHUP))
}
