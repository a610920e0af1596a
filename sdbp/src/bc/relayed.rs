//! The messages of other programs, which go into a free command slot.

use lib1553::bc::{self, Outcome, Relay, Sequencer, TransferError};
use lib1553::{Command, Destination, Direction, ModeCode, Operation, RtAddress, Transfer, WordCount};

use super::Machine;
use super::plan::Plan;
use crate::Profile;
use crate::wire::{Channel, Slot, subaddress};

#[derive(Debug)]
pub(super) struct Relayed {
    relay: Relay,
    message: Option<bc::Slot>,
    /// The subframe and the slot that it has been given.
    place: Option<(u64, Slot)>,
}

impl Relayed {
    pub fn new(relay: Relay) -> Self {
        Self { relay, message: None, place: None }
    }

    /// Gives `machine` the next message to plan, if there is one.
    pub fn supply(&mut self, sequencer: &Sequencer, machine: &mut Machine) {
        if let Some(message) = self.relay.next(|message| check(message, sequencer, machine.profile())) {
            self.message = Some(message);
            machine.relay(message);
        }
    }

    pub fn note_plan(&mut self, plan: &Plan) {
        self.place = plan.relayed.map(|slot| (plan.number, slot)).or(self.place);
    }

    /// Subframe `number` is over, or has no `outcomes` because it never ran.
    pub fn note_end(&mut self, number: u64, outcomes: &[Outcome], machine: &mut Machine) {
        let Some(((_, slot), message)) = self.place.take_if(|(planned, _)| *planned == number).zip(self.message) else {
            return;
        };
        let outcome = outcomes.iter().find(|outcome| outcome.tag == u32::from(slot.get()));
        match outcome.filter(|outcome| outcome.result != Err(TransferError::Skipped)) {
            Some(outcome) => self.relay.finish(outcome),
            None => machine.relay(message),
        }
    }
}

impl Drop for Relayed {
    fn drop(&mut self) {
        if self.place.is_none() {
            self.relay.give_back();
        }
    }
}

fn check(message: &bc::Slot, sequencer: &Sequencer, profile: &Profile) -> Result<(), String> {
    let longest = Transfer::rt_to_bc(RtAddress::MIN, subaddress::UNIT, WordCount::MAX);
    sequencer.check_gap(message, sequencer.longest(&longest.into())).map_err(|error| error.to_string())?;
    let transfers = message.transfer().into_iter();
    let mut commands = transfers.flat_map(|transfer| [Some(transfer.command()), transfer.transmit_command()]).flatten();
    match commands.find(|&command| is_of_the_handshakes(command, profile)) {
        Some(command) => Err(format!("{command} is part of SDBP's handshakes, and could cost a packet")),
        None => Ok(()),
    }
}

fn is_of_the_handshakes(command: Command, profile: &Profile) -> bool {
    let reaches_a_unit = match command.destination() {
        Destination::Terminal(rt) => profile.unit(rt).is_some(),
        Destination::Broadcast => true,
    };
    let controls = [subaddress::TM_CONTROL, subaddress::TC_CONTROL].into_iter();
    let mut written = controls.chain(subaddress::tc_data()).chain(Channel::BOTH.map(subaddress::event));
    reaches_a_unit
        && match (command.operation(), command.direction()) {
            (Operation::Mode(code), _) => [ModeCode::SYNCHRONIZE, ModeCode::SYNCHRONIZE_WITH_DATA].contains(&code),
            (Operation::Data(asked, _), Direction::Receive) => written.any(|used| used == asked),
            (Operation::Data(asked, _), Direction::Transmit) => subaddress::tm_data().any(|used| used == asked),
        }
}
