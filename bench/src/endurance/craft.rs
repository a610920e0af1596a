//! The three protocols' simulations, behind the few calls that a stretch needs.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ctdb::schedule::FRAME_TIME;
use lib1553::mock::{BusWord, Hosts, SyncPattern, Variant, Variants, VirtualBus};
use lib1553::{Bus, Command, ModeCode, RtAddress};
use mil1553_ccsds::CucTime;
use mil1553_transport::rig::Books;

pub const STALL: Duration = Duration::from_millis(50);
const WORD_ERROR_RATE: f64 = 0.001;
/// On-board time wraps a minute into each stretch.
const FIRST_SECOND: u32 = u32::MAX - 60;

/// A bus controller and its terminals under full load, with word errors and stalls.
pub trait Craft: Sized {
    const NAME: &str;
    /// The variants on which the protocol refuses to start.
    const REFUSED: &[Variant] = &[];

    fn start(variants: Variants, seed: u64) -> Result<Self>;
    fn bus(&self) -> &VirtualBus;
    fn terminals(&self) -> Vec<RtAddress>;
    fn run_for(&mut self, length: Duration) -> Result<()>;
    /// Stops a terminal's host and chip.
    fn stop_terminal(&mut self, rt: RtAddress) -> Result<()>;
    fn start_terminal(&mut self, rt: RtAddress) -> Result<()>;
    /// Has mode code 8 sent to a terminal.
    fn command_reset(&mut self, rt: RtAddress) -> Result<()>;
    /// Does what the ground has to when bus A is whole again.
    fn end_cut(&mut self) -> Result<()> {
        Ok(())
    }
    fn stop_load(&mut self);
    fn books(&self) -> Vec<Books>;
}

pub struct Sdbp {
    simulation: sdbp::testbed::Simulation,
    cuts: u64,
}

impl Craft for Sdbp {
    const NAME: &str = "SDBP, profile d";

    fn start(variants: Variants, seed: u64) -> Result<Self> {
        let mut options = sdbp::testbed::Options::default();
        options.seed = seed;
        options.variants = variants;
        options.word_error_rate = WORD_ERROR_RATE;
        options.stall = STALL;
        let profile = sdbp::Profile::built_in("d").context("no such profile")?;
        let mut simulation = sdbp::testbed::Simulation::new(profile, &options)?;
        simulation.controller_mut().set_time(CucTime { seconds: FIRST_SECOND, fraction: 0 });
        Ok(Self { simulation, cuts: 0 })
    }

    fn bus(&self) -> &VirtualBus {
        self.simulation.bus()
    }

    fn terminals(&self) -> Vec<RtAddress> {
        self.simulation.controller().profile().units().iter().map(|unit| unit.rt()).collect()
    }

    fn run_for(&mut self, length: Duration) -> Result<()> {
        Ok(self.simulation.run_until(self.bus().now() + length, |_| {})?)
    }

    fn stop_terminal(&mut self, rt: RtAddress) -> Result<()> {
        Ok(self.simulation.stop_terminal(rt)?)
    }

    fn start_terminal(&mut self, rt: RtAddress) -> Result<()> {
        Ok(self.simulation.reset_terminal(rt)?)
    }

    fn command_reset(&mut self, rt: RtAddress) -> Result<()> {
        self.simulation.controller_mut().request(sdbp::bc::Request::mode(rt, ModeCode::RESET)?)?;
        Ok(())
    }

    fn end_cut(&mut self) -> Result<()> {
        self.cuts += 1;
        let switches = self.simulation.controller().bus_state().switches;
        ensure!(switches == self.cuts, "{switches} switches to bus B for {} cuts", self.cuts);
        self.simulation.controller_mut().select_bus(Bus::A);
        Ok(())
    }

    fn stop_load(&mut self) {
        self.simulation.stop_load();
    }

    fn books(&self) -> Vec<Books> {
        self.simulation.books()
    }
}

pub struct Ecss(ecss::testbed::Simulation);

impl Craft for Ecss {
    const NAME: &str = "ECSS, profile mixed";

