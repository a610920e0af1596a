//! An outcome in JSON, and back.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Outcome, Response, Slot, TransferError};
use crate::{Bus, Command, Data, Direction, ModeCode, Status, Subaddress};

#[derive(Serialize)]
pub(crate) struct OutcomeFields {
    bus: &'static str,
    rt: u8,
    direction: &'static str,
    sa: Option<u8>,
    mode_code: Option<u8>,
    word_count: usize,
    transmit_rt: Option<u8>,
    transmit_sa: Option<u8>,
    result: &'static str,
    status: Option<u16>,
    second_status: Option<u16>,
    flags: Vec<&'static str>,
    /// What a terminal sent.
    data: Vec<u16>,
    tries: Option<u8>,
    answered_on: Option<&'static str>,
}

/// The results that have no response.
const UNANSWERED: [TransferError; 4] =
    [TransferError::NoResponse, TransferError::InvalidResponse, TransferError::Skipped, TransferError::Unknown];

fn result_name(failure: Option<TransferError>) -> &'static str {
    match failure {
        None => "ok",
        Some(TransferError::NoResponse) => "no_response",
        Some(TransferError::InvalidResponse) => "invalid_response",
        Some(TransferError::Busy(_)) => "busy",
        Some(TransferError::Refused(_)) => "refused",
        Some(TransferError::Skipped) => "skipped",
        Some(TransferError::Unknown) => "unknown",
    }
}

impl Outcome {
    /// Its `result` in JSON.
    #[doc(hidden)]
    #[must_use]
    pub fn result_name(&self) -> &'static str {
        result_name(self.failure())
    }
}

fn bus_name(bus: Bus) -> &'static str {
    if bus == Bus::A { "A" } else { "B" }
}

impl OutcomeFields {
    pub fn of(outcome: &Outcome) -> Self {
        let (command, response) = (outcome.command, outcome.result.unwrap_or_default());
        Self {
            bus: bus_name(outcome.bus),
            rt: command.destination().get(),
            direction: if command.direction() == Direction::Receive { "receive" } else { "transmit" },
            sa: command.subaddress().map(Subaddress::get),
            mode_code: command.mode_code().map(ModeCode::get),
            word_count: command.data_words(),
            transmit_rt: outcome.transmit_command.map(|command| command.destination().get()),
            transmit_sa: outcome.transmit_command.map(Command::subaddress_field),
            result: outcome.result_name(),
            status: response.status.map(Status::bits),
            second_status: response.second_status.map(Status::bits),
            flags: response.flags().names().collect(),
            data: response.data.to_vec(),
            tries: outcome.tries,
            answered_on: outcome.answered_on.map(bus_name),
        }
    }
}

#[derive(Deserialize)]
struct Answer {
    result: String,
    status: Option<u16>,
    second_status: Option<u16>,
    data: Vec<u16>,
}

/// The outcome of one try at `slot`, if `fields` are those of an outcome.
pub(super) fn outcome_from(fields: &Map<String, Value>, slot: &Slot) -> Option<Outcome> {
    let (answer, transfer) = (Answer::deserialize(fields).ok()?, slot.transfer?);
    let result = match UNANSWERED.into_iter().find(|&cause| result_name(Some(cause)) == answer.result) {
        Some(cause) => Err(cause),
        None => Ok(Response {
            status: answer.status.map(Status::from_bits),
            second_status: answer.second_status.map(Status::from_bits),
            data: Data::new(&answer.data).ok()?,
        }),
    };
    Some(Outcome::of_one_try(slot.tag, (transfer.command(), transfer.transmit_command()), slot.bus, result))
}
