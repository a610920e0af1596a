//! The state of a bus controller, for programs and for people.

use std::time::Duration;

use sdbp::bc::{Conditions, Machine, UnitCounters};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::support::links::run::{rate_kbps, row};

#[derive(Serialize)]
pub struct Counts {
    tm_packets: u64,
    tm_octets: u64,
    tm_lost: u64,
    events: u64,
    events_lost: u64,
    tc_packets: u64,
    async_tc_packets: u64,
    tc_failed: u64,
    retries: u64,
    resets: u64,
    errors: Map<String, Value>,
}

impl From<UnitCounters> for Counts {
    fn from(counters: UnitCounters) -> Self {
        Self {
            tm_packets: counters.tm_packets,
            tm_octets: counters.tm_octets,
            tm_lost: counters.tm_lost,
            events: counters.events,
            events_lost: counters.events_lost,
            tc_packets: counters.tc_packets,
            async_tc_packets: counters.async_tc_packets,
            tc_failed: counters.tc_failed,
            retries: counters.retries,
            resets: counters.resets,
            errors: counters.errors.iter().map(|(name, count)| (name.into(), count.into())).collect(),
        }
    }
}

#[derive(Serialize)]
pub struct Unit {
    name: String,
    rt: u8,
    state: &'static str,
    allocated_per_second: f64,
    /// Over the whole run, and over the last two seconds.
    tm_rate_kbps: f64,
    recent_rate_kbps: f64,
    #[serde(flatten)]
    counts: Counts,
    #[serde(skip)]
    errors: u64,
}

pub fn bus_time(machine: &Machine) -> Duration {
    let state = machine.bus_state();
    Duration::from_secs(state.frames()) + sdbp::wire::Subframe::of(state.subframes).start()
}

pub fn units(machine: &Machine, bus_time: Duration) -> Vec<Unit> {
    let describe = |unit: &sdbp::profile::Unit| {
        let known = machine.unit(unit.rt());
        Unit {
            name: unit.name().into(),
            rt: unit.rt().get(),
            state: match (known.dead, known.host_alive) {
                (true, _) => "dead",
                (false, Some(false)) => "host_stopped",
                (false, _) => "ok",
            },
            allocated_per_second: unit.packets_per_second(),
            tm_rate_kbps: rate_kbps(known.counters.tm_octets, bus_time),
            recent_rate_kbps: known.recent_rate_kbps,
            counts: known.counters.into(),
            errors: known.counters.errors.of(Conditions::all()),
        }
    };
    machine.profile().units().iter().map(describe).collect()
}

pub fn table(units: &[Unit]) -> Vec<String> {
    let names: Vec<_> = units.iter().map(|unit| mil1553_text::printable(&unit.name)).collect();
    let width = names.iter().map(|name| name.chars().count()).fold("unit".len(), usize::max);
    let heading =
        format!("{:width$}  RT  allocated/s  TM packets     kb/s   lost  events     TCs  errors  state", "unit");
    let lines = units.iter().zip(names).map(|(unit, name)| {
        let Unit { rt, allocated_per_second, tm_rate_kbps, errors, state, .. } = unit;
        let Counts { tm_packets, tm_lost, events, tc_packets, .. } = unit.counts;
        format!(
            "{name:width$}  {rt:>2}  {allocated_per_second:>11}  {tm_packets:>10}  {tm_rate_kbps:>7.2}  {tm_lost:>5}  \
             {events:>6}  {tc_packets:>6}  {errors:>6}  {state}"
        )
    });
    [heading].into_iter().chain(lines).collect()
}

/// What a running bus controller knows.
#[derive(Serialize)]
pub struct Status {
    profile: String,
    bus_seconds: f64,
    onboard_time_ns: u64,
    clock_error_ns: Option<i64>,
    bus: String,
    fdir: bool,
    bus_switches: u64,
    late_subframes: u64,
    notices_dropped: u64,
    #[serde(flatten)]
    counts: Counts,
    units: Vec<Unit>,
}

impl Status {
    pub fn of(machine: &Machine) -> Self {
        let (state, bus_time) = (machine.bus_state(), bus_time(machine));
        Self {
            profile: machine.profile().name().into(),
            bus_seconds: bus_time.as_secs_f64(),
            onboard_time_ns: state.time.to_duration().as_nanos() as u64,
            clock_error_ns: state.clock_error_ns,
            bus: state.bus.to_string(),
            fdir: state.automatic_switch,
            bus_switches: state.switches,
            late_subframes: state.late_subframes,
            notices_dropped: state.notices_dropped,
            counts: state.total.into(),
            units: units(machine, bus_time),
        }
    }

    pub fn summary(&self) -> String {
        let Counts { tm_packets, tm_lost, events, tc_packets, async_tc_packets, tc_failed, retries, .. } = self.counts;
        format!(
            "{tm_packets} TM packets, {tm_lost} lost, {events} events; {} TCs, {tc_failed} failed; {retries} retries; \
             host late for {} subframes",
            tc_packets + async_tc_packets,
            self.late_subframes
        )
    }

    pub fn text(&self) -> String {
        let time = Duration::from_nanos(self.onboard_time_ns);
        let error = self.clock_error_ns.map(|error| format!(", {:+} us from the external clock", -error / 1000));
        let fdir = if self.fdir { "on" } else { "off" };
        let lines = [
            row("profile", mil1553_text::printable(&self.profile)),
            row("bus time", format_args!("{:.3} s", self.bus_seconds)),
            row(
                "frame time",
                format_args!("{}.{:06}{}", time.as_secs(), time.subsec_micros(), error.unwrap_or_default()),
            ),
            row("bus", format_args!("{}, FDIR {fdir}, {} automatic switches", self.bus, self.bus_switches)),
            row("totals", self.summary()),
            String::new(),
        ];
        [&lines[..], &table(&self.units)].concat().join("\n")
    }
}
