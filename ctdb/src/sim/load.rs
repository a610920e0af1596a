//! Made-up traffic that fills every slot.

use std::sync::Arc;
use std::time::Duration;

use mil1553_ccsds::{Apid, Generator, PacketType, SequenceCount, Wait, glast};

use crate::bc::Spacecraft;
use crate::lane::Lane;
use crate::rt::{Instrument, Priority};
use crate::schedule::CommandKind;
use crate::{Channel, MAX_COMMAND_OCTETS};

pub(super) const HOUSEKEEPING: Apid = Apid::masked(0x200);
pub(super) const SYNCHRONOUS: Apid = Apid::masked(0x701);
const DIAGNOSTIC: Apid = Apid::masked(0x260);
const TO_SPACECRAFT: Apid = Apid::masked(0x600);
const TO_INSTRUMENT: Apid = Apid::masked(0x640);

/// Packets kept waiting in each queue: more than a block takes.
const BACKLOG: usize = 8;
const MAX_PACKETS_IN_BLOCK: usize = 4;

/// Is shown every packet that is made.
pub(super) type Observer = Arc<dyn Fn(Channel, &[u8]) + Send + Sync>;

/// Makes the GLAST packets of one APID.
#[derive(Debug)]
struct Source {
    apid: Apid,
    count: SequenceCount,
    random: Generator,
    data: Vec<u8>,
}

impl Source {
    fn new(apid: Apid, seed: u64) -> Self {
        let random = Generator::new(PacketType::Telemetry, apid, seed);
        Self { apid, count: SequenceCount::default(), random, data: Vec::new() }
    }

    fn scramble(&mut self, octets: usize) {
        self.data.resize(octets, 0);
        self.random.fill(&mut self.data);
    }

    fn next_count(&mut self) -> SequenceCount {
        let next = self.count.next();
        std::mem::replace(&mut self.count, next)
    }

    fn telemetry(&mut self, octets: usize, now: Duration, out: &mut Vec<u8>) {
        self.scramble(octets.saturating_sub(glast::Telemetry::OVERHEAD_OCTETS));
        let (count, time) = (self.next_count(), glast::Time::from_duration(now));
        // Building fails only for lengths and codes far beyond those used here.
        let _ = glast::Telemetry { apid: self.apid, count, time, data: &self.data }.build(out);
    }

    fn command(&mut self, function: u16, out: &mut Vec<u8>) {
        let count = self.next_count();
        let _ = glast::Telecommand { apid: self.apid, count, function, data: &self.data }.build(out);
    }

    fn any_command(&mut self, out: &mut Vec<u8>) {
        let words = self.random.between(0, (MAX_COMMAND_OCTETS - glast::Telecommand::OVERHEAD_OCTETS) / 2);
        self.scramble(2 * words);
        self.command(0, out);
    }

    /// The spacecraft's three commands, from one that sits still at the origin.
    fn synchronous(&mut self, kind: CommandKind, due: Duration, out: &mut Vec<u8>) {
        const QUATERNION: [f64; 4] = [0.0, 0.0, 0.0, 1.0];
        let time = glast::Time::from_duration(due);
        self.data.clear();
        let (function, payload_octets) = match kind {
            CommandKind::Ordinary => return,
            CommandKind::Attitude => {
                self.data.extend(time.to_octets().into_iter().chain(QUATERNION.into_iter().flat_map(f64::to_be_bytes)));
                (1, 52)
            }
            CommandKind::Ancillary => {
                self.data.extend(time.to_octets());
                (2, 36)
            }
            CommandKind::TimeTone => {
                self.data.extend(time.seconds.wrapping_add(1).to_be_bytes());
                (3, 6)
            }
        };
        self.data.resize(payload_octets, 0);
        self.command(function, out);
    }
}

/// Telemetry in groups that each fill a block to its last octet.
#[derive(Debug)]
struct Blocks {
    source: Source,
    lane: Lane,
    room: usize,
}

