//! Each channel's sequence numbers, which show what a recording has lost.

use std::collections::BTreeMap;

use super::header::{COUNTER_TICKS, Header, MIL_STD_1553, RECORDER_CHANNEL, SETUP, flag};
use crate::Damage;
use crate::digits::TICK_NS;
use crate::restarts::HORIZON_NS;

/// A number that is further behind is taken as ahead.
const MAX_LATE_PACKETS: u8 = 64;
const HORIZON_TICKS: i64 = HORIZON_NS / TICK_NS;
/// After so many packets of a channel, what came before them no longer matters.
const OPENERS: u8 = 2;

/// What a packet's header shows, beside those before it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Finding {
    /// It is a setup record that the recorder has not counted on to.
    pub starts_recording: bool,
    /// Its channel's number and counter have both started again.
    pub counts_anew: bool,
    pub disorder: Option<Damage>,
    pub sync_error: Option<Damage>,
}

/// The last packet of a channel.
#[derive(Debug, Clone, Copy)]
struct Last {
    header: Header,
    recording: u64,
    /// Some writers never count.
    has_counted: bool,
    packets: u8,
}

#[derive(Debug, Default)]
pub struct Sequences {
    last: BTreeMap<u16, Last>,
    /// How many recordings have started.
    recording: u64,
    /// The packets that were judged without knowing what came before the input, their recordings and the findings.
    openers: Vec<(Header, u64, Finding)>,
}

impl Sequences {
    pub fn add(&mut self, header: &Header) -> Finding {
        let last = self.last.get(&header.channel).copied();
        let step = last.map(|last| header.sequence.wrapping_sub(last.header.sequence));
        let had_sync_error = last.is_some_and(|last| last.header.has(flag::SYNC_ERROR));
        let is_first_sync_error = header.has(flag::SYNC_ERROR) && !had_sync_error;
        let mut finding = Finding {
            starts_recording: header.data_type == SETUP && step != Some(1),
            sync_error: is_first_sync_error.then_some(Damage::CounterSync { channel: header.channel }),
            ..Finding::default()
        };
        // Tools that cut files drop the recorder's own packets.
        let is_checked =
            header.channel != RECORDER_CHANNEL && header.data_type != SETUP || header.data_type == MIL_STD_1553;
        if let Some(last) = last.filter(|_| is_checked && step != Some(1)) {
            (finding.counts_anew, finding.disorder) = self.judge(&last, header);
        }
        let packets = last.map_or(0, |last| last.packets);
        if packets < OPENERS {
            self.openers.push((*header, self.recording, finding));
        }
        self.recording += u64::from(finding.starts_recording);
        let has_counted = step == Some(1) || last.is_some_and(|last| last.has_counted);
        let is_late = matches!(finding.disorder, Some(Damage::LatePacket { .. }));
        let header = last.filter(|_| is_late).map_or(*header, |last| last.header);
        let now = Last { header, recording: self.recording, has_counted, packets: OPENERS.min(packets + 1) };
        self.last.insert(header.channel, now);
        finding
    }

    /// Whether a packet that does not follow `last` counts anew, and else what is wrong.
    fn judge(&self, last: &Last, header: &Header) -> (bool, Option<Damage>) {
        let Header { channel, sequence, .. } = *header;
        let step = sequence.wrapping_sub(last.header.sequence);
        let half = COUNTER_TICKS / 2;
        let ticks = (header.counter - last.header.counter + half).rem_euclid(COUNTER_TICKS) - half;
        let follows_setup = last.recording != self.recording;
        let is_behind = step.wrapping_neg() <= MAX_LATE_PACKETS && ticks < 0;
        match step {
            _ if follows_setup && !(1..=HORIZON_TICKS).contains(&ticks) => (true, None),
            0 => (false, last.has_counted.then_some(Damage::RepeatedPacket { channel, sequence })),
            _ if sequence == 0 && (ticks < 0 || follows_setup) => (true, None),
            _ if is_behind => (false, Some(Damage::LatePacket { channel, sequence })),
            _ => (false, Some(Damage::LostPackets { channel, packets: step - 1 })),
        }
    }

    /// Goes on with the part of the file that came next, unless knowing this one would have changed its findings.
    pub fn append(&mut self, later: Self) -> Option<()> {
        let earlier = self.recording;
        for (header, recording, finding) in &later.openers {
            self.recording = earlier + recording;
            // Counting anew gives no warning, and only shifts the steady times, which statistics do not use.
            let known = Finding { counts_anew: finding.counts_anew, ..self.add(header) };
            (known == *finding).then_some(())?;
        }
        self.recording = earlier + later.recording;
        for (channel, last) in later.last {
            let has_counted = last.has_counted || self.last.get(&channel).is_some_and(|own| own.has_counted);
            self.last.insert(channel, Last { recording: earlier + last.recording, has_counted, ..last });
        }
        Some(())
    }
}
