//! Interface tables, from a file to the words on the bus and back.

mod layouts;
mod live;
mod mistakes;
mod round_trip;
mod saved;
mod schedule;
mod survey;
mod values;
mod workbooks;

use lib1553::Bus;
use mil1553_capture::Record;
use mil1553_icd::{Error, Icd, Settings, Values};

const PLATFORM: &str = include_str!("../fixtures/v1/platform.csv");
/// Every message format and every type.
const FORMATS: &str = include_str!("../fixtures/v1/formats.csv");

fn try_read(file: impl AsRef<[u8]>) -> Result<Icd, Error> {
    Icd::read(file.as_ref(), &Settings::default())
}

#[track_caller]
fn read(file: impl AsRef<[u8]>) -> Icd {
    try_read(file).unwrap()
}

/// Every mistake, a line each, or the one reason why the file cannot be read.
#[track_caller]
fn refusal(file: impl AsRef<[u8]>) -> String {
    match try_read(file) {
        Ok(icd) => panic!("it was read as\n{}", icd.to_toml()),
        Err(Error::Mistakes(mistakes)) => mistakes.iter().map(|mistake| format!("{mistake}\n")).collect(),
        Err(other) => other.to_string(),
    }
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in {text:?}");
}

fn hex(words: &[u16]) -> String {
    words.iter().map(|word| format!("{word:04X}")).collect::<Vec<_>>().join(" ")
}

/// The data that a message has at first.
#[track_caller]
fn data(icd: &Icd, message: &str) -> String {
    hex(Values::new(icd).data(icd.message(message).unwrap()))
}

fn decoded(icd: &Icd, record: &Record<'_>) -> String {
    let readings = icd.parameters().readings(record).map(|reading| reading.with_name().to_string());
    readings.collect::<Vec<_>>().join(", ")
}

fn record(words: &[u16]) -> Record<'_> {
    Record::new(0, Bus::A, words)
}
