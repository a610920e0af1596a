//! `mil1553 ecss profile`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use ecss::Profile;
use mil1553_text::printable;

use super::{load_profile, profile_help};
use crate::support::{files, output};

const EXAMPLES: &str = "\
Examples:
  mil1553 ecss profile mixed > lab.toml
  mil1553 ecss profile lab.toml --schedule";

/// Print a built-in profile to start your own from, or the schedule that follows from a profile
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[arg(value_name = "NAME|FILE", help = profile_help())]
    profile: PathBuf,
    /// Print what each frame carries, and when
    #[arg(long)]
    schedule: bool,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        if self.schedule {
            return Ok(print_schedule(&load_profile(&self.profile)?)?);
        }
        let text = match self.profile.to_str().and_then(Profile::built_in_toml) {
            Some(text) => text.into(),
            None => files::load(&self.profile, |text| Profile::from_toml(text).map(|_| text.to_owned()))?,
        };
        for line in text.lines() {
            // Tabs have to stay, or the output would be no TOML.
            let parts: Vec<_> = line.split('\t').map(printable).collect();
            output::line(parts.join("\t"))?;
        }
        Ok(())
    }
}

fn print_schedule(profile: &Profile) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    for frame in 0..profile.frames() {
        let [length, free] = [profile.length_of(frame), profile.unpopulated(frame)].map(|time| time.as_micros());
        writeln!(out, "frame {frame}: {length} us, {free} us unpopulated")?;
        for place in profile.places(frame) {
            writeln!(out, "{:>9} us  {}", place.offset.as_micros(), printable(&profile.describe(place)))?;
        }
    }
    out.flush()
}
