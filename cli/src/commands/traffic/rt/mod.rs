//! `mil1553 rt`

mod report;
mod worker;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Instant;

use anyhow::ensure;
use lib1553::rt::{Buffering, Config, Event, Setup};
use lib1553::shared::{self, Control};
use lib1553::{Data, RtAddress, StatusFlags, Subaddress, syntax};

use self::report::Line;
use self::worker::{News, Order, Worker};
use super::lasting::Lasting;
use super::{health, orders};
use crate::support::device::DeviceArgs;
use crate::support::exit::usage;
use crate::support::{files, output, stop};

const EXAMPLES: &str = "\
Examples:
  mil1553 rt -d mock:lab --rt 5
  mil1553 rt -d mock:lab --rt 5,6 --data 2=CAFE,F00D --flags service_request
  mil1553 rt -d mock:lab terminals.toml --json

A terminal file:
  [[terminal]]
  rt = 5
  transmit = [{ sa = 2, data = \"CAFE F00D\" }]
  illegal_receive = [7, 8]

Lines that --commands takes:
  data 5 2 1111 2222       what RT 5 transmits from subaddress 2
  flags 5 busy             its status flags; none clears them
  vector 5 0001            its vector word

Subaddress 30 transmits what it last received, unless it is given data.";

/// Events that wait to be printed. When it is full, they wait in the cards.
const QUEUED_EVENTS: usize = 4096;

/// Be one or more remote terminals: serve data and print what arrives
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
#[command(group = clap::ArgGroup::new("terminals").args(["rt", "file"]).required(true).multiple(true))]
pub struct Args {
    /// Up to 31 terminals and their data, in TOML
    #[arg(conflicts_with_all = ["data", "flags", "buffering"])]
    file: Option<PathBuf>,
    /// The address, 0 to 30, or several; with a file, run only these of its terminals
    #[arg(long, value_name = "N", value_delimiter = ',')]
    rt: Vec<RtAddress>,
    /// What a subaddress transmits; all others transmit zeros
    #[arg(long, value_name = "SA=WORD,...", value_parser = subaddress_data)]
    data: Vec<(Subaddress, Data)>,
    /// Status flags: busy, service_request, subsystem_flag, terminal_flag, instrumentation
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = syntax::host_flag)]
    flags: Vec<StatusFlags>,
    /// The chip's buffer mode: single, indexed, ping_pong, circular1 or circular2
    #[arg(long, value_name = "MODE", default_value = "circular1", value_parser = syntax::buffering)]
    buffering: Buffering,
    /// Also print reads, illegal commands and invalid messages
    #[arg(long)]
    all: bool,
    /// Stop after printing this many messages
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    lasting: Lasting,
    #[command(flatten)]
    device: DeviceArgs,
}

fn subaddress_data(text: &str) -> Result<(Subaddress, Data), String> {
    let (sa, words) = text.split_once('=').ok_or("expected a subaddress and its words, as in 2=CAFE,F00D")?;
    Ok((
        sa.parse().map_err(|error: lib1553::ValueError| error.to_string())?,
        syntax::words(words).map_err(|error| error.to_string())?,
    ))
}

/// Two terminals at one address garble each other's answers. A virtual bus can tell beforehand.
fn warn_if_taken(device: &str, address: RtAddress) {
    let bus = shared::bus_name(device).and_then(|name| Control::find(name).ok()?.status().ok());
    if let Some(rival) = bus.iter().flat_map(|bus| &bus.cards).find(|card| card.rt == Some(address)) {
        output::warn(format_args!("process {} is also RT {address} on {device}; both will answer", rival.process));
    }
}

impl Args {
    fn terminals(&self) -> anyhow::Result<Vec<Setup>> {
        let addresses = RtAddress::all().filter(|address| self.rt.contains(address));
        let Some(path) = &self.file else {
            let terminal = |address| {
                let config = Config::new(address).flags(self.flags.iter().copied().collect()).buffering(self.buffering);
                Setup::new(config, &self.data).map_err(usage)
            };
            return addresses.map(terminal).collect();
        };
        let mut terminals = files::load(path, Setup::parse_file)?;
        for address in addresses {
            let known = terminals.iter().any(|terminal| terminal.config.address() == address);
            ensure!(known, "{} has no RT {address}", files::input_name(path));
        }
        terminals.retain(|terminal| self.rt.is_empty() || self.rt.contains(&terminal.config.address()));
        Ok(terminals)
    }

