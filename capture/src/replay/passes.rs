//! The times of a recording that is played again and again.

use crate::Record;

/// The pause after a recording of one message.
const LONE_MESSAGE_NS: i64 = 1_000_000_000;

/// Gives each pass of a recording later times than the one before.
///
/// A pass begins after the last message of the one before by the mean interval of its messages, so that evenly spaced
/// traffic stays so.
#[derive(Debug, Clone, Default)]
#[doc(hidden)]
pub struct Loop {
    /// What is added to the times of this pass.
    offset_ns: i64,
    /// The recorded times of its first and its latest message.
    span_ns: Option<(i64, i64)>,
    messages: i64,
}

impl Loop {
    /// The time of the next message of this pass.
    pub fn time_of(&mut self, record: &Record<'_>) -> i64 {
        let (first_ns, _) = self.span_ns.unwrap_or((record.time_ns, 0));
        self.span_ns = Some((first_ns, record.time_ns));
        self.messages += 1;
        record.time_ns.saturating_add(self.offset_ns)
    }

    /// Begins the next pass. False if this one has had no message.
    pub fn begin_again(&mut self) -> bool {
        let Some((first_ns, last_ns)) = self.span_ns.take() else { return false };
        let length_ns = last_ns.saturating_sub(first_ns);
        let pause_ns = length_ns.max(0).checked_div(std::mem::take(&mut self.messages) - 1).unwrap_or(LONE_MESSAGE_NS);
        self.offset_ns = self.offset_ns.saturating_add(length_ns).saturating_add(pause_ns);
        true
    }
}
