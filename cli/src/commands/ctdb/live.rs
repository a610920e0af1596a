//! What `ctdb bc` and `ctdb rt` have in common: one end, its links, and when to stop.

use std::io;
use std::net::IpAddr;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use ctdb::sim::Load;
use ctdb::tcp::Ports;
use ctdb::{Channel, Event, Journal, Wait};
use indicatif::ProgressBar;
use lib1553::{Device, HardwareFault, Service, ServiceThread};
use mil1553_ccsds::Packet;

use super::Warnings;
use super::lines::{Lines, Totals};
use crate::support::device::OptionalDeviceArgs;
use crate::support::links::{self, Address, Endpoint, Oversize, Sink, Source};
use crate::support::{exit, files, output, parse, progress, stop};

/// How long packets may wait between a link and the driver: half a frame.
const INTERVAL: Duration = Duration::from_millis(20);
/// Packets taken from one queue before the other work gets its turn.
const BATCH: usize = 4096;
/// How long the simulator's bus controller waits for its terminal to listen.
const CONNECT_PATIENCE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct LiveArgs {
    /// Use the TCP simulator, not a card: CmdRx on PORT, CmdTx and telemetry on the next two, or three ports
    #[arg(long, value_name = "[HOST:]PORT[,PORT,PORT]", value_parser = simulator)]
    tcp: Option<(Address, Ports)>,
    /// Fill the slots that this end sends in with made-up GLAST packets
    #[arg(long)]
    generate: bool,
    /// Seed of the made-up packets
    #[arg(long, value_name = "N", default_value_t = 0, requires = "generate")]
    seed: u64,
    /// Stop after receiving this many packets: telemetry for bc, telecommands for rt
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds)]
    timeout: Option<Duration>,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: OptionalDeviceArgs,
}

fn simulator(text: &str) -> Result<(Address, Ports), String> {
    let mut parts = text.split(',');
    let address: Address = parts.next().unwrap_or_default().parse()?;
    let more: Result<Vec<u16>, _> = parts.map(|port| port.trim().parse()).collect();
    let (cmd_rx, cmd_tx, telemetry) = match (address.port(), more.as_deref()) {
        (0, Ok([])) => (0, 0, 0),
        (first @ ..=65_533, Ok([])) => (first, first + 1, first + 2),
        (first, Ok(&[second, third])) => (first, second, third),
        _ => return Err("expected one port up to 65533, or three ports".into()),
    };
    Ok((address, Ports { cmd_rx, cmd_tx, telemetry }))
}

fn is_refusal(error: &ctdb::Error) -> bool {
    matches!(error, ctdb::Error::System { cause, .. } if cause.kind() == io::ErrorKind::ConnectionRefused)
}

/// What carries the packets.
pub enum Medium {
    Card(Device),
    Tcp(IpAddr, Ports),
}

/// A driver that is running.
pub trait Driver {
    fn has_failed(&self) -> bool {
        false
    }

    /// Unless there is more to it, dropping a driver stops it.
    fn stop(self: Box<Self>) -> Result<(), ctdb::Error> {
        Ok(())
    }
}

/// A card's driver on its thread, and how to stop it.
struct OnCard<S: Service>(ServiceThread<S>, fn(&mut S) -> Result<(), ctdb::Error>);

impl<S: Service<Error = ctdb::Error>> Driver for OnCard<S> {
    fn has_failed(&self) -> bool {
        self.0.has_ended()
    }

    fn stop(self: Box<Self>) -> Result<(), ctdb::Error> {
        self.1(&mut self.0.stop()?)
    }
}

pub fn on_thread<S: Service<Error = ctdb::Error>>(
    service: S,
    stop: fn(&mut S) -> Result<(), ctdb::Error>,
) -> anyhow::Result<Box<dyn Driver>> {
    Ok(Box::new(OnCard(ServiceThread::spawn("ctdb", service)?, stop)))
}

/// The packet interface of either end.
pub trait End {
    /// The channels that it receives. `--count` counts the first.
    const RECEIVES: &[Channel];

    fn send(&self, input: usize, packet: &[u8]) -> Result<(), ctdb::Error>;
    fn receive<'a>(&self, channel: Channel, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<Packet<'a>, ctdb::Error>;
    fn load(&self, seed: u64) -> Load;
    fn journal(&self) -> &Journal;
}

/// A link that the user may have given, and the longest packet that it carries.
pub type LinkRequest<'a> = (&'a Option<Endpoint>, usize);

