//! How a remote terminal is set up.

use crate::summit::registers::{self, ILLEGALIZATION_COUNT};
use crate::summit::tables::{DescriptorId, Serves, descriptor};
use crate::{Command, Destination, Direction, ModeCode, RtAddress, StatusFlags, Subaddress, WordCount, monitor};

const DEFAULT_DEPTH: u8 = 16;

/// How the chip keeps received messages until the host reads them. One mode holds for the chip.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Buffering {
    /// One buffer, which each message overwrites.
    Single,
    /// A row of buffers. Once it is used up, only the newest further message is kept until the
    /// host has read the row and given the chip another.
    Indexed,
    /// Two buffers in turn.
    PingPong,
    /// A ring of whole messages: the chip's circular mode 1.
    #[default]
    Circular1,
    /// One ring of data and one of headers: the chip's circular mode 2.
    Circular2,
}

/// The settings of a [`RemoteTerminal`](super::RemoteTerminal).
///
/// By default every subaddress is legal, keeps 16 received messages and transmits zeros;
/// broadcasts are accepted; subaddress 30 wraps around; and the mode codes of table I are legal,
/// except 20 and 21, which need [`selected_transmitters`](Self::selected_transmitters).
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Config {
    pub(crate) address: RtAddress,
    pub(crate) buffering: Buffering,
    pub(crate) depths: [u8; descriptor::COUNT],
    pub(crate) quiet: [bool; descriptor::COUNT],
    pub(crate) illegal: [u16; ILLEGALIZATION_COUNT],
    pub(crate) broadcast: bool,
    pub(crate) separate_broadcast: bool,
    pub(crate) wrap_around: Option<Subaddress>,
    pub(crate) dynamic_bus_control: bool,
    pub(crate) transmitter_words: Option<[u16; 2]>,
    pub(crate) flags: StatusFlags,
    pub(crate) data: Vec<(Subaddress, Vec<u16>)>,
    pub(crate) sequences: Vec<(Subaddress, u8)>,
    pub(crate) monitor: Option<monitor::Config>,
}

impl Config {
    /// The defaults, for a terminal at `address`.
    pub fn new(address: RtAddress) -> Self {
        let mut config = Self {
            address,
            buffering: Buffering::default(),
            depths: [DEFAULT_DEPTH; descriptor::COUNT],
            quiet: [false; descriptor::COUNT],
            illegal: [u16::MAX; ILLEGALIZATION_COUNT],
            broadcast: true,
            separate_broadcast: false,
            wrap_around: Some(Subaddress::WRAP_AROUND),
            dynamic_bus_control: false,
            transmitter_words: None,
            flags: StatusFlags::empty(),
            data: Vec::new(),
            sequences: Vec::new(),
            monitor: None,
        };
        for subaddress in Subaddress::all() {
            config = config.legal(Direction::Receive, subaddress, true).legal(Direction::Transmit, subaddress, true);
        }
        let usual = |code: &ModeCode| code.name().is_some() && *code < ModeCode::SELECTED_TRANSMITTER_SHUTDOWN;
        config.mode_codes(ModeCode::all().filter(usual))
    }

    /// The buffer mode.
    pub fn buffering(self, buffering: Buffering) -> Self {
        Self { buffering, ..self }
    }

    /// How many messages each subaddress and mode code keeps in the indexed and circular modes.
    /// With 1 it keeps the newest. Circular mode 2 rounds up to a power of two, at most 128,
    /// and keeps one less than that.
    pub fn depth(self, messages: u8) -> Self {
        Self { depths: [messages.max(1); descriptor::COUNT], ..self }
    }

    /// The [depth](Self::depth) of one receive subaddress.
    pub fn depth_of(mut self, subaddress: Subaddress, messages: u8) -> Self {
        self.depths[DescriptorId::data(Direction::Receive, subaddress).index()] = messages.max(1);
        self
    }

