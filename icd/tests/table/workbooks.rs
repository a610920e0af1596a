//! XLSX and ODS. The fixtures are `platform.csv` as the programs in their names have saved it.

use std::io::{Cursor, Read, Write};

use mil1553_icd::{Icd, MAX_UNPACKED_BYTES, Settings};
use zip::write::SimpleFileOptions;

use crate::{PLATFORM, assert_has, read, refusal};

/// These have a cover sheet, title rows, merged cells and a formula.
const XLSX: &[u8] = include_bytes!("../fixtures/v1/libreoffice.xlsx");
const ODS: &[u8] = include_bytes!("../fixtures/v1/libreoffice.ods");
/// The same before any program has worked the formula out.
const OPENPYXL: &[u8] = include_bytes!("../fixtures/v1/openpyxl.xlsx");
/// It has an index column, and the sheets `Flight` and `Spare`. In the second, the gyro is RT 10.
const PANDAS: &[u8] = include_bytes!("../fixtures/v1/pandas.xlsx");

fn on_sheet(file: &[u8], sheet: &str) -> Result<Icd, mil1553_icd::Error> {
    let mut settings = Settings::default();
    settings.sheet = Some(sheet.into());
    Icd::read(file, &settings)
}

/// The workbook with the first `old` of one of its parts replaced.
fn edited(file: &[u8], part: &str, old: &str, new: &str) -> Vec<u8> {
    let mut source = zip::ZipArchive::new(Cursor::new(file)).unwrap();
    let mut target = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for index in 0..source.len() {
        let mut entry = source.by_index(index).unwrap();
        if entry.name_raw() != part.as_bytes() {
            target.raw_copy_file(entry).unwrap();
            continue;
        }
        let mut text = String::new();
        entry.read_to_string(&mut text).unwrap();
        assert_has(&text, old);
        target.start_file(part, SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        target.write_all(text.replacen(old, new, 1).as_bytes()).unwrap();
    }
    target.finish().unwrap().into_inner()
}

#[test]
fn each_program_gives_the_same_table() {
    for icd in [read(XLSX), read(ODS), read(OPENPYXL), on_sheet(PANDAS, "flight").unwrap()] {
        assert_eq!(icd.to_toml(), read(PLATFORM).to_toml());
    }
}

#[test]
fn of_two_tables_one_has_to_be_chosen() {
    assert_has(&refusal(PANDAS), "the sheets `Flight`, `Spare` each have a table");
    assert_eq!(on_sheet(PANDAS, "Spare").unwrap().messages()[0].command().bits(), 0x5465);
    assert_has(&on_sheet(ODS, "Bus").unwrap_err().to_string(), "there are `Cover`, `ICD`");
    assert_has(&on_sheet(PLATFORM.as_bytes(), "ICD").unwrap_err().to_string(), "not a workbook");
}

#[test]
fn a_cell_that_the_spreadsheet_has_spoilt_is_named() {
    let date = r#"office:value-type="date" office:date-value="2026-02-03""#;
    let file = edited(ODS, "content.xml", r#"office:value-type="float" office:value="9""#, date);
    assert_has(&refusal(file), "row 4, column C (rt): the spreadsheet has made a date");
    let file = edited(OPENPYXL, "xl/worksheets/sheet2.xml", r#"t="n"><v>9</v>"#, r#"t="e"><v>#REF!</v>"#);
    assert_has(&refusal(file), "row 4, column C (rt): its formula gives #REF!");
}

#[test]
fn a_share_that_may_be_shown_in_percent_is_noted() {
    let file = edited(ODS, "content.xml", "<text:p>m</text:p>", "<text:p>%</text:p>");
    assert_eq!(read(&file).notes(), []);
    let file = edited(&file, "content.xml", r#"office:value="1234.5""#, r#"office:value="0.75""#);
    assert_has(&read(file).notes()[0].to_string(), "row 5, column S (value): taken as 0.75 %");
}

#[test]
fn a_small_file_cannot_claim_much_memory() {
    let padding = format!("{}<office:body>", " ".repeat(MAX_UNPACKED_BYTES));
    assert_has(&refusal(edited(ODS, "content.xml", "<office:body>", &padding)), "unpacks to more than the limit");
    let repeated = r#"table:number-columns-repeated="4000000000" office:value="9""#;
    assert_has(&refusal(edited(ODS, "content.xml", r#"office:value="9""#, repeated)), "past the limit");
    let strings = edited(XLSX, "xl/sharedStrings.xml", "uniqueCount=\"", "uniqueCount=\"900000000");
    assert_has(&refusal(strings), "it claims more than");
}

#[test]
fn other_containers_are_refused_by_name() {
    assert_has(&refusal(b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1"), "an XLS file");
    for file in [XLSX, ODS] {
        assert_has(&refusal(&file[..file.len() / 2]), "the workbook is damaged");
    }
}
