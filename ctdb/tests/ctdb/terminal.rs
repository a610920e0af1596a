//! The terminal against a plain bus controller, in literal words.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use ctdb::rt::{Config, Instrument, Priority, Terminal};
use ctdb::{Channel, Error, Event, QueueSize, Wait};
use lib1553::bc::BusController;
use lib1553::driver::{self, Card, CardInfo, Wake, Waker};
use lib1553::mock::{MockCard, VirtualBus};
use lib1553::rt::Target;
use lib1553::{Destination, Direction, HardwareFault, ModeCode, StatusFlags, Transfer, WordCount};
use mil1553_ccsds::PacketError;

use crate::{LAT, drain, inject, message, ms, packet, sa};

struct Rig {
    bus: VirtualBus,
    bc: BusController,
    terminal: Terminal,
    instrument: Instrument,
}

impl Rig {
    fn new() -> Self {
        let mut config = Config::default();
        (config.cmd_tx_timeout, config.telemetry_timeout) = (None, None);
        Self::with(&config)
    }

    fn with(config: &Config) -> Self {
        let bus = VirtualBus::new();
        let terminal = Terminal::new(bus.card().unwrap(), config).unwrap();
        Self { bc: BusController::new(bus.card().unwrap()).unwrap(), instrument: terminal.instrument(), terminal, bus }
    }

    fn started() -> Self {
        let mut rig = Self::new();
        rig.terminal.start().unwrap();
        rig
    }

    /// Lets time pass with a host that is awake.
    fn pass(&mut self, milliseconds: u64) {
        for _ in 0..milliseconds {
            self.terminal.service().unwrap();
            self.bus.run_for(ms(1));
        }
    }

    fn read(&mut self, subaddress: u8) -> Vec<u16> {
        self.bc.receive(LAT, sa(subaddress), WordCount::MAX).unwrap().to_vec()
    }

    fn write(&mut self, subaddress: u8, words: &[u16]) {
        self.bc.send(LAT, sa(subaddress), &message(words)).unwrap();
    }

    /// Reads and ends a block, and gives its flow-control word and its 958 octets.
    fn block(&mut self) -> (u16, Vec<u8>) {
        let words: Vec<u16> = (11..=25).flat_map(|subaddress| self.read(subaddress)).collect();
        self.write(26, &[0xDEAD]);
        self.pass(10);
        (words[0], words[1..].iter().flat_map(|word| word.to_be_bytes()).collect())
    }

    fn send(&self, priority: Priority, packet: &[u8]) {
        self.instrument.send_telemetry(packet, priority, Wait::No).unwrap();
    }

    fn commands(&self) -> Vec<Vec<u8>> {
        drain(|buffer, wait| self.instrument.receive_command(buffer, wait))
    }

    fn events(&mut self) -> Vec<Event> {
        self.terminal.service().unwrap();
        std::iter::from_fn(|| self.instrument.journal().next_event()).collect()
    }
}

fn filled(packets: &[&[u8]]) -> Vec<u8> {
    let mut chain = packets.concat();
    chain.resize(958, 0);
    chain
}

#[test]
fn packets_are_chained_octet_to_octet_after_the_flow_word() {
    let mut rig = Rig::new();
    rig.send(Priority::Low, &packet(0x11, 7));
    rig.send(Priority::Low, &packet(0x22, 58));
    rig.terminal.start().unwrap();
    let first = rig.read(11);
    assert_eq!(first[..9], [0x0001, 0x0211, 0xC000, 0x0000, 0x1102, 0x22C0, 0x0000, 0x3322, 0x2222]);
    assert_eq!(rig.read(12), message(&[0x2222, 0x2200]));
    assert_eq!(rig.read(25), message(&[]));
}