    fn start(variants: Variants, seed: u64) -> Result<Self> {
        let mut options = ecss::testbed::Options::default();
        options.seed = seed;
        options.variants = variants;
        options.word_error_rate = WORD_ERROR_RATE;
        options.stall = STALL;
        options.generate_tm = true;
        options.generate_tc = true;
        let profile = ecss::Profile::built_in("mixed").context("no such profile")?;
        let mut simulation = ecss::testbed::Simulation::new(profile, &options)?;
        simulation.controller_mut().set_time(ecss::wire::Time::from_duration(Duration::from_secs(FIRST_SECOND.into())));
        Ok(Self(simulation))
    }

    fn bus(&self) -> &VirtualBus {
        self.0.bus()
    }

    fn terminals(&self) -> Vec<RtAddress> {
        self.0.terminals().map(|machine| machine.terminal().rt).collect()
    }

    fn run_for(&mut self, length: Duration) -> Result<()> {
        Ok(self.0.run_until(self.bus().now() + length, |_| {})?)
    }

    fn stop_terminal(&mut self, rt: RtAddress) -> Result<()> {
        Ok(self.0.stop_terminal(rt)?)
    }

    fn start_terminal(&mut self, rt: RtAddress) -> Result<()> {
        Ok(self.0.reset_terminal(rt)?)
    }

    fn command_reset(&mut self, rt: RtAddress) -> Result<()> {
        self.0.controller_mut().request(ecss::bc::Request::mode(rt, ModeCode::RESET)?)?;
        Ok(())
    }

    fn stop_load(&mut self) {
        self.0.stop_load();
    }

    fn books(&self) -> Vec<Books> {
        self.0.books()
    }
}

pub struct Ctdb {
    bus: VirtualBus,
    simulation: ctdb::sim::Simulation,
    rt: RtAddress,
    /// That of the latest terminal's load, so that no two send the same packets.
    seed: u64,
}

impl Ctdb {
    /// A time in the frame at which the default schedule leaves the bus free.
    const PAUSE: Duration = Duration::from_millis(38);
}

impl Craft for Ctdb {
    const NAME: &str = "CTDB, default schedule";
    const REFUSED: &[Variant] = &[Variant::ErrorBitSticks];

    fn start(variants: Variants, seed: u64) -> Result<Self> {
        let (bus, schedule) = (VirtualBus::with_variants(variants), ctdb::schedule::Schedule::default());
        bus.set_word_error_rate(WORD_ERROR_RATE, seed);
        let mut simulation = ctdb::sim::Simulation::new(&bus, Hosts::new(&bus).with_stalls(STALL, seed), &schedule)?;
        simulation.generate(seed);
        Ok(Self { bus, simulation, rt: schedule.layout().rt, seed })
    }

    fn bus(&self) -> &VirtualBus {
        &self.bus
    }

    fn terminals(&self) -> Vec<RtAddress> {
        vec![self.rt]
    }

    fn run_for(&mut self, length: Duration) -> Result<()> {
        let until = self.simulation.elapsed() + length;
        while self.simulation.step(until, |_| {})? {}
        Ok(())
    }

    fn stop_terminal(&mut self, _: RtAddress) -> Result<()> {
        Ok(self.simulation.stop_terminal()?)
    }

    fn start_terminal(&mut self, _: RtAddress) -> Result<()> {
        self.seed = self.seed.wrapping_add(1);
        Ok(self.simulation.reset_terminal(self.seed)?)
    }

    /// The terminal takes the code, but no schedule has it. So it comes from a probe, between two frames.
    fn command_reset(&mut self, rt: RtAddress) -> Result<()> {
        let into_frame = Duration::from_nanos((self.simulation.elapsed().as_nanos() % FRAME_TIME.as_nanos()) as u64);
        self.run_for(FRAME_TIME - into_frame + Self::PAUSE)?;
        let (mut probe, command) = (self.bus.probe()?, Command::mode(rt, ModeCode::RESET));
        probe.send(BusWord::new(self.bus.now(), Bus::A, SyncPattern::COMMAND, command.bits()))?;
        self.run_for(FRAME_TIME - Self::PAUSE)
    }

    fn stop_load(&mut self) {
        self.simulation.stop_load();
    }

    fn books(&self) -> Vec<Books> {
        self.simulation.books()
    }
}
