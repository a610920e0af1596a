//! SDBP at virtual pace: speed, and the hosts' work.

use std::time::Duration;

use anyhow::{Context, ensure};
use lib1553::RtAddress;
use lib1553::mock::{Hosts, VirtualBus};
use lib1553::monitor::{self, Monitor};
use mil1553_ccsds::{Apid, Generator, PacketType};
use sdbp::profile::Unit;
use sdbp::testbed::{self, Ground, Simulation};
use sdbp::wire::{FRAME_TIME, MAX_TM_OCTETS, SUBFRAME_TIME, Subframe};
use sdbp::{Profile, bc, rt};

use crate::measure::{Counted, Length, against, allocations, bus_seconds_a_second, cpu_time, figure, percentile};

const WARM_UP: Duration = Duration::from_secs(20);
const STALL: Duration = Duration::from_millis(50);
const WORD_ERROR_RATE: f64 = 0.001;

#[derive(clap::Args)]
#[group(id = "sdbp")]
pub struct Options {
    /// Bus time of each SDBP measurement.
    #[arg(long, value_name = "SECONDS", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    sdbp_seconds: u32,
}

fn built_in(name: &str) -> anyhow::Result<Profile> {
    Profile::built_in(name).with_context(|| format!("no profile {name}"))
}

fn rough(word_error_rate: f64) -> testbed::Options {
    let mut options = testbed::Options::default();
    (options.word_error_rate, options.stall) = (word_error_rate, STALL);
    options
}

pub fn run(options: &Options, length: Length) -> anyhow::Result<()> {
    let length = FRAME_TIME * length.choose(options.sdbp_seconds, 20);
    speed(length)?;
    host_work("burst", Unit::new("max", RtAddress::MAX).with_rate(60.0).with_burst(true), length)?;
    host_work("nominal", Unit::new("nominal", RtAddress::MAX).with_rate(20.0), length)?;
    let mut simulation = Simulation::new(built_in("c")?, &rough(WORD_ERROR_RATE))?;
    simulation.run_until(WARM_UP, |_| {})?;
    let before = allocations();
    simulation.run_until(WARM_UP + length, |_| {})?;
    let made = allocations() - before;
    against("allocations of BC, RTs and mock under errors and stalls", made, "0", made == 0);
    Ok(())
}

fn speed(length: Duration) -> anyhow::Result<()> {
    let rate = bus_seconds_a_second(&["sdbp", "run", "--profile", "c"], length)?;
    against(
        "sdbp run --profile c, bus seconds a second of CPU",
        format_args!("{rate:.0}"),
        "at least 1,500",
        rate >= 1500.0,
    );

    // Two subframes each for 29 terminals and one for the other two: all 60.
    let unit = |rt: RtAddress| Unit::new(rt.to_string(), rt).with_rate(if rt.get() < 29 { 2.0 } else { 1.0 });
    let full = RtAddress::all().map(unit).fold(Profile::builder("31"), |builder, unit| builder.unit(unit)).build()?;
    let rate = pace(full, &testbed::Options::default(), true, length)?;
    against("31 terminals and a monitor, all subframes full", format_args!("{rate:.0}"), "at least 150", rate >= 150.0);

    let mut quiet = testbed::Options::default();
    (quiet.generate_tm, quiet.generate_tc) = (false, false);
    figure("profile c with only syncs and polls", format_args!("{:.0}", pace(built_in("c")?, &quiet, false, length)?));
    Ok(())
}