    /// The [depth](Self::depth) of one mode code.
    pub fn depth_of_mode_code(mut self, code: ModeCode, messages: u8) -> Self {
        self.depths[DescriptorId::mode(code.direction(), code).index()] = messages.max(1);
        self
    }

    /// No interrupts or events for this subaddress. The host asks with
    /// [`read`](super::RemoteTerminal::read) and [`was_transmitted`](super::RemoteTerminal::was_transmitted).
    pub fn quiet(mut self, direction: Direction, subaddress: Subaddress) -> Self {
        self.quiet[DescriptorId::data(direction, subaddress).index()] = true;
        self
    }

    /// No interrupts or events for this mode code.
    pub fn quiet_mode_code(mut self, code: ModeCode) -> Self {
        self.quiet[DescriptorId::mode(code.direction(), code).index()] = true;
        self
    }

    fn set_legal(&mut self, command: Command, legal: bool) {
        let (register, bit) = registers::illegalization_bit(command);
        self.illegal[register] = self.illegal[register] & !bit | if legal { 0 } else { bit };
    }

    /// Whether commands for a subaddress are legal, broadcasts to it included. An illegal one
    /// gets the message error bit, and moves no data.
    pub fn legal(mut self, direction: Direction, subaddress: Subaddress, legal: bool) -> Self {
        self.set_legal(Command::data(self.address, direction, subaddress, WordCount::MIN), legal);
        if direction == Direction::Receive { self.legal_broadcast(subaddress, legal) } else { self }
    }

    /// Whether broadcasts to a subaddress are legal.
    pub fn legal_broadcast(mut self, subaddress: Subaddress, legal: bool) -> Self {
        self.set_legal(Command::data(Destination::Broadcast, Direction::Receive, subaddress, WordCount::MIN), legal);
        self
    }

    /// Whether a mode code is legal; as a broadcast too, where table I allows one.
    pub fn legal_mode_code(mut self, code: ModeCode, legal: bool) -> Self {
        self.set_legal(Command::mode(self.address, code), legal);
        self.legal_broadcast_mode_code(code, legal && code.may_broadcast())
    }

    /// Whether a mode code is legal as a broadcast.
    pub fn legal_broadcast_mode_code(mut self, code: ModeCode, legal: bool) -> Self {
        self.set_legal(Command::mode(Destination::Broadcast, code), legal);
        self
    }

    /// Makes these mode codes legal, and all others illegal.
    pub fn mode_codes(self, codes: impl IntoIterator<Item = ModeCode>) -> Self {
        let none = ModeCode::all().fold(self, |config, code| config.legal_mode_code(code, false));
        codes.into_iter().fold(none, |config, code| config.legal_mode_code(code, true))
    }

    /// The illegalization registers.
    pub(crate) fn illegal_registers(&self) -> [u16; ILLEGALIZATION_COUNT] {
        if self.broadcast || self.monitor.is_none() {
            return self.illegal;
        }
        let config =
            Subaddress::all().fold(self.clone(), |config, subaddress| config.legal_broadcast(subaddress, false));
        ModeCode::all().fold(config, |config, code| config.legal_broadcast_mode_code(code, false)).illegal
    }

    /// Whether an illegal command for `id` can only be a broadcast that the terminal was to ignore.
    pub(crate) fn ignores_illegal(&self, id: DescriptorId) -> bool {
        let addressed = match id.serves() {
            Serves::Data(subaddress) => Command::data(self.address, id.direction(), subaddress, WordCount::MIN),
            Serves::Mode(code) if code.direction() == id.direction() => Command::mode(self.address, code),
            _ => return false,
        };
        !self.broadcast && self.is_legal(addressed)
    }

    /// Whether the terminal hears broadcasts at all. Beside a [monitor](Self::monitor) the chip has to
    /// hear them, so there `false` makes them illegal instead. That shows in the flags that mode
    /// codes 2 and 18 report, and in an event only where the addressed command is illegal too.
    pub fn broadcast(self, accept: bool) -> Self {
        Self { broadcast: accept, ..self }
    }

