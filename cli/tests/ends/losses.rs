//! Commands as a lab runs them, with their summaries held against their files.

use std::io::Write;
use std::net::TcpStream;

use nix::sys::signal::Signal;

use crate::common::{Lab, eventually, json_lines};
use crate::{lab, numbered, numbered_file, numbers, summary};

fn count(summary: &serde_json::Value, field: &str) -> u64 {
    summary[field].as_u64().unwrap_or_else(|| panic!("no {field} in {summary}"))
}

fn status(lab: &Lab, command: &str) -> serde_json::Value {
    json_lines(&lab.ok(&format!("{command} -d mock:lab status --json"))).remove(0)
}

#[test]
fn telecommands_over_one_connection_each_keep_their_order() {
    let lab = lab();
    let terminal = lab.start("ctdb rt -d mock:lab --tc-out tc.bin --count 24", "ready");
    let mut controller = lab.spawn("ctdb bc -d mock:lab --tc tcp-listen:0");
    let address = controller.await_note("listening on").rsplit(' ').next().unwrap().to_owned();
    (0..24).for_each(|number| TcpStream::connect(&address).unwrap().write_all(&numbered(number, 20)).unwrap());
    terminal.finish().success();
    assert_eq!(lab.read("tc.bin"), numbered_file(24, 20));
}

#[test]
fn a_file_that_no_peer_takes_is_a_failure_and_is_counted_whole() {
    let lab = lab();
    lab.write("many.bin", numbered_file(9000, 20));
    for end in
        ["sdbp bc --tc", "sdbp rt --tm", "sdbp rt --events-b", "ctdb bc --tc", "ctdb rt --tm", "ctdb rt --cmd-tx"]
    {
        let ended = lab.run(&format!("{end} many.bin -d mock:lab --timeout 0.2 --json"));
        assert_eq!((ended.code, count(&summary(&ended), "pending")), (Some(1), 9000), "{end}: {ended:#?}");
    }
    let ended = lab.run("ctdb rt --tcp 0 --tm many.bin --timeout 0.2");
    assert!(ended.stderr.contains("tm: 9000 taken in = 0 delivered + 9000 pending + 0 lost"), "{ended:#?}");
}

#[test]
fn made_up_packets_that_wait_are_no_failure_of_a_file() {
    let lab = lab();
    lab.write("tc.bin", numbered_file(2, 20));
    let mut terminal = lab.start("ctdb rt -d mock:lab", "ready");
    let controller = lab.start("ctdb bc -d mock:lab --tc tc.bin --generate", "ready");
    terminal.await_line("apid 0x0C0  sequence     1");
    (0..3).for_each(|_| drop(terminal.await_line("apid 0x640")));
    controller.interrupt().success();
}

#[test]
fn a_count_takes_no_packet_more_where_the_protocol_allows_that() {
    for profile in ["d", "max"] {
        let lab = lab();
        lab.write("tm.bin", numbered_file(100, 300));
        let _terminal = lab.start(&format!("sdbp rt -d mock:lab --profile {profile} --tm tm.bin"), "ready");
        let mut got = Vec::new();
        for _ in 0..3 {
            lab.ok(&format!("sdbp bc -d mock:lab --profile {profile} --tm-out out.bin --count 5"));
            got.extend(numbers(&lab.read("out.bin")));
        }
        assert!(got.len() >= 15 && got.iter().copied().eq(0..got.len() as u16), "{profile}: {got:?}");
    }
}

#[test]
fn telecommands_whose_reads_fail_are_offered_again() {
    let lab = lab();
    lab.write("tx.bin", numbered_file(10, 20));
    let mut controller = lab.start("ctdb bc -d mock:lab --cmd-tx-out out.bin --json", "ready");
    lab.ok("fault -d mock:lab parity --word 3 --sa 29");
    let terminal = lab.start("ctdb rt -d mock:lab --cmd-tx tx.bin --json", "ready");
    controller.await_note("answers");
    eventually("reads have failed", || status(&lab, "ctdb control")["streams"][2]["possibly_lost"].as_u64() >= Some(3));
    lab.ok("fault -d mock:lab clear");
    assert_eq!(count(&summary(&terminal.finish()), "delivered"), 10);
    let ended = summary(&controller.interrupt());
    assert_eq!((lab.read("out.bin"), count(&ended, "lost")), (lab.read("tx.bin"), 0));
}

