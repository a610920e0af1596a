//! Carrying out the commands of a control socket.

use std::path::Path;

use lib1553::control::{Caller, Inbox, Reply};
use lib1553::{RtAddress, Waker};
use mil1553_ccsds::{Packet, QueueError};

use super::{Command, Machine, Notice, Origin, Status, Ticket};
use crate::wire::Time;
use crate::{Fate, Profile};

/// Gives on-board time by the system clock.
pub(super) type Clock = Box<dyn Fn() -> Time + Send>;

/// What has to happen before a caller can be answered.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Awaited {
    Block(RtAddress, u64),
    Reply(Ticket),
}

type Failure = Box<dyn std::error::Error>;

/// A command, with the profile that it names already read, since the thread that serves the card must not wait.
struct Order(Command, Option<Profile>);

fn read_order(line: &str) -> Result<Order, Failure> {
    let command = line.parse()?;
    let Command::Profile(name) = &command else { return Ok(Order(command, None)) };
    // A pipe could keep this thread waiting for ever.
    if Profile::built_in(name).is_none() && Path::new(name).metadata().is_ok_and(|found| !found.is_file()) {
        return Err(format!("{name} is not a regular file").into());
    }
    let profile = Profile::load(name)?;
    Ok(Order(command, Some(profile)))
}

enum Progress {
    Done(Reply),
    Awaiting(Awaited),
}

pub(super) struct Control {
    /// The queues of the machine bound this. It is dropped before the inbox, which waits until these have been told.
    waiting: Vec<(Awaited, Caller)>,
    inbox: Inbox<Order>,
    clock: Clock,
}

impl Control {
    pub fn listen(path: &Path, waker: Waker, clock: Clock) -> Result<Self, lib1553::Error> {
        let mut inbox = Inbox::new(waker, read_order);
        inbox.listen(path)?;
        Ok(Self { waiting: Vec::new(), inbox, clock })
    }

    /// Carries out the commands that have come. `first` is the address that every profile's first terminal gets.
    pub fn execute(&mut self, machine: &mut Machine, first: Option<RtAddress>) {
        while let Some((Order(command, profile), caller)) = self.inbox.take() {
            let profile = match (profile, first) {
                (Some(profile), Some(rt)) => Some(profile.with_first_terminal_at(rt)),
                (profile, _) => profile,
            };
            match self.begin(Order(command, profile), machine) {
                Ok(Progress::Awaiting(awaited)) => self.waiting.push((awaited, caller)),
                Ok(Progress::Done(reply)) => _ = caller.reply(reply),
                Err(cause) => _ = caller.reply(Reply::failure(cause)),
            }
        }
    }

    fn begin(&self, Order(command, profile): Order, machine: &mut Machine) -> Result<Progress, Failure> {
        let unknown = |rt| format!("the profile has no terminal at RT {rt}");
        Ok(Progress::Done(match command {
            Command::Status => {
                let status = Status::of(machine);
                Reply::success(&status).with_all(&status)
            }
            Command::Profile(_) => {
                let profile = profile.ok_or("the profile has not been read")?;
                let name = profile.name().to_owned();
                machine.switch_profile(profile)?;
                Reply::success(format_args!("profile {name} after the next frame")).with("profile", name)
            }
            Command::Bus(bus) => {
                machine.select_bus(bus);
                Reply::success(format_args!("the traffic is on bus {bus}")).with("bus", bus.to_string())
            }
            Command::Polling(rt, is_polled) => {
                if !machine.set_polling(rt, is_polled) {
                    return Err(unknown(rt).into());
                }
                let state = if is_polled { "polled" } else { "out of the schedule" };
                Reply::success(format_args!("RT {rt} is {state}")).with("polled", is_polled)
            }
            Command::Time(_) if machine.profile().time().is_none() => {
                return Err("the profile distributes no time".into());
            }
            Command::Time(time) => {
                machine.set_time(
                    time.unwrap_or_else(|| Time::from_duration((self.clock)().to_duration() + machine.time_to_next())),
                );
                let time = machine.next_time();
                Reply::success(format_args!("the next time message says {time}"))
                    .with("onboard_time_ns", time.to_duration().as_nanos() as u64)
            }
            Command::Reset(rt) => {
                if !machine.reset(rt) {
                    return Err(unknown(rt).into());
                }
                Reply::success(format_args!("both protocols of RT {rt} will be reset"))
            }
            Command::Fixed(name, words) => {
                machine.set(&name, &words)?;
                Reply::success(format_args!("{name} has its new words"))
            }
            Command::Telecommand(rt, _) if machine.is_out_of_reach(rt) => {
                return Err(format!("RT {rt} does not answer or is not polled, so the TC was not queued").into());
            }
            Command::Telecommand(rt, octets) => {
                return match machine.send(rt, Packet::new(&octets)?) {
                    Err(QueueError::Closed) => Err(format!("the profile has no distribution to RT {rt}").into()),
                    block => Ok(Progress::Awaiting(Awaited::Block(rt, block?))),
                };
            }
            Command::Request(request) => return Ok(Progress::Awaiting(Awaited::Reply(machine.request(*request)?))),
        }))
    }

    /// Passes `notice` to the callers that wait for it.
    pub fn answer(&mut self, notice: &Notice) {
        if let Notice::TerminalDead(dead) = *notice {
            for (_, caller) in
                self.waiting.extract_if(.., |(other, _)| matches!(*other, Awaited::Block(rt, _) if rt == dead))
            {
                caller.reply(Reply::failure(format_args!(
                    "RT {dead} does not answer; the TC may still be sent when it does"
                )));
            }
        }
        let awaited = match *notice {
            Notice::Sent { rt, block, .. } => Awaited::Block(rt, block),
            Notice::Reply(super::Reply { origin: Origin::Ticket(ticket), .. }) => Awaited::Reply(ticket),
            _ => return,
        };
        for (_, caller) in self.waiting.extract_if(.., |(other, _)| *other == awaited) {
            caller.reply(describe(notice));
        }
    }
}

fn describe(notice: &Notice) -> Reply {
    match notice {
        Notice::Reply(super::Reply { failure: Some(cause), .. }) => {
            Reply::failure(format_args!("the message failed: {cause}"))
        }
        Notice::Reply(reply) => {
            let words: Vec<_> = reply.words().iter().map(|word| format!("{word:04X}")).collect();
            let text = if words.is_empty() { format!("status {:04X}", reply.status) } else { words.join(" ") };
            Reply::success(text).with("status", reply.status).with("data", reply.words()).with("frame", reply.frame)
        }
        Notice::Sent { fate: Fate::Confirmed, .. } => Reply::success("the TC has arrived"),
        Notice::Sent { fate: Fate::Unacknowledged, .. } => Reply::success("the TC has been sent with Best Effort"),
        Notice::Sent { fate: Fate::Failed, .. } => Reply::failure("the terminal has refused the TC's block"),
        _ => Reply::failure("the TC was not confirmed, and may have arrived or not"),
    }
}
