//! `mil1553 demo`.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Context;
use lib1553::mock::FaultKind;
use lib1553::monitor::{self, Monitor};
use lib1553::{Bus, Direction, Message, ModeCode};
use mil1553_ccsds::pus::{Telecommand, Telemetry};
use mil1553_ccsds::{SequenceCount, Tally};
use mil1553_transport::rig::Summary;
use sdbp::Profile;
use sdbp::bc::{Notice, Source, UnitTable};
use sdbp::testbed::{Delivery, Options, Simulation};
use sdbp::wire::{self, SUBFRAME_TIME, SyncWord, TmRequest, subaddress};

use crate::support::output::line;
use crate::support::parse;

const CALM: Duration = Duration::from_secs(8);
const NOISY: Duration = Duration::from_secs(8);
const CUT: Duration = Duration::from_secs(4);
/// By this bus time even the slowest unit has emptied its queue.
const LIMIT: Duration = Duration::from_secs(60);
const WORD_ERROR_RATE: f64 = 0.001;
/// TC(17,1), the connection test, and TM(17,2), its answer.
const TEST_SERVICE: u8 = 17;

/// See a simulated spacecraft send packets over a virtual 1553 bus; it needs no card
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  mil1553 demo\n  mil1553 demo --seed 7")]
pub struct Args {
    /// Seed of the packets and the noise
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::whole)]
    seed: u64,
}

/// The spacecraft, and everything that has been seen of it.
struct Scene {
    simulation: Simulation,
    monitor: Monitor,
    messages: Vec<Message>,
    /// When each of these happened.
    answered: Option<Duration>,
    switched: Option<Duration>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let profile = Profile::built_in("a").context("profile a is missing")?;
        let (units, first) = (profile.units().len(), profile.units()[0].clone());
        let mut options = Options::default();
        options.seed = self.seed;
        let simulation = Simulation::new(profile, &options)?;
        let monitor = Monitor::new(simulation.bus().card()?, &monitor::Config::new())?;
        let mut scene = Scene { simulation, monitor, messages: Vec::new(), answered: None, switched: None };
        line(format_args!(
            "A spacecraft computer, {units} units and a bus monitor, each on a mock card, speak the Herschel/Planck"
        ))?;
        line("packet protocol (SDBP) over a virtual MIL-STD-1553B bus.\n")?;

        let test = Telecommand {
            apid: first.apid(),
            count: SequenceCount::MAX,
            ack: 0,
            service: TEST_SERVICE,
            subtype: 1,
            data: &[],
        };
        scene.simulation.send_tc(first.rt(), test.build(&mut Vec::new())?)?;
        scene.run_for(CALM)?;
        line("1. The monitor sees the first TM packet go by:\n")?;
        scene.show_first_packet()?;
        let controller = scene.simulation.controller();
        line(format_args!("\n2. After {} s and {} messages:\n", CALM.as_secs(), scene.messages.len()))?;
        UnitTable::of(controller, CALM).to_string().lines().try_for_each(|row| line(format_args!("   {row}")))?;
        let answered = scene.answered.context("the connection test was not answered")?;
        line(format_args!(
            "\n   {} answered a TC(17,1) with TM(17,2) after {:.2} s.",
            first.name(),
            answered.as_secs_f64()
        ))?;

        scene.messages.clear();
        scene.simulation.bus().set_word_error_rate(WORD_ERROR_RATE, self.seed);
        scene.run_for(NOISY)?;
        scene.simulation.bus().set_word_error_rate(0.0, self.seed);
        let damaged = scene.messages.iter().filter(|message| !message.errors.is_empty()).count();
        let retries = scene.simulation.controller().bus_state().total.retries;
        line(format_args!(
            "\n3. Noise hits one word in {} for {} s: {damaged} damaged messages, {retries} retries.",
            WORD_ERROR_RATE.recip(),
            NOISY.as_secs()
        ))?;

        scene.simulation.bus().inject(FaultKind::CutBus(Bus::A))?;
        scene.run_for(CUT)?;
        let delay = scene.switched.context("the traffic did not move to bus B")?.saturating_sub(CALM + NOISY);
        line(format_args!(
            "\n4. Bus A is cut: the computer isolates the fault and moves to bus B in {} ms.",
            delay.as_millis()
        ))?;

