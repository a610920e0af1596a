//! Real recordings, where `MIL1553_SAMPLES` says they are.

use std::path::Path;

use mil1553_capture::Format;

use crate::support::{convert, walk};

#[test]
#[ignore = "needs the real data that MIL1553_SAMPLES names"]
fn real_recordings_survive_the_log_and_come_back() {
    let folder = std::env::var_os("MIL1553_SAMPLES").expect("MIL1553_SAMPLES is not set");
    for (name, messages) in [("pit-1553.c10", 21_849), ("datarec-sample.c10", 858)] {
        let original = std::fs::read(Path::new(&folder).join("ch10").join(name)).unwrap();
        let (again, warnings) = convert(&convert(&original[..], Format::Log).0[..], Format::Chapter10);
        let everything = |bytes: &[u8]| {
            let mut records = Vec::new();
            let warnings = walk(bytes, |record| records.push(format!("{record:?}")));
            (records, warnings)
        };
        let (before, after) = (everything(&original).0, everything(&again));
        assert_eq!((before.len(), warnings.len(), after.1.len()), (messages, 0, 0));
        assert!(before == after.0, "{name} changed");
    }
}
