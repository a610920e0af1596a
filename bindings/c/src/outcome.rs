//! A bus controller's message, before and after.

use std::ffi::c_char;

use lib1553::bc::{Conditions, Outcome, RetryBus, Slot, Transaction, TransferError};
use lib1553::{Command, Direction, Status, Transfer};
use mil1553_host::{Error, Report};

use crate::error::mil1553_result::{self, MIL1553_OK, MIL1553_SKIPPED, MIL1553_UNEXPECTED};
use crate::error::{Failure, result_of};
use crate::values::{self, MIL1553_MAX_DATA_WORDS, MIL1553_NONE};

/// One message of any of the ten formats.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct mil1553_transfer {
    /// See MIL1553_COMMAND. In RT to RT, the receive command.
    pub command: u16,
    /// The second command of RT to RT, or 0.
    pub transmit_command: u16,
    /// As many words as the command calls for from the bus controller.
    pub data: [u16; MIL1553_MAX_DATA_WORDS],
    /// MIL1553_BUS_A or MIL1553_BUS_B.
    pub bus: u8,
    /// How often to try again if there is no valid response, 0 to 4.
    pub retries: u8,
    /// 0 to retry on the same bus, or 1 on the other than the try before.
    pub retry_bus: u8,
    /// Zeros.
    pub reserved: [u8; 25],
}

impl mil1553_transfer {
    pub(crate) fn transaction(&self) -> Result<Transaction, Failure> {
        if self.reserved.iter().any(|&octet| octet != 0) {
            return Err(Failure::invalid("the transfer's reserved field is not zero"));
        }
        let retries = values::within("retries", self.retries.into(), 0..=Slot::MAX_RETRIES)?;
        let slot = Slot::new(self.transfer()?).on(values::bus(self.bus)?).retry(retries, Conditions::FAILED);
        let mut transaction = Transaction::from(slot);
        if values::within("retry_bus", self.retry_bus.into(), 0..=1)? == 1 {
            transaction.retry_bus = RetryBus::Other;
        }
        Ok(transaction)
    }

    fn transfer(&self) -> Result<Transfer, Failure> {
        let command = Command::from_bits(self.command);
        if self.transmit_command != 0 {
            return Ok(Transfer::from_commands(command, Command::from_bits(self.transmit_command))?);
        }
        let count = if command.direction() == Direction::Receive { command.data_words() } else { 0 };
        Ok(Transfer::from_command(command, &self.data[..count])?)
    }
}

/// What became of a message, after its last try.
#[repr(C)]
pub struct mil1553_outcome {
    /// In a schedule, the number of its minor frame, from 0.
    pub frame: u64,
    /// MIL1553_OK if it did its job, or why it did not.
    pub result: mil1553_result,
    /// The status word, or MIL1553_NONE. In RT to RT, the transmitter's.
    pub status: i32,
    /// The receiver's status word in RT to RT, or MIL1553_NONE.
    pub second_status: i32,
    /// How often it was sent, or MIL1553_NONE if the card cannot tell.
    pub tries: i32,
    /// The bus of the valid response, or MIL1553_NONE if there is none or the card cannot tell.
    pub answered_on: i32,
    /// The first command word.
    pub command: u16,
    /// The second command of RT to RT, or 0.
    pub transmit_command: u16,
    /// The number of words in `data`.
    pub count: u32,
    /// What a terminal sent.
    pub data: [u16; MIL1553_MAX_DATA_WORDS],
    /// In a schedule, the name of its slot, cut to fit; or empty.
    pub name: [c_char; 64],
    /// Zeros.
    pub reserved: [u8; 28],
}

impl From<&Outcome> for mil1553_outcome {
    fn from(outcome: &Outcome) -> Self {
        let response = outcome.result.unwrap_or_default();
        let word = |status: Option<Status>| status.map_or(MIL1553_NONE, |status| status.bits().into());
        Self {
            frame: 0,
            result: Error::of_outcome(outcome).map_or(MIL1553_OK, |error| result_of(error.kind)),
            status: word(response.status),
            second_status: word(response.second_status),
            tries: outcome.tries.map_or(MIL1553_NONE, i32::from),
            answered_on: outcome.answered_on.map_or(MIL1553_NONE, |bus| values::c_bus(bus).into()),
            command: outcome.command.bits(),
            transmit_command: outcome.transmit_command.map_or(0, Command::bits),
            count: response.data.len() as u32,
            data: values::c_array(&response.data),
            name: values::c_text(""),
            reserved: Default::default(),
        }
    }
}

impl From<&Report> for mil1553_outcome {
    fn from(report: &Report) -> Self {
        let alone = Self::from(&report.outcome);
        let result = match report.failure {
            _ if report.outcome.result == Err(TransferError::Skipped) => MIL1553_SKIPPED,
            // A schedule may expect a terminal to be busy, or to refuse.
            None if report.outcome.result.is_ok() => MIL1553_OK,
            None | Some(lib1553::bc::Failure::Transfer(_)) => alone.result,
            Some(_) => MIL1553_UNEXPECTED,
        };
        let name = values::c_text(report.name.as_deref().unwrap_or_default());
        Self { frame: report.frame, result, name, ..alone }
    }
}
