//! The state of a bus controller, for programs and for people.

use std::fmt;
use std::time::Duration;

use mil1553_text::printable;
use mil1553_transport::rig::{rate_kbps, row};
use serde::{Serialize, Serializer};

use super::{Conditions, ErrorCounts, Machine, UnitCounters};
use crate::profile;
use crate::wire::Subframe;

#[derive(Debug, Clone, Serialize)]
struct Counts {
    tm_packets: u64,
    tm_octets: u64,
    tm_lost: u64,
    tm_malformed: u64,
    tm_possibly_lost: u64,
    protocol_errors: u64,
    events: u64,
    events_lost: u64,
    tc_packets: u64,
    async_tc_packets: u64,
    tc_failed: u64,
    retries: u64,
    resets: u64,
    #[serde(serialize_with = "by_name")]
    errors: ErrorCounts,
}

fn by_name<S: Serializer>(errors: &ErrorCounts, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(errors.iter())
}

impl From<UnitCounters> for Counts {
    fn from(counters: UnitCounters) -> Self {
        Self {
            tm_packets: counters.tm_packets,
            tm_octets: counters.tm_octets,
            tm_lost: counters.tm_lost,
            tm_malformed: counters.tm_malformed,
            tm_possibly_lost: counters.tm_possibly_lost,
            protocol_errors: counters.protocol_errors,
            events: counters.events,
            events_lost: counters.events_lost,
            tc_packets: counters.tc_packets,
            async_tc_packets: counters.async_tc_packets,
            tc_failed: counters.tc_failed,
            retries: counters.retries,
            resets: counters.resets,
            errors: counters.errors,
        }
    }
}

#[derive(Debug, Clone, Serialize)]
struct Unit {
    name: String,
    rt: u8,
    state: &'static str,
    allocated_per_second: f64,
    /// Over the whole run, and over the last two seconds.
    tm_rate_kbps: f64,
    recent_rate_kbps: f64,
    #[serde(flatten)]
    counts: Counts,
}

impl Unit {
    fn of(unit: &profile::Unit, machine: &Machine, bus_time: Duration) -> Self {
        let known = machine.unit(unit.rt());
        Self {
            name: unit.name().into(),
            rt: unit.rt().get(),
            state: match (known.dead, known.host_alive) {
                _ if !known.polled => "not_polled",
                (true, _) => "dead",
                (false, Some(false)) => "host_stopped",
                _ if known.counters.protocol_errors > 0 => "protocol_errors",
                _ => "ok",
            },
            allocated_per_second: unit.packets_per_second(),
            tm_rate_kbps: rate_kbps(known.counters.tm_octets, bus_time),
            recent_rate_kbps: known.recent_rate_kbps,
            counts: known.counters.into(),
        }
    }
}

/// The counts of every unit of the profile. It serialises as a list, and displays as a table.
#[derive(Debug, Clone, Serialize)]
pub struct UnitTable(Vec<Unit>);

impl UnitTable {
    /// The counts of `machine`, with rates over `bus_time`.
    pub fn of(machine: &Machine, bus_time: Duration) -> Self {
        Self(machine.profile().units().iter().map(|unit| Unit::of(unit, machine, bus_time)).collect())
    }
}

impl fmt::Display for UnitTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.0.iter().map(|unit| printable(&unit.name).chars().count()).fold("unit".len(), usize::max);
        write!(f, "{:width$}  RT  allocated/s  TM packets     kb/s   lost  events     TCs  errors  state", "unit")?;
        for Unit { name, rt, allocated_per_second, tm_rate_kbps, state, counts, .. } in &self.0 {
            let Counts { tm_packets, tm_lost, events, tc_packets, .. } = counts;
            let (name, errors) = (printable(name), counts.errors.of(Conditions::all()) + counts.protocol_errors);
            write!(
                f,
                "\n{name:width$}  {rt:>2}  {allocated_per_second:>11}  {tm_packets:>10}  {tm_rate_kbps:>7.2}  \
                 {tm_lost:>5}  {events:>6}  {tc_packets:>6}  {errors:>6}  {state}"
            )?;
        }
        Ok(())
    }
}

/// What a running bus controller knows, as `mil1553 sdbp control status` gives it in JSON and in text.
#[derive(Debug, Clone, Serialize)]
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
    units: UnitTable,
}

impl Status {
    /// The state of `machine` now.
    pub fn of(machine: &Machine) -> Self {
        let state = machine.bus_state();
        let bus_time = Duration::from_secs(state.frames()) + Subframe::of(state.subframes).start();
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
            units: UnitTable::of(machine, bus_time),
        }
    }

    /// The totals, in one line.
    pub fn totals(&self) -> String {
        let Counts { tm_packets, tm_lost, events, tc_packets, async_tc_packets, tc_failed, retries, .. } = self.counts;
        format!(
            "{tm_packets} TM packets, {tm_lost} lost and {} possibly lost on the bus, {events} events; \
             {} TCs, {tc_failed} failed; {retries} retries; {} protocol errors; host late for {} subframes",
            self.counts.tm_possibly_lost,
            tc_packets + async_tc_packets,
            self.counts.protocol_errors,
            self.late_subframes
        )
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = Duration::from_nanos(self.onboard_time_ns);
        let error = self.clock_error_ns.map(|error| format!(", {:+} us from the external clock", -error / 1000));
        let fdir = if self.fdir { "on" } else { "off" };
        let rows = [
            row("profile", printable(&self.profile)),
            row("bus time", format_args!("{:.3} s", self.bus_seconds)),
            row(
                "frame time",
                format_args!("{}.{:06}{}", time.as_secs(), time.subsec_micros(), error.unwrap_or_default()),
            ),
            row("bus", format_args!("{}, FDIR {fdir}, {} automatic switches", self.bus, self.bus_switches)),
            row("totals", self.totals()),
        ];
        write!(f, "{}\n\n{}", rows.join("\n"), self.units)
    }
}