#[test]
fn housekeeping_then_high_then_low() {
    let mut rig = Rig::new();
    let count = Arc::new(AtomicU8::new(0x70));
    rig.instrument.replace_housekeeping(Some(Box::new(move |_, out| {
        out.extend(packet(count.fetch_add(1, Ordering::Relaxed), 116));
    })));
    let (low, high, longest) = (packet(1, 10), packet(2, 500), packet(3, 842));
    rig.send(Priority::Low, &low);
    rig.send(Priority::High, &high);
    rig.send(Priority::High, &longest);
    rig.terminal.start().unwrap();
    // The low packet would fit in the first block, but a high one is waiting.
    assert_eq!(rig.block(), (1, filled(&[&packet(0x70, 116), &high])));
    assert_eq!(rig.block(), (2, filled(&[&packet(0x71, 116), &longest])));
    let old = rig.instrument.replace_housekeeping(Some(Box::new(|_, out| out.extend(packet(9, 20)))));
    assert!(old.is_some());
    assert_eq!(rig.block(), (3, filled(&[&packet(0x72, 116), &low])));
    rig.instrument.replace_housekeeping(None);
    assert_eq!(rig.block(), (4, filled(&[&packet(9, 20)])));
    assert_eq!(rig.block(), (0, filled(&[])));

    let counters = rig.instrument.journal().diagnostics();
    assert_eq!((counters.housekeeping.packets, counters.housekeeping.octets), (4, 368));
    assert_eq!((counters.telemetry.packets, counters.telemetry.octets, counters.errors), (3, 1352, 0));
    assert_eq!((counters.interrupts, rig.instrument.journal().pending()), (5, 0));
    rig.instrument.journal().clear_diagnostics();
    assert_eq!(rig.instrument.journal().diagnostics(), Default::default());
}

#[test]
fn a_bad_send_is_refused_and_counted() {
    let rig = Rig::new();
    let send = |packet: &[u8]| rig.instrument.send_telemetry(packet, Priority::Low, Wait::No);
    send(&packet(1, 958)).unwrap();
    assert!(matches!(send(&packet(1, 959)), Err(Error::Oversized { octets: 959, limit: 958, .. })));
    assert!(matches!(send(&packet(1, 20)[..19]), Err(Error::Malformed { id: 0x0201, .. })));
    assert!(matches!(send(&[0; 7]), Err(Error::Malformed { cause: PacketError::Fill, .. })));
    rig.instrument.replace_housekeeping(Some(Box::new(|_, _| ())));
    assert!(matches!(send(&packet(1, 843)), Err(Error::Oversized { limit: 842, .. })));

    let command = |octets, wait| rig.instrument.send_command(&packet(1, octets), wait);
    assert!(matches!(command(63, Wait::Forever), Err(Error::Oversized { limit: 62, .. })));
    (0..4).for_each(|_| command(62, Wait::No).unwrap());
    for wait in [Wait::No, Wait::For(ms(1))] {
        assert!(matches!(command(62, wait), Err(Error::Full { channel: Channel::CmdTx })));
    }
    let counters = rig.instrument.journal().diagnostics();
    assert_eq!((counters.errors, counters.queue_full, rig.instrument.journal().pending()), (5, 2, 5));
}

#[test]
fn bad_housekeeping_harms_no_other_packet() {
    let mut rig = Rig::new();
    rig.send(Priority::Low, &packet(1, 900));
    rig.send(Priority::Low, &packet(2, 958));
    rig.send(Priority::Low, &packet(3, 10));
    let mut lengths = [117, 116].into_iter();
    rig.instrument.replace_housekeeping(Some(Box::new(move |_, out| {
        out.extend(lengths.next().map_or(vec![], |octets| packet(9, octets)))
    })));
    rig.terminal.start().unwrap();
    assert_eq!(rig.block().1, filled(&[&packet(1, 900)]));
    assert_eq!(rig.block().1, filled(&[&packet(9, 116), &packet(3, 10)]));
    let oversized = |octets, limit| Event::Oversized { channel: Channel::Telemetry, octets, limit };
    assert_eq!(rig.events(), [oversized(117, 116), oversized(958, 842)]);
}

#[test]
fn a_block_stays_until_it_has_been_read_and_ended() {
    let mut rig = Rig::new();
    (1..=3).for_each(|mark| rig.send(Priority::Low, &packet(mark, 900)));
    rig.terminal.start().unwrap();
    // An end without a read, and a read without an end.
    rig.write(26, &[]);
    rig.pass(10);
    assert_eq!(rig.read(11)[0], 1);
    rig.pass(300);
    assert_eq!(rig.block().0, 1);
    // The retry of an end, and then a read that the host sees together with it.
    rig.write(26, &[]);
    assert_eq!(rig.read(11)[0], 2);
    rig.pass(10);
    assert_eq!(rig.block(), (2, filled(&[&packet(2, 900)])));
}

