//! Interface tables: how long a large one takes to load, and whether it makes a message slower to decode.

use std::fmt::Write as _;
use std::hint::black_box;
use std::io::{Cursor, Write};
use std::time::{Duration, Instant};

use anyhow::ensure;
use lib1553::Bus;
use mil1553_capture::Record;
use mil1553_icd::{Icd, Settings};

use crate::measure::{against, figure, percentile};

const PARAMETERS: usize = 10_000;
const PER_MESSAGE: usize = 10;
const SUBADDRESSES: usize = 30;
const ROUNDS: usize = 5;
const MESSAGES: u32 = 200_000;
const LOAD_TIME: Duration = Duration::from_millis(500);
/// What the noise of a measurement may make of a cost that does not grow.
const DECODE_RATIO: f64 = 1.25;
const HEADER: &str = "message,rt,sa,direction,words,parameter,word,type,scale,offset,unit,min,max,when,value\n";

/// Messages of ten scaled parameters each, or with `is_paged` one message with pages of ten.
fn table(parameters: usize, is_paged: bool) -> anyhow::Result<String> {
    let mut text = HEADER.to_owned();
    text += if is_paged { "paged,0,1,R,11,page,11\n" } else { "" };
    for index in 0..parameters {
        let (group, word) = (index / PER_MESSAGE, index % PER_MESSAGE + 1);
        let (rt, sa, direction) = (group / 2 / SUBADDRESSES, group / 2 % SUBADDRESSES + 1, ["R", "T"][group % 2]);
        let message = if word == 1 && !is_paged { format!("m{group},{rt},{sa},{direction},11") } else { ",,,,".into() };
        let when = if is_paged { format!("page={group}") } else { String::new() };
        writeln!(text, "{message},parameter_{index},{word},signed,0.01,-40,deg,-300,250,{when},12.5")?;
    }
    Ok(text)
}

/// The same cells as a workbook.
fn xlsx(csv: &str) -> anyhow::Result<Vec<u8>> {
    const OFFICE: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |text: &str| match text.parse::<f64>() {
        Ok(_) => format!("<c><v>{text}</v></c>"),
        Err(_) => format!("<c t=\"inlineStr\"><is><t>{text}</t></is></c>"),
    };
    let row = |line: &str| format!("<row>{}</row>", line.split(',').map(cell).collect::<String>());
    let link = |kind: &str, target: &str| {
        format!("<Relationships><Relationship Id=\"a\" Type=\"{OFFICE}/{kind}\" Target=\"{target}\"/></Relationships>")
    };
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/sheet1.xml")),
        ("xl/workbook.xml", "<workbook><sheets><sheet name=\"ICD\" r:id=\"a\"/></sheets></workbook>".into()),
        (
            "xl/worksheets/sheet1.xml",
            format!("<worksheet><sheetData>{}</sheetData></worksheet>", csv.lines().map(row).collect::<String>()),
        ),
    ] {
        archive.start_file(name, zip::write::SimpleFileOptions::default())?;
        archive.write_all(content.as_bytes())?;
    }
    Ok(archive.finish()?.into_inner())
}

fn load(file: &[u8]) -> anyhow::Result<Icd> {
    Ok(Icd::read(file, &Settings::default())?)
}

fn median(mut measure: impl FnMut() -> anyhow::Result<Duration>) -> anyhow::Result<Duration> {
    let mut times = (0..ROUNDS).map(|_| measure()).collect::<anyhow::Result<Vec<_>>>()?;
    Ok(percentile(&mut times, 0.5))
}

fn load_time(file: &[u8]) -> anyhow::Result<Duration> {
    median(|| {
        let start = Instant::now();
        ensure!(load(file)?.parameters().iter().len() >= PARAMETERS, "parameters are missing");
        Ok(start.elapsed())
    })
}

/// For one message. The traffic goes through all that the table has, so a large one also costs its cache misses.
fn decode_time(parameters: usize, is_paged: bool) -> anyhow::Result<Duration> {
    let icd = load(table(parameters, is_paged)?.as_bytes())?;
    let traffic: Vec<Vec<u16>> = (0..parameters / PER_MESSAGE)
        .map(|group| {
            let command = icd.messages()[if is_paged { 0 } else { group }].command();
            let (status, data) = ([command.bits() & 0xF800], [&[0x1234; PER_MESSAGE][..], &[group as u16]].concat());
            let rest = if command.direction() == lib1553::Direction::Receive {
                [&data[..], &status]
            } else {
                [&status, &data[..]]
            };
            [&[command.bits()], rest[0], rest[1]].concat()
        })
        .collect();
    median(|| {
        let (start, mut values) = (Instant::now(), 0);
        for words in traffic.iter().cycle().take(MESSAGES as usize) {
            values += icd.parameters().readings(&Record::new(0, Bus::A, black_box(words))).map(black_box).count();
        }
        ensure!(values >= MESSAGES as usize * PER_MESSAGE, "values are missing");
        Ok(start.elapsed() / MESSAGES)
    })
}

pub fn run() -> anyhow::Result<()> {
    let csv = table(PARAMETERS, false)?;
    let (workbook, toml, paged) = (xlsx(&csv)?, load(csv.as_bytes())?.to_toml(), table(PARAMETERS, true)?);
    for (name, file) in [
        ("CSV", csv.as_bytes()),
        ("XLSX", &workbook),
        ("TOML", toml.as_bytes()),
        ("CSV, on 1,000 pages", paged.as_bytes()),
    ] {
        let time = load_time(file)?;
        let target = format!("under {} ms", LOAD_TIME.as_millis());
        against(
            &format!("10,000 parameters from {name}"),
            format_args!("{} ms", time.as_millis()),
            &target,
            time < LOAD_TIME,
        );
    }
    for (name, is_paged) in [("messages", false), ("pages", true)] {
        let (small, large) = (decode_time(PER_MESSAGE, is_paged)?, decode_time(PARAMETERS, is_paged)?);
        figure(&format!("decoding ten values, among 1 and 1,000 {name}"), format_args!("{small:?} and {large:?}"));
        let ratio = large.div_duration_f64(small);
        against(
            "  large / small",
            format_args!("{ratio:.2}"),
            &format!("at most {DECODE_RATIO}"),
            ratio <= DECODE_RATIO,
        );
    }
    Ok(())
}
