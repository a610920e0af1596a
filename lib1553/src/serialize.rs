//! Messages and outcomes for serde, with the field names of the command's JSON.

use std::time::Duration;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::bc::{Outcome, OutcomeFields};
use crate::summit::nanos;
use crate::{Bus, Data, Direction, Message, MessageErrors};

impl Serialize for Bus {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Serialize for Direction {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Serialize for Data {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

#[derive(Serialize, Deserialize)]
struct MessageFields<Text, Words> {
    time_ns: u64,
    bus: Text,
    rt_to_rt: bool,
    words: Words,
    response_ns: [u16; 2],
    errors: Vec<Text>,
}

impl Serialize for Message {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let fields = MessageFields {
            time_ns: nanos(self.time),
            bus: if self.bus == Bus::A { "A" } else { "B" },
            rt_to_rt: self.rt_to_rt,
            words: self.words(),
            response_ns: self.response_ns,
            errors: self.errors.names().collect(),
        };
        fields.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Message {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let fields = MessageFields::<String, Vec<u16>>::deserialize(deserializer)?;
        let bus = fields.bus.parse().map_err(D::Error::custom)?;
        let Some(mut message) = Self::from_words(Duration::from_nanos(fields.time_ns), bus, &fields.words) else {
            return Err(D::Error::invalid_length(fields.words.len(), &"1 to 64 words"));
        };
        message.rt_to_rt = fields.rt_to_rt;
        message.response_ns = fields.response_ns;
        for name in &fields.errors {
            let error = MessageErrors::all().iter().find(|error| error.names().any(|known| known == name));
            message.errors |= error.ok_or_else(|| D::Error::custom(format_args!("unknown message error {name:?}")))?;
        }
        Ok(message)
    }
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        OutcomeFields::of(self).serialize(serializer)
    }
}
