//! Everything that is judged terminal by terminal.

use lib1553::RtAddress;

use super::Rule;
use super::context::{Context, TERMINALS};
use super::event::EventChannel;
use super::framing::is_tc_subframe;
use super::telecommand::Telecommands;
use super::telemetry::{EVENT_FLAGS, Telemetry};
use super::traffic::{Traffic, count};
use crate::wire::Subframe;

/// Requirement 1020.
const MIN_SERVICES: u32 = 2;
const MAX_TCS: u32 = 4;
const FRAME: usize = Subframe::PER_FRAME as usize;

#[derive(Debug)]
struct Terminal {
    tm: Telemetry,
    tc: Telecommands,
    events: [EventChannel; 2],
    /// Messages to it in this frame.
    services: u32,
    /// When it last sent TM in each subframe of the frame.
    sent: [Option<u64>; FRAME],
}

/// What is known of the subframe that a message is in.
#[derive(Debug, Clone, Copy)]
pub(super) struct Setting {
    pub subframe: Subframe,
    /// The user that its sync named, if there was a sync.
    pub user: Option<Option<RtAddress>>,
}

#[derive(Debug)]
pub(super) struct Terminals {
    /// By address; made when first addressed.
    all: Vec<(RtAddress, Box<Terminal>)>,
    /// When the observation began.
    since: u64,
    /// A bit for each terminal that has had a TC in this subframe.
    commanded: u32,
    last_tc_count: Option<u8>,
}

impl Terminals {
    pub fn new(since: u64) -> Self {
        Self { all: Vec::with_capacity(TERMINALS), since, commanded: 0, last_tc_count: None }
    }

    fn get(&mut self, rt: RtAddress) -> &mut Terminal {
        let index = self.all.binary_search_by_key(&rt, |(rt, _)| *rt).unwrap_or_else(|index| {
            let (tm, tc, events) =
                (Telemetry::new(rt), Telecommands::new(rt), ['A', 'B'].map(|name| EventChannel::new(rt, name)));
            self.all.insert(index, (rt, Box::new(Terminal { tm, tc, events, services: 0, sent: [None; FRAME] })));
            index
        });
        &mut self.all[index].1
    }

    /// A message that may have been meant for any terminal.
    pub fn unknown_message(&mut self) {
        for (_, terminal) in &mut self.all {
            terminal.services += 1;
        }
    }

    /// A message that failed, or whose data cannot be trusted.
    pub fn failed(&mut self, rt: RtAddress, traffic: Traffic, cx: &mut Context<'_>) {
        let terminal = self.get(rt);
        terminal.services += 1;
        match traffic {
            Traffic::TmData(index) => terminal.tm.data(index, None, cx),
            Traffic::TcData(index) => terminal.tc.data(index, None, cx),
            Traffic::TcDescriptor => terminal.tc.damaged_descriptor(),
            _ => {}
        }
    }

    /// A message that succeeded, and has the number of words that its kind calls for.
    pub fn message(&mut self, rt: RtAddress, traffic: Traffic, data: &[u16], setting: Setting, cx: &mut Context<'_>) {
        // What answers a message from before the observation began has nothing to be held against.
        let seen_all = cx.now() >= self.since + Subframe::PER_FRAME / 4;
        if let Traffic::TcData(index) = traffic {
            self.check_tc_place(rt, index, setting.subframe, cx);
        }
        let bus_count = self.last_tc_count;
        if let (Traffic::TcDescriptor, &[_, control]) = (traffic, data) {
            self.last_tc_count = Some(count(control));
        }
        let terminal = self.get(rt);
        terminal.services += 1;
        match (traffic, data.try_into(), data.try_into()) {
            (Traffic::TmRequest, Ok(words), _) => {
                let maybe_reset = terminal.tm.request(words, cx);
                for (channel, flag) in terminal.events.iter_mut().zip(EVENT_FLAGS) {
                    channel.flag(words[1] & flag != 0, maybe_reset, cx);
                }
            }
            (Traffic::TmConfirmation, Ok(words), _) => terminal.tm.confirmation(words, cx),
            (Traffic::TmData(index), ..) => {
                if terminal.tm.begins_read(cx) {
                    terminal.check_tm_place(rt, setting, cx);
                }
                terminal.tm.data(index, Some(data), cx);
            }
            (Traffic::TcData(index), ..) => terminal.tc.data(index, Some(data), cx),
            (Traffic::TcDescriptor, Ok(words), _) => terminal.tc.descriptor(words, seen_all, bus_count, cx),
            (Traffic::TcConfirmation, Ok(words), _) => terminal.tc.confirmation(words, cx),
            (Traffic::Event(channel), _, Ok(words)) => terminal.events[channel].read(words, cx),
            (Traffic::EventAcknowledgement(channel), _, Ok(words)) => {
                terminal.events[channel].acknowledgement(words, seen_all, cx);
            }
            _ => {}
        }
    }

