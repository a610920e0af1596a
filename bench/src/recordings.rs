//! `stats` and `dump` beside other Chapter 10 readers, and their memory.

use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::measure::{Length, against, figure, memory_mb, program};

const SAMPLE: &str = "ch10/pit-1553.c10";
/// As much as `cat` reads at a time.
const READ_BYTES: usize = 128 * 1024;
const MEMORY_LIMIT_MB: f64 = 32.0;

#[derive(clap::Args)]
#[group(id = "recordings")]
pub struct Options {
    /// The folder that holds ch10/pit-1553.c10
    #[arg(long, env = "MIL1553_SAMPLES", value_name = "FOLDER")]
    samples: Option<PathBuf>,
    /// A command that walks every 1553 message of the file given as its last argument
    #[arg(long, value_name = "COMMAND")]
    walk_peer: Option<String>,
    /// A command that counts the 1553 messages of that file by terminal and subaddress
    #[arg(long, value_name = "COMMAND")]
    stats_peer: Option<String>,
    /// A command that prints every 1553 message of the file given as its last argument
    #[arg(long, value_name = "COMMAND")]
    dump_peer: Option<String>,
}

impl Options {
    pub fn sample(&self) -> Option<PathBuf> {
        self.samples.as_ref().map(|folder| folder.join(SAMPLE))
    }
}

pub fn run(options: &Options, length: Length) -> anyhow::Result<()> {
    let copies = length.choose(100, 2);
    let Some(path) = options.sample() else {
        figure("skipped", "MIL1553_SAMPLES is not set");
        return Ok(());
    };
    let sample = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut file = tempfile::Builder::new().suffix(".c10").tempfile()?;
    (0..copies).try_for_each(|_| file.write_all(&sample))?;
    // Otherwise the kernel writes it out in the middle of the first race.
    file.as_file().sync_all()?;
    let program = program()?;
    let counted = Command::new(&program).args(["stats", "--json"]).arg(file.path()).output()?;
    let messages =
        serde_json::from_slice::<serde_json::Value>(&counted.stdout)?["messages"].as_f64().context("no count")?;
    figure(&format!("messages in {copies} copies of {SAMPLE}"), messages);

    for (name, peer, rounds, target) in [
        ("stats", &options.walk_peer, 15, 2.0),
        ("stats", &options.stats_peer, 15, 5.0),
        ("dump", &options.dump_peer, 3, 15.0),
    ] {
        let mut ours = Command::new(&program);
        ours.arg(name);
        let mut runners = vec![ours];
        if let Some(peer) = peer {
            let mut words = peer.split_whitespace();
            runners.push(Command::new(words.next().context("the peer's command is empty")?));
            runners[1].args(words);
        }
        let best = race(&mut runners, file.path(), length.choose(rounds, 1))?;
        let rate = |cost: &Cost| format!("{:.2} million messages/s", messages / cost.wall.as_secs_f64() / 1e6);
        figure(name, rate(&best[0]));
        if let ([ours, theirs], Some(peer)) = (&best[..], peer) {
            let ratio = theirs.wall.div_duration_f64(ours.wall);
            figure(&format!("  {peer}"), rate(theirs));
            against("  times its rate", format_args!("{ratio:.2}"), &format!("at least {target}"), ratio >= target);
            figure("  the same by CPU time", format_args!("{:.2}", theirs.cpu.div_duration_f64(ours.cpu)));
        }
    }

    for arguments in ["stats -", "stats - --html -", "dump -", "convert - - --format c10"] {
        for copies in [copies, 10 * copies] {
            let peak = peak_memory_mb(&program, arguments, &sample, copies)?;
            let name = format!("peak resident memory of `{arguments}`, {copies} copies");
            against(&name, format_args!("{peak:.1} MB"), "under 32 MB", peak < MEMORY_LIMIT_MB);
        }
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Cost {
    wall: Duration,
    cpu: Duration,
}

/// Runs the commands in turn on `file`, with their output in a pipe that this program empties, and gives the best of each.
fn race(commands: &mut [Command], file: &Path, rounds: usize) -> anyhow::Result<Vec<Cost>> {
    let mut best = vec![Cost { wall: Duration::MAX, cpu: Duration::MAX }; commands.len()];
    for command in commands.iter_mut() {
        command.arg(file).stdout(Stdio::piped()).stderr(Stdio::null());
    }
    let mut buffer = vec![0; READ_BYTES];
    for _ in 0..rounds {
        for (command, best) in commands.iter_mut().zip(&mut best) {
            let (cpu, started) = (children_cpu_time()?, Instant::now());
            let mut child = command.spawn().with_context(|| format!("cannot run {command:?}"))?;
            let mut output = child.stdout.take().context("no pipe")?;
            while output.read(&mut buffer)? > 0 {}
            let status = child.wait()?;
            *best = Cost { wall: best.wall.min(started.elapsed()), cpu: best.cpu.min(children_cpu_time()? - cpu) };
            ensure!(status.success(), "{command:?} ended with {status}");
        }
    }
    Ok(best)
}

fn children_cpu_time() -> anyhow::Result<Duration> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok(Duration::from_micros((usage.user_time() + usage.system_time()).num_microseconds().try_into()?))
}

/// Feeds the copies through a pipe, so that the peak can be read before the program ends.
fn peak_memory_mb(program: &Path, arguments: &str, sample: &[u8], copies: usize) -> anyhow::Result<f64> {
    let mut command = Command::new(program);
    command.args(arguments.split(' ')).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    let mut child = command.spawn()?;
    let mut input = child.stdin.take().context("no pipe")?;
    (0..copies).try_for_each(|_| input.write_all(sample))?;
    let peak = memory_mb(child.id(), "VmHWM")?;
    drop(input);
    ensure!(child.wait()?.success(), "{command:?} failed");
    Ok(peak)
}