#[test]
fn a_block_that_was_loaded_in_mid_read_is_offered_again() {
    let mut rig = Rig::new();
    (1..=3).for_each(|mark| rig.send(Priority::Low, &packet(mark, 900)));
    rig.terminal.start().unwrap();
    // The host sleeps through one whole block and the start of the next.
    rig.read(11);
    rig.write(26, &[]);
    assert_eq!(rig.read(11)[0], 1);
    rig.pass(20);
    rig.write(26, &[]);
    rig.pass(10);
    assert_eq!(rig.block(), (2, filled(&[&packet(2, 900)])));
}

#[test]
fn its_own_telecommand_outlasts_the_retries_of_a_read() {
    let mut rig = Rig::started();
    assert_eq!(rig.read(29), message(&[]));
    for mark in [0x11, 0x22] {
        rig.instrument.send_command(&packet(mark, 8), Wait::No).unwrap();
    }
    rig.pass(10);
    for _ in 0..5 {
        assert_eq!(rig.read(29), message(&[1, 0x0211, 0xC000, 0x0001, 0x1111]));
        rig.terminal.service().unwrap();
    }
    // Every try of that read may have failed, so it stays until a read needs no retry.
    rig.pass(20);
    assert_eq!(rig.read(29), message(&[1, 0x0211, 0xC000, 0x0001, 0x1111]));
    rig.pass(20);
    assert_eq!(rig.read(29), message(&[2, 0x0222, 0xC000, 0x0001, 0x2222]));
    rig.pass(20);
    assert_eq!(rig.read(29), message(&[]));
    let sent = rig.instrument.journal().diagnostics().cmd_tx;
    assert_eq!((sent.packets, sent.octets), (2, 16));
}

#[test]
fn only_good_telecommands_come_through() {
    let mut rig = Rig::started();
    rig.write(27, &[0x0211, 0xC000, 0x0000, 0x1100]);
    rig.write(27, &[]);
    rig.write(27, &[0xE211, 0xC000, 0x0000, 0x1100]);
    rig.write(27, &[0x0211, 0xC000, 0x0038]);
    rig.write(27, &[0x0211, 0xC000, 0xFFFF]);
    rig.bc.send(Destination::Broadcast, sa(27), &[0x0222, 0xC000, 0x0001, 0x2222]).unwrap();
    let channel = Channel::CmdRx;
    assert_eq!(
        rig.events(),
        [
            Event::Malformed { channel, id: 0xE211, cause: PacketError::Version(7) },
            Event::Oversized { channel, octets: 63, limit: 62 },
            Event::Oversized { channel, octets: 65_542, limit: 62 },
        ]
    );
    assert_eq!(rig.commands(), [packet(0x11, 7), packet(0x22, 8)]);
    let counters = rig.instrument.journal().diagnostics();
    assert_eq!((counters.cmd_rx.packets, counters.cmd_rx.octets, counters.errors), (2, 15, 3));
}

#[test]
fn a_retry_is_one_telecommand_and_a_repeat_is_two() {
    let mut rig = Rig::started();
    let words = [0x0211, 0xC000, 0x0000, 0x1100];
    // The last pause is once round the 16-bit time tag.
    for pause in [0, 0, 0, 0, 40, 4194, 0] {
        rig.write(27, &words);
        rig.pass(pause);
    }
    rig.pass(1);
    assert_eq!(rig.commands().len(), 3);
}

#[test]
fn a_full_queue_drops_the_newest() {
    let mut config = Config::default();
    config.cmd_rx = QueueSize::packets(2);
    let mut rig = Rig::with(&config);
    rig.terminal.start().unwrap();
    (1..=3).for_each(|mark| rig.write(27, &[0x0200 + mark, 0xC000, 0, mark << 8]));
    assert_eq!(rig.events(), [Event::Dropped { channel: Channel::CmdRx, id: 0x0203 }]);
    assert_eq!(rig.commands(), [packet(1, 7), packet(2, 7)]);
}