/// Bus seconds for each second of CPU.
fn pace(profile: Profile, options: &testbed::Options, monitored: bool, length: Duration) -> anyhow::Result<f64> {
    let mut simulation = Simulation::new(profile, options)?;
    let monitor = monitored.then(|| Monitor::new(simulation.bus().card()?, &monitor::Config::new()));
    let (mut monitor, before) = (monitor.transpose()?, cpu_time()?);
    while simulation.bus().now() < length {
        simulation.run_until(simulation.bus().now() + SUBFRAME_TIME * 2, |_| {})?;
        while let Some(event) = monitor.as_mut().map(Monitor::poll).transpose()?.flatten() {
            ensure!(matches!(event, monitor::Event::Message(_)), "the monitor reports {event:?}");
        }
    }
    let spent = cpu_time()? - before;
    let totals = simulation.totals();
    ensure!((totals.tm + totals.tc + totals.events).is_clean(), "packets went astray: {totals:?}");
    Ok(length.as_secs_f64() / spent.as_secs_f64())
}

/// One terminal at its highest rate, with TCs. The work includes taking packets from the user and handing them over.
fn host_work(mode: &str, unit: Unit, length: Duration) -> anyhow::Result<()> {
    let (bus, profile) = (VirtualBus::new(), Profile::builder(mode).unit(unit.clone()).build()?);
    let (bc_card, rt_card) = (bus.card()?, bus.card()?);
    let bc_id = bc_card.id();
    let ((bc_card, bc_accesses), (rt_card, rt_accesses)) = (Counted::new(bc_card), Counted::new(rt_card));
    let mut terminal = rt::Machine::new(&rt::Config::new(rt::Mode::of(&profile, &unit)));
    let mut controller = bc::Machine::new(profile, &bc::Config::default());
    let (mut bc_driver, mut rt_driver) = (bc::Driver::new(bc_card, &controller)?, rt::Driver::new(rt_card, unit.rt())?);
    let (mut hosts, mut ground) = (Hosts::new(&bus), Ground::new(0));
    let mut generator = Generator::new(PacketType::Telemetry, Apid::IDLE, 0);
    let packet = generator.packet(MAX_TM_OCTETS);
    bc_driver.service(&mut controller)?;
    // Set-up is no part of the steady state.
    bc_accesses.take();
    rt_accesses.take();

    let subframes = (length.as_secs() * Subframe::PER_FRAME) as usize;
    let (mut bc_work, mut rt_work) = (vec![Duration::ZERO; subframes], vec![Duration::ZERO; subframes]);
    for (number, (bc_work, rt_work)) in bc_work.iter_mut().zip(&mut rt_work).enumerate() {
        ground.step(&mut controller, |_, _| {});
        while let Some(card) = hosts.next(SUBFRAME_TIME * (number as u32 + 1)) {
            let before = cpu_time()?;
            if card == bc_id {
                bc_driver.service(&mut controller)?;
                while controller.receive().is_some() || controller.notice().is_some() {}
                *bc_work += cpu_time()? - before;
            } else {
                while terminal.tm_waiting() < 3 && terminal.send(packet).is_ok() {}
                rt_driver.service(&mut terminal)?;
                while terminal.receive().is_some() {}
                *rt_work += cpu_time()? - before;
            }
        }
    }
    let packets = controller.bus_state().total.tm_packets as f64;
    ensure!(packets >= 0.9 * unit.packets_per_second() * length.as_secs_f64(), "only {packets} packets arrived");
    for (host, work, accesses) in [("BC", &mut bc_work, bc_accesses), ("RT", &mut rt_work, rt_accesses)] {
        let [median, high] = [0.5, 0.99].map(|share| percentile(work, share).as_secs_f64() * 1e6);
        let name = format!("{mode} {host}: CPU a subframe, 99th percentile (median)");
        against(&name, format_args!("{high:.1} us ({median:.1})"), "under 20 us", high < 20.0);
        let (reads, writes) = accesses.take();
        let (reads, writes) = (reads as f64 / packets, writes as f64 / packets);
        let ratio = reads / (MAX_TM_OCTETS / size_of::<u16>()) as f64;
        let name = format!("{mode} {host}: reads and writes a packet; reads a payload word");
        against(&name, format_args!("{reads:.0}, {writes:.0}; {ratio:.2}"), "at most 1.2", ratio <= 1.2);
    }
    Ok(())
}
