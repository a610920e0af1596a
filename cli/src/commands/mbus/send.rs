//! `mbus send`.

use std::path::PathBuf;

use anyhow::ensure;
use measurement_bus::frame::{Generator, Schedule, Table};
use measurement_bus::packet::{Answer, Bits};
use measurement_bus::{ExchangeError, Outcome, Request};
use serde_json::{Value, json};

use crate::support::{exit, files, output};

pub fn help() -> String {
    format!(
        "A COMMAND is a slave (1 to 14, or broadcast) and one of:\n  {}
The slaves start afresh each time, so put commas between commands that build on each other.

Examples:
  mil1553 mbus send 1 ALV
  mil1553 mbus send 1 SCH 3, 1 SLS 3
  mil1553 mbus send --table table.toml 2 WCD 0 0x7F, 2 SCA 0 --json",
        Request::SYNTAX.join("\n  ")
    )
}

#[derive(clap::Args)]
pub struct Args {
    /// The commutation table whose slaves answer [default: the bus's design example]
    #[arg(long, value_name = "FILE")]
    table: Option<PathBuf>,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    /// What to send
    #[arg(required = true)]
    command: Vec<String>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let line = self.command.join(" ");
        let requests = line.split(',').map(str::parse).collect::<Result<Vec<Request>, _>>().map_err(exit::usage)?;
        let derive = |text: &str| Schedule::new(Table::from_toml(text)?);
        let mut generator = Generator::new(match &self.table {
            Some(path) => files::load(path, derive)?,
            None => derive(Table::EXAMPLE)?,
        });
        let mut failed = 0;
        for &request in &requests {
            let outcome = generator.send(request);
            failed += usize::from(outcome.is_err());
            if self.json { output::json(&fields(request, outcome)) } else { output::line(text(request, outcome)) }?;
        }
        ensure!(failed == 0, "{failed} of {} commands failed", requests.len());
        Ok(())
    }
}

fn text(request: Request, outcome: Outcome) -> String {
    let answer = match outcome {
        Ok(None) => "no answer is due".into(),
        Ok(Some(Answer::LastSample(sample))) => format!("LSR 0x{sample:04X}"),
        Ok(Some(Answer::Register(content))) => format!("CRG 0x{content:02X}"),
        Ok(Some(Answer::Serial(block))) => format!("CCH {:032X}", u128::from_be_bytes(block)),
        Ok(Some(answer)) => answer.mnemonic().into(),
        Err(error) => error.to_string(),
    };
    format!("{request}: {answer}")
}

fn fields(request: Request, outcome: Outcome) -> Value {
    let answer = match outcome {
        Err(ExchangeError::Refused) => Some(Answer::NegativeAcknowledge),
        outcome => outcome.unwrap_or(None),
    };
    let value = match answer {
        Some(Answer::LastSample(sample)) => json!(sample),
        Some(Answer::Register(content)) => json!(content),
        Some(Answer::Serial(block)) => json!(block),
        _ => Value::Null,
    };
    let digits = |bits: Bits| bits.iter().map(|bit| if bit { '1' } else { '0' }).collect::<String>();
    json!({
        "command": request.to_string(), "command_bits": digits(request.command.encode(request.to)),
        "answer": answer.map(|answer| answer.mnemonic()), "answer_bits": answer.map(|answer| digits(answer.encode())),
        "value": value, "error": outcome.err().map(|error| error.to_string()),
    })
}
