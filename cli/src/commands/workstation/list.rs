//! `list`: cards and virtual buses, or the board descriptions.

use std::io;

use lib1553::shared::BusStatus;
use lib1553::{RtAddress, cards};
use mil1553_driver::Board;
use mil1553_text::printable;
use serde_json::json;

use super::BoardFiles;
use crate::support::output;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mil1553 list
  mil1553 list --json
  mil1553 list --boards --board my-fpga.toml")]
pub struct Args {
    /// List the board descriptions instead
    #[arg(long)]
    boards: bool,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: BoardFiles,
}

/// One entry, in both forms.
struct Row<const N: usize>([String; N], serde_json::Value);

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let options = self.files.options()?;
        if self.boards {
            return Ok(self.print(["BOARD", "PCI IDS", "CHANNELS", "DESCRIPTION"], &boards(&cards::boards(&options)?))?);
        }
        let mut rows: Vec<_> = cards::list(&options)?.iter().map(card).collect();
        rows.extend(lib1553::shared::running()?.iter().map(bus));
        if rows.is_empty() {
            output::note(
                "no card and no running bus; `-d mock:NAME` starts a virtual bus, and `mil1553 doctor` looks for faults",
            );
            return Ok(());
        }
        Ok(self.print(["DEVICE", "NAME", "STATE"], &rows)?)
    }

    fn print<const N: usize>(&self, header: [&str; N], rows: &[Row<N>]) -> io::Result<()> {
        if self.json {
            return rows.iter().try_for_each(|row| output::json(&row.1));
        }
        let header = header.map(String::from);
        let lines = || [&header].into_iter().chain(rows.iter().map(|row| &row.0));
        let widths: [usize; N] =
            std::array::from_fn(|column| lines().map(|cells| cells[column].len()).max().unwrap_or(0));
        lines().try_for_each(|cells| {
            let padded: Vec<_> =
                cells.iter().zip(widths).map(|(cell, width)| format!("{:width$}", printable(cell))).collect();
            output::line(padded.join("  ").trim_end())
        })
    }
}

fn boards(boards: &[Board]) -> Vec<Row<4>> {
    let rows = boards.iter().map(|board| {
        let ids: Vec<_> = board.pci_ids().iter().map(ToString::to_string).collect();
        let (name, channels, description) = (board.name(), board.channels(), board.description());
        Row(
            [name.into(), ids.join(" "), channels.to_string(), description.into()],
            json!({"board": name, "pci_ids": ids, "channels": channels, "opt_in": board.is_opt_in(), "description": description}),
        )
    });
    rows.collect()
}

fn card(card: &cards::Entry) -> Row<3> {
    let cards::Entry { address, board, problem, .. } = card;
    let name = card.name.clone().unwrap_or_default();
    let mut state = match (problem, board.channels()) {
        (Some(problem), _) => problem.cause.clone(),
        (None, 1) => "ready".into(),
        (None, channels) => format!("ready, up to {channels} channels"),
    };
    let mut users = Vec::new();
    for (channel, process) in &card.users {
        state += &format!("; process {process} has channel {channel}");
        users.push(json!({ "channel": channel, "process": process }));
    }
    let object = json!({
        "kind": "card", "device": address, "name": name, "board": board.name(), "channels": board.channels(),
        "driver": card.driver, "iommu_group": card.iommu_group, "problem": problem.as_ref().map(|problem| problem.kind),
        "users": users,
    });
    Row([address.clone(), name, state], object)
}

fn bus(status: &BusStatus) -> Row<3> {
    let (device, pace) = (format!("mock:{}", status.name), status.pace.to_string());
    let roles: Vec<_> = status
        .cards
        .iter()
        .map(|card| card.rt.map_or(card.role.to_string(), |rt| format!("{} {rt}", card.role)))
        .collect();
    let state = format!("{pace} bus with {}", if roles.is_empty() { "no cards".into() } else { roles.join(", ") });
    let cards = status.cards.iter().map(|card| {
        json!({"card": card.card, "process": card.process, "role": card.role.to_string(), "rt": card.rt.map(RtAddress::get)})
    });
    let object = json!({
        "kind": "bus", "device": device, "name": status.name, "pace": pace, "socket": status.socket.to_string_lossy(),
        "process": status.process, "cards": cards.collect::<Vec<_>>(),
    });
    Row([device, status.name.clone(), state], object)
}
