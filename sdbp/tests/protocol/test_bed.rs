//! Reports as events, terminals out of the polling, and long runs of losses.

use lib1553::mock::Fault;
use sdbp::bc::Source;
use sdbp::wire::Channel;

use crate::support::*;

#[test]
fn acceptance_reports_can_go_as_events() {
    let text = "unit = [{ rt = 5, apid = 0x500, packets_per_second = 4, acceptance_as_events = true }]";
    assert_eq!(profile(&profile(text).to_toml()), profile(text));
    let mut options = quiet();
    options.generate_reports = true;
    let mut craft = Spacecraft::new(text, &options);
    for kind in [(17, 1), (99, 1)] {
        craft.simulation.send_tc(FIRST, packet(&pus(0x500, 1, kind))).unwrap();
    }
    let mut got: Vec<_> =
        craft.run(seconds(3.0)).telemetry.iter().map(|(source, tm)| (tm[7], tm[8], *source)).collect();
    got.sort_by_key(|&(service, subtype, _)| (service, subtype));
    let event = Source::Event(FIRST, Channel::A);
    assert_eq!(got, [(1, 1, event), (1, 2, event), (17, 2, Source::Telemetry(FIRST))]);
}

#[test]
fn a_terminal_out_of_the_polling_gets_no_message_and_keeps_its_packets() {
    for name in ["a", "max"] {
        let mut options = options(1, 0.0, 0);
        options.generate_tc = false;
        let mut craft = Spacecraft::new(name, &options);
        craft.run(seconds(1.0)).controller().set_polling(FIRST, false);
        craft.run(3 * SUBFRAME).messages.clear();
        assert!(craft.run(seconds(3.0)).messages.iter().all(|message| target(message).0 != 5));
        craft.controller().set_polling(FIRST, true);
        let totals = craft.run(seconds(2.0)).drain().simulation.unit_totals(FIRST);
        assert!((totals.tm + totals.events).settled().is_clean() && totals.tm.delivered > 40, "{name}: {totals:?}");
    }
}

#[test]
fn more_losses_in_a_row_than_the_count_can_show_are_all_reported() {
    let mut craft = Spacecraft::new("max", &options(1, 0.0, 0));
    craft.run(seconds(1.0)).simulation.bus().inject("parity word=1 rt=5".parse::<Fault>().unwrap()).unwrap();
    let during = craft.run(seconds(5.0)).controller().unit(FIRST).counters;
    craft.simulation.bus().clear_faults();
    let (lost, after) = (craft.run(seconds(1.0)).simulation.totals().tm.lost, craft.controller().unit(FIRST).counters);
    assert!(lost >= 300 && during.tm_possibly_lost + 2 >= lost, "{lost} lost: {during:?}");
    assert_eq!((after.tm_lost, after.tm_possibly_lost), (lost - 255, 255));
}
