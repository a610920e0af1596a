//! Breaches of the protocol that an end commits on purpose, so that the other end can be tested.
//!
//! ```
//! use ecss::faults::Faults;
//!
//! let faults: Faults = "missing-sync:100,wrong-tm-length".parse()?;
//! assert_eq!(faults.iter().count(), 2);
//! # Ok::<(), ecss::faults::ParseFaultError>(())
//! ```

pub use mil1553_transport::faults::ParseFaultError;

use crate::wire::Count;

mil1553_transport::protocol_faults! {
    RepeatedTmCount, "repeated-tm-count", true, "An ATR has the count of the one before.";
    SkippedTmCount, "skipped-tm-count", true, "An ATR leaves out a count.";
    WrongTmLength, "wrong-tm-length", true, "An ATR says two octets too few.";
    WithheldTcConfirmation, "withheld-tc-confirmation", true, "A DTD gets no DTC.";
    WrongTcConfirmation, "wrong-tc-confirmation", true, "A DTC has a wrong count.";
    RepeatedTcCount, "repeated-tc-count", false, "A DTD has the count of the one before.";
    SkippedTcCount, "skipped-tc-count", false, "A DTD leaves out a count.";
    WrongTcLength, "wrong-tc-length", false, "A block has one word fewer than its DTD says.";
    WithheldTmConfirmation, "withheld-tm-confirmation", false, "An ATC comes only after the next poll.";
    WrongTmConfirmation, "wrong-tm-confirmation", false, "An ATC first has a wrong count.";
    MissingSync, "missing-sync", false, "A frame has no sync.";
    MissingTime, "missing-time", false, "A cycle has no time message.";
}

/// Faults, each with how often it is committed.
pub type Faults = mil1553_transport::faults::Faults<Fault>;

/// The count of the block after `last`, unless it is the turn of the fault that repeats one or skips one.
pub(crate) fn count_after(faults: &mut Faults, last: Option<Count>, [repeated, skipped]: [Fault; 2]) -> Count {
    match (faults.is_due(repeated), faults.is_due(skipped), last) {
        (true, _, Some(last)) => last,
        (_, true, _) => Count::after(Some(Count::after(last))),
        _ => Count::after(last),
    }
}
