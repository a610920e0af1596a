//! A spacecraft with a tap on its bus.

use std::time::Duration;

use ecss::testbed::{Delivery, Options, Simulation};
use ecss::{Profile, bc, rt};
use lib1553::mock::Tap;
use lib1553::{Message, RtAddress};

pub const FIRST: RtAddress = RtAddress::of::<5>();

pub fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

/// A profile with these settings, whose terminal at RT 5 has those.
pub fn text(settings: &str, terminal: &str) -> String {
    format!("version = 1\n{settings}\n[[terminal]]\nrt = 5\n{terminal}\n")
}

pub fn profile(settings: &str, terminal: &str) -> Profile {
    Profile::from_toml(&text(settings, terminal)).unwrap()
}

pub fn built_in(name: &str) -> Profile {
    Profile::built_in(name).unwrap()
}

/// Every block is full.
pub fn loaded() -> Options {
    let mut options = Options::default();
    (options.generate_tm, options.generate_tc) = (true, true);
    options
}

/// The command and the data words.
pub fn words(message: &Message) -> Vec<u16> {
    [&message.words()[..1], message.parts().data].concat()
}

pub fn is_sync(message: &Message) -> bool {
    matches!(message.words()[0], 0xFFE1 | 0xFBF1)
}

/// The words of each message that is no sync, with the number of syncs up to it.
pub fn by_frame(messages: &[Message]) -> Vec<(usize, Vec<u16>)> {
    let mut frame = 0;
    let mut others = Vec::new();
    for message in messages {
        if is_sync(message) { frame += 1 } else { others.push((frame, words(message))) }
    }
    others
}

pub struct Spacecraft {
    pub simulation: Simulation,
    tap: Tap,
    pub messages: Vec<Message>,
    pub notices: Vec<bc::Notice>,
    pub unit_notices: Vec<rt::Notice>,
}

impl Spacecraft {
    pub fn new(profile: Profile, options: &Options) -> Self {
        Self::of(Simulation::new(profile, options).unwrap())
    }

    pub fn of(simulation: Simulation) -> Self {
        let tap = simulation.bus().tap().unwrap();
        Self { simulation, tap, messages: vec![], notices: vec![], unit_notices: vec![] }
    }

    pub fn run(&mut self, length: f64) -> &mut Self {
        let end = self.simulation.bus().now() + seconds(length);
        while self.simulation.bus().now() < end {
            let until = end.min(self.simulation.bus().now() + seconds(5.0));
            let observe = |delivery: Delivery<'_>| match delivery {
                Delivery::Controller(bc::Notice::Frame(_)) => {}
                Delivery::Controller(notice) => self.notices.push(*notice),
                Delivery::Terminal(_, notice) => self.unit_notices.push(notice),
                _ => {}
            };
            self.simulation.run_until(until, observe).unwrap();
            self.messages.extend(&mut self.tap);
        }
        self
    }

    /// Stops the load, and runs until the senders have nothing left.
    pub fn drain(&mut self) -> &mut Self {
        self.simulation.stop_load();
        for _ in 0..600 {
            let controller = self.simulation.controller();
            if self.simulation.terminals().all(|one| one.waiting() + controller.waiting(one.terminal().rt) == 0) {
                return self.run(1.0);
            }
            self.run(1.0);
        }
        panic!("the queues have not run empty");
    }

    pub fn controller(&mut self) -> &mut bc::Machine {
        self.simulation.controller_mut()
    }

    pub fn terminal(&mut self) -> &mut rt::Machine {
        self.simulation.terminal_mut(FIRST).unwrap()
    }

    pub fn with(&self, command: u16) -> impl Iterator<Item = &Message> {
        self.messages.iter().filter(move |message| message.words()[0] == command)
    }
}
