//! A channel that a holder has lent to this process.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use super::connection::{Connection, failure, is_hang_up, unexpected};
use super::private::Share;
use super::protocol::{Refusal, Reply, Request, Wanted, Withdrawal};
use crate::direct::{Bars, Location, Port, Signal, Span};
use crate::event::{Event, readable};
use crate::options::POLL_PERIOD;
use crate::vfio::Regions;
use crate::watch::Watch;
use crate::{Error, InterruptMode, Waker};

/// How often a program that never waits looks whether it has to give up the channel.
const CHECK_PERIOD: Duration = Duration::from_millis(50);
/// Longer waits return early; this keeps a time-out within what the system call takes.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// How long an interrupt may take to reach the kernel. Only an emulated card comes anywhere near.
const DELIVERY_LIMIT: Duration = Duration::from_millis(250);

/// The fields close in this order, so that the holder has the last descriptor of the device.
pub(crate) struct Loan {
    pub regions: Regions,
    lender: Lender,
    /// Set if the holder is a thread of this process.
    pub(super) share: Option<Share>,
    name: String,
    mode: InterruptMode,
    warn: fn(&str),
    interrupt: Event,
    woken: Arc<Event>,
    /// Made when a descriptor is first asked for.
    watch: Option<Watch>,
    next_poll: Duration,
    next_check: Duration,
    withdrawal: Option<Withdrawal>,
}

/// Dropping it gives the channel back.
struct Lender(Connection);

impl Drop for Lender {
    fn drop(&mut self) {
        // Whatever fails, the holder takes the channel back when the socket closes.
        let mut reply = self.0.ask(Request::GiveBack, &[]);
        while matches!(reply, Ok((Reply::Withdrawn(_) | Reply::InterruptUnderWay(_), _))) {
            reply = self.0.receive();
        }
    }
}

impl Withdrawal {
    pub(super) fn about(self, device: &str) -> Error {
        let device = device.into();
        match self {
            Self::Release => Error::Removed { device, cause: "the kernel asked for it back" },
            Self::PcieError => Error::Withdrawn { device, cause: "the card had a PCIe error (`dmesg` has more)" },
            Self::HolderEnded => Error::Withdrawn { device, cause: "the process that held the card has ended" },
        }
    }
}

impl Loan {
    /// Asks for a channel. `container` is the open container node.
    pub(super) fn request(
        mut connection: Connection,
        wanted: Wanted,
        container: BorrowedFd<'_>,
        name: &str,
        warn: fn(&str),
    ) -> io::Result<Result<Self, Refusal>> {
        let woken = Arc::new(Event::new()?);
        let (reply, descriptors) = connection.ask(Request::Borrow(wanted), &[container])?;
        match (reply, <[_; 2]>::try_from(descriptors)) {
            (Reply::Lent { regions, mode }, Ok([device, interrupt])) => Ok(Ok(Self {
                regions: Regions::new(device.into(), regions, name),
                lender: Lender(connection),
                share: None,
                name: name.into(),
                mode,
                warn,
                interrupt: interrupt.into(),
                woken,
                watch: None,
                next_poll: Duration::ZERO,
                next_check: Duration::ZERO,
                withdrawal: None,
            })),
            (Reply::Refused(refusal), _) => Ok(Err(refusal)),
            (other, _) => Err(unexpected(&other)),
        }
    }

    /// The error for anything that the holder says unasked, or for its silence.
    #[cold]
    fn give_up(&mut self, heard: io::Result<Reply>) -> Error {
        let withdrawal = match heard {
            Ok(Reply::Withdrawn(withdrawal)) => withdrawal,
            Err(error) if is_hang_up(&error) => Withdrawal::HolderEnded,
            Ok(other) => return failure(&self.name, unexpected(&other)),
            Err(error) => return failure(&self.name, error),
        };
        self.withdrawal = Some(withdrawal);
        withdrawal.about(&self.name)
    }

    #[inline]
    fn check_withdrawal(&self) -> Result<(), Error> {
        self.withdrawal.map_or(Ok(()), |withdrawal| Err(withdrawal.about(&self.name)))
    }

    /// Whether there is an interrupt and whether a waker has fired, as soon as one has.
    /// `None` if a signal handler ran first.
    fn await_events(&mut self, timeout: Duration) -> Result<Option<[bool; 2]>, Error> {
        self.check_withdrawal()?;
        match readable([self.lender.0.as_fd(), self.interrupt.as_fd(), self.woken.as_fd()], timeout) {
            Ok(Some([true, ..])) => {
                let heard = self.lender.0.receive().map(|(reply, _)| reply);
                Err(self.give_up(heard))
            }
            Ok(ready) => Ok(ready.map(|[_, interrupt, woken]| [interrupt, woken])),
            Err(error) => Err(cannot_wait(&self.name)(error)),
        }
    }

