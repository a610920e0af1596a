//! Across processes at real pace: filled subframes, interrupt latency and idle cost.
//!
//! The bus and the terminals are `mil1553` processes, and this program is the bus controller.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, ensure};
use lib1553::driver::shared::{self, Endpoint, InterruptClock};
use lib1553::driver::{Card, CardInfo, Error, RealTime, Wake, Waker};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::time::{ClockId, clock_gettime};
use sdbp::bc::{Config, Driver, Machine};
use sdbp::testbed::Ground;
use sdbp::wire::{FRAME_TIME, MAX_TM_OCTETS, SUBFRAME_TIME, Subframe};

use crate::measure::{self, Length, Process, against, figure, percentile};

const BUS: &str = "bench";
const TM_SUBFRAMES: u64 = 60;
const LATENCY_RATIO: f64 = 1.5;
const IDLE_PERCENT: f64 = 1.0;
const FILLED_PERCENT: f64 = 99.5;
const PRIORITY: u8 = 40;

#[derive(clap::Args)]
#[group(id = "realtime")]
pub struct Options {
    /// How long the `max` profile runs at real pace, after its first second.
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=3600))]
    real_seconds: u64,
    /// Be the far end of the ping-pong, on two eventfds as standard input and standard error.
    #[arg(long, hide = true)]
    echo: bool,
    /// Keep a processor busy.
    #[arg(long, hide = true)]
    spin: bool,
}

/// Waking an idle processor costs more than the wake-up itself, above all in a virtual machine. So in both of the
/// pairs that are compared, whoever wakes is on one processor and whoever is timed on another.
const WAKING_CPU: usize = 0;
const WOKEN_CPU: usize = 1;

/// Applies to this thread and to the processes that it starts.
fn pin(cpu: usize) -> anyhow::Result<()> {
    Ok(RealTime::new().cpu(cpu).apply()?)
}

/// This program again, in one of its hidden roles.
fn helper(role: &str) -> anyhow::Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["realtime", role]).stdout(Stdio::null());
    Ok(command)
}

fn spin() -> anyhow::Result<()> {
    nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGKILL)?;
    loop {
        std::hint::black_box(monotonic());
    }
}

/// The clock that all processes share.
fn monotonic() -> Duration {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map(Duration::from).unwrap_or_default()
}

/// The share of a core that each process uses during `work`.
fn cpu_percent<T>(processes: [&Process; 2], work: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<(T, [f64; 2])> {
    let used = || anyhow::Ok([processes[0].cpu_time()?, processes[1].cpu_time()?]);
    let (start, before) = (monotonic(), used()?);
    let result = work()?;
    let (elapsed, after) = (monotonic() - start, used()?);
    Ok((result, [0, 1].map(|index| 100.0 * (after[index] - before[index]).div_duration_f64(elapsed))))
}

/// A card that reports the time from each interrupt until its host has read a register.
struct Timed {
    card: Box<dyn Card>,
    interrupts: InterruptClock,
    reported: Duration,
    latencies: Sender<Duration>,
}

impl Card for Timed {
    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        let (raised, value) = (self.interrupts.latest(), self.card.read_register(index));
        if std::mem::replace(&mut self.reported, raised) != raised {
            let _ = self.latencies.send(monotonic() - raised);
        }
        value
    }

    fn info(&self) -> &CardInfo {
        self.card.info()
    }

    fn now(&self) -> Duration {
        self.card.now()
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        self.card.wait(timeout)
    }

    fn waker(&self) -> Waker {
        self.card.waker()
    }

    fn reset(&mut self) -> Result<(), Error> {
        self.card.reset()
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        self.card.write_register(index, value)
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        self.card.write_ram(address, words)
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.card.read_ram(address, words)
    }
}

/// Answers each ping with the time at which it woke up.
fn echo() -> anyhow::Result<()> {
    let mut pings = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut pongs = File::from(io::stderr().as_fd().try_clone_to_owned()?);
    nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGKILL)?;
    loop {
        pings.read_exact(&mut [0; size_of::<u64>()])?;
        pongs.write_all(&(monotonic().as_nanos() as u64).to_ne_bytes())?;
    }
}

/// The time to wake another process, once a subframe: a process that has slept wakes up more slowly.
fn ping_pong(duration: Duration) -> anyhow::Result<Vec<Duration>> {
    let eventfd = || EventFd::from_flags(EfdFlags::EFD_CLOEXEC);
    let (pings, pongs) = (eventfd()?, eventfd()?);
    let copy = |eventfd: &EventFd| eventfd.as_fd().try_clone_to_owned().map(Stdio::from);
    pin(WOKEN_CPU)?;
    let _echo = Process(helper("--echo")?.stdin(copy(&pings)?).stderr(copy(&pongs)?).spawn()?);
    pin(WAKING_CPU)?;
    let (end, mut samples) = (monotonic() + duration, Vec::new());
    while monotonic() < end {
        thread::sleep(SUBFRAME_TIME);
        let sent = monotonic();
        pings.write(1)?;
        let woke = Duration::from_nanos(pongs.read()?);
        samples.push(woke.saturating_sub(sent));
    }
    Ok(samples)
}

struct Run {
    full_packets: u64,
    subframes: u64,
    late_subframes: u64,
    latencies: Vec<Duration>,
}

