//! Whatever the protocol, the links, the faults and the moments of stopping, the accounts agree with the files.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::path::Path;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use fastrand::Rng;
use lib1553::mock::{Fault, VirtualBus};
use mil1553_transport::{Account, Cause, End, Operator, Session};
use sdbp::faults::{Fault as ProtocolFault, Faults};
use sdbp::testbed::Units;
use sdbp::{Profile, bc, rt};

use crate::{numbered, numbers};

const STEP: Duration = Duration::from_millis(2);
const PROFILES: [&str; 4] = [
    "unit = [{rt = 5, packets_per_second = 16}]",
    "unit = [{rt = 5, packets_per_second = 30}]",
    "unit = [{rt = 5, packets_per_second = 60, burst = true}]",
    "handshake = 'simplified'\nunit = [{rt = 5, packets_per_second = 60}]",
];
const BUS_FAULTS: [&str; 6] =
    ["parity word=1", "parity word=3", "parity word=3 bus=A", "parity word=2 sa=10", "no-response", "cut-bus bus=A"];

/// One stream, with the links that the test plays the far ends of.
struct Stream {
    name: &'static str,
    sent: usize,
    is_finite: bool,
    reader: JoinHandle<Vec<u8>>,
}

fn open_input(session: &mut Session<impl End>, name: &str, path: &Path, packets: &[Vec<u8>], rng: &mut Rng) -> bool {
    let link = [path.to_str().unwrap(), "tcp-listen:0", "udp:0"][rng.usize(..3)];
    let is_pipe = rng.bool();
    if is_pipe {
        nix::unistd::mkfifo(path, nix::sys::stat::Mode::S_IRWXU).unwrap()
    } else {
        fs::write(path, packets.concat()).unwrap()
    }
    match session.read(name, &link.parse().unwrap()).unwrap() {
        Some(address) if link.starts_with("udp") => {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            packets.iter().for_each(|packet| _ = socket.send_to(packet, address).unwrap());
        }
        Some(address) => {
            for some in packets.chunks(rng.usize(1..40)) {
                TcpStream::connect(address).unwrap().write_all(&some.concat()).unwrap();
            }
        }
        None if is_pipe => fs::write(path, packets.concat()).unwrap(),
        None => {}
    }
    link.starts_with('/')
}

