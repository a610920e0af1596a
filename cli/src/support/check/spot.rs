//! Where something happened, as a line, as cells and as JSON.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use lib1553::RtAddress;
use serde_json::{Value, json};

use super::conclusion::{NONE, merged};

pub struct Spot {
    pub time: Duration,
    /// The protocol's divisions of time, longest first: each one's heading, and its number if that is known.
    pub divisions: Vec<(&'static str, Option<u64>)>,
    pub rt: Option<RtAddress>,
}

fn cell(number: Option<impl Display>) -> String {
    number.map_or(NONE.into(), |number| number.to_string())
}

impl Spot {
    fn seconds(&self) -> String {
        format!("{}.{:06}", self.time.as_secs(), self.time.subsec_micros())
    }

    pub(super) fn headings(&self) -> impl Iterator<Item = &'static str> {
        ["Time (s)"].into_iter().chain(self.divisions.iter().map(|&(heading, _)| heading)).chain(["RT"])
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = String> {
        let numbers = self.divisions.iter().map(|&(_, number)| cell(number));
        [self.seconds()].into_iter().chain(numbers).chain([cell(self.rt)])
    }

    /// The line of an event that happened here, with the `rest` of its fields.
    pub(super) fn json(&self, event: &str, rest: Value) -> Value {
        let time_ns = u64::try_from(self.time.as_nanos()).unwrap_or(u64::MAX);
        let head = json!({"event": event, "time_ns": time_ns});
        let divisions = self.divisions.iter().map(|&(heading, number)| (heading.to_lowercase(), number)).collect();
        [divisions, json!({"rt": self.rt.map(RtAddress::get)}), rest].into_iter().fold(head, merged)
    }
}

impl Display for Spot {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} s ", self.seconds())?;
        for (index, &(heading, number)) in self.divisions.iter().enumerate() {
            // The first number grows without bound, so no width would align it.
            let width = if index == 0 { 0 } else { 2 };
            write!(f, " {} {:>width$}", heading.to_lowercase(), cell(number))?;
        }
        write!(f, "  RT {:>2}", cell(self.rt))
    }
}
