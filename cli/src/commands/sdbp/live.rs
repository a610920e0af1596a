//! What `sdbp bc` and `sdbp rt` have in common: when to stop, and how to tell what happens.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::ensure;
use lib1553::{Data, RtAddress};
use mil1553_ccsds::{Packet, pus};
use serde_json::{Value, json};

use crate::support::links::Endpoint;
use crate::support::{files, output, parse, stop};

#[derive(Clone, Copy, clap::Args)]
pub struct LiveArgs {
    /// Stop after receiving this many packets
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds, visible_alias = "seconds")]
    timeout: Option<Duration>,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

/// One run of a live command. Threads can share it.
pub struct Session {
    args: LiveArgs,
    began: Instant,
    /// Whether standard output carries packets, so that lines have to go to standard error.
    stdout_taken: bool,
}

impl Session {
    pub fn begin(args: LiveArgs, output: Option<&Endpoint>) -> Self {
        stop::requested();
        Self {
            args,
            began: Instant::now(),
            stdout_taken: output.and_then(Endpoint::path).is_some_and(files::is_standard),
        }
    }

    /// Whether the user has said how long to go on. If not, the end of an input file ends the command.
    pub fn has_limit(&self) -> bool {
        self.args.count.is_some() || self.args.timeout.is_some()
    }

    pub fn count(&self) -> Option<u64> {
        self.args.count
    }

    pub fn has_enough(&self, received: u64) -> bool {
        self.args.count.is_some_and(|count| received >= count)
    }

    /// How long the card may be waited for, or `None` if it is time to stop.
    pub fn patience(&self, received: u64) -> Option<Duration> {
        let left = self.args.timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(self.began.elapsed()));
        let over = left.is_zero() || self.has_enough(received) || stop::requested();
        (!over).then_some(left.min(stop::CHECK_INTERVAL))
    }

    /// Fails if the time ran out before the count was met.
    pub fn check(&self, received: u64) -> anyhow::Result<()> {
        let timed_out = self.args.timeout.is_some_and(|timeout| self.began.elapsed() >= timeout);
        let wanted = self.args.count.filter(|_| timed_out).unwrap_or(0);
        ensure!(received >= wanted, "timed out after {received} of {wanted} packets");
        Ok(())
    }

    fn line(&self, text: impl std::fmt::Display) -> io::Result<()> {
        if self.stdout_taken { writeln!(io::stderr(), "{text}") } else { output::line(text) }
    }

    /// Something that came over the bus: data, on standard output.
    fn data(&self, event: &str, now: Duration, fields: Value, text: &str) -> io::Result<()> {
        if self.args.json { self.line(with_event(event, now, fields)) } else { self.line(text) }
    }

    /// Something that happened: a message, unless JSON is asked for.
    pub fn news(&self, event: &str, now: Duration, fields: Value, text: &str) -> io::Result<()> {
        if self.args.json {
            return self.line(with_event(event, now, fields));
        }
        output::note(text);
        Ok(())
    }

    /// A packet that has no link to go to.
    pub fn packet(&self, event: &str, rt: RtAddress, packet: Packet<'_>, now: Duration) -> io::Result<()> {
        let (header, octets) = (packet.header(), packet.octets().len());
        let (apid, sequence) = (header.apid, header.count.get());
        let mut text =
            format!("{}  {event:<8}  apid {apid}  sequence {sequence:>5}  {octets:>4} octets", heading(rt, now));
        let mut fields = json!({
            "rt": rt.get(), "apid": apid.get(), "sequence": sequence, "octets": octets,
        });
        let telemetry = pus::Telemetry::parse(packet).map(|tm| (tm.service, tm.subtype));
        if let Ok((service, subtype)) = telemetry.or(pus::Telecommand::parse(packet).map(|tc| (tc.service, tc.subtype)))
        {
            text += &format!("  PUS({service},{subtype})");
            (fields["service"], fields["subtype"]) = (service.into(), subtype.into());
        }
        if self.args.json {
            fields["packet"] = packet.octets().into();
        }
        self.data(event, now, fields, &text)
    }

    /// Words that came outside any packet.
    pub fn words(
        &self,
        event: &str,
        rt: RtAddress,
        sa: lib1553::Subaddress,
        words: Data,
        now: Duration,
    ) -> io::Result<()> {
        let fields = json!({ "rt": rt.get(), "sa": sa.get(), "data": &*words });
        self.data(event, now, fields, &format!("{}  {event}  SA {sa}  {words}", heading(rt, now)))
    }
}

fn heading(rt: RtAddress, now: Duration) -> String {
    format!("{:>12.6}  RT {rt:>2}", now.as_secs_f64())
}

fn with_event(event: &str, now: Duration, fields: Value) -> Value {
    let mut line = json!({ "event": event, "time_ns": now.as_nanos() as u64 });
    if let (Some(line), Value::Object(fields)) = (line.as_object_mut(), fields) {
        line.extend(fields);
    }
    line
}

/// Treats a reader that has gone like one that a write has found gone.
pub fn check_output() -> io::Result<()> {
    if output::closed() { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
}
