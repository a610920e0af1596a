//! Carrying out the commands of a control socket.

use std::path::Path;
use std::time::SystemTime;

use lib1553::control::{self, Caller, Inbox};
use lib1553::{RtAddress, Waker};
use mil1553_ccsds::{Packet, PrimaryHeader};

use super::warnings::{self, Warnings};
use super::{Command, Machine, Notice, Reply, Status, SystemClock, Ticket};
use crate::Profile;
use crate::wire::Channel;

type Failure = Box<dyn std::error::Error>;

/// A command, with the profile that it names already read.
#[derive(Debug)]
enum Order {
    Profile(Profile),
    Other(Command),
}

fn read_order(line: &str) -> Result<Order, Failure> {
    let name = match line.parse()? {
        Command::Profile(name) => name,
        command => return Ok(Order::Other(command)),
    };
    // A pipe could keep this thread waiting for ever.
    let is_special = Path::new(&name).metadata().is_ok_and(|found| !found.is_file());
    if is_special && Profile::built_in(&name).is_none() {
        return Err(format!("{name} is not a regular file").into());
    }
    Ok(Order::Profile(Profile::load(&name)?))
}

/// What has to happen before a caller can be answered.
#[derive(Debug, PartialEq)]
enum Awaited {
    Telecommand(RtAddress, Option<Channel>, PrimaryHeader),
    Reply(Ticket),
}

enum Progress {
    Done(control::Reply),
    /// With a warning to go with the reply.
    Awaiting(Awaited, Option<String>),
}

#[derive(Debug)]
pub(super) struct Control {
    /// The queues of the machine bound this. It is dropped before the inbox, which waits until these have been told.
    waiting: Vec<(Awaited, Option<String>, Caller)>,
    inbox: Inbox<Order>,
    clock: SystemClock,
}

impl Control {
    pub fn listen(path: &Path, waker: Waker, clock: SystemClock) -> Result<Self, lib1553::Error> {
        let mut inbox = Inbox::new(waker, read_order);
        inbox.listen(path)?;
        Ok(Self { inbox, waiting: Vec::new(), clock })
    }

    /// Carries out the commands that have come. `first` is the address that every profile's first instrument gets.
    pub fn execute(&mut self, machine: &mut Machine, first: Option<RtAddress>, warnings: &mut Warnings) {
        while let Some((order, caller)) = self.inbox.take() {
            let begun = match order {
                Order::Profile(profile) => Ok(Progress::Done(switch_profile(profile, first, machine))),
                Order::Other(command) => self.begin(command, machine, warnings),
            };
            match begun {
                Ok(Progress::Awaiting(awaited, warning)) => self.waiting.push((awaited, warning, caller)),
                Ok(Progress::Done(reply)) => _ = caller.reply(reply),
                Err(cause) => _ = caller.reply(control::Reply::failure(cause)),
            }
        }
    }

    fn begin(&self, command: Command, machine: &mut Machine, warnings: &mut Warnings) -> Result<Progress, Failure> {
        let reply = match command {
            Command::Status => {
                let status = Status::of(machine);
                control::Reply::success(&status).with_all(&status)
            }
            Command::Bus(bus) => {
                machine.select_bus(bus);
                control::Reply::success(format_args!("the traffic is on bus {bus}")).with("bus", bus.to_string())
            }
            Command::AutomaticSwitch(enabled) => {
                machine.set_automatic_switch(enabled);
                control::Reply::success(if enabled { "FDIR is on" } else { "FDIR is off" }).with("fdir", enabled)
            }
            Command::Polling(rt, _) if machine.profile().unit(rt).is_none() && machine.unit(rt).polled => {
                return Err(format!("profile {} has no unit at RT {rt}", machine.profile().name()).into());
            }
            Command::Polling(rt, enabled) => {
                machine.set_polling(rt, enabled);
                let state = if enabled { "polled" } else { "out of the polling" };
                control::Reply::success(format_args!("RT {rt} is {state}")).with("polled", enabled)
            }
            Command::Time(time) => {
                let announced_frame = SystemTime::now() + machine.time_to_announced_frame();
                let time = time.unwrap_or_else(|| self.clock.time_at(announced_frame));
                machine.set_time(time);
                control::Reply::success(format_args!("the next time broadcast announces {time}"))
                    .with("onboard_time_ns", time.to_duration().as_nanos() as u64)
            }
            Command::Telecommand { rt, channel, octets } => {
                let packet = Packet::new(&octets)?;
                match channel {
                    Some(channel) => machine.send_asynchronous(rt, channel, packet)?,
                    None if !machine.unit(rt).polled => return Err(format!("RT {rt} is out of the polling").into()),
                    None => machine.send(rt, packet)?,
                }
                warnings.note(machine.profile(), rt, packet);
                let awaited = Awaited::Telecommand(rt, channel, packet.header());
                return Ok(Progress::Awaiting(awaited, warnings::stray(machine.profile(), rt, packet)));
            }
            Command::Request(request) => {
                return Ok(Progress::Awaiting(Awaited::Reply(machine.request(request)?), None));
            }
            Command::Profile(name) => return Err(format!("profile {name} has not been read").into()),
        };
        Ok(Progress::Done(reply))
    }

    /// Passes `notice` to the caller that waits for it. Returns whether there is one.
    pub fn answer(&mut self, notice: &Notice) -> bool {
        let awaited = match *notice {
            Notice::Telecommand { rt, channel, header, .. } => Awaited::Telecommand(rt, channel, header),
            Notice::Reply(reply) => Awaited::Reply(reply.ticket),
            _ => return false,
        };
        let Some(index) = self.waiting.iter().position(|(other, ..)| *other == awaited) else { return false };
        let (_, warning, caller) = self.waiting.remove(index);
        let reply = match *notice {
            Notice::Telecommand { rt, result: Err(cause), .. } => {
                control::Reply::failure(format_args!("the TC to RT {rt} failed: {cause}"))
            }
            Notice::Reply(reply) => describe(&reply),
            _ => control::Reply::success("the TC has arrived"),
        };
        caller.reply(match warning {
            Some(warning) => reply.with("warning", warning),
            None => reply,
        })
    }
}

fn switch_profile(mut profile: Profile, first: Option<RtAddress>, machine: &mut Machine) -> control::Reply {
    if let Some(rt) = first {
        profile = profile.with_first_instrument_at(rt);
    }
    let name = profile.name().to_owned();
    let frame = machine.switch_profile(profile);
    let reply = control::Reply::success(format_args!("profile {name} from frame {frame} on"));
    reply.with("profile", name).with("frame", frame)
}

fn describe(reply: &Reply) -> control::Reply {
    let conditions: Vec<_> = reply.conditions.names().collect();
    if !reply.succeeded() {
        let causes = conditions.join(", ").replace('_', " ");
        return control::Reply::failure(format_args!("the message failed: {causes}"));
    }
    let status = reply.status.map(|status| status.bits());
    let message = match status {
        _ if !reply.words.is_empty() => reply.words.to_string(),
        Some(status) => format!("status {status:04X}"),
        None => "sent".into(),
    };
    control::Reply::success(message).with("status", status).with("data", &*reply.words).with("errors", conditions)
}