#[test]
fn a_host_that_sleeps_past_the_ring_is_told() {
    let mut rig = Rig::started();
    (0..300).for_each(|count| rig.write(27, &[0x0201, 0xC000 + count, 0, 0x0100]));
    assert!(rig.events().contains(&Event::Overrun));
}

#[test]
fn wrap_around_and_legal_commands() {
    let mut rig = Rig::started();
    rig.write(30, &[0x1111, 0x2222]);
    rig.terminal.service().unwrap();
    assert_eq!(rig.read(30), message(&[0x1111, 0x2222]));
    assert_eq!(
        rig.events(),
        [Direction::Receive, Direction::Transmit].map(|direction| Event::WrapAround { direction })
    );
    assert_eq!(rig.instrument.journal().diagnostics().errors, 0);

    assert!(rig.bc.receive(LAT, sa(27), WordCount::MAX).is_err());
    assert_eq!(rig.events(), [Event::IllegalCommand(Target::Subaddress(Direction::Transmit, sa(27)))]);
    let legal = |code: &ModeCode| {
        // A good message first, because mode code 2 repeats the last status.
        rig.read(11);
        let data = (code.has_data() && code.direction() == Direction::Receive).then_some(0);
        let response = rig.bc.transfer(Transfer::mode(LAT, *code, data).unwrap());
        rig.pass(6);
        response.is_ok_and(|response| !response.flags().contains(StatusFlags::MESSAGE_ERROR))
    };
    assert_eq!(ModeCode::all().filter(legal).map(ModeCode::get).collect::<Vec<_>>(), [2, 4, 5, 8]);
}

#[test]
fn each_silence_is_reported_once() {
    let mut rig = Rig::with(&Config::default());
    rig.terminal.start().unwrap();
    let timeout = |channel| Event::Timeout { channel, limit: ms(500) };
    rig.pass(400);
    rig.read(11);
    rig.pass(90);
    assert_eq!(rig.events(), []);
    rig.pass(20);
    assert_eq!(rig.events(), [timeout(Channel::CmdTx)]);
    rig.read(29);
    rig.pass(2000);
    assert_eq!(rig.events(), [timeout(Channel::Telemetry), timeout(Channel::CmdTx)]);
}

#[test]
fn bus_errors_and_hardware_faults_are_typed() {
    let mut rig = Rig::started();
    inject(&rig.bus, "parity word=3 times=1");
    assert!(rig.bc.send(LAT, sa(27), &message(&[0x0211, 0xC000, 0, 0x1100])).is_err());
    assert_eq!(rig.events(), [Event::MessageError(Target::Subaddress(Direction::Receive, sa(27)))]);
    assert!(rig.commands().is_empty());

    for (name, expected) in
        [("dma", HardwareFault::Dma), ("wrap", HardwareFault::Wrap), ("address-parity", HardwareFault::AddressParity)]
    {
        let mut rig = Rig::started();
        inject(&rig.bus, &format!("{name} rt=3"));
        let _ = rig.bc.receive(LAT, sa(11), WordCount::MAX);
        let events = rig.events();
        assert!(matches!(events[..], [Event::Hardware { fault, .. }, ..] if fault == expected), "{name}: {events:?}");
    }
    for (name, expected) in [("initialisation", HardwareFault::Initialisation), ("bit", HardwareFault::BuiltInTest)] {
        let bus = VirtualBus::new();
        let card = bus.card().unwrap();
        inject(&bus, name);
        let error = Terminal::new(card, &Config::default()).unwrap_err();
        assert!(matches!(error, Error::Card(lib1553::Error::Hardware { fault, .. }) if fault == expected), "{error}");
    }
}

/// A card whose subsystem fail pin, bit 4 of register 1, the test can drive.
struct Pinned(MockCard, Arc<AtomicU8>);

