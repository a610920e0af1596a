use ecss::check::{BusErrorKind, Rule};

use crate::script::{STATUS, Script, TIME};

#[test]
fn a_message_that_the_standard_forbids_is_a_violation() {
    Script::new().words(&[0x2C02, STATUS]).breaks(Rule::ModeSubaddress);
    Script::new().words(&[0x2FE3, STATUS]).breaks(Rule::ModeCode);
    Script::new().words(&[0x2FE1, STATUS]).breaks(Rule::SyncBroadcast);
    Script::new().words(&[0x2FE2, 0x2A00]).breaks(Rule::StatusBits);
    Script::new().write(0x2901, &[1]).breaks(Rule::Subaddress);
    Script::new().words(&[0xFB62, 0x0000, 0x4B00]).breaks(Rule::ControlMessage);
    Script::new().write(0x2B61, &[0x0000]).breaks(Rule::ControlMessage);
    Script::new().words(&[0x2841, 0x3441, 0x3000, 1, STATUS]).with(|last| last.rt_to_rt = true).breaks(Rule::RtToRt);
}

#[test]
fn a_profile_says_what_the_reserved_subaddresses_are_for() {
    let plain = || Script::empty().profile("time = \"none\"\n[[terminal]]\nrt = 5").frames(2);
    plain().write(0x2BA5, &TIME).breaks(Rule::Subaddress);
    plain().write(0x2B61, &[0x0000]).passes();
}

#[test]
fn the_vector_word_needs_a_service_request() {
    Script::new().words(&[0x2FE2, 0x2900]).read(0x2FF0, &[7]).passes();
    Script::new().words(&[0x2FE2, STATUS]).read(0x2FF0, &[7]).breaks(Rule::VectorWord);
}

#[test]
fn a_bus_error_is_counted_and_proves_nothing() {
    let verdict = Script::new().words(&[0x2C02]).write(0x2901, &[1]).damaged().words(&[0x2C41, 0x2808]).passes();
    let expected = [(BusErrorKind::Transmission, 1), (BusErrorKind::NoResponse, 1), (BusErrorKind::Busy, 1)];
    assert_eq!(verdict.summary.bus_errors, expected.into());
    assert_eq!(verdict.unit().bus_errors, 3);
}
