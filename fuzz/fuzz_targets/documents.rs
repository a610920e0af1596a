//! The libraries' TOML formats and command lines, and what is worked out from a document that has been accepted.

#![no_main]

use lib1553::bc::{BusController, ScheduleFile, SlotNames};
use lib1553::mock::VirtualBus;
use measurement_bus::frame::{Schedule, Table};
use mil1553_capture::Record;
use mil1553_capture::parameters::Parameters;
use sdbp::Profile;
use sdbp::plan::Plan;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(text) = mil1553_text::read_document(data) else { return };
    let _ = mil1553_driver::Board::parse(&text);
    if let Ok(file) = ScheduleFile::parse(&text, &mut SlotNames::default()) {
        // A schedule that is too large for the card is refused here.
        let _ = BusController::new(VirtualBus::new().card().unwrap()).unwrap().run(&file.schedule);
    }
    for terminal in lib1553::rt::Setup::parse_file(&text).unwrap_or_default() {
        let _ = terminal.start(VirtualBus::new().card().unwrap());
    }
    // `schedule` would read the file that it names.
    for line in text.lines().filter(|line| !line.to_ascii_lowercase().contains("schedule")) {
        let _ = (lib1553::bc::Command::read(line), line.parse::<lib1553::rt::Command>());
        let _ = (lib1553::syntax::transaction(line, Default::default()), line.parse::<mil1553_capture::Filter>());
    }
    text.lines().for_each(|line| _ = line.parse::<ecss::bc::Command>());
    let _ = ecss::Profile::from_toml(&text);
    let _ = text.parse::<ctdb::schedule::Schedule>();
    let _ = Table::from_toml(&text).and_then(Schedule::new);
    if let Ok(profile) = Profile::from_toml(&text) {
        assert_eq!(Profile::from_toml(&profile.to_toml()).unwrap(), profile);
    }
    if let Ok(plan) = Plan::from_toml(&text) {
        assert!(plan.budget().margin_subframes.is_finite() && plan.downlink().max_instrument_kbps.is_finite());
        let _ = plan.profile();
    }
    if let Ok(parameters) = text.parse::<Parameters>() {
        // Every subaddress of RT 5, in both directions, with 32 words.
        for command in (0x2800..0x3000).step_by(0x20) {
            let mut words = [0xFFFF; 34];
            words[0] = command;
            parameters
                .readings(&Record::new(0, lib1553::Bus::A, &words))
                .for_each(|reading| _ = reading.value.to_f64());
        }
    }
});
