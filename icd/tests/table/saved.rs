//! One table, as people and programs save it in text.

use mil1553_icd::{BitNumbering, Icd, MAX_FILE_BYTES, MAX_ROWS, Settings};

use crate::{FORMATS, PLATFORM, assert_has, data, read, refusal};

fn cells() -> Vec<Vec<&'static str>> {
    PLATFORM.lines().map(|line| line.split(',').collect()).collect()
}

fn joined(delimiter: &str, cell: impl Fn(&str) -> String) -> String {
    let line = |row: &Vec<&str>| row.iter().map(|text| cell(text)).collect::<Vec<_>>().join(delimiter) + "\n";
    cells().iter().map(line).collect()
}

fn with_header(header: &str) -> String {
    format!("{header}\n{}", PLATFORM.split_once('\n').unwrap().1)
}

fn filled_down() -> String {
    let mut rows = cells();
    for index in 1..rows.len() {
        let above = rows[index - 1].clone();
        if rows[index][0].is_empty() {
            rows[index][..7].copy_from_slice(&above[..7]);
        }
    }
    rows.iter().map(|row| row.join(",") + "\n").collect()
}

fn reversed_columns() -> String {
    cells().into_iter().map(|row| row.into_iter().rev().collect::<Vec<_>>().join(",") + "\n").collect()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{FEFF}{text}").encode_utf16().flat_map(bytes).collect()
}

#[test]
fn the_example_has_its_words() {
    let icd = read(PLATFORM);
    assert_eq!(data(&icd, "attitude"), "FF06 449A 5000 0002 0000");
    assert_eq!(data(&icd, "demand"), "04E2 8000");
    assert_eq!(data(&icd, "Temperatures"), "027B 0208");
    let commands: Vec<_> = icd.messages().iter().map(|message| message.command().bits()).collect();
    assert_eq!(commands, [0x4C65, 0x3022, 0x6442]);
    assert_eq!(icd.notes(), []);
}

#[test]
fn every_way_of_saving_it_gives_the_same_table() {
    let tabs = joined("\t", |cell| cell.into());
    let german = joined(";", |cell| if cell.contains(';') { format!("\"{cell}\"") } else { cell.replace('.', ",") });
    let synonyms = "Msg Name,Subsystem,RT Address,Sub-Address,T/R,Word Count,Rate (Hz),Signal,Word No.,Start Bit,\
                    Width,Data Type,Resolution,Bias,Units,Minimum,Maximum,Enumeration,Default";
    let texts = [
        ("BOM and CRLF", format!("\u{FEFF}{}", PLATFORM.replace('\n', "\r\n"))),
        ("CR alone", PLATFORM.replace('\n', "\r")),
        ("no last line end", PLATFORM.trim_end().into()),
        ("tabs", tabs.clone()),
        ("decimal commas", german.clone()),
        ("Excel's hint", format!("sep=;\n{german}")),
        ("all quoted", joined(",", |cell| format!("\"{cell}\""))),
        ("spaces", joined(", ", |cell| cell.into())),
        ("dashes for blanks", joined(",", |cell| if cell.is_empty() { "-".into() } else { cell.into() })),
        ("floats for integers", joined(",", |cell| cell.parse::<i32>().map_or(cell.into(), |n| format!("{n}.0")))),
        ("title rows", format!("Platform ICD, revision C\n\n,,,\n{PLATFORM}")),
        ("empty rows", PLATFORM.replace('\n', "\n,,,,,,,,\n\n")),
        ("more delimiters", PLATFORM.replace('\n', ",,,\n")),
        ("a row of units", PLATFORM.replacen('\n', "\n,,-,-,,-,Hz,,-,bit\n", 1)),
        ("capitals", with_header(&PLATFORM.lines().next().unwrap().to_uppercase())),
        ("synonyms", with_header(synonyms)),
        ("every cell filled", filled_down()),
        ("another order", reversed_columns()),
        ("a fraction", PLATFORM.replace("0.01", "1/100")),
        ("units in cells", PLATFORM.replace(",50,", ",50 Hz,").replace(",25,", ",40 ms,").replace("12.5", "12.5 deg")),
    ];
    let encoded = [
        ("UTF-16 LE", utf16(&tabs, u16::to_le_bytes)),
        ("UTF-16 BE", utf16(PLATFORM, u16::to_be_bytes)),
        ("Windows-1252", german.chars().map(|c| u8::try_from(c).unwrap()).collect()),
    ];
    let expected = read(PLATFORM).to_toml();
    for (way, file) in texts.into_iter().map(|(way, text)| (way, text.into_bytes())).chain(encoded) {
        let icd = crate::try_read(file).unwrap_or_else(|error| panic!("{way}: {error}"));
        assert_eq!(icd.to_toml(), expected, "{way}");
    }
}

