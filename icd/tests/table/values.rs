//! Values that are set, and values that change by themselves.

use mil1553_icd::{Icd, Values};

use crate::{FORMATS, PLATFORM, assert_has, decoded, hex, read, record};

/// The first word of a message at 4 Hz, in its first transmissions.
fn sequence(cells: &str, count: usize) -> Vec<i16> {
    let icd = read(format!("message,rt,sa,dir,rate,parameter,word,type,bits,min,max,value\nm,1,1,R,4,p,1,{cells}"));
    let (mut values, message) = (Values::new(&icd), &icd.messages()[0]);
    let next = |_| {
        let word = values.data(message)[0] as i16;
        values.advance(message);
        word
    };
    (0..count).map(next).collect()
}

fn after(icd: &Icd, message: &str, item: &str) -> String {
    let mut values = Values::new(icd);
    values.set(&icd.assignment(item).unwrap());
    hex(values.data(icd.message(message).unwrap()))
}

#[test]
fn a_value_changes_only_its_field_and_the_checksum() {
    let icd = read(FORMATS);
    assert!(after(&icd, "numbers", "nibble=5").starts_with("C000 5FFF FE00 1825"));
    assert!(after(&icd, "numbers", "Across = 1").starts_with("C000 A000 0100 1825"));
    assert_eq!(after(&icd, "tick", "ticks=3"), "0003 FFFF 0002");
    assert_eq!(after(&icd, "housekeeping", "page=heat"), "0002 0125");
}

#[test]
fn what_does_not_fit_is_refused_by_name() {
    let icd = read(PLATFORM);
    for (item, cause) in [
        ("pitch=327.68", "pitch: 327.68 does not fit: its 16 bits hold -327.68 to 327.67"),
        ("panel=-41", "panel: -41 does not fit"),
        ("enable=2", "enable: 2 does not fit: its bit holds 0 to 1"),
        ("gear=sideways", "gear: `sideways` is not one of up, moving, down"),
        ("altitude=1e39", "altitude: 1e39 does not fit"),
        ("pitch=", "pitch: `` is not a number"),
        ("yaw=1", "the table has no parameter `yaw`"),
        ("pitch", "`pitch` is not PARAMETER=VALUE"),
    ] {
        assert_has(&icd.assignment(item).unwrap_err().to_string(), cause);
    }
    assert_eq!(icd.assignment("pitch=40").unwrap().warning(), Some("pitch = 40 will raise the alarm `high`"));
    assert_eq!(icd.assignment("pitch=30").unwrap().warning(), None);
}

#[test]
fn counters_ramps_and_sines() {
    assert_eq!(sequence("unsigned,2,,,counter", 5), [0, 0x4000, -0x8000, -0x4000, 0]);
    assert_eq!(sequence("signed,,-1,2,counter", 6), [0, 1, 2, -1, 0, 1]);
    assert_eq!(sequence("signed,,,,ramp(100;-100;1 s)", 6), [100, 50, 0, -50, 100, 50]);
    assert_eq!(sequence("signed,,0,400,ramp", 3), [0, 10, 20]);
    assert_eq!(sequence("signed,,,,sine(-100;100;2)", 9), [0, 71, 100, 71, 0, -71, -100, -71, 0]);
}

#[test]
fn noise_fills_its_range_and_follows_its_seed() {
    let noise = |seed| sequence(&format!("signed,,,,noise(-5;5;{seed})"), 400);
    assert_eq!(noise(1), noise(1));
    assert_ne!(noise(1), noise(2));
    assert!(std::collections::BTreeSet::from_iter(noise(1)).into_iter().eq(-5..=5));
}

#[test]
fn a_wrong_checksum_is_an_alarm() {
    let icd = read("message,rt,sa,dir,words,parameter,word,value\nm,1,1,R,3,check,2,checksum(xor)");
    assert_eq!(decoded(&icd, &record(&[0x0823, 0x00FF, 0x000F, 0x00F0, 0x0800])), "check = 15");
    assert_eq!(decoded(&icd, &record(&[0x0823, 0x00FE, 0x000F, 0x00F0, 0x0800])), "check = 15 [invalid]");
}