/// Gives the thread that has all that the link has been given, once the session has finished.
fn open_output(session: &mut Session<impl End>, name: &str, path: &Path, rng: &mut Rng) -> JoinHandle<Vec<u8>> {
    let kind = rng.usize(..2);
    nix::unistd::mkfifo(path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let address: Option<SocketAddr> =
        session.write(name, &[path.to_str().unwrap(), "tcp-listen:0"][kind].parse().unwrap()).unwrap();
    let mut reader: Box<dyn Read + Send> = match address {
        Some(address) => Box::new(TcpStream::connect(address).unwrap()),
        None => Box::new(File::open(path).unwrap()),
    };
    thread::spawn(move || {
        let mut got = Vec::new();
        reader.read_to_end(&mut got).unwrap();
        got
    })
}

fn connect(
    (sender, receiver): (&mut Session<impl End>, &mut Session<impl End>),
    (name, limit): (&'static str, usize),
    folder: &Path,
    rng: &mut Rng,
) -> Stream {
    let most = if name == "tm" { 400 } else { 30 };
    let packets: Vec<_> = (0..rng.u16(..most)).map(|number| numbered(number, rng.usize(8..=limit))).collect();
    let is_finite = open_input(sender, name, &folder.join(name), &packets, rng);
    let reader = open_output(receiver, name, &folder.join(format!("{name}.out")), rng);
    Stream { name, sent: packets.len(), is_finite, reader }
}

/// One end, which is late now and then, and stops at a step of its own.
struct Host<E: End> {
    session: Option<Session<E>>,
    stops_at: u32,
    away: std::ops::Range<u32>,
    accounts: Vec<Account>,
    has_failed: bool,
}

impl<E: End> Host<E> {
    fn new(mut session: Session<E>, steps: u32, rng: &mut Rng) -> Self {
        session.outlast_inputs();
        if rng.u8(..5) == 0 {
            session.stop_after(rng.u64(1..20));
        }
        let leaves = rng.u32(..steps);
        let away = leaves..leaves + [0, 0, 30, 400, 7000][rng.usize(..5)];
        let stops_at = if rng.bool() { steps } else { rng.u32(..steps) };
        Self { session: Some(session), stops_at, away, accounts: Vec::new(), has_failed: false }
    }

    fn step(&mut self, step: u32) {
        let Some(session) = &mut self.session else { return };
        let goes_on = step < self.stops_at && (self.away.contains(&step) || session.serve(|_, _| {}).unwrap());
        if let Some(session) = self.session.take_if(|_| !goes_on) {
            let outcome = session.finish(|_, _| {});
            self.accounts = outcome.accounts.clone();
            self.has_failed = outcome.verdict(false).is_err();
        }
    }

    fn account(&self, stream: &Stream) -> (Account, bool) {
        (*self.accounts.iter().find(|account| account.stream() == stream.name).unwrap(), self.has_failed)
    }
}

/// Gives the number of packets that did not arrive although a later one did.
fn compare(stream: Stream, (sender, has_failed): (Account, bool), (receiver, _): (Account, bool), case: &str) -> u64 {
    let got = numbers(&stream.reader.join().unwrap());
    let (sent, arrived) = (stream.sent as u64, got.len() as u64);
    let case = format!("{case}: {arrived} of {sent} arrived\nsender   {sender}\nreceiver {receiver}");
    assert!(got.is_sorted_by(|earlier, later| earlier < later), "{case}\n{got:?}");
    assert_eq!((sender.taken_in(), receiver.delivered), (sent, arrived), "{case}");

    // Both ends know of a block that the receiver has refused.
    let refused = sender.of(Cause::Missed);
    // What is pending or lost has not arrived, and what is delivered has, unless the receiver tells of its loss.
    let (left, doubted) =
        (sender.delivered + sender.possibly_lost() + refused, receiver.lost() + receiver.possibly_lost());
    assert!(arrived + receiver.lost() <= left && sender.delivered <= arrived + doubted, "{case}");
    let gaps = got.last().map_or(0, |&last| u64::from(last) + 1 - arrived);
    let is_unacknowledged = sender.of(Cause::Unacknowledged) > 0;
    assert!(
        gaps <= doubted + if is_unacknowledged { sender.of(Cause::Unconfirmed) } else { sender.possibly_lost() },
        "{case}"
    );
    assert!(has_failed || !stream.is_finite || arrived == sent || doubted > 0 || is_unacknowledged, "{case}");
    gaps
}

/// The streams are telemetry, and telecommands in each direction that the protocol has.
fn run(
    bus: &VirtualBus,
    ends: (impl End, impl End),
    streams: &[(&'static str, usize)],
    case: &str,
    rng: &mut Rng,
) -> u64 {
    let (folder, operator) = (tempfile::tempdir().unwrap(), Operator::default().on_note(|_| {}).on_warning(|_| {}));
    let (mut controller, mut terminal) = (Session::new(ends.0, operator), Session::new(ends.1, operator));
    let streams: Vec<_> = streams
        .iter()
        .map(|&stream| match stream.0 {
            "tc" => connect((&mut controller, &mut terminal), stream, folder.path(), rng),
            _ => connect((&mut terminal, &mut controller), stream, folder.path(), rng),
        })
        .collect();

    let steps = [300, 3000, 9000][rng.usize(..3)];
    let (mut controller, mut terminal) = (Host::new(controller, steps, rng), Host::new(terminal, steps, rng));
    bus.set_word_error_rate([0.0, 0.001, 0.01][rng.usize(..3)], rng.u64(..));
    let (fault, begins) = (BUS_FAULTS[rng.usize(..BUS_FAULTS.len())], rng.u32(..steps) / 2);
    let ends = begins + rng.u32(..steps);
    for step in 0..=steps {
        terminal.step(step);
        controller.step(step);
        if step == begins {
            bus.inject(fault.parse::<Fault>().unwrap()).unwrap();
        } else if step == ends {
            bus.clear_faults();
        }
        bus.run_for(STEP);
    }
    let case = format!("{case}, {fault} from step {begins} to {ends}");
    let judge = |stream: Stream| {
        let (of_controller, of_terminal) = (controller.account(&stream), terminal.account(&stream));
        match stream.name {
            "tc" => compare(stream, of_controller, of_terminal, &case),
            _ => compare(stream, of_terminal, of_controller, &case),
        }
    };
    streams.into_iter().map(judge).sum()
}

/// `MIL1553_SEEDS` asks for a longer search.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("MIL1553_SEEDS").map_or(60, |count| count.parse().unwrap())
}

#[test]
fn sdbp_accounts_agree_with_the_files() {
    let mut gaps = 0;
    for seed in seeds() {
        let (bus, rng) = (VirtualBus::new(), &mut Rng::with_seed(seed));
        let text = PROFILES[rng.usize(..PROFILES.len())];
        let (profile, mut config) = (Profile::from_toml(text).unwrap(), bc::Config::default());
        let mode = rt::Mode::of(&profile, &profile.units()[0]);
        // Where a failed read can cost a packet, nothing tells a count that was left out from one that was missed.
        let can_be_judged =
            |fault: &&ProtocolFault| **fault != ProtocolFault::SkippedTmCount || mode == rt::Mode::Nominal;
        let fault = ProtocolFault::ALL.get(rng.usize(..30)).filter(can_be_judged);
        config.faults = fault.map_or_else(Faults::default, |fault| format!("{fault}:4").parse().unwrap());
        let unit = (profile.units()[0].clone(), mode, bus.card().unwrap().into());
        let mut units = Units::new(vec![unit], seed, config.faults).unwrap();
        units.mute_first();
        let machine = bc::Machine::new(profile, &config);
        let cdms = bc::Cdms::new(bc::Driver::new(bus.card().unwrap(), &machine).unwrap(), machine);
        gaps += run(&bus, (cdms, units), &[("tm", 150), ("tc", 248)], &format!("seed {seed}, {text}, {fault:?}"), rng);
    }
    assert!(gaps > 0);
}

#[test]
fn ctdb_accounts_agree_with_the_files() {
    let mut gaps = 0;
    for seed in seeds() {
        let (bus, rng, config) = (VirtualBus::new(), &mut Rng::with_seed(seed), ctdb::rt::Config::default());
        let is_polled = rng.u8(..4) == 0;
        let start = if is_polled { ctdb::End::polled_instrument } else { ctdb::End::instrument };
        let instrument = start(bus.card().unwrap().into(), &config).unwrap();
        let spacecraft = ctdb::End::spacecraft(bus.card().unwrap().into(), &ctdb::bc::Config::default()).unwrap();
        let streams = &[("tm", 150), ("tc", 62), ("cmd_tx", 62)][..if is_polled { 2 } else { 3 }];
        gaps += run(&bus, (spacecraft, instrument), streams, &format!("seed {seed}"), rng);
    }
    assert!(gaps > 0);
}

#[test]
fn ecss_accounts_agree_with_the_files() {
    let mut gaps = 0;
    for seed in seeds() {
        let (bus, rng) = (VirtualBus::new(), &mut Rng::with_seed(seed));
        let mode = ["", "deep = 9,"][rng.usize(..2)];
        let (quality, rate) = [("best-effort", 20), ("verified-length", 12)][rng.usize(..2)];
        let resends = [0, 2, 200][rng.usize(..3)];
        let blocks =
            format!("{{ {mode} octets = 300, per_second = {rate}, quality = '{quality}', resends = {resends} }}");
        let text = format!("frames = 60\n[[terminal]]\nrt = 5\nseveral_packets = {}", rng.bool());
        let text = format!("{text}\nacquisition = {blocks}\ndistribution = {blocks}");
        let profile = ecss::Profile::from_toml(&text).unwrap();
        let machine = ecss::rt::Machine::new(&profile, &profile.terminals()[0], Default::default());
        let unit = (ecss::rt::Driver::new(bus.card().unwrap(), &machine).unwrap(), machine);
        let machine = ecss::bc::Machine::new(profile, &ecss::bc::Config::default());
        let controller =
            ecss::bc::Controller::new(ecss::bc::Driver::new(bus.card().unwrap(), &machine).unwrap(), machine);
        let ends = (controller, ecss::rt::Units::new(vec![unit], None).unwrap());
        gaps += run(&bus, ends, &[("tm", 150), ("tc", 248)], &format!("seed {seed}, {text}"), rng);
    }
    assert!(gaps > 0);
}
