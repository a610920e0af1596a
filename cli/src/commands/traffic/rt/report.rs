//! A terminal's events, as text and as JSON.

use std::fmt;

use lib1553::RtAddress;
use lib1553::rt::{Event, EventFields};
use mil1553_icd::Decoded;
use serde::Serialize;

#[derive(Serialize)]
pub struct Line<'a> {
    #[serde(flatten)]
    fields: EventFields,
    #[serde(flatten)]
    decoded: Option<Decoded<'a>>,
}

impl<'a> Line<'a> {
    pub fn of(rt: RtAddress, event: Event) -> Option<Self> {
        Some(Self { fields: EventFields::of(rt, event)?, decoded: None })
    }

    /// Adds what an interface table makes of it.
    pub fn with(self, decoded: Option<Decoded<'a>>) -> Self {
        Self { decoded, ..self }
    }
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fields.fmt(out)?;
        self.decoded.iter().try_for_each(|decoded| decoded.fmt(out))
    }
}