impl Card for Pinned {
    fn info(&self) -> &CardInfo {
        self.0.info()
    }
    fn reset(&mut self) -> Result<(), driver::Error> {
        self.0.reset()
    }
    fn read_register(&mut self, index: u8) -> Result<u16, driver::Error> {
        let pin = if index == 1 { self.1.load(Ordering::Relaxed) << 4 } else { 0 };
        Ok(self.0.read_register(index)? | u16::from(pin))
    }
    fn write_register(&mut self, index: u8, value: u16) -> Result<(), driver::Error> {
        self.0.write_register(index, value)
    }
    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), driver::Error> {
        self.0.read_ram(address, words)
    }
    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), driver::Error> {
        self.0.write_ram(address, words)
    }
    fn wait(&mut self, timeout: Duration) -> Result<Wake, driver::Error> {
        self.0.wait(timeout)
    }
    fn now(&self) -> Duration {
        self.0.now()
    }
    fn waker(&self) -> Waker {
        self.0.waker()
    }
}

#[test]
fn the_subsystem_fail_pin_is_reported_each_time_it_rises() {
    let pin = Arc::new(AtomicU8::new(0));
    let card = Pinned(VirtualBus::new().card().unwrap(), Arc::clone(&pin));
    let mut terminal = Terminal::new(card, &Config::default()).unwrap();
    terminal.start().unwrap();
    let reported = [0, 1, 1, 0, 1].map(|level| {
        pin.store(level, Ordering::Relaxed);
        terminal.service().unwrap();
        terminal.instrument().journal().next_event()
    });
    assert_eq!(reported, [None, Some(Event::SubsystemFail), None, None, Some(Event::SubsystemFail)]);
}

#[test]
fn init_start_stop_restart_and_exit() {
    let mut rig = Rig::new();
    (1..=2).for_each(|mark| rig.send(Priority::Low, &packet(mark, 900)));
    assert!(rig.bc.receive(LAT, sa(11), WordCount::MAX).is_err());
    assert!(matches!(rig.terminal.service(), Err(Error::Stopped)));
    rig.terminal.start().unwrap();
    assert!(matches!(rig.terminal.start(), Err(Error::Running)));
    assert_eq!(rig.block().0, 1);

    rig.terminal.stop().unwrap();
    assert!(rig.bc.receive(LAT, sa(11), WordCount::MAX).is_err());
    assert_eq!(rig.instrument.journal().diagnostics().telemetry.packets, 1);
    rig.terminal.start().unwrap();
    assert_eq!(rig.instrument.journal().diagnostics().telemetry.packets, 0);
    assert_eq!(rig.block(), (2, filled(&[&packet(2, 900)])));

    let instrument = rig.instrument.clone();
    let waiting = std::thread::spawn(move || instrument.receive_command(&mut Vec::new(), Wait::Forever).map(drop));
    drop(rig);
    assert!(matches!(waiting.join().unwrap(), Err(Error::Closed)));
}

#[test]
fn impossible_settings_are_refused_by_name() {
    let refusal = |change: fn(&mut Config)| {
        let mut config = Config::default();
        change(&mut config);
        Terminal::new(VirtualBus::new().card().unwrap(), &config).unwrap_err().to_string()
    };
    assert!(refusal(|config| config.layout.cmd_rx = sa(26)).starts_with("cmd_rx_sa: subaddress 26"));
    assert!(refusal(|config| config.layout.telemetry_messages = 0).starts_with("telemetry_messages"));
    assert!(refusal(|config| config.housekeeping_octets = 958).starts_with("housekeeping_octets"));
    assert!(refusal(|config| config.cmd_tx.packets = 0).starts_with("cmd_tx"));
    assert!(refusal(|config| config.telemetry_low.packets = usize::MAX).starts_with("telemetry_low"));
}

#[test]
fn events_that_nobody_fetches_are_still_counted() {
    let mut rig = Rig::started();
    for _ in 0..300 {
        assert!(rig.bc.receive(LAT, sa(1), WordCount::MIN).is_err());
        rig.terminal.service().unwrap();
    }
    let events = rig.events();
    assert_eq!(
        (events[0], events.len(), rig.instrument.journal().diagnostics().errors),
        (Event::Discarded { events: 44 }, 257, 300)
    );
}
