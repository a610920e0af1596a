//! Runs the `mil1553` binary in a folder, and on buses, that belong to one test.

#![allow(dead_code, reason = "each test binary uses its own part")]

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{self, Signal};
use nix::unistd::Pid;
use tempfile::TempDir;

/// Far longer than anything takes, even on a loaded machine.
pub const DEADLINE: Duration = Duration::from_secs(90);

/// Waits until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// A file of the real data that `MIL1553_SAMPLES` names.
pub fn sample(relative: &str) -> PathBuf {
    let folder = std::env::var_os("MIL1553_SAMPLES").expect("MIL1553_SAMPLES is not set");
    std::path::absolute(folder).unwrap().join(relative)
}

/// Parses JSON Lines.
#[track_caller]
pub fn json_lines(text: &str) -> Vec<serde_json::Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}"))).collect()
}

/// A working folder with its own buses. Commands are lines of arguments, split at white space.
pub struct Lab(TempDir);

impl Lab {
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("mil1553-test").tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The command, with no input and both outputs piped, to adjust and give to [`Running::spawn`].
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mil1553"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command.env("MIL1553_RUNTIME_DIR", self.path("buses")).env_remove("MIL1553_DEVICE");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Starts a command in the background.
    pub fn spawn(&self, arguments: &str) -> Running {
        Running::spawn(&mut self.command(arguments))
    }

    /// Starts a long-running command and waits for a line with `ready` on its standard error.
    #[track_caller]
    pub fn start(&self, arguments: &str, ready: &str) -> Running {
        let mut running = self.spawn(arguments);
        running.await_note(ready);
        running
    }

    /// Runs a command to its end.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> Finished {
        self.spawn(arguments).finish()
    }

    /// Runs a command that has to succeed, and returns its standard output.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        self.run(arguments).success()
    }

    /// Runs a command that has to exit with `code` and one line on standard error, and returns that.
    #[track_caller]
    pub fn fails(&self, arguments: &str, code: i32) -> String {
        let finished = self.run(arguments);
        assert_eq!((finished.code, finished.stderr.lines().count()), (Some(code), 1), "{arguments}: {finished:#?}");
        finished.stderr
    }
}

/// All that a command printed, and how it ended.
#[derive(Debug)]
pub struct Finished {
    /// `None` if a signal killed it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// The standard output of a command that has to have succeeded.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout
    }
}

/// The lines of one output, read on a thread so that the command never blocks.
struct Lines {
    receiver: Receiver<String>,
    seen: String,
}

impl Lines {
    fn new(source: Option<impl Read + Send + 'static>) -> Self {
        let (sender, receiver) = mpsc::channel();
        if let Some(mut source) = source.map(BufReader::new) {
            thread::spawn(move || {
                let mut line = Vec::new();
                while source.read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
                    let _ = sender.send(String::from_utf8_lossy(&line).into_owned());
                    line.clear();
                }
            });
        }
        Self { receiver, seen: String::new() }
    }

    /// The next line that contains `text`, or `None` at the end of the output or the deadline.
    fn find(&mut self, text: &str) -> Option<String> {
        let deadline = Instant::now() + DEADLINE;
        loop {
            let line = self.receiver.recv_timeout(deadline.checked_duration_since(Instant::now())?).ok()?;
            self.seen.push_str(&line);
            if line.contains(text) {
                return Some(line.trim_end().into());
            }
        }
    }

    fn all(&mut self) -> String {
        while self.find("").is_some() {}
        self.seen.clone()
    }
}

/// A command in the background. Dropping it kills it.
pub struct Running {
    child: Child,
    stdout: Lines,
    stderr: Lines,
}

impl Running {
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        Self { stdout: Lines::new(child.stdout.take()), stderr: Lines::new(child.stderr.take()), child }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its standard input, if that was piped.
    pub fn stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        signal::kill(Pid::from_raw(self.id().try_into().unwrap()), signal).unwrap();
    }

    /// The next line of standard output that contains `text`.
    #[track_caller]
    pub fn await_line(&mut self, text: &str) -> String {
        self.stdout.find(text).unwrap_or_else(|| self.give_up(text))
    }

    /// The next line of standard error that contains `text`.
    #[track_caller]
    pub fn await_note(&mut self, text: &str) -> String {
        self.stderr.find(text).unwrap_or_else(|| self.give_up(text))
    }

    #[track_caller]
    fn give_up(&mut self, text: &str) -> ! {
        let _ = self.child.kill();
        panic!("no line with {text:?}\nstandard output:\n{}standard error:\n{}", self.stdout.all(), self.stderr.all());
    }

    /// Waits for its end. The outputs include the lines that were awaited.
    #[track_caller]
    pub fn finish(mut self) -> Finished {
        eventually("the command ends", || self.child.try_wait().unwrap().is_some());
        Finished { code: self.child.wait().unwrap().code(), stdout: self.stdout.all(), stderr: self.stderr.all() }
    }

    /// Presses Ctrl-C and waits for its end.
    #[track_caller]
    pub fn interrupt(self) -> Finished {
        self.signal(Signal::SIGINT);
        self.finish()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