#[test]
fn burst_losses_up_to_the_end_of_a_file_are_reported_by_both_ends() {
    let lab = lab();
    lab.write("tm.bin", numbered_file(200, 100));
    let controller = lab.start("sdbp bc -d mock:lab --profile max --tm-out out.bin --json", "ready");
    let terminal = lab.start("sdbp rt -d mock:lab --profile max --tm tm.bin --json", "ready");
    eventually("packets arrive", || !lab.read("out.bin").is_empty());
    lab.ok("fault -d mock:lab parity --word 1 --rt 5");
    let (sender, receiver) = (summary(&terminal.finish()), summary(&controller.interrupt()));
    let missing = 200 - numbers(&lab.read("out.bin")).len() as u64;
    assert!(
        count(&receiver, "lost") <= missing && count(&receiver, "lost") + count(&receiver, "possibly_lost") >= missing
    );
    assert_eq!((count(&receiver, "delivered") + missing, count(&sender, "possibly_lost")), (200, 200));
}

#[test]
fn a_packet_that_disagrees_with_its_request_is_named_and_counted() {
    let lab = lab();
    // The request is for 4 words, and the packet's length field says 12 octets.
    let _terminal = lab.start("rt -d mock:lab --rt 5 --data 10=0104,0801 --data 11=00C0,C000,0005,0000", "ready");
    let mut controller = lab.start("sdbp bc -d mock:lab --profile one.toml --json --strict", "ready");
    assert!(
        controller
            .await_line("protocol_error")
            .contains("announced 8 octets, but its packet has a length field for 12")
    );
    assert_eq!(status(&lab, "sdbp control")["units"][0]["state"], "protocol_errors");
    let ended = controller.interrupt();
    assert_eq!((ended.code, &summary(&ended)["streams"][0]["causes"]["malformed"]), (Some(1), &1.into()));
}

#[test]
fn a_second_command_leaves_the_first_ones_file_alone() {
    let lab = lab();
    lab.write("tm.bin", numbered_file(3, 20));
    let first = lab.start("ctdb bc -d mock:lab --tm-out out.bin --record first.log", "ready");
    lab.ok("ctdb rt -d mock:lab --tm tm.bin");
    assert!(lab.fails("ctdb bc -d mock:lab --tm-out out.bin", 1).contains("another bus controller"));
    for second in
        ["ctdb bc -d mock:other --tm-out out.bin", "sdbp run --tm-out out.bin", "sdbp run --record first.log --force"]
    {
        assert!(lab.fails(second, 1).contains("another program is writing to it"));
    }
    first.interrupt().success();
    assert_eq!(lab.read("out.bin"), lab.read("tm.bin"));
}

#[test]
fn a_terminal_that_restarts_in_good_order_is_no_loss() {
    let lab = lab();
    lab.write("tm.bin", numbered_file(3, 20));
    let controller = lab.start("ctdb bc -d mock:lab --tm-out out.bin --json", "ready");
    for _ in 0..2 {
        lab.ok("ctdb rt -d mock:lab --tm tm.bin");
    }
    let ended = summary(&controller.interrupt());
    assert_eq!(lab.read("out.bin"), lab.read("tm.bin").repeat(2));
    assert_eq!(["losses", "lost", "possibly_lost"].map(|field| count(&ended, field)), [0; 3]);
}

