//! The answer to a command.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

const STOPPED: &str = "stopped";

/// Whether a command worked, a message for people, and any fields for programs. It displays as one line of JSON.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
pub struct Reply {
    ok: bool,
    #[serde(default)]
    message: String,
    #[serde(flatten)]
    fields: Map<String, Value>,
}

impl Reply {
    /// The command has been carried out.
    pub fn success(message: impl fmt::Display) -> Self {
        Self { ok: true, message: message.to_string(), fields: Map::new() }
    }

    /// The command was refused, or has failed.
    pub fn failure(cause: impl fmt::Display) -> Self {
        Self { ok: false, ..Self::success(cause) }
    }

    /// The program has ended without carrying the command out.
    pub(crate) fn stopped() -> Self {
        Self::failure("it has stopped").with(STOPPED, true)
    }

    pub(crate) fn has_stopped(&self) -> bool {
        self.fields.contains_key(STOPPED)
    }

    /// Adds a field.
    pub fn with(mut self, name: &str, value: impl Serialize) -> Self {
        self.fields.insert(name.into(), serde_json::to_value(value).unwrap_or_default());
        self
    }

    /// Adds every field of a structure.
    pub fn with_all(mut self, structure: impl Serialize) -> Self {
        if let Ok(Value::Object(fields)) = serde_json::to_value(structure) {
            self.fields.extend(fields);
        }
        self
    }

    /// Whether the command has been carried out.
    #[must_use]
    pub fn is_ok(&self) -> bool {
        self.ok
    }

    /// What came of it, or why it failed.
    #[must_use]
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The fields besides `ok` and `message`.
    #[must_use]
    pub fn fields(&self) -> &Map<String, Value> {
        &self.fields
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}