    fn take_signal(&self, [interrupt, woken]: [bool; 2]) -> Option<Signal> {
        if woken && self.woken.take() {
            Some(Signal::Woken)
        } else if interrupt && self.interrupt.take() {
            Some(Signal::Interrupt)
        } else {
            None
        }
    }

    fn longest_wait(&self) -> Duration {
        if self.mode == InterruptMode::Poll { self.next_poll.saturating_sub(self.now()) } else { LONGEST_WAIT }
    }

    fn time_to_poll(&mut self) -> Signal {
        self.next_poll = self.now() + POLL_PERIOD;
        Signal::Early
    }

    fn watch(&mut self) -> io::Result<&mut Watch> {
        Watch::kept_in(&mut self.watch, &[self.lender.0.as_fd(), self.interrupt.as_fd(), self.woken.as_fd()])
    }
}

fn cannot_wait(name: &str) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::io(format_args!("{name}: cannot wait for an interrupt"))(cause)
}

impl Bars for Loan {
    #[inline]
    fn read(&self, at: Location) -> Result<u32, Error> {
        self.regions.read(at)
    }

    #[inline]
    fn write(&self, at: Location, value: u32) -> Result<(), Error> {
        self.regions.write(at, value)
    }

    fn now(&self) -> Duration {
        self.regions.now()
    }

    fn sleep(&self, duration: Duration) {
        self.regions.sleep(duration);
    }
}

impl Port for Loan {
    fn size(&self, bar: u8) -> u64 {
        self.regions.size(bar)
    }

    fn msix_spans(&self) -> Result<Vec<Span>, Error> {
        self.regions.msix_spans().map_err(Error::io(format!("{}: cannot read its configuration space", self.name)))
    }

    fn is_present(&self) -> bool {
        self.regions.is_present()
    }

    fn interrupt_mode(&self) -> InterruptMode {
        self.mode
    }

    fn check(&mut self) -> Result<(), Error> {
        let now = self.now();
        if now >= self.next_check {
            self.await_events(Duration::ZERO)?;
            self.next_check = now + CHECK_PERIOD;
        }
        self.check_withdrawal()
    }

    fn wait(&mut self, timeout: Duration) -> Result<Signal, Error> {
        if let Some(watch) = &mut self.watch {
            watch.cut_short().map_err(cannot_wait(&self.name))?;
        }
        let limit = self.longest_wait();
        let Some(events) = self.await_events(timeout.min(limit))? else {
            return Ok(Signal::Early);
        };
        Ok(match self.take_signal(events) {
            Some(signal) => signal,
            None if timeout >= limit => self.time_to_poll(),
            None => Signal::Timeout,
        })
    }

    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        self.watch().and_then(|watch| watch.descriptor()).map_err(cannot_wait(&self.name))
    }

    fn try_wait(&mut self, timeout: Duration) -> Result<Option<Signal>, Error> {
        let events = self.await_events(Duration::ZERO)?.unwrap_or_default();
        let signal = self.take_signal(events);
        let timeout = timeout.min(self.longest_wait());
        let is_over = self.watch().and_then(|watch| watch.is_over(signal.is_some(), timeout));
        if is_over.map_err(cannot_wait(&self.name))? && signal.is_none() {
            return Ok(Some(self.time_to_poll()));
        }
        Ok(signal)
    }

    fn awaits_late_interrupt(&mut self) -> Result<bool, Error> {
        if self.mode == InterruptMode::Poll {
            return Ok(true);
        }
        // A signal handler that cuts the wait short leaves no proof either.
        if !matches!(readable([self.interrupt.as_fd()], DELIVERY_LIMIT), Ok(Some([false]))) {
            return Ok(true);
        }
        // On a busy machine the holder may simply not have run yet.
        match self.lender.0.ask(Request::InterruptUnderWay, &[]).map(|(reply, _)| reply) {
            Ok(Reply::InterruptUnderWay(under_way)) => Ok(under_way || self.interrupt.is_raised()),
            other => Err(self.give_up(other)),
        }
    }

    fn fall_back_to_polling(&mut self) {
        let Self { name, mode, .. } = self;
        (self.warn)(&format!(
            "{name}: its {mode} interrupt does not arrive, so the card is polled instead; `mil1553 doctor` has advice"
        ));
        self.mode = InterruptMode::Poll;
    }

    fn waker(&self) -> Waker {
        let woken = Arc::clone(&self.woken);
        Waker::new(move || woken.raise())
    }
}
