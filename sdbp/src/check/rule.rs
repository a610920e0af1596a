//! The rules, each with the clause that it comes from.

use std::fmt;

mil1553_transport::protocol_rules! {
    SyncMissing, "sync_missing", "4.3.2", "Every subframe opens with a sync broadcast.";
    SyncSequence, "sync_sequence", "4.3.1", "Mode code 1 opens a frame, and mode code 17 counts from 1 to 63.";
    SyncTiming, "sync_timing", "4.2", "A sync is within 100 us of its place in the frame, and a frame of 1 s.";
    SyncWord, "sync_word", "4.3.2", "A sync's reserved bits are zero, and it names no user for a TC subframe.";
    SlotTiming, "slot_timing", "4.1", "A message lies within one slot, which it has to itself.";
    SlotUse, "slot_use", "4.6.7", "A message is in a slot that is meant for its kind.";
    MessageFormat, "message_format", "4.5.2", "Handshakes have 2 words and events 32; neither they nor packets are broadcast or RT to RT.";
    ModeCode, "mode_code", "4.5.3", "Only the mode codes of the protocol's table are used.";
    BusMixed, "bus_mixed", "5.4", "Packet traffic stays on one bus until all of it moves.";
    TimeMissing, "time_missing", "4.4", "The time is broadcast in every subframe 32.";
    TimeFormat, "time_format", "4.4", "The time is a broadcast of 4 words with P-field 2E, in subframe 32 only.";
    TimeValue, "time_value", "4.4", "The time advances by one second a frame, except when it is set.";
    TmRequest, "tm_request", "4.6.2", "A TM request has a valid size and flow control, and zero reserved bits.";
    TmCount, "tm_count", "4.6.2", "The TM count is 0 after a reset, then goes from 1 to 255 and back to 1.";
    TmWithdrawn, "tm_withdrawn", "4.6.4", "In nominal mode a request stands unchanged until it is confirmed.";
    TmStale, "tm_stale", "4.6.4", "A terminal drops a request once it is confirmed.";
    TmUnrequested, "tm_unrequested", "4.6.4", "A packet is read only after a poll in an earlier subframe found a request.";
    TmUnserved, "tm_unserved", "4.6.4", "A request is served in its terminal's subframes.";
    TmSubframe, "tm_subframe", "4.3.1", "TM is read only from the user that the sync names, and never in a TC subframe.";
    TmSpacing, "tm_spacing", "4.6.4", "In nominal mode a subframe lies between two packets of one terminal.";
    TmMessages, "tm_messages", "4.6.1", "A TM packet is read whole in one subframe, from 11T up; in burst mode all 16 messages.";
    TmLength, "tm_length", "4.6.2", "A TM packet's length field agrees with its request.";
    TmConfirmation, "tm_confirmation", "4.6.3", "A confirmation echoes a request, with flow control 11 and no event flags.";
    TmConfirmedUnread, "tm_confirmed_unread", "4.6.4", "In nominal mode only a packet that was read without error is confirmed.";
    TmUnconfirmed, "tm_unconfirmed", "4.6.4", "A packet that was read without error is confirmed.";
    TmDuplicate, "tm_duplicate", "4.8", "In nominal mode a confirmed packet is not read again.";
    TcSubframe, "tc_subframe", "4.7.2", "TCs go in subframes 0, 16, 32 and 48: four at most, each to another terminal.";
    TcDescriptor, "tc_descriptor", "4.7.2", "A TC descriptor has its fixed bits, and a size of at most 248 octets.";
    TcCount, "tc_count", "4.7.2", "The TC count is 1 after a start, then goes from 2 to 255 and back to 2.";
    TcMessages, "tc_messages", "4.7.2", "A descriptor follows the error-free delivery of all the words that it announces.";
    TcLength, "tc_length", "4.7.2", "A TC packet's length field agrees with its descriptor.";
    TcUnannounced, "tc_unannounced", "4.7.2", "TC data is followed by a descriptor.";
    TcConfirmation, "tc_confirmation", "4.7.2", "A terminal copies each descriptor to 27T after the next sync.";
    EventUnrequested, "event_unrequested", "4.6.6", "An event is read only after its flag was seen.";
    EventEcho, "event_echo", "4.6.6", "An acknowledgement repeats the event that was read.";
    EventUnacknowledged, "event_unacknowledged", "4.6.6", "A flagged event is read and acknowledged.";
    EventWithdrawn, "event_withdrawn", "4.6.6", "An event and its flag stay until the acknowledgement.";
    EventHoldOff, "event_hold_off", "4.6.6", "For a subframe after an acknowledgement, the event is not read and its flag not raised anew.";
    ShortPacket, "short_packet", "4.5.2", "An event or asynchronous TC is a packet that fits its one message.";
    AsyncRate, "async_rate", "4.7.3", "A subframe has at most one asynchronous TC.";
    Allocation, "allocation", "4.6.5", "With a profile: a unit sends only in its own subframes, at no more than its rate.";
    ServiceRate, "service_rate", "3.1.1", "With a profile: every unit is addressed at least twice a second.";
    ServiceOff, "service_off", "4.6.1", "With a profile: events and asynchronous TCs appear only if it has them on.";
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
