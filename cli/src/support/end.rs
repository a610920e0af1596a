//! What the ends of all packet protocols have in common: their options, their loop and their lines.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::Duration;

use lib1553::{Destination, RtAddress};
use mil1553_ccsds::{Packet, pus};
use mil1553_transport::{Account, End, Origin, Outcome, Seen, Session};
use serde_json::{Value, json};

use super::device::{Beside, DeviceArgs};
use super::exit::{self, usage};
use super::links::Links;
use super::live::{Job, StopArgs};
use super::messages::{Listener, RecordArgs, Witness};
use super::parse;
use super::{files, output, stop};

/// A fault that goes on all day must not fill the log.
const MAX_WARNINGS: u64 = 20;

#[derive(clap::Args)]
#[command(mut_arg("record", |arg| arg.help("Record the messages that this end takes part in: .c10, .ch10, .pcapng, .log or .csv")))]
pub struct EndArgs {
    #[command(flatten)]
    pub stop: StopArgs,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    /// Exit with status 1 for anything short of success, bus errors included
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    record: RecordArgs,
    /// The channel that listens for --record, as a chip cannot monitor itself [default: a new card on a virtual bus]
    #[arg(long, value_name = "DEVICE", requires = "record")]
    record_device: Option<String>,
}

#[derive(clap::Args)]
pub struct GenerateArgs {
    /// Fill the slots that this end sends in with made-up packets
    #[arg(long)]
    generate: bool,
    /// Seed of the made-up packets
    #[arg(long, value_name = "N", default_value_t = 0, requires = "generate", value_parser = parse::whole)]
    seed: u64,
}

impl GenerateArgs {
    /// The seed, if packets are to be made.
    pub fn seed(&self) -> Option<u64> {
        self.generate.then_some(self.seed)
    }
}

/// Something to tell the user.
pub enum Told {
    /// It came over the bus, and goes to standard output.
    Data { event: &'static str, fields: Value, text: String },
    /// It happened, and goes to standard error unless JSON is asked for.
    News { event: &'static str, fields: Value, text: String },
    /// It always goes to standard error.
    Remark { is_warning: bool, text: String },
}

/// How an end is put into words.
pub trait Spoken: End {
    fn tell(&self, notice: Self::Notice) -> Option<Told>;

    fn summarise(outcome: &Outcome<Self::Summary>) -> Vec<Summary>;
}

/// A closing line, without its accounts.
pub struct Summary {
    /// The terminal, at an end that plays several.
    pub rt: Option<RtAddress>,
    pub fields: Value,
    pub text: String,
}

/// Where an end is, and what it was set up from.
pub struct Place<'a> {
    /// None without a card.
    pub device: Option<&'a DeviceArgs>,
    /// The addresses that it answers at; none for a bus controller.
    pub terminals: &'a [RtAddress],
    pub settings: Option<&'a Path>,
}

/// The help of `--force` at a bus controller.
pub const FORCE_HELP: &str = "Overwrite an existing recording, and run even beside another bus controller";

impl EndArgs {
    pub fn beside(&self) -> Beside {
        Beside::forced(self.record.force)
    }

    /// Runs the end that `start` gives, with the words that say that it is ready.
    pub fn run<E: Spoken>(
        &self,
        place: &Place<'_>,
        links: &Links<'_>,
        start: impl FnOnce() -> anyhow::Result<(E, String)>,
    ) -> anyhow::Result<()> {
        stop::requested();
        let recording = self.record.record.as_deref();
        links.refuse_overlap(place.settings, recording)?;
        // The monitor comes first, to miss nothing.
        let listener = recording.map(|_| self.listen(place)).transpose()?;
        let (end, ready) = start()?;
        let mut session = Session::new(end, output::operator());
        // In this order, a refused input or recording empties no output.
        links.open_inputs(&mut session)?;
        let recorder = self.record.create()?;
        if let Err(error) = links.open_outputs(&mut session) {
            if let Some(recorder) = recorder {
                recorder.abandon();
            }
            return Err(error);
        }
        let witness = listener.zip(recorder).map(|(listener, file)| Witness::start(listener, file)).transpose()?;
        if let Some(count) = self.stop.count {
            session.stop_after(count);
        }
        if self.stop.time.timeout.is_some() {
            session.outlast_inputs();
        }

        let is_taken = links.take_standard_output() || recording.is_some_and(files::is_standard);
        let mut lines = Lines { json: self.json, is_taken, remarks: 0, printed: Ok(()) };
        let needs_reader = is_taken || links.has_lines || self.json;
        let needs_progress_bar = !(links.has_lines && io::stdout().is_terminal());
        let ready = Some(ready);
        let job = Running { session, lines: &mut lines, witness: &witness, ready, needs_reader, needs_progress_bar };
        let (outcome, ran) = self.stop.run(job);
        let recorded = witness.map_or(Ok(()), Witness::finish);
        for summary in E::summarise(&outcome) {
            lines.close(summary, &outcome.accounts, outcome.time);
        }
        let verdict = outcome.verdict(self.strict).map_err(Into::into);
        exit::gravest([ran, recorded, verdict, lines.printed.map_err(Into::into)])
    }

