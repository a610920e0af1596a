use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use crate::common::{DEADLINE, Lab, eventually, json_lines};
use crate::{CONNECTION_TEST, packet, packets};

#[test]
fn files_cross_between_processes_and_end_the_sender() {
    let lab = Lab::new();
    lab.write("tm.bin", packets(30, 1024));
    lab.write("tc.bin", packets(3, 248));
    let controller = lab.start("sdbp bc -d mock:lab --profile d --rt 21 --tm-out out.bin", "ready");
    lab.ok("sdbp rt -d mock:lab --rt 21 --tm tm.bin");
    controller.interrupt().success();
    assert_eq!(lab.read("out.bin"), lab.read("tm.bin"));

    let terminal = lab.start("sdbp rt -d mock:other --tc-out out.bin --count 3", "ready");
    lab.ok("sdbp bc -d mock:other --tc tc.bin");
    terminal.finish().success();
    assert_eq!(lab.read("out.bin"), lab.read("tc.bin"));
}

#[test]
fn a_ground_system_commands_over_udp_and_listens_over_tcp() {
    let lab = Lab::new();
    lab.write(
        "quiet.toml",
        "[[unit]]\nrt = 5\n[[unit]]\nrt = 6\napid = 0x500\npackets_per_second = 8\nload.pattern = 'none'",
    );
    let _terminals = lab.start("sdbp rt -d mock:lab --profile quiet.toml", "ready");
    let mut controller = lab.spawn("sdbp bc -d mock:lab --profile quiet.toml --tc udp:0 --tm-out tcp-listen:0");
    let [commands, telemetry] =
        [(); 2].map(|()| controller.await_note("listening on").rsplit(' ').next().unwrap().to_owned());
    drop(TcpStream::connect(&telemetry).unwrap());
    let mut client = TcpStream::connect(&telemetry).unwrap();
    client.set_read_timeout(Some(DEADLINE)).unwrap();
    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&CONNECTION_TEST, commands).unwrap();
    let mut reports = [0; 22 + 18];
    client.read_exact(&mut reports).unwrap();
    assert_eq!([&reports[..2], &reports[7..9], &reports[29..31]], [[0x0D, 0x00], [1, 1], [17, 2]]);
    controller.interrupt().success();
}

#[test]
fn a_running_controller_takes_commands() {
    let lab = Lab::new();
    assert!(lab.fails("sdbp control -d mock:lab status", 1).contains("no bus controller listens"));
    let mut terminal = lab.start("sdbp rt -d mock:lab --rt 5 --json", "ready");
    let mut controller = lab.start("sdbp bc -d mock:lab --json", "ready");
    assert!(lab.fails("sdbp bc -d mock:lab", 1).contains("another bus controller"));
    let command = |text: &str| lab.ok(&format!("sdbp control -d mock:lab {text}"));

    lab.write("two.bin", [packet(20, 1), packet(30, 2)].concat());
    command("tc 5 two.bin");
    terminal.await_line("\"octets\":30");
    command("async 5 2 1D00 C000 0005 0111 0100 E444");
    terminal.await_line("async_tc");
    command("low-level 5 BEEF");
    eventually("the command has a status", || command("low-level-status 5") == "BEEF\n");
    let [told, read] = [terminal.await_line("low_level"), command("--json low-level-status 5")];
    assert!([told, read].iter().all(|line| json_lines(line)[0]["data"][0] == 0xBEEF));
    command("time 1000");
    terminal.await_line("\"onboard_time_ns\":1000000000000");
    command("fdir off");
    command("bus b");
    lab.write("own.toml", "name = 'own'\nunit = [{rt = 5, packets_per_second = 2}]");
    command("profile own.toml");
    assert!(json_lines(&controller.await_line("profile_switched"))[0]["time_ns"].is_u64());
    let status = &json_lines(&command("--json status"))[0];
    assert!(status["profile"] == "own" && status["bus"] == "B" && status["fdir"] == false, "{status}");
    assert!(status["tc_packets"] == 2 && status["tm_lost"] == 0 && status["units"][0]["tm_packets"] != 0, "{status}");

    assert!(lab.fails("sdbp control -d mock:lab mode 9 2", 1).contains("no response"));
    assert!(lab.fails("sdbp control -d mock:lab profile missing.toml", 1).contains("neither a file nor"));
    assert!(lab.fails("sdbp control -d mock:lab tc 5 missing.bin", 1).contains("missing.bin: no such file"));
    assert!(lab.fails("sdbp control -d mock:lab tc 5 -", 1).contains("standard input holds no packet"));
    assert!(lab.fails("sdbp control -d mock:lab tc 5 1D00", 2).contains("truncated"));
    assert_eq!(json_lines(&controller.interrupt().success()).last().unwrap()["event"], "summary");
}