    pub fn run(self) -> anyhow::Result<()> {
        let terminals = self.terminals()?;
        if !self.device.is_mock() && terminals.iter().filter(|terminal| terminal.device.is_none()).count() > 1 {
            return Err(usage("a real card is one terminal; give each of the others its `device` in a terminal file"));
        }
        stop::requested();
        terminals.iter().for_each(|terminal| warn_if_taken(self.card_of(terminal), terminal.config.address()));
        let (sender, news) = mpsc::sync_channel(QUEUED_EVENTS);
        let workers = terminals
            .iter()
            .map(|terminal| Worker::start(self.device.open_named(self.card_of(terminal))?, terminal, sender.clone()));
        let workers = workers.collect::<anyhow::Result<Vec<_>>>()?;
        drop(sender);
        self.follow_orders(&workers)?;
        output::note(format_args!("ready: {}", self.describe(&terminals)));

        let printed = self.print(news, &workers);
        workers.iter().for_each(|worker| worker.handle.stop());
        for worker in workers {
            let address = worker.handle.address;
            if let Some(summary) = health::summary(&worker.join()?) {
                output::note(format_args!("RT {address}: {summary}"));
            }
        }
        printed
    }

    fn card_of<'a>(&'a self, terminal: &'a Setup) -> &'a str {
        terminal.device.as_deref().unwrap_or(self.device.name())
    }

    /// For example `RT 5, 6 on mock:lab; RT 7 on mock:spare`.
    fn describe(&self, terminals: &[Setup]) -> String {
        let cards = terminals.chunk_by(|a, b| self.card_of(a) == self.card_of(b)).map(|group| {
            let addresses: Vec<_> = group.iter().map(|terminal| terminal.config.address().to_string()).collect();
            format!("RT {} on {}", addresses.join(", "), self.card_of(&group[0]))
        });
        cards.collect::<Vec<_>>().join("; ")
    }

    fn follow_orders(&self, workers: &[Worker]) -> anyhow::Result<()> {
        let Some(path) = &self.lasting.commands else { return Ok(()) };
        let handles: Vec<_> = workers.iter().map(|worker| worker.handle.clone()).collect();
        orders::follow(path, move |place, order: Order| {
            let Some(handle) = handles.iter().find(|handle| handle.address == order.rt()) else {
                place.warn(format_args!("RT {} is not one of these terminals", order.rt()));
                return true;
            };
            handle.order(place, order)
        })
    }

    /// Prints events until every worker has ended, and tells them when to.
    fn print(&self, news: Receiver<News>, workers: &[Worker]) -> anyhow::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        let bar = self.lasting.bar(self.count, "messages");
        let (started, mut messages, mut ending, mut timed_out) = (Instant::now(), 0, false, false);
        loop {
            let left = self.lasting.left(started);
            let wanted = self.count.is_none_or(|count| messages < count);
            timed_out |= left.is_zero() && !ending;
            ending |= timed_out || !wanted || stop::requested();
            let next = news.try_recv().ok();
            if next.is_none() {
                out.flush()?;
                bar.iter().for_each(|bar| bar.set_position(messages));
                ending |= output::closed();
            }
            if ending {
                workers.iter().for_each(|worker| worker.handle.stop());
            }
            let patience = if ending { stop::CHECK_INTERVAL } else { left.min(stop::CHECK_INTERVAL) };
            match next.map_or_else(|| news.recv_timeout(patience), Ok) {
                Ok(News::Event(rt, event)) if wanted => messages += u64::from(self.write(&mut out, rt, event)?),
                Ok(News::Event(..)) | Err(RecvTimeoutError::Timeout) => {}
                Ok(News::Ended) => ending = true,
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        out.flush()?;
        if let Some(count) = self.count.filter(|&count| timed_out && messages < count) {
            anyhow::bail!("timed out after {messages} of {count} messages");
        }
        Ok(())
    }

    /// True if the event is a message that counts.
    fn write(&self, out: &mut impl Write, rt: RtAddress, event: Event) -> io::Result<bool> {
        let loss = matches!(event, Event::Lost(_) | Event::LogOverrun);
        let counts =
            !loss && (self.all || matches!(event, Event::Received(_) | Event::Mode(_) | Event::VectorTransmitted));
        if let Some(line) = Line::of(rt, event).filter(|_| loss || (counts && !self.lasting.quiet)) {
            if self.lasting.json { line.write_json(out) } else { line.write_text(out) }?;
        }
        Ok(counts)
    }
}