        scene.simulation.stop_load();
        while (scene.simulation.tm_waiting() > 0 || !scene.simulation.controller().is_idle())
            && scene.simulation.bus().now() < LIMIT
        {
            scene.run_for(wire::FRAME_TIME)?;
        }
        let totals = scene.simulation.totals();
        let all = (totals.tm + totals.events + totals.tc).settled();
        line(format_args!(
            "\n5. Compared with what was sent: {} TM packets, {} events and {} TCs arrived;\n   {} lost, {} duplicated, {} corrupt, {} out of order.",
            totals.tm.delivered,
            totals.events.delivered,
            totals.tc.delivered,
            all.lost,
            all.duplicated,
            all.corrupt,
            all.reordered
        ))?;
        Summary::new(scene.simulation.bus().now(), all, Tally::default(), retries).verdict()?;
        Ok(line("\nNext: mil1553 sdbp run --profile max --seconds 60, or mil1553 --help")?)
    }
}

impl Scene {
    fn run_for(&mut self, duration: Duration) -> anyhow::Result<()> {
        let mut now = self.simulation.bus().now();
        let end = now + duration;
        while now < end {
            now += SUBFRAME_TIME;
            self.simulation.run_until(now, |delivery| match delivery {
                Delivery::Telemetry(Source::Telemetry(_), packet)
                    if Telemetry::parse(packet).is_ok_and(|tm| tm.service == TEST_SERVICE) =>
                {
                    self.answered.get_or_insert(now);
                }
                Delivery::Controller(Notice::BusAFailed { switched: true, .. }) => self.switched = Some(now),
                _ => {}
            })?;
            while let Some(event) = self.monitor.poll()? {
                if let monitor::Event::Message(message) = event {
                    self.messages.push(message);
                }
            }
        }
        Ok(())
    }

    /// The poll that found the first packet, and the subframe that carried it.
    fn show_first_packet(&self) -> anyhow::Result<()> {
        let is = |message: &Message, direction, subaddress| {
            (message.command().direction(), message.command().subaddress()) == (direction, Some(subaddress))
        };
        let find = |found: Option<usize>| found.context("the monitor saw no whole TM transfer");
        let data =
            find(self.messages.iter().position(|message| is(message, Direction::Transmit, subaddress::FIRST_DATA)))?;
        let (before, after) = self.messages.split_at(data);
        let terminal = after[0].command().destination();
        let is_poll = |message: &Message| is(message, Direction::Transmit, subaddress::TM_CONTROL);
        let poll =
            find(before.iter().rposition(|message| is_poll(message) && message.command().destination() == terminal))?;
        let sync = find(
            before.iter().rposition(|message| message.command().mode_code() == Some(ModeCode::SYNCHRONIZE_WITH_DATA)),
        )?;
        let confirmation =
            data + find(after.iter().position(|message| is(message, Direction::Receive, subaddress::TM_CONTROL)))?;
        let last = data + find(after.iter().position(is_poll))? - 1;

        let words = |index: usize| self.messages[index].parts().data;
        let request = TmRequest::parse(words(poll).try_into()?);
        let (size, count) = (request.size.context("the request has no size")?, request.count.0);
        let subframe = SyncWord::parse(words(sync).first().copied().unwrap_or(0)).subframe;
        let steps = BTreeMap::from([
            (poll, format!("poll: RT {terminal} has a packet of {} words", size.words())),
            (sync, format!("sync: subframe {subframe} belongs to RT {terminal}")),
            (data, format!("data: message 1 of {}", size.messages())),
            (last, format!("data: message {} of {}", last - data + 1, size.messages())),
            (confirmation, format!("confirmation of packet {count}")),
        ]);
        for (index, meaning) in steps {
            const SHOWN: usize = 5;
            let message = &self.messages[index];
            let mut shown: String = message.words().iter().take(SHOWN).map(|word| format!("{word:04X} ")).collect();
            shown += if message.words().len() > SHOWN { "..." } else { "" };
            line(format_args!(
                "   {:7.2} ms  {}  {shown:<28}  {meaning}",
                message.time.as_secs_f64() * 1e3,
                message.bus
            ))?;
        }
        Ok(())
    }
}
