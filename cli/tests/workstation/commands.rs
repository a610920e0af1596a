use crate::common::{Lab, json_lines};
use crate::source;

const EXAMPLE: &str = "driver/boards/examples/fpga-brm.toml";
/// In a PCI domain that no machine has.
const ABSENT: &str = "fffe:03:00.0";

#[test]
fn the_packaged_rules_are_the_generated_ones() {
    let generated = Lab::new().ok("udev rules --built-in");
    assert_eq!(
        generated,
        source("udev/70-mil1553.rules"),
        "run `mil1553 udev rules --built-in >udev/70-mil1553.rules`"
    );
}

#[test]
fn the_manuals_example_is_the_tested_one() {
    assert!(source("docs/reference/boards.md").contains(&source(EXAMPLE)));
}

#[test]
fn a_board_file_is_listed_or_its_mistake_named() {
    let lab = Lab::new();
    lab.write("good.toml", source(EXAMPLE));
    let boards = json_lines(&lab.ok("list --boards --json --board good.toml"));
    assert_eq!(boards.last().unwrap()["pci_ids"][0], "11aa:1556:11aa:1553");
    lab.write("bad.toml", source(EXAMPLE).replace("bar = 2", "bar = 7"));
    assert!(lab.fails("list --board bad.toml", 1).contains("bad.toml: ram.bar: expected 0 to 5"));
}

#[test]
fn list_and_doctor_know_the_running_buses() {
    let lab = Lab::new();
    assert!(lab.ok("doctor -d mock:lab").contains("mock:lab: ready"));
    let report = serde_json::json!({
        "device": "mock:lab", "board": null, "ready": true, "usable_channels": [0], "busy_channels": [],
        "interrupt_untested": [], "problems": [],
    });
    assert_eq!(json_lines(&lab.ok("doctor --json mock:lab")), [report]);
    let _bus = lab.start("bus lab", "serving");
    let rows = json_lines(&lab.ok("list --json"));
    let bus = rows.iter().find(|row| row["kind"] == "bus").unwrap();
    assert_eq!((&bus["device"], &bus["pace"]), (&"mock:lab".into(), &"lockstep".into()));
    assert!(lab.ok("list").contains("mock:lab"));
    lab.fails("doctor -d mock:a/b", 1);
}

#[test]
fn a_missing_device_is_one_line() {
    let lab = Lab::new();
    for command in ["bind", "unbind", "bind -d"] {
        assert!(lab.fails(&format!("{command} {ABSENT}"), 1).contains("no such PCI device"));
    }
    assert!(lab.fails("bind mock:lab", 2).contains("needs no kernel driver"));
    let doctor = lab.run(&format!("doctor --json {ABSENT}"));
    assert_eq!(
        (doctor.code, &json_lines(&doctor.stdout)[0]["problems"][0]["kind"]),
        (Some(1), &"no_such_device".into())
    );
}

#[test]
fn man_pages_and_completions_cover_the_commands() {
    let lab = Lab::new();
    lab.ok("man-pages .");
    let page = String::from_utf8(lab.read("mil1553-udev-install.1")).unwrap();
    assert!(page.contains(".SH EXAMPLES") && page.contains("\\-\\-with"), "{page}");
    assert!(!lab.path("mil1553-man-pages.1").exists());
    assert!(lab.ok("completions bash").contains("doctor"));
}
