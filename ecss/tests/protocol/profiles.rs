//! Reading profiles, and the schedules that come of them.

use ecss::Profile;
use ecss::wire::{Mode, Quality};

use crate::support::*;

#[test]
fn a_profile_of_version_1_reads_whole() {
    let profile = Profile::from_toml(include_str!("../fixtures/v1/profile.toml")).unwrap();
    let (time, [camera, gyro]) = (profile.time().unwrap(), profile.terminals()) else { panic!() };
    assert_eq!((profile.name(), profile.frames(), time.frame, time.p_field.get()), ("platform", 10, 3, 0x1E));
    assert!(profile.is_accurate() && profile.has_numbered_frame_0() && !time.is_broadcast && !gyro.is_simulated);
    let (tm, tc) = (camera.acquisition.as_ref().unwrap(), camera.distribution.as_ref().unwrap());
    assert_eq!(
        (tm.mode.first().get(), tm.size.octets(), tm.quality, tm.resends),
        (12, 2000, Quality::VerifiedLength, 3)
    );
    assert_eq!((tc.mode, tc.size.octets(), &tc.frames[..]), (Mode::Flat, 256, &[1, 6][..]));
    assert_eq!((&gyro.fixed[0].data[..], gyro.fixed[1].frames.len()), (&[2, 1][..], 10));
}

#[test]
fn what_cannot_run_is_refused_with_the_cause() {
    let cases = [
        ("frames = 1", "", "frames is 2 to 256, not 1"),
        ("frames = 10\ntime_frame = 9", "", "time_frame is at most 8"),
        ("frames = 10\nstretch = \"first\"", "", "stretch is \"all\" or \"last\""),
        ("frames = 10\nframe = 3", "", "line 3"),
        ("frames = 60", "acquisition = { deep = 12, per_second = 1 }", "45184 us for a block from RT 5"),
        ("frames = 60", "acquisition = { per_second = 21 }", "21 blocks a second need 63 frames, and there are 60"),
        ("frames = 60", "distribution = { frames = [59, 0] }", "none can start in 0 after 59"),
        ("frames = 10", "distribution = { octets = 1025, per_second = 1 }", "1 to 1024 for flat blocks"),
        ("frames = 10", "distribution = { deep = 8, per_second = 1 }", "subaddress 8 is not for data"),
        (
            "frames = 2\naccurate = true",
            "acquisition = { deep = 9, frames = [0] }\ndistribution = { deep = 9, frames = [0] }",
            "messages, and the card's RAM holds 80 a frame",
        ),
        ("frames = 10", "[[terminal]]\nrt = 5", "both at RT 5"),
        (
            "frames = 10",
            "acquisition = { per_second = 1 }\nget = [{ name = \"a\", sa = 10, words = 33, per_second = 1 }]",
            "subaddress 11 carries the terminal's blocks",
        ),
    ];
    for (settings, terminal, cause) in cases {
        let error = Profile::from_toml(&text(settings, terminal)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_fullest_frames_fit_the_card_beside_requests() {
    for (accurate, per_frame) in [(true, 19), (false, 21)] {
        let get = |index| format!("{{ name = \"g{index}\", sa = 2, words = 128, per_second = 4 }}");
        let gets = format!("get = [{}]", (0..per_frame).map(get).collect::<Vec<_>>().join(", "));
        let mut craft = Spacecraft::new(profile(&format!("frames = 4\naccurate = {accurate}"), &gets), &loaded());
        let request = ecss::bc::Request::set(FIRST, lib1553::Subaddress::of::<2>(), &[0; 128]).unwrap();
        (0..40).for_each(|_| _ = craft.controller().request(request).unwrap());
        assert_eq!(craft.run(5.0).with(0x2840).count(), 40);
    }
}

#[test]
fn every_profile_that_is_accepted_runs() {
    let mut accepted = 0;
    for seed in 0..150 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let frames = [rng.u16(2..8), rng.u16(8..40), rng.u16(40..=256)][rng.usize(..3)];
        let (accurate, sync, time) = (rng.bool(), rng.bool(), ["broadcast", "addressed", "none"][rng.usize(..3)]);
        let mut text =
            format!("version = 1\nframes = {frames}\naccurate = {accurate}\ntime_sync = {sync}\ntime = \"{time}\"\n");
        for rt in 0..rng.u8(1..8) {
            text += &format!("[[terminal]]\nrt = {rt}\n");
            for direction in ["acquisition", "distribution"] {
                let (mode, longest) = if rng.bool() { ("deep = 9,", 4096) } else { ("", 1024) };
                let (octets, rate) =
                    (rng.u32(7..=longest.min(60_000 / u32::from(frames))), rng.u16(1..=1 + frames / 8));
                let quality = ["best-effort", "verified-length"][rng.usize(..2)];
                text += &format!(
                    "{direction} = {{ {mode} octets = {octets}, per_second = {rate}, quality = \"{quality}\" }}\n"
                );
            }
        }
        let Ok(profile) = Profile::from_toml(&text) else { continue };
        accepted += 1;
        let mut simulation = ecss::testbed::Simulation::new(profile, &loaded()).unwrap();
        simulation
            .run_until(seconds(if frames < 8 { 12.0 } else { 4.0 }), |_| {})
            .unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert!(
            simulation.tallies().iter().all(|tally| tally.delivered > 0 && tally.is_clean()),
            "{text}{:?}",
            simulation.tallies()
        );
    }
    assert!(accepted > 50, "{accepted}");
}