/// Keeps one end's queues full of seeded packets, and installs its callback.
pub struct Load {
    commands: Option<(Source, Lane)>,
    blocks: Option<Blocks>,
    observer: Observer,
    packet: Vec<u8>,
}

impl Load {
    /// Housekeeping, telemetry that fills the rest of each block, and telecommands to the spacecraft.
    pub fn instrument(instrument: &Instrument, seed: u64) -> Self {
        Self::observed_instrument(instrument, seed, Arc::new(|_, _| ()))
    }

    /// Time tone, attitude, ancillary and ordinary telecommands.
    pub fn spacecraft(spacecraft: &Spacecraft, seed: u64) -> Self {
        Self::observed_spacecraft(spacecraft, seed, Arc::new(|_, _| ()))
    }

    pub(super) fn observed_instrument(instrument: &Instrument, seed: u64, observer: Observer) -> Self {
        let (mut source, observe) = (Source::new(HOUSEKEEPING, seed), Arc::clone(&observer));
        let octets = instrument.0.housekeeping_octets;
        instrument.replace_housekeeping(Some(Box::new(move |now, out| {
            source.telemetry(octets, now, out);
            observe(Channel::Telemetry, out);
        })));
        let room = instrument.telemetry_limit(Priority::Low);
        let mut source = Source::new(DIAGNOSTIC, seed);
        source.data.reserve(room);
        Self {
            commands: Some((Source::new(TO_SPACECRAFT, seed), instrument.0.cmd_tx.clone())),
            blocks: Some(Blocks { source, lane: instrument.0.low.clone(), room }),
            observer,
            packet: Vec::with_capacity(room),
        }
    }

    pub(super) fn observed_spacecraft(spacecraft: &Spacecraft, seed: u64, observer: Observer) -> Self {
        let (mut source, observe) = (Source::new(SYNCHRONOUS, seed), Arc::clone(&observer));
        spacecraft.replace_sync_commands(Some(Box::new(move |kind, due, out| {
            source.synchronous(kind, due, out);
            if !out.is_empty() {
                observe(Channel::CmdRx, out);
            }
        })));
        let commands = Some((Source::new(TO_INSTRUMENT, seed), spacecraft.0.cmd_rx.clone()));
        Self { commands, blocks: None, observer, packet: Vec::new() }
    }

    /// For the polled terminal, which sends no telecommands.
    pub(crate) fn without_commands(self) -> Self {
        Self { commands: None, ..self }
    }

    /// Tops up the queues without waiting. Telemetry is stamped with `now`.
    pub fn feed(&mut self, now: Duration) {
        let Self { commands, blocks, observer, packet } = self;
        let wanted = |lane: &Lane| lane.queue.with(|queue| BACKLOG.min(queue.capacity()).saturating_sub(queue.len()));
        let send = |lane: &Lane, packet: &[u8]| {
            if lane.send(packet, usize::MAX, Wait::No).is_ok() {
                observer(lane.channel, packet);
            }
        };
        if let Some((source, lane)) = commands {
            for _ in 0..wanted(lane) {
                source.any_command(packet);
                send(lane, packet);
            }
        }
        let Some(Blocks { source, lane, room }) = blocks else { return };
        let shortest = glast::Telemetry::OVERHEAD_OCTETS;
        for _ in 0..wanted(lane).div_ceil(MAX_PACKETS_IN_BLOCK) {
            let mut left = *room;
            for after in (0..source.random.between(1, MAX_PACKETS_IN_BLOCK.min(left / shortest))).rev() {
                let octets = if after == 0 { left } else { source.random.between(shortest, left - after * shortest) };
                source.telemetry(octets, now, packet);
                send(lane, packet);
                left -= octets;
            }
        }
    }
}

impl std::fmt::Debug for Load {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Load").finish_non_exhaustive()
    }
}