/// One end with its links.
pub struct Session<'a, E> {
    args: &'a LiveArgs,
    end: E,
    /// In the order of `End::send`'s inputs.
    sources: Vec<Option<Source>>,
    /// In the order of `End::RECEIVES`.
    sinks: Vec<Option<Sink>>,
    load: Option<Load>,
    received: u64,
    lines: Lines,
    /// Whether standard output carries packets, or lines for them.
    uses_stdout: bool,
    /// Which of the sources are files or pipes, and so have an end.
    has_end: Vec<bool>,
    start: Instant,
    warnings: Warnings,
    buffer: Vec<u8>,
}

impl LiveArgs {
    /// Starts a driver that connects. A terminal that was started in the same breath is given time to listen.
    pub fn connect(&self, mut start: impl FnMut() -> Result<(), ctdb::Error>) -> Result<(), ctdb::Error> {
        let deadline = Instant::now() + self.timeout.map_or(CONNECT_PATIENCE, |timeout| timeout.min(CONNECT_PATIENCE));
        let mut result = start();
        if matches!(&result, Err(error) if is_refusal(error)) {
            output::note("waiting for the terminal");
        }
        while result.as_ref().is_err_and(is_refusal) && Instant::now() < deadline && !stop::requested() {
            thread::sleep(stop::CHECK_INTERVAL);
            result = start();
        }
        result
    }

    pub fn medium(&self) -> anyhow::Result<Medium> {
        stop::requested();
        match (&self.tcp, self.device.given()) {
            (Some((address, ports)), _) => {
                Ok(Medium::Tcp(address.resolve().with_context(|| format!("cannot find {address}"))?.ip(), *ports))
            }
            (None, Some(device)) => Ok(Medium::Card(device.open()?)),
            (None, None) => Err(exit::usage("give a card with -d, or the simulator with --tcp")),
        }
    }

    /// Opens the links, after installing the callbacks of `--generate`, which bear on the longest packet.
    pub fn session<'a, E: End>(
        &'a self,
        schedule: Option<&Path>,
        end: E,
        inputs: impl FnOnce(&E) -> Vec<LinkRequest<'a>>,
        outputs: &[LinkRequest<'a>],
    ) -> anyhow::Result<Session<'a, E>> {
        let load = self.generate.then(|| end.load(self.seed));
        let inputs = inputs(&end);
        let paths = |links: &[LinkRequest<'a>]| -> Vec<Option<&Path>> {
            links.iter().map(|link| link.0.as_ref()?.path()).collect()
        };
        links::refuse_overlap(&[&paths(&inputs)[..], &[schedule]].concat(), &paths(outputs))?;
        let stdout_is_taken = paths(outputs).into_iter().flatten().any(files::is_standard);
        let source =
            |&(link, limit): &LinkRequest<'_>| link.as_ref().map(|link| Source::open(link, limit, Oversize::Skip));
        let sink = |&(link, limit): &LinkRequest<'_>| link.as_ref().map(|link| Sink::open(link, limit));
        let mut session = Session {
            args: self,
            end,
            sources: inputs.iter().map(|request| source(request).transpose()).collect::<Result<_, _>>()?,
            sinks: outputs.iter().map(|request| sink(request).transpose()).collect::<Result<_, _>>()?,
            load,
            received: 0,
            lines: Lines { json: self.json, stdout_is_taken },
            uses_stdout: stdout_is_taken || outputs.iter().any(|output| output.0.is_none()),
            has_end: paths(&inputs).iter().map(Option::is_some).collect(),
            start: Instant::now(),
            warnings: Warnings::default(),
            buffer: Vec::new(),
        };
        session.feed(Duration::ZERO);
        Ok(session)
    }
}

