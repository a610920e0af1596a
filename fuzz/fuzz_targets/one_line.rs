//! Every command, option and value that is typed on one line.

#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::sync::LazyLock;
use std::time::Duration;

use lib1553::syntax;
use mil1553_icd::{Icd, Order, Settings, Values};
use mil1553_text::typed;

const TABLE: &[u8] = include_bytes!("../../icd/tests/fixtures/v1/formats.csv");

static ICD: LazyLock<Icd> = LazyLock::new(|| Icd::read(TABLE, &Settings::default()).unwrap());

/// Its error has to be printable, too.
fn parse<T: FromStr<Err: Display>>(line: &str) -> Option<T> {
    line.parse().map_err(|error: T::Err| error.to_string()).ok()
}

fn read_back<T: FromStr<Err: Display> + Display + Debug + PartialEq>(line: &str) {
    if let Some(value) = parse::<T>(line) {
        assert_eq!(parse::<T>(&value.to_string()), Some(value));
    }
}

fn commands(line: &str) {
    // `schedule` would read the file that it names.
    if !line.to_ascii_lowercase().contains("schedule") {
        let _ = Order::parse(line, lib1553::bc::Command::read);
    }
    parse::<lib1553::rt::Command>(line);
    parse::<ecss::bc::Command>(line);
    parse::<ctdb::Command>(line);
    read_back::<measurement_bus::Request>(line);
    read_back::<lib1553::mock::Fault>(line);
    let _ = syntax::transaction(line, Default::default());
    let _ = syntax::message(line);
    let _ = serde_json::from_str::<lib1553::control::Reply>(line);
}

fn options(line: &str) {
    parse::<mil1553_capture::Filter>(line);
    parse::<mil1553_capture::Format>(line);
    parse::<mil1553_capture::ClockTime>(line).map(|time| time.to_string());
    parse::<mil1553_transport::links::Endpoint>(line);
    parse::<mil1553_validate::Illegal>(line);
    parse::<sdbp::faults::Faults>(line);
    parse::<ecss::faults::Faults>(line);
    parse::<mil1553_driver::PciId>(line);
    parse::<mil1553_driver::InterruptMode>(line);
    read_back::<mil1553_driver::host::PciAddress>(line);
    read_back::<mil1553_driver::Variants>(line);
    parse::<lib1553::shared::Pace>(line);
    parse::<mil1553_icd::BitNumbering>(line);
    parse::<mil1553_icd::FirstWord>(line);
    let _ = lib1553::shared::bus_name(line);
}

fn fields(line: &str) {
    read_back::<lib1553::Destination>(line);
    read_back::<lib1553::Subaddress>(line);
    read_back::<lib1553::WordCount>(line);
    read_back::<lib1553::Direction>(line);
    read_back::<lib1553::Bus>(line);
    let _ = (syntax::words(line), syntax::patterns(line), syntax::mode_code(line));
    let _ = (syntax::flags(line), syntax::host_flag(line), syntax::errors(line));
    let _ = (syntax::condition(line), syntax::retries(line), syntax::retry_bus(line), syntax::buffering(line));
    let _ = (typed::whole::<i64>(line), typed::real(line), typed::share(line));
    let _ = (typed::time(line, Duration::from_secs(1)), typed::octets(&Vec::from_iter(line.split(' '))));
}

/// A value, a counter or a wave for each kind of parameter.
fn values(line: &str) {
    let mut values = Values::new(&ICD);
    for parameter in ICD.parameters().iter() {
        if let Ok(assignment) = ICD.assignment(&format!("{}={line}", parameter.name())) {
            values.set(&assignment);
            values.advance(values.message_of(&assignment));
        }
    }
}

libfuzzer_sys::fuzz_target!(|line: &str| {
    commands(line);
    options(line);
    fields(line);
    values(line);
});
