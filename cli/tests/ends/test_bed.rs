//! What the test beds of the protocols offer from the shell.

use crate::common::{eventually, json_lines};
use crate::{lab, numbered, numbered_file, numbers, summary};

#[test]
fn a_terminal_is_taken_out_of_the_polling_and_back_without_a_loss() {
    let lab = lab();
    lab.write("tm.bin", numbered_file(10, 20));
    let _controller = lab.start("sdbp bc -d mock:lab --profile one.toml --tm-out out.bin", "ready");
    assert_eq!(lab.ok("sdbp control -d mock:lab poll 5 off"), "RT 5 is out of the polling\n");
    assert!(lab.fails("sdbp control -d mock:lab poll 6 off", 1).contains("no unit at RT 6"));
    assert!(lab.ok("sdbp control -d mock:lab status").contains("not_polled"));
    let terminal = lab.start("sdbp rt -d mock:lab --tm tm.bin", "ready");
    lab.ok("sdbp control -d mock:lab poll 5 on");
    terminal.finish().success();
    assert_eq!(lab.read("out.bin"), lab.read("tm.bin"));
}

#[test]
fn events_from_a_link_go_on_channel_b() {
    let lab = lab();
    lab.write("events.bin", numbered_file(3, 20));
    let controller = lab.start("sdbp bc -d mock:lab --profile one.toml --tm-out out.bin --record bus.log", "ready");
    lab.ok("sdbp rt -d mock:lab --events-b events.bin");
    controller.interrupt().success();
    assert_eq!(lab.read("out.bin"), lab.read("events.bin"));
    assert_eq!(["5", "6"].map(|sa| lab.ok(&format!("dump bus.log --json --sa {sa}")).is_empty()), [true, false]);
}

#[test]
fn a_protocol_fault_is_named_by_the_checker_and_belongs_to_one_end() {
    let lab = lab();
    lab.ok("sdbp run --seconds 2 --fault missing-sync:50,Skipped_TM_count --record bus.log");
    let checked = lab.run("sdbp check bus.log --json");
    let rules = &summary(&checked)["violations_by_rule"];
    assert!(checked.code == Some(1) && rules["sync_missing"] == 2 && rules["tm_count"].is_u64(), "{rules}");
    assert!(lab.fails("sdbp rt -d mock:lab --fault missing-sync", 2).contains("give it to `sdbp bc`"));
    assert!(lab.fails("sdbp bc -d mock:lab --fault late", 2).contains("the faults are repeated-tm-count"));
}

#[test]
fn the_report_is_not_green_over_bus_errors_and_a_dead_terminal() {
    let lab = lab();
    lab.write(
        "dead.toml",
        "unit = [{rt = 5, packets_per_second = 8}, {rt = 6, packets_per_second = 8, simulated = false}]",
    );
    lab.ok("sdbp run --profile dead.toml --seconds 20 --word-error-rate 0.0005 --record bus.log");
    let checked = summary(&lab.run("sdbp check bus.log --json"));
    let page = lab.ok("sdbp check bus.log --html -");
    let badge =
        format!("<span class=\"warn\">no violations, {} bus errors, 1 dead terminal</span>", checked["bus_errors"]);
    assert!(page.contains(&badge) && checked["dead_terminals"] == serde_json::json!([6]));
    let marks = |class: &str, rt: &str| {
        page.lines().filter(|line| line.starts_with(&format!("<rect class=\"{class}\"")) && line.contains(rt)).count()
    };
    assert!(marks("dead", "RT 6") > 150 && marks("dead", "RT 5") == 0 && marks("error", "RT 5") > 0);
}

#[test]
fn a_running_ctdb_end_takes_commands() {
    let lab = lab();
    assert!(lab.fails("ctdb control -d mock:lab status", 1).contains("no bus controller listens"));
    let _terminal = lab.start("ctdb rt -d mock:lab --generate", "ready");
    let controller = lab.start("ctdb bc -d mock:lab --json", "ready");
    let ask = |command: &str| json_lines(&lab.ok(&format!("ctdb control -d mock:lab {command} --json"))).remove(0);
    eventually("blocks arrive", || ask("--rt 3 status")["blocks"].as_u64() > Some(1));
    let cleared = ask("clear")["tm_packets"].as_u64().unwrap();
    assert_eq!(ask("bus b")["bus"], "B");
    lab.ok("monitor -d mock:lab --bus B --sa 11 --count 1");
    assert!(lab.fails("ctdb control -d mock:lab --rt 3 bus b", 1).contains("only a bus controller"));
    lab.fails("ctdb control -d mock:lab bus c", 2);
    let ended = summary(&controller.interrupt());
    assert!(
        cleared > 0 && ended["streams"][0]["delivered"] == cleared + ended["tm_packets"].as_u64().unwrap(),
        "{ended}"
    );
}

#[test]
fn ones_own_packets_fill_the_slots_of_their_kind() {
    let lab = lab();
    for (name, first, count) in
        [("tone", 100, 1), ("attitude", 200, 3), ("ancillary", 300, 1), ("hk", 400, 2), ("tm", 0, 3)]
    {
        lab.write(name, (first..first + count).flat_map(|number| numbered(number, 20)).collect::<Vec<_>>());
    }
    let terminal = lab.start("ctdb rt -d mock:lab --housekeeping hk --tm tm --tc-out tc.out --json", "ready");
    let links = "--time-tone tone --attitude attitude --ancillary ancillary --tm-out tm.out";
    let controller = lab.start(&format!("ctdb bc -d mock:lab {links} --record bus.log"), "ready");
    eventually("all arrives", || lab.read("tc.out").len() == 100 && lab.read("tm.out").len() == 100);
    controller.interrupt().success();
    let ended = terminal.interrupt();
    assert_eq!((ended.code, &summary(&ended)["housekeeping_packets"]), (Some(0), &2.into()));

    let slots = json_lines(&lab.ok("dump bus.log --json --sa 27"));
    // Five frames in each second have no such slot.
    let place_of = |number: u64| slots.iter().position(|slot| slot["words"][2] == 0xC000 + number).unwrap() % 20;
    assert!([100, 300].map(place_of) == [4, 16] && [200, 201, 202].map(place_of).iter().all(|place| place % 4 == 3));
    assert!(lab.fails("ctdb rt --tcp 0 --housekeeping hk", 2).contains("has no slots"));
}

#[test]
fn the_polled_terminal_carries_packets_both_ways() {
    let lab = lab();
    lab.write("tm.bin", numbered_file(12, 200));
    lab.write("tc.bin", numbered_file(5, 20));
    let terminal = lab.start("ctdb rt -d mock:lab --polled --tm tm.bin --tc-out tc.out", "ready");
    lab.ok("ctdb bc -d mock:lab --tc tc.bin --tm-out tm.out --count 12");
    terminal.interrupt().success();
    assert_eq!([lab.read("tm.out"), lab.read("tc.out")].map(|file| numbers(&file).len()), [12, 5]);
}
