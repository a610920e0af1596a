//! An Excalibur EXC-4000PCIe for QEMU, with three mock chips on one bus.
//!
//! `carrier SOCKET LOG SLOWDOWN` connects to SOCKET three times: for QEMU's `x-pci-proxy-dev`, for its
//! `qtest`, which drives the interrupt line, and for the test's commands. Each command is
//! answered with the board's status in JSON. LOG gets a line of JSON for each message on the bus.
//! Bus time is the wall clock's divided by SLOWDOWN, as the guest's time has to be.

mod board;
mod config;
mod proxy;

use std::error::Error;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::num::NonZeroU32;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use lib1553::mock::{Tap, VirtualBus};
use nix::poll::{PollFd, PollFlags, ppoll};
use serde_json::json;

use self::board::Board;
use self::config::Config;
use self::proxy::{Proxy, Request};

/// How long the chips go without running while the guest leaves the card alone.
const STEP: Duration = Duration::from_micros(500);
/// The input of q35's I/O APIC for pin A of slot 5.
const LINE: &str = "/machine/q35/ioapic unnamed-gpio-in 21";

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

struct Carrier {
    proxy: Proxy,
    qtest: UnixStream,
    commands: BufReader<UnixStream>,
    config: Config,
    board: Board,
    tap: Tap,
    log: BufWriter<File>,
    started: Instant,
    slowdown: u32,
    line_is_up: bool,
    dead_interrupt: bool,
    /// Everything reads as all ones, configuration space too.
    vanished: bool,
}

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, socket, log, slowdown] = arguments.as_slice() else {
        return Err("usage: carrier SOCKET LOG SLOWDOWN".into());
    };
    let bus = VirtualBus::new();
    let mut carrier = Carrier {
        proxy: Proxy(UnixStream::connect(socket)?),
        qtest: UnixStream::connect(socket)?,
        commands: BufReader::new(UnixStream::connect(socket)?),
        config: Config::new(),
        board: Board::new(&bus)?,
        tap: bus.tap()?,
        log: BufWriter::new(File::create(log)?),
        started: Instant::now(),
        slowdown: slowdown.parse::<NonZeroU32>()?.get(),
        line_is_up: false,
        dead_interrupt: false,
        vanished: false,
    };
    loop {
        carrier.step()?;
    }
}

impl Carrier {
    fn step(&mut self) -> Outcome {
        let sockets = [&self.proxy.0, &self.qtest, self.commands.get_ref()];
        let mut fds = sockets.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN));
        ppoll(&mut fds, Some(STEP.into()), None)?;
        let [access, acknowledgement, command] = fds.map(|fd| fd.any() == Some(true));

        self.board.run_until(self.started.elapsed() / self.slowdown)?;
        for message in &mut self.tap {
            let (time_ns, clean) = (message.time.as_nanos() as u64, message.errors.is_empty());
            writeln!(self.log, "{}", json!({"time_ns": time_ns, "words": message.words(), "clean": clean}))?;
        }
        if access {
            self.serve_guest()?;
        }
        if acknowledgement && self.qtest.read(&mut [0; 1024])? == 0 {
            return Err("QEMU has ended".into());
        }
        if command {
            self.serve_test()?;
        }
        // Only after the answer: QEMU cannot change the line while it waits for one.
        Ok(self.drive_line()?)
    }

    fn serve_guest(&mut self) -> Outcome {
        let answer = match self.proxy.request()? {
            Request::Notice => return Ok(()),
            Request::MachineReset => 0,
            _ if self.vanished => u64::MAX,
            Request::Config { offset, bytes, value: None } => {
                self.config.read(offset, bytes, self.is_requesting()).into()
            }
            Request::Config { offset, bytes, value: Some(value) } => {
                if self.config.write(offset, bytes, value) {
                    self.board.reset_function()?;
                }
                0
            }
            Request::Memory { address, bytes, value } => match self.config.decode(address) {
                Some((bar, offset)) => self.board.access(bar, offset, bytes, value.map(|value| value as u16))?.into(),
                None => u64::MAX,
            },
        };
        Ok(self.proxy.answer(answer)?)
    }

    fn is_requesting(&self) -> bool {
        self.board.is_requesting() && !self.dead_interrupt && !self.vanished
    }

    fn drive_line(&mut self) -> io::Result<()> {
        let up = self.is_requesting() && self.config.lets_interrupt();
        if up != self.line_is_up {
            self.line_is_up = up;
            self.qtest.write_all(format!("set_irq_in {LINE} {}\n", u8::from(up)).as_bytes())?;
        }
        Ok(())
    }

    /// A command is `status`, or the name of a fault with `on` or `off`.
    fn serve_test(&mut self) -> Outcome {
        let mut line = String::new();
        self.commands.read_line(&mut line)?;
        let (name, setting) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        let on = setting == "on";
        match name {
            "status" => {}
            "dead_interrupt" => self.dead_interrupt = on,
            "dead_module" => self.board.faults.dead_module = on,
            "function_reset_spares_chips" => self.board.faults.function_reset_spares_chips = on,
            "cannot_mask_intx" => self.config.set_can_mask(!on),
            "vanished" => self.vanished = on,
            _ => return Err(format!("unknown command {line:?}").into()),
        }
        self.log.flush()?;
        let mut status = self.board.status()?;
        status["suspended"] = self.config.is_suspended().into();
        status["unlogged_messages"] = self.tap.dropped().into();
        Ok(self.commands.get_ref().write_all(format!("{status}\n").as_bytes())?)
    }
}
