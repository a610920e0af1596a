//! The text log as people type it, and the exports.

use mil1553_capture::{Damage, Format};

use crate::support::{Trickle, convert, failure, lines, text, walk};

const SESSION: &str = include_str!("../fixtures/v1/session.log");

#[test]
fn a_line_can_be_typed_in_many_ways() {
    for line in [
        "(0.5) ch1 B 05-R-01-01 2821 00AB 2800 gap=6.0 no_response",
        "0.5 b 2821 ab 2800 No-Response GAP=6",
        "\t( .500 )\u{A0}CH1\tB  5-r-1-1  0x2821 0X00ab 2800 gap=6/0 no_response # café",
        "0.5 B 2821 00\x1B[01;31m\x1B[KAB\x1B[m\x1B[K 2800 no_response gap=6",
        "00:00:00.5 B 2821 AB 2800 no_response gap=6",
    ] {
        assert_eq!(text(line), ["(0.5000000) ch1 B 05-R-01-01 2821 00AB 2800 gap=6.0 no_response"], "{line}");
    }
}

#[test]
fn the_stored_log_with_a_name_reads_back() {
    let stored = include_str!("../fixtures/v1/named.log");
    assert_eq!(lines(stored.as_bytes(), Format::Log), stored.lines().collect::<Vec<_>>());
}

#[test]
fn encodings_line_ends_and_case_do_not_matter() {
    let expected = convert(SESSION.as_bytes(), Format::Log);
    let mut saved: Vec<Vec<u8>> = ["\r\n", "\r", " \n\n"].map(|end| SESSION.replace('\n', end).into()).into();
    saved.extend([SESSION.to_uppercase(), SESSION.to_lowercase(), format!("\u{FEFF}{SESSION}\x1A")].map(Vec::from));
    saved.push([b"# caf\xE9\n", SESSION.trim_end().as_bytes()].concat());
    saved.push(format!("\u{FEFF}{SESSION}").encode_utf16().flat_map(u16::to_le_bytes).collect());
    saved.push(SESSION.encode_utf16().flat_map(u16::to_be_bytes).collect());
    for bytes in saved {
        assert_eq!(convert(&bytes[..], Format::Log), expected);
        assert_eq!(convert(Trickle(&bytes), Format::Log), expected);
    }
}

#[test]
fn a_wrong_line_is_named_with_its_cause() {
    for (line, cause) in [
        ("0,5 A 2821", "decimal point"),
        ("A 2821", "time in seconds"),
        ("0 C 2821", "bus A or B, found `C`"),
        ("0 ch70000 A 2821", "ch0 to ch65535"),
        ("0 A", "the command word"),
        ("0 A 2821 12345", "found `12345`"),
        ("0 A 2821 timeout", "no_response"),
        ("0 A 06-R-01-01 2821", "05-R-01-01 or no label"),
        ("0 A 2821 gap=70", "up to 65.535"),
        ("0 A 2821 reserved=2000", "reserved bits"),
        ("0 A 2821 \x1B[2J", "\\u{1b}"),
        ("#clock (0) 400:00:00:00", "a time such as"),
        ("# mil1553 log 2", "newer release"),
    ] {
        let error = failure(format!("0 A FC01\r\n\r\n{line}\n").as_bytes()).unwrap();
        assert!(error.starts_with("line 3: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn a_written_log_that_is_cut_warns_but_a_typed_one_is_refused() {
    let mut messages = 0;
    let warnings = walk(&b"# mil1553 log 1\n0 A FC01\n(1.0) ch1 A 05-R"[..], |_| messages += 1);
    assert_eq!((messages, warnings), (1, vec![(25, Damage::CutLine { line: 3 })]));
    assert!(failure(&b"0 A FC01\n1 A 05-R"[..]).is_some());
}

#[test]
fn a_written_log_that_is_cut_among_the_words_loses_that_line() {
    let log = "# mil1553 log 1\n(0.0000000) ch1 A 05-R-01-02 2822 1111 2222 2800";
    assert_eq!(text(log).len(), 1);
    for cut in 1..=15 {
        let warnings = walk(&log.as_bytes()[..log.len() - cut], |record| panic!("{record:?}"));
        assert_eq!(warnings, [(16, Damage::CutLine { line: 2 })]);
    }
}

#[test]
fn printed_text_reads_back_with_its_clock_times() {
    let printed = text(SESSION);
    assert_eq!(text(printed.join("\n")), printed);
    let around_midnight = "(002:00:00:00.1) ch1 A FC01\n(001:23:59:59.9) ch2 A FC01";
    let mut times = Vec::new();
    walk(&convert(around_midnight.as_bytes(), Format::Chapter10).0[..], |record| times.push(record.time_ns));
    assert_eq!(times[0] - times[1], 200_000_000);
}

#[test]
fn unix_times_keep_their_meaning_in_chapter_10() {
    let (recording, _) = convert(&b"(1709210096.780123) A FC01"[..], Format::Chapter10);
    assert_eq!(text(recording), ["(2024-02-29T12:34:56.7801230) ch1 A 31-T-MC-01 FC01"]);
}

#[test]
fn csv_has_a_column_for_each_field() {
    let rows = lines("(1) ch3 B 2821 3421 3000 1E10 rt_to_rt gap=6.5 message_error no_response", Format::Csv);
    let named: Vec<_> =
        rows[0].split(',').zip(rows[1].split(',')).map(|(name, cell)| format!("{name}={cell}")).collect();
    assert_eq!(
        named.join(";"),
        "time_ns=1000000000;clock=;channel=3;bus=B;format=rt_to_rt;rt=5;direction=receive;sa=1;mode_code=;word_count=1;\
         transmit_rt=6;transmit_sa=1;status=0x3000;second_status=;response_ns=6500;second_response_ns=;\
         errors=message_error no_response;overrun=0;data=0x1E10;words=0x2821 0x3421 0x3000 0x1E10;flags="
    );
}