#[test]
fn telecommands_that_a_stopped_terminal_misses_are_counted() {
    let lab = lab();
    // A slot every 1.6 ms fills the card's buffers in under half a second.
    let frame = "numbers = [0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24]";
    lab.write("fast.toml", format!("[[frame]]\n{frame}\nslots = [{{ kind = 'cmd_rx', repeat = 25, delay_us = 800 }}]"));
    lab.write("tc.bin", numbered_file(500, 20));
    let terminal = lab.start("ctdb rt -d mock:lab --schedule fast.toml --tc-out out.bin --json", "ready");
    terminal.signal(Signal::SIGSTOP);
    lab.ok("ctdb bc -d mock:lab --schedule fast.toml --tc tc.bin");
    terminal.signal(Signal::SIGCONT);
    let ended = summary(&terminal.interrupt());
    let missing = 500 - numbers(&lab.read("out.bin")).len() as u64;
    assert!(missing > 0 && count(&ended, "possibly_lost") >= missing, "{missing} missing: {ended}");
}

#[test]
fn ends_that_disagree_on_the_handshake_say_so() {
    let lab = lab();
    lab.write("simple.toml", "handshake = 'simplified'\nunit = [{rt = 5, packets_per_second = 60}]");
    lab.write("tm.bin", numbered_file(40, 20));
    let mut controller = lab.start("sdbp bc -d mock:lab --profile simple.toml --tm-out out.bin", "ready");
    let mut terminal = lab.start("sdbp rt -d mock:lab --tm tm.bin", "ready");
    controller.await_note("seems to use the standard handshake");
    terminal.await_note("simplified handshake?");
    assert_eq!((terminal.interrupt().code, numbers(&lab.read("out.bin"))), (Some(1), vec![0]));
}

#[test]
fn a_telecommand_for_no_unit_of_the_profile_gets_a_warning() {
    let lab = lab();
    lab.write("stray.bin", [0x11, 0x23, 0xC0, 0, 0, 1, 0, 0]);
    let _terminals = lab.start("sdbp rt -d mock:lab --profile one.toml --rt 5,9", "ready");
    let mut controller = lab.start("sdbp bc -d mock:lab --profile one.toml --tc stray.bin --tm-out out.bin", "ready");
    eventually("the TC has arrived", || status(&lab, "sdbp control")["tc_packets"] == 1);
    let sent = lab.run("sdbp control -d mock:lab tc 9 stray.bin");
    assert!(sent.code == Some(0) && sent.stderr.contains("warning: profile unnamed has no unit at RT 9"), "{sent:#?}");
    controller.await_note("RT 9");
    assert!(controller.interrupt().stderr.contains("no unit of profile unnamed has APID 0x123; the TC goes to RT 5"));
}

#[test]
fn a_name_cannot_turn_the_text_around() {
    let lab = lab();
    lab.write("odd.toml", "name = 'a\u{202E}b'\nunit = [{name = 'c\u{202E}d', rt = 5, packets_per_second = 1}]");
    lab.write("plan.toml", "name = 'a\u{202E}b'\n[[unit]]\nname = 'c\u{202E}d'\nrt = 5\nstream = [{ rate_kbps = 8 }]");
    let _controller = lab.start("sdbp bc -d mock:lab --profile odd.toml", "ready");
    lab.ok("sdbp run --profile odd.toml --seconds 1 --record odd.log");
    for command in [
        "sdbp profile odd.toml",
        "sdbp run --profile odd.toml --seconds 1",
        "sdbp run --profile odd.toml --seconds 1 --json",
        "sdbp control -d mock:lab status",
        "sdbp control -d mock:lab status --json",
        "sdbp check odd.log --profile odd.toml",
        "sdbp check odd.log --profile odd.toml --html -",
        "sdbp plan plan.toml",
        "sdbp plan plan.toml --json",
    ] {
        let text = lab.ok(command);
        assert!(!text.contains('\u{202E}') && text.to_lowercase().contains("202e"), "{command}: {text}");
    }
}

