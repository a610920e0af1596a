//! What the protocols' `check` commands share: where the messages come from, the report and its files.

mod conclusion;
mod page;
mod report;
mod source;
mod spot;

use lib1553::Message;

pub use self::conclusion::{Conclusion, RuleCount, merged, name_cell};
pub use self::report::{PacketFile, Report, ReportArgs, Violation};
pub use self::source::SourceArgs;
pub use self::spot::Spot;

/// A protocol's checker, with the translation of what it finds.
pub trait Check {
    fn observe(&mut self, message: &Message, report: &mut Report<'_>);

    /// The observer has lost messages.
    fn gap(&mut self);

    /// The messages so far.
    fn messages(&self) -> u64;

    fn finish(self, report: &mut Report<'_>) -> Conclusion;
}
