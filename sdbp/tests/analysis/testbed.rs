//! The checker and our controller and terminals, each as the other's judge.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use lib1553::mock::FaultKind;
use lib1553::monitor::{self, Monitor};
use lib1553::{Bus, RtAddress};
use mil1553_ccsds::Packet;
use mil1553_ccsds::pus::Telemetry;
use sdbp::Profile;
use sdbp::bc::Source;
use sdbp::check::{self, Checker, Finding, PacketKind, Summary};
use sdbp::profile::Handshake;
use sdbp::testbed::{Delivery, Options, Simulation};
use sdbp::wire::Channel;

const STEP: Duration = Duration::from_millis(50);
const STEPS_PER_SECOND: u32 = 20;
const STALL: Duration = Duration::from_millis(50);
const BUSY: &str = "unit = [
    { rt = 0, packets_per_second = 12, load = { pattern = 'poisson', packets_per_second = 9, min_octets = 20 } },
    { rt = 9, packets_per_second = 30, burst = true, load = { pattern = 'poisson', packets_per_second = 20, min_octets = 20 } },
    { rt = 30, packets_per_second = 5, load.events_per_second = 20 },
]";

/// By terminal and service. The two event channels keep no order between them, so events are only counted.
type Packets = BTreeMap<(RtAddress, &'static str), Vec<Vec<u8>>>;

struct Run {
    summary: Summary,
    /// When each violation showed.
    violations: Vec<Duration>,
    delivered: Packets,
    extracted: Packets,
}

fn options(word_error_rate: f64, stall: Duration, seed: u64) -> Options {
    let mut options = Options::default();
    (options.word_error_rate, options.stall, options.seed) = (word_error_rate, stall, seed);
    options
}

/// Checks what a tap sees, and asserts that a card's monitor leads to the same verdict.
fn run(profile: &Profile, options: &Options, seconds: u32, mut meddle: impl FnMut(u32, &mut Simulation)) -> Run {
    let mut simulation = Simulation::new(profile.clone(), options).unwrap();
    let mut tap = simulation.bus().tap().unwrap();
    let mut monitor = Monitor::new(simulation.bus().card().unwrap(), &monitor::Config::new()).unwrap();
    let mut settings = check::Options::default();
    settings.profile = Some(profile.clone());
    let [mut exact, mut coarse] = [settings.clone(), settings].map(Checker::new);
    let (mut violations, mut delivered, mut extracted) = (Vec::new(), Packets::new(), Packets::new());
    let mut take = |finding: Finding<'_>| match finding {
        Finding::Violation(violation) => {
            eprintln!("{} {options:?}: {violation:?}", profile.name());
            violations.push(violation.place.time);
        }
        Finding::Packet(check::Packet { kind, rt: Some(rt), octets, .. }) => match kind {
            PacketKind::Tm => extracted.entry((rt, "TM")).or_default().push(octets.to_vec()),
            PacketKind::Event => extracted.entry((rt, "event")).or_default().push(Vec::new()),
            _ => extracted.entry((rt, "TC")).or_default().push(octets.to_vec()),
        },
        _ => {}
    };
    for step in 1..=seconds * STEPS_PER_SECOND {
        meddle(step, &mut simulation);
        let observe = |delivery: Delivery<'_>| match delivery {
            Delivery::Telemetry(Source::Telemetry(rt), packet) => {
                delivered.entry((rt, "TM")).or_default().push(packet.octets().to_vec())
            }
            Delivery::Telemetry(source, _) => delivered.entry((source.rt(), "event")).or_default().push(Vec::new()),
            Delivery::Telecommand(rt, _, packet) => {
                delivered.entry((rt, "TC")).or_default().push(packet.octets().to_vec())
            }
            _ => {}
        };
        simulation.run_until(STEP * step, observe).unwrap();
        tap.by_ref().for_each(|message| exact.observe(&message, &mut take));
        while let Some(event) = monitor.poll().unwrap() {
            let monitor::Event::Message(message) = event else { panic!("{event:?}") };
            coarse.observe(&message, |_| {});
        }
    }
    let summary = exact.finish(&mut take);
    assert_eq!(coarse.finish(|_| {}).violations.is_empty(), violations.is_empty(), "{} {options:?}", profile.name());
    Run { summary, violations, delivered, extracted }
}