#[test]
fn made_up_packets_that_overtake_a_file_do_not_pass_for_it() {
    for (end, peer, octets) in [
        ("ctdb bc --time-tone", "ctdb rt", 20),
        ("ctdb rt --housekeeping", "ctdb bc", 100),
        ("ctdb rt --tm", "ctdb bc", 800),
    ] {
        let lab = lab();
        lab.write("in.bin", numbered_file(30, octets));
        let mut peer = lab.start(&format!("{peer} -d mock:lab"), "ready");
        let end = lab.start(&format!("{end} in.bin -d mock:lab --generate"), "ready");
        // By then more packets have arrived than the file has, in all but the first case only if made-up ones count.
        peer.await_line(if octets == 20 { "apid 0x0C0  sequence     2" } else { "apid 0x0C0  sequence    17" });
        let (ended, printed) = (end.interrupt(), peer.interrupt().success());
        let is_whole = printed.matches("apid 0x0C0").count() == 30;
        assert!(is_whole || ended.code == Some(1), "{ended:#?}");
    }
}

#[test]
fn a_pipe_that_has_not_ended_is_told_of() {
    let lab = lab();
    nix::unistd::mkfifo(&lab.path("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    for (strict, code) in [("", 0), ("--strict", 1)] {
        let ended = lab.run(&format!("ctdb rt -d mock:lab --tm pipe --timeout 0.1 {strict}"));
        assert!(ended.code == Some(code) && ended.stderr.contains("its writer had not finished"), "{ended:#?}");
    }
}

#[test]
fn the_packets_after_an_oversized_one_are_counted() {
    let lab = lab();
    lab.write("tc.bin", [numbered_file(3, 20), numbered(3, 300), numbered_file(20, 20)].concat());
    let _terminal = lab.start("sdbp rt -d mock:lab --profile one.toml", "ready");
    let ended = lab.run("sdbp bc -d mock:lab --profile one.toml --tc tc.bin --json");
    let account = &summary(&ended)["streams"][1];
    assert_eq!(["delivered", "lost", "pending"].map(|field| count(account, field)), [3, 1, 20], "{ended:#?}");
    let ran = lab.run("sdbp run --tc tc.bin --json");
    assert_eq!((ran.code, count(&summary(&ran), "tc_packets"), count(&summary(&ran), "unsent")), (Some(1), 3, 21));
}

#[test]
fn controllers_that_stop_in_good_order_repeat_no_packet() {
    let lab = lab();
    lab.write("fast.toml", "unit = [{rt = 5, packets_per_second = 30}]");
    lab.write("tm.bin", numbered_file(1000, 1000));
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let _terminal = lab.start("sdbp rt -d mock:lab --profile fast.toml --tm tm.bin", "ready");
    let mut got = Vec::new();
    for ms in (200..260).step_by(7) {
        lab.ok(&format!("sdbp bc -d mock:lab --profile fast.toml --tm-out out.bin --timeout 0.{ms}"));
        got.extend(numbers(&lab.read("out.bin")));
    }
    assert!(!got.is_empty() && got.iter().copied().eq(0..got.len() as u16), "{got:?}");
}

#[test]
fn a_simulator_that_stops_counts_the_connections_that_it_never_served() {
    let lab = lab();
    let mut terminal = lab.spawn("ctdb rt --tcp 0 --tc-out out.bin --json");
    let ready = terminal.await_note("ready");
    let address = ready.rsplit(' ').next().unwrap().split(',').next().unwrap();
    let connect = || TcpStream::connect(address).unwrap();
    let mut first = connect();
    first.write_all(&numbered(0, 20)).unwrap();
    eventually("the first is served", || !lab.read("out.bin").is_empty());
    connect().write_all(&numbered_file(50, 20)).unwrap();
    let ended = summary(&terminal.interrupt());
    assert_eq!([count(&ended, "delivered"), count(&ended, "lost")], [1, 50]);
}

#[test]
fn a_fault_in_every_confirmation_only_delays_the_packets() {
    let lab = lab();
    lab.write("tm.bin", numbered_file(10, 100));
    for fault in ["wrong-tm-confirmation", "withheld-tm-confirmation"] {
        lab.ok(&format!("sdbp run --profile one.toml --tm tm.bin --tm-out out.bin --fault {fault}:1"));
        assert_eq!(lab.read("out.bin"), lab.read("tm.bin"), "{fault}");
    }
}
