//! The instruments that all parts use.

use std::alloc::System;
use std::fmt::Display;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Context, ensure};
use lib1553::driver::shared::FOLDER_VARIABLE;
use lib1553::driver::{Card, CardInfo, Error, Wake, Waker};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// How long each part runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    Full,
    /// Enough to show that it works. Its figures mean little.
    Short,
}

impl Length {
    /// The one of the two amounts that goes with it.
    pub fn choose<T>(self, full: T, short: T) -> T {
        if self == Self::Full { full } else { short }
    }
}

/// Prints a figure that has no target.
pub fn figure(name: &str, value: impl Display) {
    println!("  {name:<62} {value}");
}

/// Prints a figure, and whether it meets its target.
pub fn against(name: &str, value: impl Display, target: &str, met: bool) {
    figure(name, format_args!("{value}  ({}: {target})", if met { "met" } else { "MISSED" }));
}

/// How often this process has asked the heap for memory.
pub fn allocations() -> usize {
    let stats = ALLOCATOR.stats();
    stats.allocations + stats.reallocations
}

/// The bytes that this process holds on the heap.
pub fn heap_bytes() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

/// The CPU time of this thread.
pub fn cpu_time() -> anyhow::Result<Duration> {
    Ok(clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID)?.into())
}

/// A size from a process's status file, in MB: `VmRSS` is resident now, `VmHWM` at its peak.
pub fn memory_mb(process: impl Display, field: &str) -> anyhow::Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)).with_context(|| format!("no {field}"))?;
    Ok(line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<f64>()? * 1024.0 / 1e6)
}

/// The value that `share` of the samples do not exceed.
pub fn percentile<T: Ord + Copy + Default>(samples: &mut [T], share: f64) -> T {
    samples.sort_unstable();
    samples.get(((samples.len() as f64 * share).ceil() as usize).saturating_sub(1)).copied().unwrap_or_default()
}

/// The `mil1553` program: the one that `MIL1553` names, or else a fresh release build.
pub fn program() -> anyhow::Result<PathBuf> {
    if let Some(path) = std::env::var_os("MIL1553") {
        return Ok(path.into());
    }
    // Only that package: building the workspace would replace this program while it runs.
    let mut build = Command::new(env!("CARGO"));
    build.args(["build", "--quiet", "--release", "--package", "mil1553"]).current_dir(env!("CARGO_MANIFEST_DIR"));
    ensure!(build.status()?.success(), "cannot build mil1553");
    Ok(std::env::current_exe()?.with_file_name("mil1553"))
}

/// The 16-bit accesses that a host has made, to registers and RAM together.
#[derive(Debug, Default)]
pub struct Accesses {
    reads: AtomicU64,
    writes: AtomicU64,
}

impl Accesses {
    /// The reads and the writes since the last call.
    pub fn take(&self) -> (u64, u64) {
        (self.reads.swap(0, Ordering::Relaxed), self.writes.swap(0, Ordering::Relaxed))
    }
}

/// A card that counts its host's accesses.
pub struct Counted<C> {
    card: C,
    accesses: Arc<Accesses>,
}

impl<C> Counted<C> {
    pub fn new(card: C) -> (Self, Arc<Accesses>) {
        let accesses = Arc::<Accesses>::default();
        (Self { card, accesses: Arc::clone(&accesses) }, accesses)
    }
}

impl<C: Card> Card for Counted<C> {
    fn info(&self) -> &CardInfo {
        self.card.info()
    }

    fn reset(&mut self) -> Result<(), Error> {
        self.card.reset()
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        self.accesses.reads.fetch_add(1, Ordering::Relaxed);
        self.card.read_register(index)
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        self.accesses.writes.fetch_add(1, Ordering::Relaxed);
        self.card.write_register(index, value)
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.accesses.reads.fetch_add(words.len() as u64, Ordering::Relaxed);
        self.card.read_ram(address, words)
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        self.accesses.writes.fetch_add(words.len() as u64, Ordering::Relaxed);
        self.card.write_ram(address, words)
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        self.card.wait(timeout)
    }

    fn now(&self) -> Duration {
        self.card.now()
    }

    fn waker(&self) -> Waker {
        self.card.waker()
    }
}

/// A process that ends when this is dropped.
pub struct Process(pub Child);

impl Process {
    /// Starts `mil1553` and waits until it is ready.
    pub fn start(program: &Path, folder: &Path, arguments: &str) -> anyhow::Result<Self> {
        let mut command = Command::new(program);
        command.args(arguments.split(' ')).env(FOLDER_VARIABLE, folder).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut process = Self(command.spawn().with_context(|| format!("cannot run {}", program.display()))?);
        let mut line = String::new();
        BufReader::new(process.0.stderr.take().context("no pipe")?).read_line(&mut line)?;
        ensure!(line.contains("ready"), "mil1553 {arguments}: {}", line.trim());
        Ok(process)
    }

    pub fn cpu_time(&self) -> anyhow::Result<Duration> {
        Ok(ClockId::pid_cpu_clock_id(Pid::from_raw(self.0.id().try_into()?))?.now()?.into())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Has a `run` command simulate `length`, and gives its bus seconds for each second of CPU.
pub fn bus_seconds_a_second(arguments: &[&str], length: Duration) -> anyhow::Result<f64> {
    let children = || {
        let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
        anyhow::Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
    };
    let mut command = Command::new(program()?);
    command.args(arguments).args(["--seconds", &length.as_secs().to_string()]).stdout(Stdio::null());
    let before = children()?;
    ensure!(command.status()?.success(), "{} failed", arguments.join(" "));
    Ok(length.as_secs_f64() / (children()? - before))
}
