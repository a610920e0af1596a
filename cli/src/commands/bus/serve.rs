//! `mil1553 bus`

use std::time::{Duration, Instant};

use lib1553::mock::{Variant, Variants};
use lib1553::shared::{self, BusStatus, Config, Control, Pace, Server};
use serde_json::json;

use crate::support::device::RealTimeArgs;
use crate::support::live::TimeArgs;
use crate::support::{output, parse, stop};

const EXAMPLES: &str = "\
Examples:
  mil1553 bus lab                  serve mock:lab in lockstep
  mil1553 bus lab --pace real      never wait for a slow host
  mil1553 bus lab --variant read-ahead
  mil1553 bus lab --status         show the cards on the running bus

Any command that names mock:NAME starts that bus if need be, so this one is for a bus that has
to stay, or to run with other settings. Sockets are in $MIL1553_RUNTIME_DIR if that is set.";

const MAX_PATIENCE_MS: u64 = 3_600_000;

/// Serve a shared virtual bus until stopped
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The name that follows mock: in -d
    #[arg(required_unless_present = "list_variants")]
    name: Option<String>,
    /// lockstep waits for a host that services its card; real waits for nobody
    #[arg(long, value_name = "lockstep|real", default_value = "lockstep")]
    pace: Pace,
    /// The longest that lockstep waits for a host
    #[arg(long, value_name = "N", default_value_t = Config::DEFAULT_PATIENCE.as_millis() as u64, value_parser = parse::count_of("ms", 1..=MAX_PATIENCE_MS))]
    patience_ms: u64,
    /// Damage this share of the words
    #[arg(long, value_name = "P", default_value_t = 0.0, value_parser = parse::probability)]
    word_error_rate: f64,
    /// The seed of the word errors
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::whole)]
    seed: u64,
    /// Give every card's chip this other behaviour (repeatable, or with commas)
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    variant: Vec<Variant>,
    /// Serve nothing, but print the name of each variant
    #[arg(long, exclusive = true)]
    list_variants: bool,
    /// End when the last card has left
    #[arg(long)]
    transient: bool,
    #[command(flatten)]
    time: TimeArgs,
    /// Serve nothing, but show the running bus and its cards
    #[arg(long, conflicts_with_all = ["pace", "patience_ms", "word_error_rate", "seed", "variant", "transient", "timeout"])]
    status: bool,
    /// Show the status as JSON
    #[arg(long, requires = "status")]
    json: bool,
    #[command(flatten)]
    real_time: RealTimeArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let Some(name) = &self.name else {
            return Ok(Variant::all().try_for_each(output::line)?);
        };
        let name = shared::bus_name(name).unwrap_or(name);
        if self.status {
            let status = Control::find(name)?.status()?;
            return Ok(if self.json { print_json(&status) } else { print_text(&status) }?);
        }
        stop::requested();
        self.real_time.apply()?;
        let patience = Duration::from_millis(self.patience_ms);
        let variants: Variants = self.variant.iter().copied().collect();
        let config = Config::new().pace(self.pace).patience(patience).variants(variants).transient(self.transient);
        let server = Server::bind(name, &config.word_error_rate(self.word_error_rate, self.seed))?;
        output::note(format_args!("ready: serving mock:{name} at {} pace on {}", self.pace, server.socket().display()));
        let started = Instant::now();
        Ok(server
            .run_until(|| stop::requested() || self.time.timeout.is_some_and(|timeout| started.elapsed() >= timeout))?)
    }
}

fn print_text(bus: &BusStatus) -> std::io::Result<()> {
    let BusStatus { name, pace, process, .. } = bus;
    let (seconds, socket) = (bus.time.as_secs_f64(), bus.socket.display());
    output::line(format_args!(
        "mock:{name}: {pace} pace, bus time {seconds:.3} s, process {process}, socket {socket}"
    ))?;
    if bus.variants != Variants::default() {
        output::line(format_args!("variants: {}", bus.variants))?;
    }
    output::line("card  process  role        rt  late  malformed")?;
    bus.cards.iter().try_for_each(|card| {
        let rt = card.rt.map_or("-".into(), |rt| rt.to_string());
        output::line(format_args!(
            "{:>4}  {:>7}  {:<10}  {rt:>2}  {:>4}  {:>9}",
            card.card, card.process, card.role, card.late_services, card.malformed_requests
        ))
    })
}

fn print_json(bus: &BusStatus) -> std::io::Result<()> {
    let cards = bus.cards.iter().map(|card| {
        json!({
            "card": card.card,
            "process": card.process,
            "role": card.role.to_string(),
            "rt": card.rt.map(|rt| rt.get()),
            "late_services": card.late_services,
            "malformed_requests": card.malformed_requests,
        })
    });
    output::json(&json!({
        "name": bus.name,
        "socket": bus.socket.to_string_lossy(),
        "process": bus.process,
        "pace": bus.pace.to_string(),
        "transient": bus.transient,
        "time_ns": bus.time.as_nanos() as u64,
        "word_error_rate": bus.word_error_rate,
        "variants": bus.variants.iter().map(Variant::name).collect::<Vec<_>>(),
        "cards": cards.collect::<Vec<_>>(),
    }))
}
