//! `mbus run`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use measurement_bus::Line;
use measurement_bus::frame::{Generator, Schedule, Table};
use measurement_bus::packet::Address;
use measurement_bus::simulation::{BitRate, Bus, Stuck};

use super::report::Report;
use crate::support::{exit, files, output, parse, progress, stop};

pub const EXAMPLES: &str = "\
Examples:
  mil1553 mbus run
  mil1553 mbus run --show-table > table.toml
  mil1553 mbus run table.toml --bus-rate-kbps 40000 --vcd bus.vcd
  mil1553 mbus run --frames 100 --bit-error-rate 0.001 --quiet
  mil1553 mbus run --stuck 1:data:high --stuck-after-us 200";

#[derive(clap::Args)]
pub struct Args {
    /// A commutation table in TOML [default: the bus's design example]
    table: Option<PathBuf>,
    /// Print the built-in table, as a start for your own
    #[arg(long, exclusive = true)]
    show_table: bool,
    /// Major frames to run
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = parse::whole)]
    frames: u64,
    /// Run the bus at this rate instead of the table's
    #[arg(long, value_name = "N", value_parser = bit_rate)]
    bus_rate_kbps: Option<BitRate>,
    /// Invert each bit with this probability
    #[arg(long, value_name = "P", default_value_t = 0.0, value_parser = parse::probability)]
    bit_error_rate: f64,
    /// Seed of the bit errors
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::whole)]
    seed: u64,
    /// Make a slave hold a line, such as 1:clock:high or 2:data:low
    #[arg(long, value_name = "SLAVE:LINE:LEVEL", value_parser = stuck_line)]
    stuck: Option<(Address, Line, bool)>,
    /// Bus time at which the line sticks [default: 0]
    #[arg(long, value_name = "N", requires = "stuck", value_parser = parse::count_of("us", 0..=u64::MAX))]
    stuck_after_us: Option<u64>,
    /// Run without bus guardians
    #[arg(long)]
    no_guardian: bool,
    /// Write the lines as a value change dump; with -, print nothing else
    #[arg(long, value_name = "FILE")]
    vcd: Option<PathBuf>,
    /// Overwrite the dump if it exists
    #[arg(long, requires = "vcd")]
    force: bool,
    /// List the commands of every minor frame, not only the first
    #[arg(long)]
    all_slots: bool,
    /// Print only the summary
    #[arg(short, long, conflicts_with = "all_slots")]
    quiet: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

fn bit_rate(text: &str) -> Result<BitRate, String> {
    mil1553_text::typed::whole(text)
        .and_then(BitRate::from_kbps)
        .ok_or(format!("expected kb/s, 1 to {}", BitRate::MAX.kbps()))
}

fn stuck_line(text: &str) -> Result<(Address, Line, bool), &'static str> {
    let text = text.to_ascii_lowercase();
    let (slave, line, high) = match text.split(':').collect::<Vec<_>>()[..] {
        [slave, "clock", level @ ("high" | "low")] => (slave, Line::Clock, level == "high"),
        [slave, "data", level @ ("high" | "low")] => (slave, Line::Data, level == "high"),
        _ => return Err("expected SLAVE:clock or SLAVE:data, then :high or :low"),
    };
    Ok((
        mil1553_text::typed::whole(slave).and_then(Address::new).ok_or("expected a slave address, 1 to 14")?,
        line,
        high,
    ))
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        if self.show_table {
            return Ok(output::line(Table::EXAMPLE.trim_end())?);
        }
        let dump_is_output = self.vcd.as_deref().is_some_and(files::is_standard);
        if dump_is_output && self.json {
            return Err(exit::usage("--json and --vcd - cannot both have standard output"));
        }
        let derive = |text: &str| {
            let table = Table::from_toml(text)?;
            let rate = self.bus_rate_kbps.unwrap_or(table.bus_rate());
            Schedule::new(table.with_bus_rate(rate))
        };
        let schedule = match &self.table {
            Some(path) => files::load(path, derive)?,
            None => derive(Table::EXAMPLE)?,
        };
        let mut generator = Generator::new(schedule);
        self.prepare(generator.bus_mut())?;

        let report = (!dump_is_output).then_some(Report { json: self.json });
        let details = if !self.quiet { report } else { None };
        if let Some(report) = details {
            report.schedule(generator.schedule(), self.all_slots)?;
        }
        let minor_frames = self.frames.saturating_mul(generator.schedule().minor_frames().len() as u64);
        // Frames that scroll past are their own progress.
        let bar = details.is_none().then(|| progress::bar(Some(minor_frames), "minor frames"));
        for _ in (0..minor_frames).take_while(|_| !stop::requested()) {
            let words = generator.next_minor_frame().to_vec();
            generator.bus_mut().flush_vcd().context("cannot write the value change dump")?;
            details.map(|report| report.frame(&generator, &words)).transpose()?;
            if let Some(bar) = &bar {
                bar.inc(1);
            }
        }
        drop(bar);
        generator.bus_mut().flush_vcd().context("cannot write the value change dump")?;
        if details.is_some() && !self.json {
            output::line("")?;
        }
        report.map(|report| report.summary(&mut generator)).transpose()?;
        Ok(())
    }

    fn prepare(&self, bus: &mut Bus) -> anyhow::Result<()> {
        bus.set_guarded(!self.no_guardian);
        bus.set_bit_error_rate(self.bit_error_rate, self.seed);
        let from = Duration::from_micros(self.stuck_after_us.unwrap_or_default());
        if let Some((slave, line, high)) = self.stuck
            && !bus.stick(slave, Stuck { line, high, from })
        {
            return Err(exit::usage(format!("--stuck: the table has no slave {slave}")));
        }
        if let Some(path) = &self.vcd {
            bus.record_vcd(files::create(path, self.force)?);
        }
        Ok(())
    }
}