/// Runs the `max` profile, and counts from the end of its first frame.
fn control_the_bus(folder: &Path, seconds: u64) -> anyhow::Result<Run> {
    let attached = shared::attach(&Endpoint::new(folder, BUS)?)?.context("the bus has ended")?;
    let (sender, latencies) = mpsc::channel();
    let card =
        Timed { card: attached.card, interrupts: attached.interrupts, reported: Duration::ZERO, latencies: sender };
    let mut machine = Machine::new(sdbp::Profile::built_in("max").context("no profile max")?, &Config::default());
    let (mut driver, mut ground) = (Driver::new(card, &machine)?, Ground::new(0));
    let mut run_until = |subframes: u64| {
        let mut full_packets = 0;
        while machine.bus_state().subframes < subframes {
            driver.service(&mut machine)?;
            while let Some((_, packet)) = machine.receive() {
                full_packets += u64::from(packet.octets().len() == MAX_TM_OCTETS);
            }
            while machine.notice().is_some() {}
            ground.step(&mut machine, |_, _| {});
            if machine.bus_state().subframes < subframes {
                driver.idle(FRAME_TIME)?;
            }
        }
        anyhow::Ok((full_packets, machine.bus_state()))
    };
    let (_, first) = run_until(Subframe::PER_FRAME)?;
    latencies.try_iter().for_each(drop);
    let (full_packets, last) = run_until(first.subframes + seconds * Subframe::PER_FRAME)?;
    Ok(Run {
        full_packets,
        subframes: last.subframes - first.subframes,
        late_subframes: last.late_subframes - first.late_subframes,
        latencies: latencies.try_iter().collect(),
    })
}

/// Prints the median and the tail, and gives the median in microseconds.
fn spread(name: &str, samples: &mut [Duration]) -> f64 {
    let [median, tail] = [0.5, 0.99].map(|share| percentile(samples, share).as_secs_f64() * 1e6);
    figure(name, format_args!("median {median:.1} us, 99th percentile {tail:.0} us, {} samples", samples.len()));
    median
}

/// The bus at real pace and the terminals of profile `max`, each with these options.
fn start_bus(program: &Path, folder: &Path, options: &str) -> anyhow::Result<[Process; 2]> {
    let bus = Process::start(program, folder, &format!("bus {BUS} --pace real{options}"))?;
    let terminals = Process::start(program, folder, &format!("sdbp rt -d mock:{BUS} --profile max{options}"))?;
    Ok([bus, terminals])
}

/// With priority, beside a program for each processor that never sleeps.
fn throughput(program: &Path, seconds: u64) -> anyhow::Result<()> {
    let spinners = (0..thread::available_parallelism()?.get()).map(|_| Ok(Process(helper("--spin")?.spawn()?)));
    let _spinners = spinners.collect::<anyhow::Result<Vec<_>>>()?;
    if let Err(refusal) = RealTime::new().priority(PRIORITY).apply() {
        figure("max profile with --priority: skipped", refusal);
        return Ok(());
    }
    let folder = tempfile::tempdir_in("/tmp")?;
    let [bus, terminals] = start_bus(program, folder.path(), &format!(" --priority {PRIORITY}"))?;
    let (run, [bus_percent, terminals_percent]) =
        cpu_percent([&bus, &terminals], || control_the_bus(folder.path(), seconds))?;
    let offered = run.subframes * TM_SUBFRAMES / Subframe::PER_FRAME;
    let share = 100.0 * run.full_packets as f64 / offered as f64;
    against(
        "max profile with --priority on busy cores: subframes filled",
        format_args!("{share:.2} % ({} of {offered})", run.full_packets),
        &format!("at least {FILLED_PERCENT} %"),
        share >= FILLED_PERCENT,
    );
    figure("  subframes for which the BC's host was late", run.late_subframes);
    figure("  CPU", format_args!("bus {bus_percent:.1} %, terminals {terminals_percent:.1} % of a core"));
    Ok(())
}

fn latency(program: &Path, seconds: u64) -> anyhow::Result<()> {
    pin(WAKING_CPU)?;
    let folder = tempfile::tempdir_in("/tmp")?;
    let _processes = start_bus(program, folder.path(), "")?;
    let bare = thread::spawn(move || ping_pong(Duration::from_secs(seconds + 1)));
    pin(WOKEN_CPU)?;
    let mut run = control_the_bus(folder.path(), seconds)?;
    let mut one_way = bare.join().ok().context("the ping-pong panicked")??;
    ensure!(!run.latencies.is_empty(), "the bus controller was never interrupted");
    let ratio = spread("interrupt to service", &mut run.latencies) / spread("bare eventfd wake-up", &mut one_way);
    let target = format!("at most {LATENCY_RATIO}");
    against("interrupt to service / bare wake-up", format_args!("{ratio:.2}"), &target, ratio <= LATENCY_RATIO);
    Ok(())
}

fn idle(program: &Path, seconds: u64) -> anyhow::Result<()> {
    let folder = tempfile::tempdir_in("/tmp")?;
    let bus = Process::start(program, folder.path(), &format!("bus {BUS}"))?;
    let terminal = Process::start(program, folder.path(), &format!("rt -d mock:{BUS} --rt 5"))?;
    let rest = || {
        thread::sleep(Duration::from_secs(seconds));
        Ok(())
    };
    for (name, percent) in ["idle bus", "idle rt"].into_iter().zip(cpu_percent([&bus, &terminal], rest)?.1) {
        let target = format!("under {IDLE_PERCENT} %");
        against(name, format_args!("{percent:.3} % of a core"), &target, percent < IDLE_PERCENT);
    }
    Ok(())
}

pub fn run(options: &Options, length: Length) -> anyhow::Result<()> {
    if options.echo {
        return echo();
    }
    if options.spin {
        return spin();
    }
    let (program, seconds) = (measure::program()?, length.choose(options.real_seconds, 1));
    for measurement in [throughput, latency] {
        // On a thread of its own, so that its priority and its pinning end with it.
        let run = thread::scope(|scope| scope.spawn(|| measurement(&program, seconds)).join());
        run.ok().context("the measurement panicked")??;
    }
    idle(&program, length.choose(5, 1))
}