fn profiles() -> impl Iterator<Item = Profile> {
    let own = [BUSY.into(), format!("name = 'simplified'\nhandshake = 'simplified'\n{BUSY}")];
    let own = own.map(|text: String| Profile::from_toml(&text).unwrap());
    Profile::built_in_names().map(|name| Profile::built_in(name).unwrap()).chain(own)
}

/// The bus is ahead of its hosts by what they have not looked at yet. And in burst mode a controller
/// drops a packet whose request was damaged, where the checker may still be sure of it.
#[track_caller]
fn assert_same_packets(run: &Run, profile: &Profile) {
    assert!(!run.delivered.is_empty());
    for (key @ (rt, service), delivered) in &run.delivered {
        let extracted = &run.extracted[key];
        let context = (profile.name(), key, extracted.len(), delivered.len());
        let has_no_retry = profile.unit(*rt).unwrap().burst() || profile.handshake() == Handshake::Simplified;
        if *service == "TM" && has_no_retry && !run.summary.bus_errors.is_empty() {
            let mut rest = extracted.iter();
            assert!(delivered.iter().all(|packet| rest.any(|other| other == packet)), "{context:?}");
            assert!(extracted.iter().all(|octets| Telemetry::parse(Packet::new(octets).unwrap()).is_ok()));
            assert_eq!(extracted.iter().collect::<BTreeSet<_>>().len(), extracted.len(), "{context:?}");
        } else {
            assert!(extracted.starts_with(delivered) && extracted.len() <= delivered.len() + 3, "{context:?}");
        }
    }
}

#[test]
fn every_profile_is_clean_with_and_without_stalls() {
    for (profile, seed) in profiles().zip(0..) {
        for stall in [Duration::ZERO, STALL] {
            let run = run(&profile, &options(0.0, stall, seed), 9, |_, _| {});
            assert!(run.violations.is_empty() && run.summary.bus_errors.is_empty());
            assert!(run.summary.max_drift < Duration::from_micros(100));
            assert_same_packets(&run, &profile);
        }
    }
}

#[test]
fn the_max_profile_fills_every_frame() {
    let run = run(&Profile::built_in("max").unwrap(), &Options::default(), 5, |_, _| {});
    for frame in run.summary.frame_range.unwrap() {
        assert_eq!((frame.tm_packets, frame.tm_octets, frame.tc_packets), (60, 61_440, 16));
    }
}

#[test]
fn word_errors_are_bus_errors_and_no_violations() {
    for (profile, seed) in profiles().zip(100..) {
        let run = run(&profile, &options(0.001, STALL, seed), 9, |_, _| {});
        assert!(run.violations.is_empty() && run.summary.bus_errors.values().sum::<u64>() > 20);
        assert_same_packets(&run, &profile);
    }
}

#[test]
fn only_a_restart_of_the_controller_breaks_a_rule() {
    for (profile, step) in profiles().zip(21..) {
        let first = profile.units()[0].rt();
        let faults: [&dyn Fn(&mut Simulation); 4] = [
            &|simulation| simulation.reset_terminal(first).unwrap(),
            &|simulation| simulation.switch_off(first),
            &|simulation| assert!(simulation.bus().inject(FaultKind::CutBus(Bus::A)).is_ok()),
            &|simulation| simulation.restart_controller().unwrap(),
        ];
        let [reset, off, cut, restart] = faults.map(|fault| {
            let meddle = |now, simulation: &mut Simulation| {
                if now == step + 1 {
                    fault(simulation);
                }
            };
            run(&profile, &Options::default(), 4, meddle).violations
        });
        assert_eq!([reset, off, cut].concat(), [], "{}", profile.name());
        let at_the_break = |time| (STEP * step..STEP * (step + 1)).contains(time);
        assert!(!restart.is_empty() && restart.iter().all(at_the_break), "{}", profile.name());
    }
}

