//! `sdbp plan`.

use std::io;
use std::path::PathBuf;

use anyhow::{Context, bail};
use mil1553_text::printable;
use sdbp::Profile;
use sdbp::plan::{Budget, Downlink, Memory, Plan};
use sdbp::profile::TM_SUBFRAMES;
use sdbp::wire::Subframe;
use serde_json::json;

use crate::support::files;
use crate::support::output::{json, line, warn};

pub const EXAMPLES: &str = "\
Examples:
  mil1553 sdbp plan planck
  mil1553 sdbp plan herschel --show-plan > plan.toml
  mil1553 sdbp plan plan.toml --profile-out profile.toml";

#[derive(clap::Args)]
pub struct Args {
    /// A TOML file, or herschel, herschel-burst, planck, planck-lfi12 or planck-iidb2
    #[arg(value_name = "NAME|FILE", default_value = "herschel")]
    plan: PathBuf,
    /// Print the plan's TOML, as a start for your own
    #[arg(long, conflicts_with_all = ["profile_out", "json"])]
    show_plan: bool,
    /// Write the profile, for --profile of the other commands; with -, print nothing else
    #[arg(long, value_name = "FILE")]
    profile_out: Option<PathBuf>,
    /// Overwrite the profile if it exists
    #[arg(long, requires = "profile_out")]
    force: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let parse = |text: &str| Plan::from_toml(text).map(|plan| (plan, text.to_owned()));
        let (plan, text) = match self.plan.to_str().and_then(Plan::built_in_toml) {
            Some(text) => parse(text)?,
            None if files::is_standard(&self.plan) || self.plan.exists() => files::load(&self.plan, parse)?,
            None => {
                let known = Plan::built_in_names().collect::<Vec<_>>().join(", ");
                bail!("there is no plan {}: name a file, or one of {known}", self.plan.display());
            }
        };
        if self.show_plan {
            return Ok(line(text.trim_end())?);
        }
        // The budget is printed even when it does not fit, as it shows where the subframes go.
        let (profile, downlink) = (plan.profile(), plan.downlink());
        if !self.profile_out.as_deref().is_some_and(files::is_standard) {
            self.print(&plan, profile.as_ref().ok())?;
        }
        let profile = profile.context("no profile fits")?;
        if downlink.planned_kbps > downlink.max_average_kbps {
            warn(format_args!(
                "the downlink cannot keep up with {:.1} kb/s for more than {:.0} % of the time",
                downlink.planned_kbps,
                100.0 * downlink.max_average_kbps / downlink.planned_kbps
            ));
        }
        if let Some(path) = &self.profile_out {
            files::write(path, self.force, &profile.to_toml())?;
        }
        Ok(())
    }

    fn print(&self, plan: &Plan, profile: Option<&Profile>) -> io::Result<()> {
        let counts = |subframes: &[Subframe]| subframes.iter().map(|subframe| subframe.get()).collect::<Vec<_>>();
        let units = profile.map(Profile::units).unwrap_or_default();
        if self.json {
            let units = units.iter().map(|unit| {
                json!({"name": unit.name(), "rt": unit.rt().get(), "burst": unit.burst(),
                    "subframes": counts(unit.subframes()), "period_frames": unit.period()})
            });
            return json(&json!({"name": plan.name(), "fits": profile.is_some(), "budget": plan.budget(),
                "units": units.collect::<Vec<_>>(), "memory": plan.memory(), "downlink": plan.downlink()}));
        }
        print_budget(plan.name(), &plan.budget())?;
        if profile.is_some() {
            line("\nProfile                  RT  Subframes")?;
        }
        for unit in units {
            let list = counts(unit.subframes()).iter().map(u8::to_string).collect::<Vec<_>>().join(" ");
            let period = if unit.period() > 1 { format!(" (one frame in {})", unit.period()) } else { String::new() };
            let burst = if unit.burst() { " (burst)" } else { "" };
            line(format_args!("  {:<22} {:>2}  {list}{period}{burst}", printable(unit.name()), unit.rt().get()))?;
        }
        print_sizing(&plan.memory(), &plan.downlink())
    }
}

fn print_budget(name: &str, budget: &Budget) -> io::Result<()> {
    let row = |name: &str, subframes: f64, kbps: Option<f64>| {
        let kbps = kbps.map(|kbps| format!("{kbps:>10.3}")).unwrap_or_default();
        line(format_args!("  {:<38}{subframes:>11}{kbps}", printable(name)))
    };
    line(format_args!("{:<40}Subframes/s      kb/s", format!("Budget of {}", printable(name))))?;
    for group in budget.lines.chunk_by(|a, b| a.payload == b.payload) {
        group.iter().try_for_each(|entry| row(&entry.name, entry.subframes, entry.rate_kbps))?;
        if group[0].payload {
            row("(payload streams together)", budget.payload_subframes, Some(budget.payload_rate_kbps))?;
        }
    }
    row("Margin", budget.margin_subframes, None)?;
    row("Total", Subframe::PER_FRAME as f64, None)?;
    line(format_args!("  TM takes {} of the {TM_SUBFRAMES} subframes that can carry it.", budget.tm_subframes))
}

fn print_sizing(memory: &Memory, link: &Downlink) -> io::Result<()> {
    let row = |name: &str, value: f64, decimals: usize, unit: &str| {
        line(format_args!("  {name:<38}{value:>11.decimals$} {unit}"))
    };
    line(format_args!("\nMass memory for {} hours", memory.hours))?;
    row("Spacecraft", memory.spacecraft_mbit, 1, "Mbit")?;
    row("Margin on that", memory.spacecraft_margin_mbit, 1, "Mbit")?;
    row(&format!("Instruments at {:.1} kb/s", memory.instrument_rate_kbps), memory.instrument_mbit / 1e3, 3, "Gbit")?;
    row("Total", memory.total_mbit / 1e3, 3, "Gbit")?;
    let (kbps, contact, period) = (link.rate_kbps, link.contact_hours, link.period_hours);
    line(format_args!("\nDownlink at {kbps} kb/s for {contact} hours, after {period} hours of storing"))?;
    row("One contact", link.contact_mbit, 0, "Mbit")?;
    row("Produced during it", link.real_time_mbit, 0, "Mbit")?;
    row("From the memory", link.stored_mbit, 0, "Mbit")?;
    row("Highest average on the bus", link.max_average_kbps, 0, "kb/s")?;
    row("Of that, left for the instruments", link.max_instrument_kbps, 0, "kb/s")?;
    row("This plan's streams", link.planned_kbps, 0, "kb/s")
}