    fn check_tc_place(&mut self, rt: RtAddress, index: usize, subframe: Subframe, cx: &mut Context<'_>) {
        if index != 0 {
            return;
        }
        let again = self.commanded >> rt.get() & 1 != 0;
        self.commanded |= 1 << rt.get();
        if !is_tc_subframe(subframe) {
            cx.violation(Rule::TcSubframe, rt, format_args!("a TC is sent in subframe {subframe}"));
        } else if again {
            cx.violation(Rule::TcSubframe, rt, "a second TC to this terminal in the subframe");
        } else if self.commanded.count_ones() > MAX_TCS {
            cx.violation(Rule::TcSubframe, rt, format_args!("more than {MAX_TCS} TCs in the subframe"));
        }
    }

    pub fn close_subframe(&mut self, user: Option<RtAddress>, cx: &mut Context<'_>) {
        self.commanded = 0;
        for (rt, terminal) in &mut self.all {
            terminal.tm.close(user == Some(*rt), cx);
            terminal.tc.close(cx);
            for channel in &mut terminal.events {
                channel.close(cx);
            }
        }
    }

    /// At the end of a frame. Service is judged only in a frame that was seen whole.
    pub fn close_frame(&mut self, whole: bool, cx: &mut Context<'_>) {
        let units = match &cx.shared.options.profile {
            Some(profile) if whole => profile.units().len(),
            _ => 0,
        };
        for index in 0..units {
            let Some(rt) = cx.shared.options.profile.as_ref().map(|profile| profile.units()[index].rt()) else { break };
            let services = self.get(rt).services;
            if services < MIN_SERVICES {
                cx.violation(Rule::ServiceRate, rt, format_args!("addressed {services} times in a frame"));
            }
        }
        for (_, terminal) in &mut self.all {
            terminal.services = 0;
        }
    }
}

impl Terminal {
    fn check_tm_place(&mut self, rt: RtAddress, Setting { subframe, user }: Setting, cx: &mut Context<'_>) {
        if is_tc_subframe(subframe) {
            return cx.violation(Rule::TmSubframe, rt, format_args!("TM is read in TC subframe {subframe}"));
        }
        // The sync word cannot tell RT 0 from nobody.
        if let Some(user) = user.map(|user| user.unwrap_or(RtAddress::MIN)).filter(|&user| user != rt) {
            return cx.violation(Rule::TmSubframe, rt, format_args!("TM is read while the sync names user {user}"));
        }
        let last = self.sent[usize::from(subframe.get())].replace(cx.now());
        let Some(profile) = &cx.shared.options.profile else { return };
        // Which frame is the first of a slow unit's period does not show on the bus.
        match profile.unit(rt).filter(|unit| unit.subframes().contains(&subframe)).map(|unit| u64::from(unit.period()))
        {
            None => {
                cx.violation(Rule::Allocation, rt, format_args!("the profile does not give it subframe {subframe}"))
            }
            Some(period) if last.is_some_and(|last| cx.now() - last < period * Subframe::PER_FRAME) => {
                cx.violation(
                    Rule::Allocation,
                    rt,
                    format_args!("it has subframe {subframe} in only one frame of {period}"),
                );
            }
            Some(_) => {}
        }
    }
}
