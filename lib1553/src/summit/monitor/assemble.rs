//! From a monitor block and its data to a message.

use std::time::Duration;

use crate::summit::tables::{Block, Info, block};
use crate::{Command, Direction, Message, MessageErrors, Status};

/// Puts a block's words back into bus order.
pub(super) fn assemble(block: &Block, data: &[u16], time: Duration) -> Message {
    let info = Info::from_bits_retain(block.get(block::CONTROL));
    let command = Command::from_bits(block.get(block::COMMAND_1));
    let mut message = Message::new(time, info.bus(), command);
    message.rt_to_rt = info.contains(Info::RT_TO_RT);
    let [first, second] =
        [block::STATUS_1, block::STATUS_2].map(|word| Some(block.get(word)).filter(|&word| word != block::NO_STATUS));
    let leads = message.rt_to_rt || command.direction() == Direction::Transmit;
    let (leading, closing) = if leads { (first, second) } else { (None, first) };
    let second_command = message.rt_to_rt.then_some(block.get(block::COMMAND_2));
    for words in [second_command.as_slice(), leading.as_slice(), data, closing.as_slice()] {
        message.append(words);
    }
    if info.contains(Info::ERROR) {
        let statuses_due = usize::from(message.rt_to_rt) + usize::from(!command.is_broadcast());
        let silent = first.iter().chain(&second).count() < statuses_due;
        let withholds_data =
            leads && data.is_empty() && leading.is_none_or(|word| Status::from_bits(word).withholds_data(command));
        let timed_out = info.contains(Info::TIMEOUT);
        let errors = &mut message.errors;
        errors.set(MessageErrors::INVALID_WORD, info.intersects(Info::PARITY | Info::MANCHESTER));
        errors.set(MessageErrors::NO_RESPONSE, timed_out && silent);
        let short = timed_out && !withholds_data && data.len() < command.data_words();
        errors.set(MessageErrors::WORD_COUNT, short || info.contains(Info::OVERRUN));
        errors.set(MessageErrors::FORMAT, errors.is_empty());
        errors.insert(MessageErrors::MESSAGE);
    }
    message
}
