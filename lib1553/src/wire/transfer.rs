//! What a bus controller asks for: the ten message formats (4.3.3.6).

use super::{Command, Data, Destination, Direction, ModeCode, RtAddress, Subaddress, ValueError, WordCount};

/// The information transfer formats of figures 6 and 7.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Format {
    /// Command, data, status.
    BcToRt,
    /// Command, status, data.
    RtToBc,
    /// Receive command, transmit command, status, data, status.
    RtToRt,
    /// Command, status.
    Mode,
    /// Command, status, one data word.
    ModeTransmit,
    /// Command, one data word, status.
    ModeReceive,
    /// Command, data.
    BroadcastBcToRt,
    /// Receive command, transmit command, status, data.
    BroadcastRtToRt,
    /// Command.
    BroadcastMode,
    /// Command, one data word.
    BroadcastModeReceive,
}

impl Format {
    /// The format that `command` opens. A broadcast that asks for data has none.
    #[must_use]
    pub fn of(command: Command, rt_to_rt: bool) -> Option<Self> {
        let (own, broadcast) = match (command.mode_code(), command.direction()) {
            _ if rt_to_rt => (Self::RtToRt, Some(Self::BroadcastRtToRt)),
            (None, Direction::Receive) => (Self::BcToRt, Some(Self::BroadcastBcToRt)),
            (None, Direction::Transmit) => (Self::RtToBc, None),
            (Some(code), _) if !code.has_data() => (Self::Mode, Some(Self::BroadcastMode)),
            (Some(_), Direction::Receive) => (Self::ModeReceive, Some(Self::BroadcastModeReceive)),
            (Some(_), Direction::Transmit) => (Self::ModeTransmit, None),
        };
        if command.is_broadcast() { broadcast } else { Some(own) }
    }
}

/// The bus controller's part of a message: its commands, and its data if it sends any.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Transfer {
    command: Command,
    transmit_command: Option<Command>,
    data: Data,
}

impl Transfer {
    /// BC to RT, or a broadcast, of 1 to 32 words.
    ///
    /// # Errors
    ///
    /// If there are no words, or more than 32.
    #[inline]
    pub fn bc_to_rt(to: impl Into<Destination>, subaddress: Subaddress, data: &[u16]) -> Result<Self, ValueError> {
        Self::from_command(Command::data(to, Direction::Receive, subaddress, WordCount::try_from(data.len())?), data)
    }

    /// RT to BC.
    #[inline]
    #[must_use]
    pub fn rt_to_bc(from: RtAddress, subaddress: Subaddress, count: WordCount) -> Self {
        let command = Command::data(from, Direction::Transmit, subaddress, count);
        Self { command, transmit_command: None, data: Data::default() }
    }

    /// RT to RT, or to every other RT.
    ///
    /// # Errors
    ///
    /// If a terminal would send to itself.
    pub fn rt_to_rt(
        from: (RtAddress, Subaddress),
        to: (impl Into<Destination>, Subaddress),
        count: WordCount,
    ) -> Result<Self, ValueError> {
        Self::from_commands(
            Command::data(to.0, Direction::Receive, to.1, count),
            Command::data(from.0, Direction::Transmit, from.1, count),
        )
    }

    /// A mode command, with a data word if and only if the code takes one from the BC.
    ///
    /// # Errors
    ///
    /// If `data` does not fit the mode code, or the code may not be broadcast.
    pub fn mode(to: impl Into<Destination>, code: ModeCode, data: Option<u16>) -> Result<Self, ValueError> {
        let command = Command::mode(to, code);
        if command.is_broadcast() && !code.may_broadcast() {
            return Err(ValueError::Format("this mode code may not be broadcast"));
        }
        Self::from_command(command, data.as_slice())
    }

    /// Any command word, legal or not, with the data that it calls for from the BC.
    ///
    /// # Errors
    ///
    /// If `data` is not what the command announces.
    #[inline]
    pub fn from_command(command: Command, data: &[u16]) -> Result<Self, ValueError> {
        let due = if command.direction() == Direction::Receive { command.data_words() } else { 0 };
        if data.len() != due {
            return Err(ValueError::Format(match due {
                0 => "this command takes no data from the bus controller",
                1 => "this command takes exactly one data word",
                _ => "the number of data words differs from the command's word count",
            }));
        }
        Ok(Self { command, transmit_command: None, data: Data::new(data)? })
    }

    /// RT to RT from its two command words, which have to agree.
    ///
    /// # Errors
    ///
    /// If the two commands do not make an RT to RT transfer.
    pub fn from_commands(receive: Command, transmit: Command) -> Result<Self, ValueError> {
        let is = |command: Command, direction| command.direction() == direction && command.subaddress().is_some();
        if !is(receive, Direction::Receive) || !is(transmit, Direction::Transmit) {
            Err(ValueError::Format("RT to RT needs a receive command, then a transmit command"))
        } else if receive.data_words() != transmit.data_words() {
            Err(ValueError::Format("the word counts of an RT-to-RT pair have to be equal"))
        } else if transmit.is_broadcast() || transmit.destination() == receive.destination() {
            Err(ValueError::Format("RT to RT needs one transmitting terminal, other than the receiver"))
        } else {
            Ok(Self { command: receive, transmit_command: Some(transmit), data: Data::default() })
        }
    }

    /// The first command word; in RT to RT, the receive command.
    #[inline]
    #[must_use]
    pub fn command(&self) -> Command {
        self.command
    }

    /// The second command word of RT to RT.
    #[inline]
    #[must_use]
    pub fn transmit_command(&self) -> Option<Command> {
        self.transmit_command
    }

    /// The terminals that it addresses one by one.
    pub fn terminals(&self) -> impl Iterator<Item = RtAddress> + use<> {
        let commands = [self.command].into_iter().chain(self.transmit_command);
        commands.filter_map(|command| RtAddress::new(command.destination().get()).ok())
    }

    /// The data that the bus controller sends.
    #[inline]
    #[must_use]
    pub fn data(&self) -> &[u16] {
        &self.data
    }

    /// Its format, if the standard allows it one.
    #[must_use]
    pub fn format(&self) -> Option<Format> {
        Format::of(self.command, self.transmit_command.is_some())
    }

    /// How many status words are due, 0 to 2.
    #[inline]
    #[must_use]
    pub fn status_words(&self) -> usize {
        usize::from(!self.command.is_broadcast()) + usize::from(self.transmit_command.is_some())
    }

    /// How many words the whole message has when every terminal answers.
    #[inline]
    #[must_use]
    pub fn bus_words(&self) -> usize {
        1 + usize::from(self.transmit_command.is_some()) + self.command.data_words() + self.status_words()
    }
}
