//! What `bc` prints as a schedule runs.

use std::io;

use lib1553::bc::{Event, FrameInfo, Outcome, Played, Player};
use mil1553_icd::{Controller, Decoded};
use serde::Serialize;
use serde_json::json;

use crate::commands::traffic::batch::{Verdict, text_of};
use crate::commands::traffic::lasting::Lasting;
use crate::support::output;

#[derive(Serialize)]
struct MessageLine<'a> {
    event: &'static str,
    frame: u64,
    frame_time_ns: u64,
    name: Option<&'a str>,
    #[serde(flatten)]
    fields: &'a Outcome,
    #[serde(flatten)]
    verdict: Option<Verdict>,
    #[serde(flatten)]
    decoded: Option<Decoded<'a>>,
}

pub fn print(event: &Event, player: &Player, table: Option<&Controller<'_>>, options: &Lasting) -> io::Result<()> {
    let fields = match event {
        Event::Done(frame) => {
            return player.outcomes().try_for_each(|played| message("message", frame, &played, table, options));
        }
        Event::Inserted { frame, outcome } => return message("inserted", frame, &Played::of(outcome), table, options),
        Event::Missed(frames) => {
            let loss = match player.totals().unsent {
                0 => "ran on time, but their outcomes are lost",
                _ => "of a schedule that it feeds were empty",
            };
            output::warn(format_args!("the host was late: {frames} frames {loss}"));
            json!({ "event": "missed", "frames": frames })
        }
        Event::Overrun(late) => {
            let late_us = late.as_micros();
            output::warn(format_args!("messages outlasted their frame; later frames are {late_us} us later"));
            json!({ "event": "overrun", "late_ns": late.as_nanos() as u64 })
        }
        _ => return Ok(()),
    };
    if options.json { output::json(&fields) } else { Ok(()) }
}

fn message(
    event: &'static str,
    at: &FrameInfo,
    played: &Played<'_>,
    table: Option<&Controller<'_>>,
    options: &Lasting,
) -> io::Result<()> {
    let (frame, &Played { name, outcome, failure, is_checked, .. }) = (at.number, played);
    if options.quiet && failure.is_none() {
        return Ok(());
    }
    let decoded = table.map(|table| table.decode(at, played));
    if options.json {
        let frame_time_ns = at.start.as_nanos() as u64;
        let was_sent = outcome.tries != Some(0);
        let verdict = (is_checked && was_sent).then(|| Verdict::of(failure.map(|failure| failure.to_string())));
        return output::json(&MessageLine { event, frame, frame_time_ns, name, fields: outcome, verdict, decoded });
    }
    // The line starts with the name, which is repeated only to head values.
    let decoded = decoded.filter(|decoded| decoded.message != name || !decoded.parameters.is_empty());
    let text = text_of(outcome, failure, decoded);
    match name.or((event != "message").then_some(event)) {
        Some(name) => output::line(format_args!("frame {frame} {}: {text}", mil1553_text::printable(name))),
        None => output::line(format_args!("frame {frame}: {text}")),
    }
}
