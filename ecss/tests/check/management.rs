use ecss::check::Rule;

use crate::script::{STATUS, Script};

#[test]
fn the_frame_number_is_that_of_this_frame_or_the_last() {
    let in_frame_7 = |number| Script::new().frames(6).read(0x2C22, &[0x8000, number]);
    in_frame_7(7).passes();
    in_frame_7(6).passes();
    in_frame_7(5).breaks(Rule::FrameNumber);
    in_frame_7(4).lenient().passes();
    in_frame_7(8).lenient().breaks(Rule::FrameNumber);
    in_frame_7(99).lenient().breaks(Rule::FrameNumber);
}

#[test]
fn a_health_flag_stays_until_it_is_cleared() {
    let raised = || Script::new().read(0x2C21, &[0x8400]);
    raised().write(0x2822, &[0x0400, 0]).read(0x2C21, &[0x8400]).read(0x2C21, &[0x8000]).passes();
    raised().words(&[0x2FE8, STATUS]).read(0x2C21, &[0x8000]).passes();
    raised().write(0x2822, &[0x0400, 0]).read(0x2C21, &[0x0000]).breaks(Rule::HealthFlags);
    raised().read(0x2C21, &[0x8401]).breaks(Rule::HealthFlags);
}

#[test]
fn the_wrap_around_returns_what_it_received() {
    let written = || Script::new().write(0x2BC2, &[1, 2]);
    written().read(0x2FC3, &[1, 2, 9]).passes();
    written().read(0x2FC2, &[1, 3]).breaks(Rule::WrapAround);
    written().write(0x2BC2, &[1, 3]).damaged().read(0x2FC2, &[1, 3]).passes();
}