#[test]
fn the_stored_toml_form_opens_whole() {
    let stored = read(include_str!("../fixtures/v1/formats.toml"));
    assert_eq!(stored.parameters(), read(FORMATS).parameters());
    assert_eq!(stored.messages(), read(FORMATS).messages());
    assert_eq!(stored.to_toml(), read(FORMATS).to_toml());
    assert_has(&refusal("version = 2\n[[message]]\nname = 'a'\nrt = 1"), "not 2");
}

#[test]
fn what_is_ignored_or_assumed_is_noted() {
    let icd = read("message,rt,sa,dir,words,rate,owner\na,1,1,R,2,5,AOCS\nb,,2,,2,,\nEnd of table");
    let notes: Vec<_> = icd.notes().iter().map(ToString::to_string).collect();
    assert_eq!(
        notes,
        [
            "row 1, column G (owner): unknown, and ignored",
            "row 4: ignored, as it has only `End of table`",
            "row 3, column F (rate): blank, so b is not scheduled; give its rate, or 0 if it has none",
        ]
    );
    assert_eq!(icd.message("b").unwrap().command().bits(), 0x0842);
}

#[test]
fn numbering_is_a_setting() {
    let table =
        |word, msb| format!("message,rt,sa,dir,words,parameter,word,msb,bits,value\nm,1,1,R,2,p,{word},{msb},3,5");
    for (numbering, msb) in [("lsb0", 13), ("lsb1", 14), ("msb0", 2), ("msb1", 3)] {
        for (first_word, word) in [("0", 1), ("1", 2)] {
            let mut settings = Settings::default();
            settings.bit_numbering = numbering.parse().ok();
            settings.first_word = first_word.parse().ok();
            let given = Icd::read(table(word, msb).as_bytes(), &settings).unwrap();
            let stated = read(format!("Bit numbering: {numbering}\nFirst word,{first_word}\n{}", table(word, msb)));
            for icd in [&given, &stated, &read(given.to_toml())] {
                assert_eq!(data(icd, "m"), "0000 2800", "{numbering}, from word {first_word}");
            }
        }
    }
    let mut settings = Settings::default();
    settings.bit_numbering = Some(BitNumbering::Lsb0);
    let both = Icd::read(format!("bit numbering,msb0\n{}", table(1, 2)).as_bytes(), &settings);
    assert_has(&both.unwrap_err().to_string(), "row 1: the table states `msb0`");
}

#[test]
fn limits() {
    let endless = Icd::read(std::io::repeat(b'\n'), &Settings::default());
    assert_has(&endless.unwrap_err().to_string(), &format!("limit of {MAX_FILE_BYTES} bytes"));
    assert_has(&refusal(format!("{PLATFORM}{}x", "\n".repeat(MAX_ROWS))), "past the limit of 50000 rows");
    assert_has(&refusal(format!("{PLATFORM}{}x", ",".repeat(256))), "row 10, column IW: past the limit");
    assert_has(&refusal(PLATFORM.replace("pitch", &"p".repeat(129))), "limit of 128 bytes");
}

#[test]
fn no_damage_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(1553);
    let pieces =
        ["", "0", "-1", "31", "32", "64", "65", "1e300", "1e-300", "4294967295", "1-32", "\"", "é", "sine(0,1)"];
    let mut accepted = 0;
    for _ in 0..2000 {
        let source = [PLATFORM, FORMATS][random.usize(..2)];
        let mut cells: Vec<_> = source.split(',').collect();
        for _ in 0..random.usize(1..4) {
            let (place, other) = (random.usize(19..cells.len()), random.usize(19..cells.len()));
            cells[place] = if random.bool() { pieces[random.usize(..pieces.len())] } else { cells[other] };
        }
        let Ok(icd) = crate::try_read(cells.join(",")) else { continue };
        accepted += 1;
        let again = crate::try_read(icd.to_toml()).unwrap_or_else(|error| panic!("{error}\n{}", icd.to_toml()));
        assert_eq!(again.parameters(), icd.parameters());
        for message in icd.messages() {
            assert_eq!(data(&again, message.name()), data(&icd, message.name()));
        }
    }
    assert!(accepted > 200, "only {accepted} tables were accepted");
}
