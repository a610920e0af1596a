//! Each end of SDBP and ECSS, and CTDB's terminal, opposite one that puts any words on any subaddress.

#![no_main]

use std::time::Duration;

use lib1553::bc::BusController;
use lib1553::mock::VirtualBus;
use lib1553::rt::{Config, RemoteTerminal};
use lib1553::{Command, RtAddress, Transfer};
use libfuzzer_sys::arbitrary::{self, Arbitrary};

/// The terminal of each profile, and that of CTDB.
const RT: RtAddress = RtAddress::of::<5>();
const CTDB_RT: RtAddress = RtAddress::of::<3>();
const ADDRESS_SHIFT: u32 = 11;
const MAX_STEPS: usize = 40;
/// An SDBP bus controller has to be served in each subframe.
const TICK: Duration = Duration::from_millis(15);
const MAX_TICKS: u8 = 8;
const SDBP_PROFILE: &str = "unit = [{ rt = 5, packets_per_second = 20 }]";

#[derive(Debug, Arbitrary)]
enum End {
    SdbpController,
    SdbpTerminal,
    EcssController { deep: bool },
    EcssTerminal { deep: bool },
    CtdbTerminal,
}

/// A message for a terminal, or the words that a bus controller is to find on that command's subaddress.
#[derive(Debug, Arbitrary)]
struct Step {
    command: u16,
    data: [u16; 4],
    /// How long the end runs afterwards. With none, its host is late.
    ticks: u8,
}

impl Step {
    fn words(&self, count: usize) -> Vec<u16> {
        self.data.into_iter().cycle().take(count).collect()
    }

    fn pass(&self, bus: &VirtualBus, serve: &mut impl FnMut()) {
        for _ in 0..self.ticks % MAX_TICKS {
            serve();
            bus.run_for(TICK);
        }
    }
}

fn play_terminal(bus: &VirtualBus, steps: &[Step], mut serve: impl FnMut()) {
    let mut terminal = RemoteTerminal::new(bus.card().unwrap(), &Config::new(RT)).unwrap();
    for step in steps {
        if let Some(subaddress) = Command::from_bits(step.command).subaddress() {
            let _ = terminal.set_data(subaddress, &step.words(lib1553::Data::CAPACITY));
        }
        step.pass(bus, &mut serve);
    }
}

fn play_controller(bus: &VirtualBus, rt: RtAddress, steps: &[Step], mut serve: impl FnMut()) {
    let mut controller = BusController::new(bus.card().unwrap()).unwrap();
    for step in steps {
        let own = (u16::from(rt.get()) << ADDRESS_SHIFT) | (step.command % (1 << ADDRESS_SHIFT));
        let command =
            Command::from_bits(if Command::from_bits(step.command).is_broadcast() { step.command } else { own });
        let sent = if command.direction() == lib1553::Direction::Receive { command.data_words() } else { 0 };
        if let Ok(transfer) = Transfer::from_command(command, &step.words(sent)) {
            let _ = controller.attempt(transfer);
        }
        step.pass(bus, &mut serve);
    }
}

fn ecss_profile(deep: bool) -> ecss::Profile {
    ecss::Profile::built_in(if deep { "deep" } else { "flat" }).unwrap()
}

libfuzzer_sys::fuzz_target!(|input: (End, Vec<Step>)| {
    let (bus, steps) = (VirtualBus::new(), &input.1[..input.1.len().min(MAX_STEPS)]);
    let card = bus.card().unwrap();
    let octets = [0x1D, 0x00, 0xC0, 0x00, 0x00, 0x01, 0xCA, 0xFE];
    let packet = mil1553_ccsds::Packet::new(&octets).unwrap();
    match input.0 {
        End::SdbpController => {
            let profile = sdbp::Profile::from_toml(SDBP_PROFILE).unwrap();
            let mut machine = sdbp::bc::Machine::new(profile, &sdbp::bc::Config::default());
            let mut driver = sdbp::bc::Driver::new(card, &machine).unwrap();
            play_terminal(&bus, steps, || {
                let _ = machine.send(RT, packet);
                driver.service(&mut machine).unwrap();
                while machine.receive().is_some() {}
            });
            let _ = machine.accounts();
        }
        End::SdbpTerminal => {
            let mut machine = sdbp::rt::Machine::new(&sdbp::rt::Config::default());
            let mut driver = sdbp::rt::Driver::new(card, RT).unwrap();
            play_controller(&bus, RT, steps, || {
                let _ = machine.send(packet);
                let now = driver.service(&mut machine).unwrap();
                machine.time(now);
                while machine.receive().is_some() {}
            });
            let _ = machine.accounts();
        }
        End::EcssController { deep } => {
            let mut machine = ecss::bc::Machine::new(ecss_profile(deep), &ecss::bc::Config::default());
            let mut driver = ecss::bc::Driver::new(card, &machine).unwrap();
            play_terminal(&bus, steps, || {
                let _ = machine.send(RT, packet);
                driver.service(&mut machine).unwrap();
                while machine.receive().is_some() {}
            });
            let _ = machine.accounts();
        }
        End::EcssTerminal { deep } => {
            let profile = ecss_profile(deep);
            let mut machine = ecss::rt::Machine::new(&profile, &profile.terminals()[0], Default::default());
            let mut driver = ecss::rt::Driver::new(card, &machine).unwrap();
            play_controller(&bus, RT, steps, || {
                let _ = machine.send(packet);
                driver.service(&mut machine).unwrap();
                machine.time(bus.now());
                while machine.receive().is_some() {}
            });
            let _ = machine.accounts();
        }
        End::CtdbTerminal => {
            let mut terminal = ctdb::rt::Terminal::new(card, &ctdb::rt::Config::default()).unwrap();
            let instrument = terminal.instrument();
            terminal.start().unwrap();
            play_controller(&bus, CTDB_RT, steps, || {
                let _ = instrument.send_command(&octets, ctdb::Wait::No);
                let _ = instrument.send_telemetry(&octets, ctdb::rt::Priority::Low, ctdb::Wait::No);
                terminal.service().unwrap();
            });
        }
    }
});
