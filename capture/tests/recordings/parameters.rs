//! Engineering values from literal words.

use mil1553_capture::parameters::Parameters;
use mil1553_capture::{Format, Writer};

use crate::support::walk;

const HEAD: &str = "[[parameter]]\nname = 'x'\nrt = 5\nsa = 1\ndirection = 'Transmit'\n";

fn parse(keys: &str) -> Result<Parameters, String> {
    format!("{HEAD}{}", keys.replace("; ", "\n")).parse::<Parameters>().map_err(|error| error.to_string())
}

fn print(parameters: Parameters, log: &str, format: Format) -> String {
    let mut writer = Writer::with_parameters(Vec::new(), format, parameters);
    walk(log.as_bytes(), |record| writer.write(record).unwrap());
    String::from_utf8(writer.finish().unwrap()).unwrap()
}

#[test]
fn every_type_decodes() {
    for (keys, data, expected) in [
        ("", "FFFE", "65534"),
        ("type = 'SIGNED'", "FFFE", "-2"),
        ("type = 'signed'; msb = 7; bits = 4", "0090", "-7"),
        ("msb = 3; bits = 8", "123A B456", "171"),
        ("msb = 3", "123A", "10"),
        ("bits = 32; word_order = 'low-first'", "0002 0001", "65538"),
        ("bits = 64; msb = 0", "0001 FFFF FFFF FFFF FFFE", "18446744073709551615"),
        ("scale = 0.1; max = 0.3", "0003", "0.3"),
        ("scale = 0.1; offset = -40; unit = '°C'; min = 0", "018F", "-0.1 °C [low]"),
        ("max = 9", "000A", "10 [high]"),
        ("type = 'float'", "3DCC CCCD", "0.1"),
        ("type = 'float'", "7F7F FFFF", "3.4028234663852886e38"),
        ("type = 'float'", "7FC0 0000", "? [invalid]"),
        ("type = 'float'; bits = 64", "C009 21FB 5444 2D18", "-3.141592653589793"),
        ("type = 'float1750'", "5000 0004", "10"),
        ("type = 'float1750'", "8000 00FF", "-0.5"),
        ("type = 'float1750'; bits = 48", "4000 0027 0001", "274877906945"),
        ("type = 'bcd'; msb = 13; scale = 0.01", "D234", "12.34"),
        ("type = 'bcd'", "12A4", "? [invalid]"),
        ("type = 'enum'; msb = 1; states = { 0 = 'off', 0b10 = 'On' }", "0002", "On"),
        ("msb = 1; states = { 0 = 'off' }", "0003", "3 [invalid]"),
    ] {
        let printed =
            print(parse(&format!("word = 1; {keys}")).unwrap(), &format!("0 A 2C20 2800 {data}"), Format::Text);
        assert_eq!(printed, format!("(0.0000000) ch1 A x = {expected}\n"), "{keys}");
    }
}

#[test]
fn values_come_only_from_clean_messages_that_hold_them() {
    let log = "1 ch2 A 2C22 2800 1 2\n2 ch2 A 3022 2C22 2800 3 4 3000 rt_to_rt\n3 ch2 A 2C21 2800 5\n\
               4 ch2 A 2C22 2800 6 7 invalid_word\n5 ch3 A 2C22 2800 8 9\n6 ch2 A 2822 A B 2800\n7 ch2 A 2C22 2808";
    let printed = print(parse("word = 2; channel = 2").unwrap(), log, Format::Text);
    assert_eq!(printed, "(1.0000000) ch2 A x = 2\n(2.0000000) ch2 A x = 4\n");
}

#[test]
fn a_broadcast_is_named_as_in_a_schedule() {
    let file = |rt| format!("[[parameter]]\nname = 'x'\nrt = {rt}\nsa = 1\ndirection = 'receive'\nword = 1");
    for rt in ["'broadcast'", "'Broadcast'", "31", "31.0", "0x1F", "'31'"] {
        let printed = print(file(rt).parse().unwrap(), "1 ch2 A F821 0007\n2 ch2 A 2821 0008 2800", Format::Text);
        assert_eq!(printed, "(1.0000000) ch2 A x = 7\n", "{rt}");
    }
    for rt in ["32", "-1", "'all'"] {
        let error = file(rt).parse::<Parameters>().unwrap_err().to_string();
        assert!(error.contains("parameter 1 (x): rt: "), "{error}");
    }
}

#[test]
fn the_first_releases_file_still_reads() {
    let parameters = include_str!("../fixtures/v1/parameters.toml").parse().unwrap();
    let printed = print(parameters, include_str!("../fixtures/v1/session.log"), Format::Text);
    let values: Vec<_> = printed.lines().map(|line| line.splitn(4, ' ').last().unwrap()).collect();
    let expected = ["pitch = -2.5 deg", "altitude = 1234.5 m", "frequency = 118.25 MHz", "gear = down", "frame = 7"];
    assert_eq!(values, expected);
}

#[test]
fn the_stored_file_with_names_for_numbers_reads() {
    let parameters = include_str!("../fixtures/v1/parameters-more-keys.toml").parse().unwrap();
    let printed = print(parameters, include_str!("../fixtures/v1/named.log"), Format::Text);
    assert_eq!(printed, "(0.0002000) ch2 A frame = 7\n");
}

#[test]
fn users_text_stays_text() {
    let file = HEAD.replace("'x'", r#"'=SUM("a",1)\'"#) + "word = 1\nunit = 'm,s'\nmin = 2";
    let printed = |format| print(file.parse().unwrap(), "0 A 2C21 2800 0001", format);
    let csv =
        "time_ns,clock,channel,bus,name,value,state,unit,alarm,raw\n0,,1,A,\"'=SUM(\"\"a\"\",1)\\\",1,,\"m,s\",low,1\n";
    assert_eq!(printed(Format::Csv), csv);
    let json: serde_json::Value = serde_json::from_str(&printed(Format::Json)).unwrap();
    let value = serde_json::json!({"name": "=SUM(\"a\",1)\\", "value": 1, "state": null, "unit": "m,s", "alarm": "low", "raw": 1});
    assert_eq!((&json["parameters"][0], &json["rt"]), (&value, &5.into()));
}

#[test]
fn a_wrong_file_is_refused_with_the_cause() {
    for (keys, cause) in [
        ("", "parameter 1 (x): word is missing"),
        ("word = 0", "word 0 is out of range (1 to 32)"),
        ("word = 32; bits = 17", "reach past word 32"),
        ("word = 1; bits = 65", "bits 65 is out of range"),
        ("word = 1; type = 'float'; bits = 16", "32 or 64 bits"),
        ("word = 1; type = 'double'", "type `double`"),
        ("word = 1; type = 'enum'", "go together"),
        ("word = 1; bits = 1; states = { 2 = 'a' }", "from 0 to 1"),
        ("word = 1; states = { 1 = 'a', 0x1 = 'b' }", "named twice"),
        ("word = 1; min = 2; max = 1", "min 2 is above max 1"),
        ("word = 1; scale = nan", "not a finite number"),
        ("word = 1; mode = 17", "either sa or mode"),
        ("word = 1; unit = \"\\u001B[2J\"", "control character"),
        ("word = 1; scael = 2", "line 7: unknown field `scael`"),
        (&format!("word = 1; {HEAD}word = 2"), "parameter 2 (x): an earlier parameter has this name"),
    ] {
        let error = parse(keys).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert!(
        "version = 2\nnovelty = 1"
            .parse::<Parameters>()
            .unwrap_err()
            .to_string()
            .ends_with("reads version 1 of the format, not 2")
    );
}