#[test]
fn asynchronous_telecommands_break_no_slot() {
    const OCTETS: [u8; 7] = [0x1D, 0x00, 0xC0, 0x00, 0x00, 57, 0x00];
    let longest = [&OCTETS[..], &[0; 57]].concat();
    for name in ["max", "d"] {
        let (profile, rt) = (Profile::built_in(name).unwrap(), RtAddress::of::<5>());
        let mut random = fastrand::Rng::with_seed(3);
        let run = run(&profile, &Options::default(), 5, |_, simulation| {
            let some_way_in = simulation.bus().now() + Duration::from_micros(random.u64(..20_000));
            simulation.run_until(some_way_in, |_| {}).unwrap();
            simulation.controller_mut().send_asynchronous(rt, Channel::A, Packet::new(&longest).unwrap()).unwrap();
        });
        assert_eq!((run.violations, run.summary.units[&rt].async_tc_packets), (vec![], 100));
    }
}

#[test]
fn packets_in_every_second_subframe_break_no_rule() {
    let text = "unit = [
        { rt = 5, packets_per_second = 30, load = { pattern = 'poisson', packets_per_second = 25, min_octets = 20 } },
        { rt = 6, packets_per_second = 30, load.events_per_second = 5 },
    ]";
    let profile = Profile::from_toml(text).unwrap();
    for (word_error_rate, stall) in [(0.0, Duration::ZERO), (0.001, STALL)] {
        let run = run(&profile, &options(word_error_rate, stall, 1), 20, |_, _| {});
        assert_eq!(run.violations, []);
        assert_same_packets(&run, &profile);
    }
}

#[test]
fn each_protocol_fault_is_named_and_the_other_end_survives_it() {
    use check::Rule;
    let cases = [
        ("repeated-tm-count", Rule::TmCount),
        ("skipped-tm-count", Rule::TmCount),
        ("wrong-tm-length", Rule::TmLength),
        ("withheld-tc-confirmation", Rule::TcConfirmation),
        ("wrong-tc-confirmation", Rule::TcConfirmation),
        ("repeated-tc-count", Rule::TcCount),
        ("skipped-tc-count", Rule::TcCount),
        ("wrong-tc-length", Rule::TcLength),
        ("withheld-tm-confirmation", Rule::TmUnconfirmed),
        ("wrong-tm-confirmation", Rule::TmConfirmation),
        ("missing-sync", Rule::SyncMissing),
        ("missing-time", Rule::TimeMissing),
    ];
    assert!(cases.iter().map(|case| case.0).eq(sdbp::faults::Fault::ALL.iter().map(|fault| fault.name())));
    for ((fault, rule), rate) in cases.into_iter().flat_map(|case| [(case, 16), (case, 30)]) {
        let profile = Profile::from_toml(&format!("unit = [{{ rt = 5, packets_per_second = {rate} }}]")).unwrap();
        let (mut options, mut ends) = (Options::default(), None);
        options.faults = format!("{fault}:5").parse().unwrap();
        let run = run(&profile, &options, 12, |step, simulation| {
            if step == 10 * STEPS_PER_SECOND {
                simulation.stop_load();
            }
            ends = Some((simulation.totals(), simulation.controller().bus_state().total));
        });
        let ((totals, counted), found) = (ends.unwrap(), &run.summary.violations);
        assert!(found.get(&rule) >= Some(&2), "{fault} at {rate}: {found:?}");
        let (tm, tc) = (totals.tm.settled(), totals.tc.settled());
        assert!(tc.is_clean() && tc.delivered > 20 && counted.tc_failed == 0, "{fault} at {rate}: {tc:?}");
        assert!(tm.delivered > 60 && tm.duplicated + tm.corrupt + tm.reordered == 0, "{fault} at {rate}: {tm:?}");
        assert_eq!((tm.lost > 0, counted.tm_lost), (fault == "wrong-tm-length", tm.lost), "{fault} at {rate}");
    }
}
