//! `lib1553`'s terminal. The command's own test runs the whole plan on it.

use lib1553::{Bus, RtAddress};
use mil1553_validate::{Error, Outcome, Test, Validator};

use crate::broken::failures;

#[test]
fn it_passes_at_the_lowest_and_highest_address() {
    for (address, bus) in [(RtAddress::MIN, Bus::A), (RtAddress::MAX, Bus::B)] {
        assert_eq!(failures(&mut Validator::own_terminal(address).unwrap(), bus, &[]), [""; 0]);
    }
}

#[test]
fn a_test_that_is_stopped_has_no_outcome_and_does_not_upset_the_next() {
    let mut validator = Validator::own_terminal(RtAddress::of::<5>()).unwrap();
    let find = |paragraph| Test::all().iter().find(|test| test.paragraph() == paragraph).unwrap();
    for (paragraph, messages) in [("5.2.1.9", 40), ("5.2.2.1.6", 1), ("5.2.1.1.1", 1_000)] {
        let stopped = validator.run_while(find(paragraph), Bus::A, |sent| sent < messages);
        assert!(matches!(stopped, Err(Error::Interrupted)), "{stopped:?}");
        assert_eq!(validator.run(find("5.2.1.5.1"), Bus::A).unwrap().outcome, Outcome::Pass);
    }
}

#[test]
fn paragraphs_nest_by_whole_numbers() {
    let under = |paragraph| Test::all().iter().filter(|test| test.is_under(paragraph)).count();
    assert_eq!(
        [under("5.2.1.3.1"), under("5.2.1.4"), under("5.2.1.4.1"), under("5.2.1."), under("5.3")],
        [3, 5, 1, 0, 0]
    );
    assert_eq!(under("5.2.1") + under("5.2.2"), Test::all().len());
}
