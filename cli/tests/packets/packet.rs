use serde_json::json;

use crate::address;
use crate::common::{Lab, json_lines, sample};

#[test]
fn built_packets_have_the_right_words() {
    let lab = Lab::new();
    for (arguments, words) in [
        ("--apid 0x500 --pus 17,1", "1D00 C000 0005 0111 0100 E444"),
        ("--apid 1280 --pus 17,2 --tm --time 1.5", "0D00 C000 000B 0011 0200 0000 0001 8000 EE1F"),
        ("--apid 0X701 --glast --function 3 0 0x102 ff", "1F01 C000 0009 0003 0000 0102 00FF 01EE"),
        ("--apid 1 --glast --tm --time 800000000.000001", "0801 C000 0007 2FAF 0800 0000 0001"),
        ("--apid 1 --tm --sequence 16383 --octets 0a0B0c", "0001 FFFF 0002 0A0B 0C"),
    ] {
        assert_eq!(lab.ok(&format!("packet build --hex {arguments}")).trim_end(), words);
    }
    for arguments in ["--apid 0x800 1", "--apid 1", "--apid 1 --pus 17", "--apid 1 --octets abc", "--apid 1 10000"] {
        lab.fails(&format!("packet build {arguments}"), 2);
    }
}

#[test]
fn a_command_crosses_tcp_and_udp() {
    let lab = Lab::new();
    for (listen, send) in [("tcp-listen", "tcp"), ("udp", "udp")] {
        let mut show = lab.spawn(&format!("packet show {listen}:0 --count 1 --json"));
        let note = show.await_note("listening on 127.0.0.1:");
        lab.ok(&format!("packet build --apid 0x500 --pus 17,1 ABCD --out {send}:{}", address(&note)));
        let expected = json!({
            "number": 1, "type": "tc", "apid": 0x500, "sequence_flags": 3, "sequence": 0, "missing": 0, "order": "in_order",
            "secondary_header": true, "octets": 14, "format": "pus", "service": 17, "subtype": 1, "ack": 1,
            "data": [0xAB, 0xCD],
        });
        assert_eq!(json_lines(&show.finish().success()), [expected]);
    }
}

#[test]
fn the_wrap_is_no_gap_and_a_cut_file_keeps_its_packets() {
    let lab = Lab::new();
    let packet = |high, low| [0, 1, high, low, 0, 0, 0x55];
    lab.write(
        "cut.bin",
        [&packet(0xFF, 0xFF)[..], &packet(0xC0, 0), &packet(0xC0, 3), &[8, 1, 0xC0, 0, 0xFF, 0xFF]].concat(),
    );
    let shown = lab.run("packet show cut.bin --json");
    assert_eq!(json_lines(&shown.stdout).iter().map(|line| line["missing"].clone()).collect::<Vec<_>>(), [0, 0, 2]);
    assert_eq!(shown.code, Some(1));
    assert!(shown.stderr.contains("cut.bin: packet 4 at offset 21: truncated"), "{shown:?}");
}

#[test]
fn a_wrong_checksum_fails_where_the_mission_is_named() {
    let lab = Lab::new();
    lab.write("tc.bin", [0x1D, 0, 0xC0, 0, 0, 5, 1, 0x11, 1, 0, 0xE4, 0x45]);
    assert!(!lab.ok("packet show tc.bin").contains("PUS"));
    let shown = lab.run("packet show tc.bin --format PUS");
    assert!(shown.code == Some(1) && shown.stdout.contains("E445, but the contents give E444"), "{shown:?}");
}

#[test]
fn waiting_ends() {
    let lab = Lab::new();
    lab.ok("packet show udp:0 --timeout 0.01");
    assert_eq!(lab.run("packet show udp:0 --timeout 0.01 --count 1").code, Some(1));
    lab.start("packet show tcp-listen:0", "listening").interrupt().success();
}

#[test]
#[ignore = "needs the real data that MIL1553_SAMPLES names"]
fn flight_data_is_shown_whole() {
    let path = sample("ccsds/clipper-ecm.bin");
    let shown = Lab::new().ok(&format!("packet show {}", path.display()));
    assert_eq!((shown.lines().count(), shown.matches("PUS").count()), (1030, 0));
}

#[test]
fn a_right_crc_alone_does_not_make_pus() {
    let lab = Lab::new();
    lab.ok("packet build --tm --apid 1 --pus 0,39 --out other.bin");
    assert!(!lab.ok("packet show other.bin").contains("PUS"));
    assert!(lab.ok("packet show other.bin --format pus").contains("PUS(0,39)"));
}
