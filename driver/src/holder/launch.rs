//! Finding or starting a card's holder, and borrowing a channel from it.

use std::io;
use std::os::fd::AsFd;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use super::connection::{Connection, Listener, failure, is_hang_up};
use super::loan::Loan;
use super::private::Share;
use super::protocol::{self, Refusal, User, Wanted};
use crate::host::{Host, PciDevice};
use crate::shared::Detached;
use crate::vfio::{Group, KernelGroup, OpenFailure, open_container};
use crate::{Error, OpenOptions, Problem, ProblemKind};

const START_LIMIT: Duration = Duration::from_secs(20);
const RETRY_INTERVAL: Duration = Duration::from_millis(2);
/// The program may fail because another holder is just ending. After this many failures it is
/// taken to be unfit, as one of an earlier release is.
const PROGRAM_ATTEMPTS: u32 = 3;

/// Borrows a channel of `device`, which the user calls `name`.
pub(crate) fn borrow(
    host: &Host,
    device: &PciDevice,
    wanted: Wanted,
    options: &OpenOptions,
    name: &str,
) -> Result<Loan, Error> {
    let group = host.usable_group(device).map_err(|problem| problem.about(name))?;
    let mut launch = Launch { group, options, child: None, attempts: 0, holder: None };
    let answer = launch.borrow(wanted, name);
    if let Some(child) = launch.child {
        child.keep_if(launch.holder);
    }
    answer.map_err(|error| failure(name, error))?.map_err(|refusal| explain(refusal, host, device, name))
}

struct Launch<'a> {
    group: u32,
    options: &'a OpenOptions,
    child: Option<Detached>,
    attempts: u32,
    /// The process that has answered.
    holder: Option<u32>,
}

impl Launch<'_> {
    /// Of several programs that do this at once, one's holder gets the name, and all borrow from that.
    fn borrow(&mut self, wanted: Wanted, name: &str) -> io::Result<Result<Loan, Refusal>> {
        let (container, started) = (open_container()?, Instant::now());
        let mut share = Share::existing(self.group);
        while started.elapsed() < START_LIMIT {
            let address = share.as_ref().map_or_else(|| protocol::address_of(self.group), |share| Ok(share.address))?;
            match Connection::open(&address, |peer| KernelGroup::new(self.group).permits(peer))? {
                Listener::Holder(connection) => {
                    self.holder = Some(connection.holder);
                    match Loan::request(connection, wanted, container.as_fd(), name, self.options.warn) {
                        Ok(Ok(mut loan)) => {
                            loan.share = share;
                            return Ok(Ok(loan));
                        }
                        // It was just ending.
                        Err(error) if is_hang_up(&error) => {}
                        other => return other,
                    }
                }
                Listener::Nobody if share.is_none() && self.keep_program_starting() => {}
                Listener::Nobody | Listener::Stranger => {
                    share = Some(Share::take(self.group, Box::new(KernelGroup::new(self.group)))?);
                }
            }
            thread::sleep(RETRY_INTERVAL);
        }
        Err(io::Error::new(io::ErrorKind::TimedOut, format!("it did not start in {START_LIMIT:?}")))
    }

    /// Starts the program unless it is starting already. False if it is missing or unfit.
    fn keep_program_starting(&mut self) -> bool {
        if self.child.as_mut().is_none_or(Detached::has_ended) {
            self.attempts += 1;
            let mut command = Command::new(&self.options.holder_program);
            command.args(["holder", "serve", &self.group.to_string()]);
            self.child = if self.attempts <= PROGRAM_ATTEMPTS { Detached::spawn(&mut command).ok() } else { None };
        }
        self.child.is_some()
    }
}

pub(super) fn in_use(host: &Host, User { channel, process }: User) -> Problem {
    if process == std::process::id() {
        return Problem::new(
            ProblemKind::InUse,
            format!("channel {channel} is in use in this process"),
            "close it first",
        );
    }
    let cause = format!("channel {channel} is in use by {}", host.describe_process(process));
    Problem::new(ProblemKind::InUse, cause, "stop that program first")
}

fn explain(refusal: Refusal, host: &Host, device: &PciDevice, name: &str) -> Error {
    let (problem, text) = match refusal {
        Refusal::Unsupported(cause) => return Error::unsupported(name, cause),
        Refusal::Withdrawn(withdrawal) => return withdrawal.about(name),
        Refusal::InUse(user) => return in_use(host, user).about(name),
        Refusal::NotPermitted => return Problem::refused_by_holder().about(name),
        Refusal::CannotOpen(OpenFailure::Busy) => return host.in_use(device).about(name),
        Refusal::CannotOpen(OpenFailure::Iommu { not_permitted, text }) => {
            (host.iommu_refusal(device, not_permitted), text)
        }
        Refusal::CannotOpen(OpenFailure::Other(text)) => (host.first_obstacle(device), text),
    };
    match problem {
        Some(problem) => problem.about(name),
        None => Error::io(format!("cannot open {name}"))(io::Error::other(text)),
    }
}
