//! Interface tables, and the values and the schedule of one that has been accepted.

#![no_main]

use mil1553_icd::{Icd, Settings, Values};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(icd) = Icd::read(data, &Settings::default()) else { return };
    let again = Icd::read(icd.to_toml().as_bytes(), &Settings::default()).unwrap();
    assert_eq!((again.messages(), again.parameters()), (icd.messages(), icd.parameters()));
    let mut values = Values::new(&icd);
    icd.messages().iter().for_each(|message| values.advance(message));
    let _ = icd.plan().map(|plan| plan.to_toml(&values));
});
