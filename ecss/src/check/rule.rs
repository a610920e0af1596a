//! The rules, each with the clause that it comes from. Of two in 8.3, the second is for a bus without time sync.

use std::fmt;

mil1553_transport::protocol_rules! {
    ModeSubaddress, "mode_subaddress", "6.2.1.2.1a", "Mode commands use subaddress 31.";
    ModeCode, "mode_code", "6.2.1.2.4a", "The controller sends no mode code that is discouraged or reserved.";
    VectorWord, "vector_word", "6.2.1.2.3a", "The vector word is read only after a service request.";
    StatusBits, "status_bits", "6.2.1.2.5a", "The instrumentation bit and the reserved bits of a status word are zero.";
    RtToRt, "rt_to_rt", "6.2.2a2", "There are no RT to RT transfers.";
    Subaddress, "subaddress", "6.4c, d", "Subaddress 8 is never used, nor 29 if the profile has no time.";
    SyncMissing, "sync_missing", "8.3.1.1g, 8.3.2.1c", "Every frame opens with its sync.";
    SyncSequence, "sync_sequence", "8.3.1.1k, 8.3.2.1g", "Frames count from 0 to N-1, and N stays the same.";
    SyncBroadcast, "sync_broadcast", "8.2.2.1b, 8.3.1.1h", "Syncs are broadcast.";
    FrameLength, "frame_length", "8.3.1.1c, 8.3.2.1a", "Frames are equally long to 1 %, except the last before a time sync.";
    CycleLength, "cycle_length", "8.2.2.1e, 8.3.2.1a", "Time syncs keep their period to 1 %. Without them, N frames take a second.";
    FrameNumber, "frame_number", "8.3.1.2b, 8.3.2.2b", "Word 1 of 1T has the number of the latest frame.";
    MessageOffset, "message_offset", "8.3.3b", "With an accurate profile: a transfer starts within 100 us or 0.1 % of its place.";
    TimeFormat, "time_format", "8.2.1.1a-c", "A time message has the words of its P-field and zero spare bits, and the P-field is fixed.";
    TimeLate, "time_late", "8.2.1.1e", "No time message goes in the last frame before a time sync.";
    TimeMissing, "time_missing", "8.2.1.1e", "Where time is distributed, a time message precedes each time sync.";
    TimeEcho, "time_echo", "8.2.1.2a, b", "29T repeats the time message from the second frame after it.";
    ControlMessage, "control_message", "Tables 8-3 to 8-6", "A DTD, DTC, ATR or ATC has two words, and is not broadcast.";
    DtdFormat, "dtd_format", "8.6.1.1e", "A DTD has zero reserved bits and a block that fits its subaddresses, or is a bare reset.";
    DtdCount, "dtd_count", "8.6.1.1e7", "Each block has the next count: 1 after a reset and after 255.";
    DistributionMessages, "distribution_messages", "8.6.1.1g-m", "The messages before a DTD, in its frame, hold just the block that it announces.";
    DtcUnread, "dtc_unread", "8.6.1.1n", "The DTC of a Verified Length block is read before the next block.";
    DtcMissing, "dtc_missing", "8.6.1.2b", "The DTC answers a DTD from the second frame after it.";
    DtcCopy, "dtc_copy", "8.6.1.2c", "A DTC copies a DTD that was sent.";
    DtcError, "dtc_error", "8.6.1.2b1", "A DTC has Error for a Verified Length block that is short, and never for Best Effort or a reset.";
    PollEarly, "poll_early", "8.6.2.1d", "After ordering a reset, the controller does not poll before the second frame.";
    AtrFormat, "atr_format", "8.6.2.2d", "An ATR has zero reserved bits and a block that fits its subaddresses, or is a bare reset.";
    AtrCount, "atr_count", "8.6.2.2d7", "Each request has the next count: 1 after a reset and after 255.";
    AtrWithdrawn, "atr_withdrawn", "8.6.2.2f", "A request stands until it is confirmed, or gives way to a reset.";
    AcquisitionEarly, "acquisition_early", "8.6.2.1e", "A block is read no sooner than the second frame after its poll.";
    AcquisitionMessages, "acquisition_messages", "8.6.2.1g1", "A block that is confirmed was read in the messages that its request implies.";
    AcquisitionRepeated, "acquisition_repeated", "8.6.2.1g2", "A confirmed block is not read again.";
    AtcMissing, "atc_missing", "8.6.2.1h-j", "An ATC follows a Best Effort block in its frame, and a Verified Length block or a reset within two.";
    AtcCopy, "atc_copy", "8.6.2.1k", "An ATC copies the request.";
    AtcError, "atc_error", "8.6.2.1i, j", "An ATC has Error for a Verified Length block whose reading failed, and never for Best Effort or a reset.";
    HealthFlags, "health_flags", "8.7.2b, c", "The reserved health flags are zero, and a flag stays up until 1R clears it.";
    ResetIgnored, "reset_ignored", "8.7.3h", "A terminal that is ordered to reset its acquisition asks for a reset.";
    WrapAround, "wrap_around", "8.7.4b", "30T returns what 30R received.";
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