    /// Keeps each subaddress's newest broadcast in a buffer of its own (Notice 2, 30.6).
    /// The circular modes have none; there, each message says whether it was a broadcast.
    pub fn separate_broadcast(self, separate: bool) -> Self {
        Self { separate_broadcast: separate, ..self }
    }

    /// The subaddress that transmits what it last received, without the host.
    ///
    /// Both directions share one buffer and its header. So a message that is read back before the
    /// host has seen it is reported with the word count, bus and time tag of the read.
    pub fn wrap_around(self, subaddress: Option<Subaddress>) -> Self {
        Self { wrap_around: subaddress, ..self }
    }

    /// Whether the status word accepts an offer of bus control. Taking it up is the caller's job.
    pub fn dynamic_bus_control(self, accept: bool) -> Self {
        Self { dynamic_bus_control: accept, ..self }
    }

    /// Makes mode codes 20 and 21 legal, with the data words that select bus A and bus B.
    ///
    /// The chip leaves these two codes to the host, so they take effect when it is polled.
    pub fn selected_transmitters(self, bus_a: u16, bus_b: u16) -> Self {
        Self { transmitter_words: Some([bus_a, bus_b]), ..self }
            .legal_mode_code(ModeCode::SELECTED_TRANSMITTER_SHUTDOWN, true)
            .legal_mode_code(ModeCode::OVERRIDE_SELECTED_TRANSMITTER_SHUTDOWN, true)
    }

    /// The status flags to start with; see [`set_flags`](super::RemoteTerminal::set_flags).
    pub fn flags(self, flags: StatusFlags) -> Self {
        Self { flags, ..self }
    }

    /// What a subaddress transmits from the first command on.
    pub fn data(mut self, subaddress: Subaddress, words: &[u16]) -> Self {
        self.data.retain(|(other, _)| *other != subaddress);
        self.data.push((subaddress, words.to_vec()));
        self
    }

    /// Has a subaddress transmit up to so many messages one after the other, without the host; see
    /// [`set_sequence`](super::RemoteTerminal::set_sequence). It needs circular mode 1.
    pub fn sequence(mut self, subaddress: Subaddress, messages: u8) -> Self {
        self.sequences.retain(|(other, _)| *other != subaddress);
        self.sequences.push((subaddress, messages.max(1)));
        self
    }

    /// Also monitors the messages for other terminals, in the RAM that is left.
    pub fn monitor(self, config: monitor::Config) -> Self {
        Self { monitor: Some(config), ..self }
    }
}

/// Reading the settings back. The plain names belong to the methods that make them.
impl Config {
    /// The terminal's address.
    #[must_use]
    pub fn address(&self) -> RtAddress {
        self.address
    }

    /// The buffer mode.
    #[must_use]
    pub fn get_buffering(&self) -> Buffering {
        self.buffering
    }

    /// The depth of a receive subaddress.
    #[must_use]
    pub fn get_depth(&self, subaddress: Subaddress) -> u8 {
        self.depths[DescriptorId::data(Direction::Receive, subaddress).index()]
    }

    /// Whether the terminal would find `command` legal. Of the address, only a broadcast counts.
    #[must_use]
    pub fn is_legal(&self, command: Command) -> bool {
        let (register, bit) = registers::illegalization_bit(command);
        self.illegal[register] & bit == 0 && (self.broadcast || !command.is_broadcast())
    }

    /// The subaddress that wraps around.
    #[must_use]
    pub fn get_wrap_around(&self) -> Option<Subaddress> {
        self.wrap_around
    }

    /// The status flags that it starts with.
    #[must_use]
    pub fn get_flags(&self) -> StatusFlags {
        self.flags
    }

    /// The words that a subaddress has been given to transmit.
    #[must_use]
    pub fn get_data(&self, subaddress: Subaddress) -> &[u16] {
        self.data.iter().find(|(other, _)| *other == subaddress).map_or(&[], |(_, words)| words)
    }
}
