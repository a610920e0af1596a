//! The command as a script uses it: a process for each transfer, a batch as request and reply, and a batch from a file.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, ensure};
use lib1553::WORD_TIME;
use lib1553::driver::shared::FOLDER_VARIABLE;

use crate::measure::{self, Length, Process, against, figure};

const DEVICE: &str = "mock:bench";
const TRANSFER: &str = "--rt 5 --sa 1 1111 2222";
/// A command, 32 data words and a status word.
const LONG_MESSAGE_WORDS: u32 = 34;
const REPLY_RATIO: f64 = 10.0;
const WIRE_PERCENT: f64 = 90.0;

struct Shell<'a> {
    program: &'a Path,
    folder: &'a Path,
}

impl Shell<'_> {
    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(self.program);
        command
            .args(arguments.split(' '))
            .args(["-d", DEVICE])
            .env(FOLDER_VARIABLE, self.folder)
            .current_dir(self.folder);
        command
    }

    fn rate_of_processes(&self, processes: u32) -> anyhow::Result<f64> {
        let start = Instant::now();
        for _ in 0..processes {
            ensure!(self.command(&format!("send {TRANSFER}")).status()?.success(), "send failed");
        }
        Ok(f64::from(processes) / start.elapsed().as_secs_f64())
    }

    fn rate_of_requests(&self, count: u32) -> anyhow::Result<f64> {
        let mut batch = self.command("send --batch -").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut requests = batch.stdin.take().context("no pipe")?;
        let mut replies = BufReader::new(batch.stdout.take().context("no pipe")?).lines();
        let (start, request) = (Instant::now(), format!("{TRANSFER}\n"));
        for _ in 0..count {
            requests.write_all(request.as_bytes())?;
            ensure!(replies.next().context("no reply")??.starts_with("ok"), "a request failed");
        }
        let rate = f64::from(count) / start.elapsed().as_secs_f64();
        drop(requests);
        ensure!(batch.wait()?.success(), "the batch failed");
        Ok(rate)
    }

    /// The share of the time from the start of the process to its end in which words are on the wire.
    fn wire_percent(&self, messages: u32) -> anyhow::Result<f64> {
        let line = format!("--rt 5 --sa 1{}\n", " 1111".repeat(32));
        std::fs::write(self.folder.join("long.txt"), line.repeat(messages as usize))?;
        let start = Instant::now();
        let ended = self.command("send --batch long.txt").output()?;
        ensure!(ended.status.success() && ended.stdout.lines().count() == messages as usize, "the batch failed");
        Ok(100.0 * (WORD_TIME * LONG_MESSAGE_WORDS * messages).div_duration_f64(start.elapsed()))
    }
}

pub fn run(length: Length) -> anyhow::Result<()> {
    let (program, folder) = (measure::program()?, tempfile::tempdir_in("/tmp")?);
    let _terminal = Process::start(&program, folder.path(), &format!("rt -d {DEVICE} --rt 5 --quiet"))?;
    let shell = Shell { program: &program, folder: folder.path() };
    let percent = shell.wire_percent(length.choose(5_000, 200))?;
    let processes = shell.rate_of_processes(length.choose(500, 10))?;
    let requests = shell.rate_of_requests(length.choose(10_000, 200))?;
    figure("a process for each transfer", format_args!("{processes:.0} a second"));
    figure("send --batch as request and reply", format_args!("{requests:.0} a second"));
    let (ratio, target) = (requests / processes, format!("at least {REPLY_RATIO}"));
    against("request and reply / a process for each", format_args!("{ratio:.1}"), &target, ratio >= REPLY_RATIO);
    let target = format!("at least {WIRE_PERCENT} %");
    against("send --batch FILE: words on the wire", format_args!("{percent:.1} %"), &target, percent >= WIRE_PERCENT);
    Ok(())
}
