//! `mil1553 rt`

mod report;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use lib1553::control::{Addressee, Inbox};
use lib1553::rt::{Bank, Buffering, Command, Config, Event, RemoteTerminal, Setup};
use lib1553::shared::{self, Control};
use lib1553::{Data, ErrorKind, Health, RtAddress, StatusFlags, Subaddress, syntax};
use mil1553_icd::{Icd, Order, Terminals};

use self::report::Line;
use super::lasting::{Lasting, commands_help, no_table};
use crate::support::device::DeviceArgs;
use crate::support::exit::{self, usage};
use crate::support::live::{Faults, Job, fail_if_lost};
use crate::support::{files, output, stop};

const EXAMPLES: &str = "\
Examples:
  mil1553 rt -d mock:lab --rt 5
  mil1553 rt -d mock:lab --rt 5,6 --data 2=CAFE,F00D --flags service_request
  mil1553 rt -d mock:lab terminals.toml --json
  mil1553 rt -d mock:lab --icd platform.xlsx --rt 9 --set pitch=4.5

A terminal file:
  [[terminal]]
  rt = 5
  transmit = [{ sa = 2, data = \"CAFE F00D\" }]
  illegal_receive = [7, 8]

Subaddress 30 transmits what it last received, unless it is given data.
While it runs, `mil1553 control` commands it.";

/// Events that are taken at a time: more than a card can hold, and few enough that the turn ends under traffic.
const MAX_EVENTS: usize = 4096;

/// Be one or more remote terminals: serve data and print what arrives
#[derive(clap::Args)]
#[command(after_help = format!("{EXAMPLES}\n\n{}", commands_help(Command::SYNTAX)), allow_negative_numbers = true)]
#[command(mut_arg("count", |arg| arg.help("Stop after printing this many messages")))]
#[command(group = clap::ArgGroup::new("terminals").args(["rt", "file", "icd"]).required(true).multiple(true))]
pub struct Args {
    /// Up to 31 terminals and their data, in TOML
    #[arg(conflicts_with_all = ["data", "flags", "buffering"])]
    file: Option<PathBuf>,
    /// The address, 0 to 30, or several; with a file or --icd, run only these of its terminals
    #[arg(long, value_name = "N", value_delimiter = ',')]
    rt: Vec<RtAddress>,
    /// What a subaddress transmits; all others transmit zeros
    #[arg(long, value_name = "SA=WORD,...", value_parser = subaddress_data, conflicts_with = "icd")]
    data: Vec<(Subaddress, Data)>,
    /// Status flags: busy, service_request, subsystem_flag, terminal_flag, instrumentation; or none
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = syntax::host_flag)]
    flags: Vec<StatusFlags>,
    /// The chip's buffer mode: single, indexed, ping_pong, circular1 or circular2
    #[arg(long, value_name = "MODE", default_value = "circular1", value_parser = syntax::buffering)]
    buffering: Buffering,
    /// Also print reads, illegal commands and invalid messages
    #[arg(long)]
    all: bool,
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
    fn terminals(&self, icd: Option<&Icd>) -> anyhow::Result<Vec<Setup>> {
        let addresses = RtAddress::all().filter(|address| self.rt.contains(address));
        let Some(path) = &self.file else {
            let terminal = |address| {
                let config = Config::new(address).flags(self.flags.iter().copied().collect()).buffering(self.buffering);
                Setup::new(config, &self.data).map_err(usage)
            };
            let all = icd.filter(|_| self.rt.is_empty()).map(Icd::terminals);
            ensure!(
                all.as_ref().is_none_or(|all| !all.is_empty()),
                "{} has only broadcasts",
                self.lasting.table.name()
            );
            return all.unwrap_or_else(|| addresses.collect()).into_iter().map(terminal).collect();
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
        let icd = self.lasting.table.load()?;
        let mut terminals = self.terminals(icd.as_ref())?;
        let table = icd.as_ref().map(|icd| Terminals::new(icd, &mut terminals, &self.lasting.values.set));
        let (table, warnings) = table.transpose()?.unzip();
        warnings.into_iter().flatten().for_each(output::warn);
        if !self.device.is_mock() && terminals.iter().filter(|terminal| terminal.device.is_none()).count() > 1 {
            let cure = "choose one with --rt, or give each of the others its `device` in a terminal file";
            return Err(usage(format_args!("a real card is one terminal; {cure}")));
        }
        stop::requested();
        for setup in &terminals {
            warn_if_taken(self.card_of(setup), setup.config.address());
        }
        let mut running = Vec::new();
        for setup in &terminals {
            let (address, card) = (setup.config.address(), self.device.open_named(self.card_of(setup))?);
            running.push((address, setup.start(card).with_context(|| format!("RT {address}"))?));
        }
        let bank = Bank::new(running)?;
        let mut inbox = self.lasting.inbox(bank.waker(), str::parse)?;
        self.listen(&terminals, &mut inbox)?;
        output::note(format_args!("ready: {}", self.describe(&terminals)));

        let printer = Printer { args: &self, icd: icd.as_ref(), messages: 0, lost: 0, faults: Faults::default() };
        let ((health, closed), served) =
            self.lasting.stop.run(Serving { bank, table, inbox, printer, drained: Ok(()) });
        for (address, health) in health.into_iter().filter(|(_, health)| *health != Health::default()) {
            output::note(format_args!("RT {address}: {health}"));
        }
        exit::gravest([served, closed])
    }

    /// A terminal works without its socket, as the second at one address has to. That one has had its warning.
    fn listen(&self, terminals: &[Setup], inbox: &mut Inbox<Order<Command>>) -> anyhow::Result<()> {
        let options = self.device.open_options()?;
        for setup in terminals {
            let addressee = Addressee::Terminal(setup.config.address());
            let path = addressee.socket(self.card_of(setup), &options)?;
            if let Some(error) = inbox.listen(&path).err().filter(|error| error.kind() != ErrorKind::Unavailable) {
                output::warn(format_args!("`mil1553 control` cannot reach this {addressee}: {error}"));
            }
        }
        Ok(())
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
}

struct Printer<'a> {
    args: &'a Args,
    icd: Option<&'a Icd>,
    messages: u64,
    /// One loss can take any number of messages, so this is the least that it can be.
    lost: u64,
    faults: Faults,
}

impl Printer<'_> {
    fn take(&mut self, rt: RtAddress, polled: Result<Event, lib1553::Error>) -> anyhow::Result<()> {
        let event = match polled {
            Ok(event) => event,
            Err(error) => return self.faults.survive(error, format_args!("RT {rt}")),
        };
        let Args { all, lasting, .. } = self.args;
        if lasting.stop.count == Some(self.messages) {
            return Ok(());
        }
        self.lost += u64::from(matches!(event, Event::Lost(_)));
        let is_loss = matches!(event, Event::Lost(_) | Event::LogOverrun);
        let is_message = matches!(event, Event::Received(_) | Event::Mode(_) | Event::VectorTransmitted);
        let counts = !is_loss && (*all || is_message);
        self.messages += u64::from(counts);
        if (is_loss || (counts && !lasting.quiet))
            && let Some(line) = Line::of(rt, event)
        {
            let line = line.with(self.icd.map(|icd| icd.decode_event(rt, &event)));
            if lasting.json { output::json(&line) } else { output::line(line) }?;
        }
        Ok(())
    }
}

