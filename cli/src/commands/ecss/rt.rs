//! `mil1553 ecss rt`.

use anyhow::ensure;
use ecss::Profile;
use ecss::faults::Fault;
use ecss::profile::Terminal;
use ecss::rt::{Counters, Driver, Machine, Notice, Units};
use lib1553::RtAddress;
use mil1553_transport::Outcome;
use serde_json::json;

use super::ProfileArgs;
use crate::support::device::DeviceArgs;
use crate::support::end::{EndArgs, Place, Spoken, Summary, Told};
use crate::support::exit::usage;
use crate::support::faults::FaultArgs;
use crate::support::links::{self, TerminalLinks};
use crate::support::parse;

/// Be an instrument, or all simulated terminals of a profile
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
pub struct Args {
    #[command(flatten)]
    profile: ProfileArgs,
    /// Play only these addresses. One that the profile lacks is played as its first terminal
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',')]
    rt: Vec<RtAddress>,
    /// Leave these addresses to real units
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',', conflicts_with = "rt")]
    without: Vec<RtAddress>,
    #[command(flatten)]
    links: TerminalLinks,
    /// Seed of the made-up packets
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::whole)]
    seed: u64,
    #[command(flatten)]
    faults: FaultArgs<Fault>,
    #[command(flatten)]
    end: EndArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

const EXAMPLES: &str = "\
With a link, or on a real card, it plays one terminal: the first unless --rt says otherwise. Otherwise it plays every
simulated terminal of the profile, each on a card of its own. Without --tm, it fills its blocks with made-up packets.
--count counts TCs. A file given to --tm ends the command once it is delivered, unless there is --tc-out, --count or --timeout.

Examples:
  mil1553 ecss rt -d mock:lab
  mil1553 ecss rt -d mock:lab --profile mixed --without 5
  mil1553 ecss rt -d mock:lab --profile deep --tm telemetry.bin --tc-out udp:10030";

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (profile, links, faults) = (self.profile.load()?, self.links.links(), self.faults.of_one("ecss", true)?);
        let chosen = self.choose(&profile, !links.is_empty())?;
        if links.has_input() && chosen[0].acquisition.is_none() {
            return Err(usage(format_args!(
                "--tm cannot be sent: the profile has no acquisition from RT {}",
                chosen[0].rt
            )));
        }
        let addresses: Vec<_> = chosen.iter().map(|terminal| terminal.rt).collect();
        let place = Place { device: Some(&self.device), terminals: &addresses, settings: self.profile.file() };
        self.end.run(&place, &links, || {
            let mut terminals = Vec::new();
            for machine in chosen.iter().map(|terminal| Machine::new(&profile, terminal, faults)) {
                terminals.push((Driver::new(self.device.open()?, &machine)?, machine));
            }
            let units = Units::new(terminals, (!links.has_input()).then_some(self.seed))?;
            let names: Vec<_> = addresses.iter().map(RtAddress::to_string).collect();
            Ok((units, format!("RT {} ready on {}", names.join(", "), self.device.name())))
        })
    }

    fn choose(&self, profile: &Profile, has_link: bool) -> anyhow::Result<Vec<Terminal>> {
        let only_one = has_link || !self.device.is_mock();
        if let Some(rt) = self.without.iter().find(|&&rt| profile.terminal(rt).is_none()) {
            return Err(usage(format_args!("profile {} has no terminal at RT {rt}", profile.name())));
        }
        let at = |rt| {
            profile
                .terminal(rt)
                .cloned()
                .unwrap_or_else(|| profile.clone().with_first_terminal_at(rt).terminals()[0].clone())
        };
        let mut chosen: Vec<_> = RtAddress::all().filter(|rt| self.rt.contains(rt)).map(at).collect();
        if chosen.len() > 1 && only_one {
            return Err(usage("links belong to one terminal, and a real card is one terminal; give one --rt"));
        }
        if chosen.is_empty() {
            let simulated =
                profile.terminals().iter().filter(|one| one.is_simulated && !self.without.contains(&one.rt));
            chosen.extend(simulated.take(if only_one { 1 } else { usize::MAX }).cloned());
        }
        ensure!(!chosen.is_empty(), "profile {} has no simulated terminal left to play", profile.name());
        Ok(chosen)
    }
}

impl Spoken for Units {
    fn tell(&self, (rt, notice): (RtAddress, Notice)) -> Option<Told> {
        let news = |event, fields, text| Some(Told::News { event, fields, text });
        match notice {
            Notice::Data(sa, words) => {
                let fields = json!({ "rt": rt.get(), "sa": sa.get(), "data": &*words });
                Some(Told::Data { event: "data", fields, text: format!("RT {rt:>2}  data  SA {sa}  {words}") })
            }
            Notice::Sent { fate, .. } if fate.is_bad() => {
                let text = format!("a block of RT {rt} has {}", super::describe_failure(fate));
                news("tm_failed", json!({ "rt": rt.get(), "cause": fate.name() }), text)
            }
            Notice::Reset => news("reset", json!({ "rt": rt.get() }), format!("RT {rt} was reset by mode code 8")),
            _ => None,
        }
    }

    fn summarise(outcome: &Outcome<Vec<(RtAddress, Counters)>>) -> Vec<Summary> {
        // Links belong to the first terminal.
        let dropped = [outcome.dropped].into_iter().chain(std::iter::repeat(0));
        let summarise = |(&(rt, counters), dropped): (&(RtAddress, Counters), u64)| {
            let Counters { tm_packets, retries, tc_packets, tc_rejected, missed_syncs, .. } = counters;
            let mut fields = json!(counters);
            fields["rt"] = rt.get().into();
            fields["dropped"] = dropped.into();
            let text = format!(
                "RT {rt}: {tm_packets} TM packets, {retries} retries; {tc_packets} TCs, {tc_rejected} blocks rejected; \
                 {missed_syncs} syncs missed"
            );
            Summary { rt: Some(rt), fields, text }
        };
        outcome.summary.iter().zip(dropped).map(summarise).collect()
    }
}