    fn listen(&self, place: &Place<'_>) -> anyhow::Result<Listener> {
        let device = place.device.ok_or_else(|| usage("--record needs a bus, and the simulator has none"))?;
        let card = match &self.record_device {
            Some(name) => device.open_named(name)?,
            None if device.is_mock() => device.open()?,
            None => return Err(usage("a chip cannot monitor itself; give --record a channel with --record-device")),
        };
        let own = place.terminals.iter().map(|&address| address.into()).chain([Destination::Broadcast]);
        Listener::new(card, (!place.terminals.is_empty()).then_some(own), None)
    }
}

struct Running<'a, E> {
    session: Session<E>,
    lines: &'a mut Lines,
    witness: &'a Option<Witness>,
    /// What to say after the first service.
    ready: Option<String>,
    needs_reader: bool,
    needs_progress_bar: bool,
}

impl<E: Spoken> Job for Running<'_, E> {
    type Rest = Outcome<E::Summary>;

    const UNIT: &'static str = "packets";

    fn serves_card(&self) -> bool {
        !self.session.end().can_hold_back()
    }

    fn serve(&mut self) -> anyhow::Result<bool> {
        let goes_on = self.session.serve(|end, seen| self.lines.show(end, seen))?;
        if let Some(ready) = self.ready.take() {
            output::note(ready);
        }
        Ok(goes_on && self.lines.printed.is_ok() && !self.witness.as_ref().is_some_and(Witness::has_failed))
    }

    fn idle(&mut self, timeout: Duration) -> anyhow::Result<()> {
        Ok(self.session.idle(timeout)?)
    }

    fn counted(&self) -> u64 {
        self.session.received()
    }

    fn needs_reader(&self) -> bool {
        self.needs_reader
    }

    fn needs_progress_bar(&self) -> bool {
        self.needs_progress_bar
    }

    fn wind_down(&mut self) {
        self.session.wind_down(|end, seen| self.lines.show(end, seen));
    }

    fn close(self) -> Self::Rest {
        self.session.finish(|end, seen| self.lines.show(end, seen))
    }
}

struct Lines {
    json: bool,
    /// Whether standard output carries packets or a recording, so that lines have to go to standard error.
    is_taken: bool,
    remarks: u64,
    /// The first failure to print.
    printed: io::Result<()>,
}

impl Lines {
    fn show<E: Spoken>(&mut self, end: &E, seen: Seen<'_, E::Notice>) {
        let told = match seen {
            Seen::Packet(origin, packet) => Some(describe(origin, packet)),
            Seen::Notice(notice) => end.tell(notice),
            _ => None,
        };
        if let Some(told) = told {
            self.tell(told, end.now());
        }
    }

    fn close(&mut self, Summary { rt, mut fields, text }: Summary, accounts: &[Account], now: Duration) {
        let accounts: Vec<_> = accounts.iter().filter(|account| account.rt() == rt).collect();
        let total = |count: fn(&Account) -> u64| accounts.iter().map(|account| count(account)).sum::<u64>();
        fields["taken_in"] = total(Account::taken_in).into();
        fields["delivered"] = total(|account| account.delivered).into();
        fields["pending"] = total(|account| account.pending).into();
        fields["lost"] = total(Account::lost).into();
        fields["possibly_lost"] = total(Account::possibly_lost).into();
        fields["streams"] = json!(accounts);
        self.tell(Told::News { event: "summary", fields, text }, now);
        for account in accounts.iter().filter(|account| !self.json && account.taken_in() > 0) {
            output::note(format_args!("  {account}"));
        }
    }

    fn tell(&mut self, told: Told, now: Duration) {
        let printed = self.print(told, now);
        if self.printed.is_ok() {
            self.printed = printed;
        }
    }

    fn print(&mut self, told: Told, now: Duration) -> io::Result<()> {
        match told {
            Told::Data { event, fields, .. } | Told::News { event, fields, .. } if self.json => {
                let mut line = json!({ "event": event, "time_ns": now.as_nanos() as u64 });
                if let (Some(line), Value::Object(fields)) = (line.as_object_mut(), fields) {
                    line.extend(fields);
                }
                output::line_beside(self.is_taken, output::json_text(&line)?)?;
            }
            Told::Data { text, .. } => {
                output::line_beside(self.is_taken, format_args!("{:>12.6}  {text}", now.as_secs_f64()))?;
            }
            Told::News { text, .. } => output::note(text),
            Told::Remark { is_warning, text } => {
                match self.remarks {
                    ..MAX_WARNINGS if is_warning => output::warn(text),
                    ..MAX_WARNINGS => output::note(text),
                    MAX_WARNINGS => output::warn("further events are not shown; errors are still counted"),
                    _ => {}
                }
                self.remarks += 1;
            }
        }
        Ok(())
    }
}

fn describe(origin: Origin, packet: Packet<'_>) -> Told {
    let (event, octets) = (origin.kind, packet.octets());
    let (apid, sequence) = (packet.header().apid, packet.header().count.get());
    let mut text = format!("{event:<8}  apid {apid}  sequence {sequence:>5}  {:>4} octets", octets.len());
    let mut fields = json!({ "apid": apid.get(), "sequence": sequence, "octets": octets.len() });
    if let Some(rt) = origin.rt {
        text = format!("RT {rt:>2}  {text}");
        fields["rt"] = rt.get().into();
    }
    let telemetry = pus::Telemetry::parse(packet).map(|tm| (tm.service, tm.subtype));
    if let Ok((service, subtype)) = telemetry.or(pus::Telecommand::parse(packet).map(|tc| (tc.service, tc.subtype))) {
        text += &format!("  PUS({service},{subtype})");
        fields["service"] = service.into();
        fields["subtype"] = subtype.into();
    }
    fields["packet"] = octets.into();
    Told::Data { event, fields, text }
}
