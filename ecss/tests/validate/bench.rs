//! The validator and the model on one virtual bus.

use std::time::Duration;

use ecss::Profile;
use ecss::validate::{Outcome, Report, Test, Validator};
use ecss::wire::Mode;
use lib1553::Bus;
use lib1553::mock::{Hosts, VirtualBus};

use crate::model::{ADDRESS, Model};
use crate::quirk::{Quirk, Quirks};

/// How long the bus runs if no card interrupts.
const STEP: Duration = Duration::from_millis(5);

pub struct Bench {
    pub bus: VirtualBus,
    pub model: Model,
    pub validator: Validator,
    /// How long the validator's host stays away, each time that it waits.
    pub absence: Box<dyn FnMut() -> Duration>,
    hosts: Hosts,
}

pub struct Results(pub Vec<(&'static Test, Report)>);

impl Bench {
    /// `profile` is the name of a built-in one, or TOML.
    pub fn new(profile: &str, quirks: &'static [Quirk]) -> Self {
        let profile = Profile::built_in(profile).unwrap_or_else(|| Profile::from_toml(profile).unwrap());
        let is_deep = profile.terminals()[0].distribution.as_ref().is_some_and(|blocks| blocks.mode != Mode::Flat);
        let bus = VirtualBus::new();
        let mut model = Model::new(bus.card().unwrap(), is_deep, Quirks(quirks));
        let validator = Validator::new(bus.card().unwrap(), profile, ADDRESS).unwrap().long_tests(true);
        model.serve();
        Self { hosts: Hosts::new(&bus), bus, model, validator, absence: Box::new(|| Duration::ZERO) }
    }

    /// Runs the tests under `clause`.
    pub fn run(&mut self, clause: &str, line: Bus) -> Results {
        Results(Test::all().iter().filter(|test| test.is_under(clause)).map(|test| self.run_one(test, line)).collect())
    }

    pub fn run_all(&mut self, line: Bus) -> Results {
        Results(Test::all().iter().map(|test| self.run_one(test, line)).collect())
    }

    fn run_one(&mut self, test: &'static Test, line: Bus) -> (&'static Test, Report) {
        let wait = || {
            let back_at = self.bus.now() + (self.absence)();
            loop {
                self.hosts.next(self.bus.now() + STEP);
                self.model.serve();
                if self.bus.now() >= back_at {
                    break;
                }
            }
        };
        (test, self.validator.run_beside(test, line, wait).unwrap())
    }
}

impl Results {
    fn with(&self, outcome: Outcome) -> impl Iterator<Item = &(&'static Test, Report)> {
        self.0.iter().filter(move |(_, report)| report.outcome == outcome)
    }

    pub fn titles(&self, outcome: Outcome) -> Vec<&'static str> {
        self.with(outcome).map(|(test, _)| test.title()).collect()
    }

    /// Each once.
    pub fn clauses(&self, outcome: Outcome) -> Vec<&'static str> {
        let mut clauses: Vec<_> = self.with(outcome).map(|(test, _)| test.clause()).collect();
        clauses.dedup();
        clauses
    }

    pub fn detail(&self, title: &str) -> &str {
        let (_, report) = self.0.iter().find(|(test, _)| test.title() == title).unwrap();
        report.detail.as_deref().unwrap_or_default()
    }

    /// A line for each test that did not pass.
    pub fn shortfalls(&self) -> String {
        let line = |(test, report): &(&Test, Report)| format!("{} {}: {report:?}\n", test.clause(), test.title());
        self.with(Outcome::Fail).chain(self.with(Outcome::Skipped)).map(line).collect()
    }
}
