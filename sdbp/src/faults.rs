//! Breaches of the protocol that an end commits on purpose, so that the other end can be tested.
//!
//! ```
//! use sdbp::faults::Faults;
//!
//! let faults: Faults = "missing-sync:100,wrong-tm-length".parse()?;
//! assert_eq!(faults.iter().count(), 2);
//! # Ok::<(), sdbp::faults::ParseFaultError>(())
//! ```

pub use mil1553_transport::faults::ParseFaultError;

mil1553_transport::protocol_faults! {
    RepeatedTmCount, "repeated-tm-count", true, "A nominal TM packet has the count of the one before.";
    SkippedTmCount, "skipped-tm-count", true, "A TM packet leaves out a count.";
    WrongTmLength, "wrong-tm-length", true, "A TM packet's length field says two octets more than its request.";
    WithheldTcConfirmation, "withheld-tc-confirmation", true, "A TC is confirmed only when it comes again.";
    WrongTcConfirmation, "wrong-tc-confirmation", true, "A TC is confirmed with a wrong count until it comes again.";
    RepeatedTcCount, "repeated-tc-count", false, "A TC has the count of the one before.";
    SkippedTcCount, "skipped-tc-count", false, "A TC leaves out a count.";
    WrongTcLength, "wrong-tc-length", false, "The first time, a TC's length field says two octets too many.";
    WithheldTmConfirmation, "withheld-tm-confirmation", false, "A nominal TM packet is confirmed a quarter second late.";
    WrongTmConfirmation, "wrong-tm-confirmation", false, "A nominal TM packet is first confirmed with a wrong count.";
    MissingSync, "missing-sync", false, "A subframe has no sync.";
    MissingTime, "missing-time", false, "A frame has no time broadcast.";
}

/// Faults, each with how often it is committed.
pub type Faults = mil1553_transport::faults::Faults<Fault>;

/// Makes the length field in the first message of a packet say two octets more.
pub(crate) fn lengthen(first_message: &mut [u16]) {
    const LENGTH_WORD: usize = 2;
    first_message[LENGTH_WORD] += size_of::<u16>() as u16;
}
