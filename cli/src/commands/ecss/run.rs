//! `mil1553 ecss run`.

use ecss::bc::{Status, TerminalStatus};
use ecss::faults::Fault;
use ecss::testbed::Trial;
use mil1553_ccsds::PacketType;
use mil1553_transport::links::Oversize;
use mil1553_transport::rig::{Run, row};
use mil1553_transport::{Account, Cause};
use serde::Serialize;

use super::ProfileArgs;
use crate::support::faults::FaultArgs;
use crate::support::run::{Limits, RunOptions};

/// Run a bus controller and all the terminals of a profile in virtual time, and compare what arrives with what was sent
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    profile: ProfileArgs,
    #[command(flatten)]
    options: RunOptions,
    #[command(flatten)]
    faults: FaultArgs<Fault>,
}

const EXAMPLES: &str = "\
The packet files belong to the profile's first terminal. Without --seconds, only they are sent.
The exit status is 1 if a packet was duplicated, changed or reordered, or if one was lost, unless that was a made-up one
under Best Effort and its receiver has counted it.

Examples:
  mil1553 ecss run --profile mixed --seconds 60 --record mixed.c10
  mil1553 ecss run --profile deep --tm telemetry.bin --tm-out received.bin
  mil1553 ecss run --quality best-effort --word-error-rate 0.001 --stall-ms 50 --json";

/// What ECSS adds to the summary of a run.
#[derive(Serialize)]
struct Details {
    profile: String,
    bus: String,
    late_frames: u64,
    /// What the receivers own up to, to be held against `lost`.
    reported_lost: u64,
    possibly_lost: u64,
    received: [Account; 2],
    sent: [Account; 2],
    units: Vec<TerminalStatus>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (profile, conditions) = (self.profile.load()?, self.options.conditions(self.profile.file())?);
        let [tm_octets, tc_octets] = [PacketType::Telemetry, PacketType::Telecommand]
            .map(|packet_type| profile.terminals()[0].blocks(packet_type).map_or(0, |blocks| blocks.size.octets()));
        let limits = Limits { tm_octets, tc_octets, oversize: Oversize::Stop };
        self.options.run(Trial::new(profile, &conditions, self.faults.of_both())?, &conditions, &limits, details)
    }
}

fn details(run: &Run<Trial>) -> (Details, String) {
    let (status, [received, sent]) = (Status::of(run.trial().simulation().controller()), run.trial().accounts());
    let reported_lost = received.iter().map(Account::lost).sum::<u64>();
    let doubts = sent.iter().map(|account| account.of(Cause::Unconfirmed));
    let possibly_lost = received.iter().map(Account::possibly_lost).chain(doubts).sum();
    let accounts = [("received", &received), ("sent", &sent)].into_iter().flat_map(|(side, accounts)| {
        accounts.iter().filter(|account| account.taken_in() > 0).map(move |account| row(side, account))
    });
    let rows: Vec<_> = accounts.chain([String::new(), status.to_string()]).collect();
    let Status { profile, bus, late_frames, units, .. } = status;
    (Details { profile, bus, late_frames, reported_lost, possibly_lost, received, sent, units }, rows.join("\n"))
}
