//! A spacecraft with a tap on its bus, and the words of the bus read without the crate's own wire formats.

use std::time::Duration;

use lib1553::mock::Tap;
use lib1553::{Message, RtAddress};
use mil1553_ccsds::pus::Telecommand;
use mil1553_ccsds::{Apid, Packet, SequenceCount};
use sdbp::testbed::{Delivery, Options, Simulation};
use sdbp::{Profile, bc, rt};

pub const FIRST: RtAddress = RtAddress::of::<5>();
pub const SUBFRAME: Duration = Duration::from_micros(15_625);

pub fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

/// A built-in profile, or one in TOML.
pub fn profile(text: &str) -> Profile {
    Profile::built_in(text).unwrap_or_else(|| Profile::from_toml(text).unwrap())
}

pub fn options(seed: u64, word_error_rate: f64, stall_ms: u64) -> Options {
    let mut options = Options::default();
    (options.seed, options.word_error_rate, options.stall) = (seed, word_error_rate, Duration::from_millis(stall_ms));
    options
}

/// No load but what the test sends.
pub fn quiet() -> Options {
    let mut options = Options::default();
    (options.generate_tm, options.generate_reports, options.generate_tc) = (false, false, false);
    options
}

/// A packet of `octets` whose data are all `fill`.
pub fn plain(octets: usize, fill: u8) -> Vec<u8> {
    let [high, low] = (octets as u16 - 7).to_be_bytes();
    [&[0x01, 0x23, 0xC0, 0x00, high, low][..], &vec![fill; octets - 6]].concat()
}

pub fn packet(octets: &[u8]) -> Packet<'_> {
    Packet::new(octets).unwrap()
}

pub fn pus(apid: u16, ack: u8, (service, subtype): (u8, u8)) -> Vec<u8> {
    let mut octets = Vec::new();
    let command =
        Telecommand { apid: Apid::masked(apid), count: SequenceCount::masked(9), ack, service, subtype, data: &[] };
    command.build(&mut octets).unwrap();
    octets
}

/// Address, whether it transmits, and subaddress.
pub fn target(message: &Message) -> (u16, bool, u16) {
    let command = message.words()[0];
    (command >> 11, command & 0x400 != 0, command >> 5 & 0x1F)
}

pub fn is_sync(message: &Message) -> bool {
    matches!(message.words()[0], 0xFC01 | 0xF811)
}

pub struct Spacecraft {
    pub simulation: Simulation,
    tap: Tap,
    pub messages: Vec<Message>,
    pub telemetry: Vec<(bc::Source, Vec<u8>)>,
    pub telecommands: Vec<(RtAddress, rt::Route, Vec<u8>)>,
    pub notices: Vec<bc::Notice>,
    pub unit_notices: Vec<(RtAddress, rt::Notice)>,
}

impl Spacecraft {
    pub fn new(name: &str, options: &Options) -> Self {
        let simulation = Simulation::new(profile(name), options).unwrap();
        let tap = simulation.bus().tap().unwrap();
        Self {
            simulation,
            tap,
            messages: vec![],
            telemetry: vec![],
            telecommands: vec![],
            notices: vec![],
            unit_notices: vec![],
        }
    }

    pub fn now(&self) -> Duration {
        self.simulation.bus().now()
    }

    pub fn run(&mut self, duration: Duration) -> &mut Self {
        let end = self.now() + duration;
        while self.now() < end {
            let until = end.min(self.now() + seconds(10.0));
            let observe = |delivery: Delivery<'_>| match delivery {
                Delivery::Telemetry(source, packet) => self.telemetry.push((source, packet.octets().into())),
                Delivery::Telecommand(rt, route, packet) => self.telecommands.push((rt, route, packet.octets().into())),
                Delivery::Controller(notice) => self.notices.push(notice),
                Delivery::Terminal(rt, notice) => self.unit_notices.push((rt, notice)),
                _ => {}
            };
            self.simulation.run_until(until, observe).unwrap();
            self.messages.extend(&mut self.tap);
        }
        self
    }

    pub fn drain(&mut self) -> &mut Self {
        drain(&mut self.simulation);
        self
    }

    pub fn controller(&mut self) -> &mut bc::Machine {
        self.simulation.controller_mut()
    }

    /// The messages to or from one subaddress of one terminal.
    pub fn with(&self, wanted: (u16, bool, u16)) -> impl Iterator<Item = &Message> {
        self.messages.iter().filter(move |message| target(message) == wanted)
    }

    /// The subframes since the first sync, and the microseconds since the start of the last.
    pub fn place(&self, message: &Message) -> (u64, u64) {
        let since = (message.time - self.messages[0].time).as_micros() as u64;
        (since / 15_625, since % 15_625)
    }
}

/// Stops the load, and runs until nothing is on its way.
pub fn drain(simulation: &mut Simulation) {
    simulation.stop_load();
    let mut calm = 0;
    for _ in 0..600 {
        simulation.run_until(simulation.bus().now() + seconds(0.25), |_| {}).unwrap();
        calm = if simulation.tm_waiting() == 0 && simulation.controller().is_idle() { calm + 1 } else { 0 };
        if calm > 4 {
            return;
        }
    }
    panic!("{} packets are stuck", simulation.tm_waiting());
}
