//! What `mbus run` prints.

use std::io;

use measurement_bus::frame::{Generator, Schedule, Slot};
use measurement_bus::packet::{Address, Command};
use serde_json::json;

use crate::support::output::{json, line};

#[derive(Clone, Copy)]
pub struct Report {
    pub json: bool,
}

fn channel_of(command: Command) -> Option<u8> {
    match command {
        Command::SampleChannel { channel } | Command::SendLastSample { channel } | Command::SendSerial { channel } => {
            Some(channel)
        }
        _ => None,
    }
}

/// The width of a column of the frame: a word in hexadecimal, or the longest label.
fn column_width(schedule: &Schedule) -> usize {
    let table = schedule.table();
    table.labels().iter().map(String::len).fold(table.word_bits().div_ceil(4) as usize, usize::max)
}

impl Report {
    pub fn schedule(self, schedule: &Schedule, all_slots: bool) -> io::Result<()> {
        let table = schedule.table();
        let (labels, minor_frames) = (table.labels(), schedule.minor_frames().len());
        let (telemetry_kbps, word_bits) = (f64::from(table.telemetry_rate().kbps()), f64::from(table.word_bits()));
        if !self.json {
            line(format_args!(
                "{minor_frames} minor frames of {} words; {word_bits}-bit words at {telemetry_kbps} kb/s, {:.2} us each; \
                 bus at {} kb/s; pipeline of {} words\n\nChannel  Words  Commutation  Words/s",
                labels.len(),
                1e3 * word_bits / telemetry_kbps,
                table.bus_rate().kbps(),
                schedule.pipeline_words(),
            ))?;
        }
        for (channel, words, commutation) in table.channels() {
            let (name, rate_hz) = (
                commutation.name(),
                1e3 * telemetry_kbps * words as f64 / word_bits / (minor_frames * labels.len()) as f64,
            );
            if self.json {
                json(&json!({"event": "channel", "slave": channel.slave.get(), "channel": channel.number,
                    "count": words, "commutation": name, "rate_hz": rate_hz}))?;
            } else {
                line(format_args!("{channel:<7}  {words:>5}  {name:<11}  {rate_hz:>7.1}"))?;
            }
        }
        if !self.json {
            line("\nFrame  Word   Commands and answers              Bits  Time (us)     Usage  With gaps")?;
        }
        let shown = if all_slots || self.json { minor_frames } else { 1 };
        for (minor_frame, slots) in schedule.minor_frames().enumerate().take(shown) {
            for (label, slot) in labels.iter().zip(slots) {
                self.slot(schedule, minor_frame, label, slot)?;
            }
        }
        if !self.json {
            let width = column_width(schedule);
            line(format_args!(
                "\n{}",
                labels.iter().map(|label| format!("{label:>width$}")).collect::<Vec<_>>().join(" ")
            ))?;
        }
        Ok(())
    }

    fn slot(self, schedule: &Schedule, minor_frame: usize, label: &str, slot: &Slot) -> io::Result<()> {
        let bits = slot.bits();
        let time_us = 1e3 * bits as f64 / f64::from(schedule.table().bus_rate().kbps());
        let [usage, with_gaps] = [bits, slot.bits_with_gaps()].map(|bits| schedule.usage_percent(bits));
        if self.json {
            let describe = |(slave, command): (Address, Command)| {
                json!({"slave": slave.get(), "command": command.mnemonic().to_lowercase(), "channel": channel_of(command),
                    "answer": command.expected_answer().mnemonic().to_lowercase()})
            };
            return json(&json!({"event": "slot", "minor_frame": minor_frame, "word": label,
                "commands": slot.commands().map(describe).collect::<Vec<_>>(), "bits": bits, "duration_us": time_us,
                "usage_percent": usage, "usage_with_gaps_percent": with_gaps}));
        }
        let describe = |(slave, command): (Address, Command)| {
            let (channel, answer) = (channel_of(command).unwrap_or_default(), command.expected_answer().mnemonic());
            format!("{} {slave}:{channel} {answer}", command.mnemonic())
        };
        let commands = slot.commands().map(describe).collect::<Vec<_>>().join(", ");
        line(format_args!(
            "{minor_frame:>5}  {label:<5}  {commands:<32}  {bits:>4}  {time_us:>9.2}  {usage:>6.2} %  {with_gaps:>7.2} %"
        ))
    }

    /// The minor frame that `generator` has just made.
    pub fn frame(self, generator: &Generator, words: &[Option<u16>]) -> io::Result<()> {
        if self.json {
            let minor_frame =
                (generator.counters().minor_frames - 1) % generator.schedule().minor_frames().len() as u64;
            return json(&json!({"event": "frame", "minor_frame": minor_frame, "words": words}));
        }
        let (width, digits) =
            (column_width(generator.schedule()), generator.schedule().table().word_bits().div_ceil(4) as usize);
        let cell = |word: &Option<u16>| {
            format!("{:>width$}", word.map_or_else(|| "-".repeat(digits), |word| format!("{word:0digits$X}")))
        };
        line(words.iter().map(cell).collect::<Vec<_>>().join(" "))
    }

    pub fn summary(self, generator: &mut Generator) -> io::Result<()> {
        let (counters, schedule) = (generator.counters(), generator.schedule());
        let peak = schedule.usage_percent(schedule.minor_frames().flatten().map(Slot::bits).max().unwrap_or_default());
        let bus = generator.bus_mut();
        let cut_off: Vec<u8> = bus.cut_off().map(Address::get).collect();
        if self.json {
            return json(&json!({"event": "summary", "bus_seconds": bus.now().as_secs_f64(),
                "minor_frames": counters.minor_frames, "peak_usage_percent": peak, "missing_words": counters.missing_words,
                "exchanges": counters.exchanges, "bit_errors": bus.bit_errors(), "timeouts": counters.timeouts,
                "refused": counters.refused, "damaged": counters.damaged, "stuck": counters.stuck,
                "undetected": counters.undetected, "cut_off": cut_off}));
        }
        line(format_args!(
            "{} minor frames in {:.2} us, peak usage {peak:.2} %, {} words missing\n\
             {} exchanges: {} timed out, {} refused, {} damaged, {} on a stuck line; {} bit errors, undetected in {} exchanges",
            counters.minor_frames,
            1e6 * bus.now().as_secs_f64(),
            counters.missing_words,
            counters.exchanges,
            counters.timeouts,
            counters.refused,
            counters.damaged,
            counters.stuck,
            bus.bit_errors(),
            counters.undetected,
        ))?;
        cut_off.iter().try_for_each(|slave| line(format_args!("slave {slave} was cut off by its guardian")))
    }
}