#[test]
fn the_control_socket_is_the_owner_s_and_outlives_bad_clients() {
    let lab = Lab::new();
    let controller = lab.start("sdbp bc -d mock:lab --socket bc.sock", "ready");
    assert_eq!(lab.path("bc.sock").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let _silent = UnixStream::connect(lab.path("bc.sock")).unwrap();
    let mut client = UnixStream::connect(lab.path("bc.sock")).unwrap();
    client.set_read_timeout(Some(DEADLINE)).unwrap();
    client.write_all(&[&b"\xFF\xFE\n\r\nBUS b\r\n"[..], &[b'x'; 5000]].concat()).unwrap();
    let answers: Vec<_> = BufReader::new(client).lines().map_while(Result::ok).collect();
    assert_eq!(answers.iter().map(|line| json_lines(line)[0]["ok"] == true).collect::<Vec<_>>(), [false, true, false]);
    assert!(lab.ok("sdbp control --socket bc.sock status").contains("instrument-1"));
    controller.interrupt().success();
    assert!(!lab.path("bc.sock").exists());
}

#[test]
fn silence_and_bad_input_get_a_clear_line_and_status_1() {
    let lab = Lab::new();
    lab.write("one.toml", "unit = [{name = 'camera', rt = 9, packets_per_second = 4}]");
    lab.write("tc.bin", packet(12, 0));
    let silent = lab.run("sdbp bc -d mock:lab --profile one.toml --tc tc.bin");
    assert_eq!(
        (silent.code, silent.stderr.matches("RT 9 (camera) does not answer").count()),
        (Some(1), 1),
        "{silent:#?}"
    );
    assert!(silent.stderr.contains("failed: no confirmation came"), "{silent:#?}");
    let waited = lab.run("sdbp bc -d mock:lab --count 1 --seconds 0.2");
    assert!(waited.code == Some(1) && waited.stderr.contains("timed out after 0 of 1 packets"), "{waited:#?}");

    lab.write("cut.bin", [&packet(100, 1)[..], &packet(100, 2)[..60]].concat());
    let controller = lab.start("sdbp bc -d mock:lab --tm-out out.bin", "ready");
    let cut = lab.run("sdbp rt -d mock:lab --tm cut.bin");
    assert!(cut.code == Some(1) && cut.stderr.contains("packet 2 at offset 100: truncated"), "{cut:#?}");
    controller.interrupt().success();
    assert_eq!(lab.read("out.bin"), packet(100, 1));
    assert!(lab.fails("sdbp rt -d mock:lab --rt 5,6 --tm cut.bin", 2).contains("one --rt"));
}

#[test]
fn a_terminal_tells_of_packets_that_it_cannot_send() {
    let lab = Lab::new();
    lab.write("odd.bin", packet(21, 1));
    let mut terminal = lab.spawn("sdbp rt -d mock:lab --tm odd.bin");
    // The warning shows that the packet has reached the terminal's queue.
    terminal.await_note("odd lengths");
    let ended = terminal.interrupt();
    assert!(ended.stderr.contains("0 delivered + 1 pending"), "{ended:#?}");

    lab.write("off.toml", "events = false\nunit = [{rt = 5}]");
    assert!(lab.fails("sdbp rt -d mock:lab --profile off.toml --events odd.bin", 2).contains("events = false"));
}