impl<E: End> Session<'_, E> {
    /// Moves packets until it is time to stop, and then prints the counters.
    pub fn run(mut self, driver: Box<dyn Driver>) -> anyhow::Result<()> {
        let (start, bar) = (self.start, progress::bar(self.args.count, "packets received"));
        let mut moved = Ok(());
        let mut timed_out = false;
        while moved.is_ok() && !timed_out && !self.is_done() && !driver.has_failed() {
            self.feed(start.elapsed());
            moved = self.deliver(Wait::For(INTERVAL), &bar);
            while let Some(event) = self.end.journal().next_event() {
                match event {
                    Event::Hardware { fault, .. } if fault != HardwareFault::Wrap => moved = Err(anyhow!("{event}")),
                    event => bar.suspend(|| self.warnings.show(event)),
                }
            }
            bar.set_position(self.received);
            timed_out = self.args.timeout.is_some_and(|timeout| start.elapsed() >= timeout);
        }
        bar.finish_and_clear();
        let stopped = driver.stop();
        // What the last frames brought, and what the links hold, is delivered whatever else went wrong.
        let moved = moved.and(self.deliver(Wait::No, &bar));
        let (count, received) = (self.args.count, self.received);
        let losses = if self.only_sends() { self.end.journal().diagnostics().losses } else { 0 };
        let finished = self.finish(start.elapsed());
        stopped?;
        moved.and(finished)?;
        ensure!(losses == 0, "packets were lost, or not acknowledged");
        let missing = count.filter(|&count| timed_out && received < count);
        ensure!(missing.is_none(), "timed out after {received} of {} packets", missing.unwrap_or(0));
        Ok(())
    }

    /// Whether its only job is to send files.
    fn only_sends(&self) -> bool {
        self.load.is_none() && self.sinks.iter().all(Option::is_none) && self.has_end.contains(&true)
    }

    /// Whether it has done that job, and was not told how long to go on.
    fn has_sent_all(&self) -> bool {
        self.only_sends()
            && self.args.count.is_none()
            && self.args.timeout.is_none()
            && self.sources.iter().flatten().all(Source::is_finished)
            && self.end.journal().pending() == 0
    }

    fn is_done(&self) -> bool {
        stop::requested()
            || self.args.count == Some(self.received)
            || self.has_sent_all()
            || (self.uses_stdout && output::closed())
    }

    /// Tops up the driver's queues without waiting.
    fn feed(&mut self, now: Duration) {
        for (input, source) in self.sources.iter_mut().enumerate() {
            // The source has checked the packet against the same limit, so only a full queue refuses it.
            source.iter_mut().for_each(|source| source.feed(|packet| self.end.send(input, packet.octets()).is_ok()));
        }
        self.load.iter_mut().for_each(|load| load.feed(now));
    }

    /// Hands what has arrived to the sinks, or prints it, waiting only for the first packet of the first channel.
    fn deliver(&mut self, mut wait: Wait, bar: &ProgressBar) -> anyhow::Result<()> {
        for (&channel, sink) in E::RECEIVES.iter().zip(&mut self.sinks) {
            let counted = channel == E::RECEIVES[0];
            for _ in 0..BATCH {
                if counted && self.args.count == Some(self.received) {
                    break;
                }
                let wait = std::mem::replace(&mut wait, Wait::No);
                // The simulator has no bus to keep going, so a slow reader can hold the other end back.
                if self.args.tcp.is_some() && sink.as_ref().is_some_and(Sink::is_full) {
                    if let Wait::For(interval) = wait {
                        thread::sleep(interval);
                    }
                    break;
                }
                let Ok(packet) = self.end.receive(channel, &mut self.buffer, wait) else { break };
                self.received += u64::from(counted);
                match sink {
                    Some(sink) => sink.send(packet)?,
                    None => bar.suspend(|| self.lines.packet(channel, packet, self.start.elapsed()))?,
                }
            }
        }
        Ok(())
    }

    fn finish(mut self, elapsed: Duration) -> anyhow::Result<()> {
        while let Some(event) = self.end.journal().next_event() {
            self.warnings.show(event);
        }
        let (mut totals, mut fault) =
            (Totals::new(elapsed, self.end.journal().diagnostics(), self.end.journal().pending()), Ok(()));
        // The last frames may have brought more than `--count` asked for.
        for &channel in E::RECEIVES {
            while self.end.receive(channel, &mut self.buffer, Wait::No).is_ok() {
                totals.dropped += 1;
            }
        }
        let unread = |(source, &has_end): (&Option<Source>, &bool)| has_end && !source.iter().all(Source::is_finished);
        if self.sources.iter().zip(&self.has_end).any(unread) {
            output::warn("stopped before the end of an input file");
        }
        let sinks = self.sinks.into_iter().flatten().map(|sink| (sink.counts(), sink.finish()));
        let sources = self.sources.into_iter().flatten().map(|source| (source.counts(), source.finish()));
        for (so_far, finished) in sinks.chain(sources) {
            let counts = finished.as_ref().copied().unwrap_or(so_far);
            totals.dropped += counts.dropped;
            totals.rejected += counts.rejected;
            fault = fault.and(finished.map(drop));
        }
        let printed = self.lines.summary(&totals);
        fault.and(printed.map_err(Into::into))
    }
}