struct Serving<'a> {
    bank: Bank,
    table: Option<Terminals<'a>>,
    inbox: Inbox<Order<Command>>,
    printer: Printer<'a>,
    drained: anyhow::Result<()>,
}

impl Job for Serving<'_> {
    type Rest = (Vec<(RtAddress, Health)>, anyhow::Result<()>);

    const UNIT: &'static str = "messages";

    fn serves_card(&self) -> bool {
        true
    }

    fn serve(&mut self) -> anyhow::Result<bool> {
        while let Some((order, caller)) = self.inbox.take() {
            caller.reply(match (&mut self.table, &order) {
                (Some(table), order) => table.obey(&mut self.bank, order),
                (None, Order::Other(command)) => self.bank.obey(command),
                (None, _) => no_table(),
            });
        }
        for _ in 0..MAX_EVENTS {
            let Some((rt, polled)) = self.bank.poll() else { break };
            if let (Some(table), Ok(event)) = (&mut self.table, &polled)
                && let Err(error) = table.follow(&mut self.bank, rt, event)
            {
                self.printer.take(rt, Err(error))?;
            }
            self.printer.take(rt, polled)?;
        }
        Ok(true)
    }

    fn idle(&mut self, timeout: Duration) -> anyhow::Result<()> {
        Ok(self.bank.idle(timeout)?)
    }

    fn counted(&self) -> u64 {
        self.printer.messages
    }

    fn needs_progress_bar(&self) -> bool {
        self.printer.args.lasting.needs_progress_bar()
    }

    /// What the cards have already received is still printed.
    fn wind_down(&mut self) {
        let drain = |(rt, terminal): (_, &mut RemoteTerminal)| {
            let mut rest = std::iter::from_fn(|| terminal.poll().transpose()).take(MAX_EVENTS);
            rest.try_for_each(|polled| self.printer.take(rt, polled))
        };
        self.drained = exit::gravest(self.bank.terminals_mut().map(drain));
    }

    fn close(self) -> Self::Rest {
        let Printer { lost, faults, .. } = self.printer;
        (self.bank.health().collect(), exit::gravest([self.drained, faults.finish(), fail_if_lost(lost)]))
    }
}
