//! The ZIP archive that a workbook is.

use std::io::{Cursor, Read};

use super::MAX_UNPACKED_BYTES;
use crate::Error;

/// The XLSX reader sets memory aside for as many items as these attributes claim.
const COUNTS: [&[u8]; 2] = [b"uniqueCount", b"si"];
const MAX_COUNT: u64 = 2_000_000;

pub enum Workbook {
    Xlsx,
    /// With its `content.xml`.
    Ods(Vec<u8>),
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::unreadable(format_args!("the workbook is damaged: {cause}"))
}

/// Unpacks everything once, since the sizes that an archive states may be false.
pub fn inspect(file: &[u8]) -> Result<Workbook, Error> {
    let mut archive = zip::ZipArchive::new(Cursor::new(file)).map_err(damaged)?;
    let (mut room, mut workbook) = (MAX_UNPACKED_BYTES, None);
    for index in 0..archive.len() {
        let mut entry = archive.by_index(index).map_err(damaged)?;
        let name = entry.name_raw().to_ascii_lowercase();
        let mut content = Vec::new();
        entry.by_ref().take(room as u64 + 1).read_to_end(&mut content).map_err(damaged)?;
        room = room.checked_sub(content.len()).ok_or_else(|| {
            Error::unreadable(format_args!("the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES} bytes"))
        })?;
        if claims_too_much(&content) {
            return Err(damaged(format_args!("it claims more than {MAX_COUNT} strings or formulas")));
        }
        if name == b"content.xml" {
            workbook = Some(Workbook::Ods(content));
        } else if name.ends_with(b"workbook.xml") {
            workbook = Some(Workbook::Xlsx);
        }
    }
    workbook.ok_or_else(|| Error::unreadable("a ZIP archive, but neither XLSX nor ODS"))
}

fn claims_too_much(xml: &[u8]) -> bool {
    let parts = xml.split(|&byte| byte == b'=');
    let is_count = |before: &[u8]| COUNTS.iter().any(|name| before.trim_ascii_end().ends_with(name));
    parts.clone().zip(parts.skip(1)).filter(|(before, _)| is_count(before)).any(|(_, after)| {
        let Some((b'"' | b'\'', value)) = after.trim_ascii_start().split_first() else { return false };
        let digits = value.iter().map_while(|&byte| char::from(byte).to_digit(10));
        digits.fold(0_u64, |count, digit| count.saturating_mul(10).saturating_add(digit.into())) > MAX_COUNT
    })
}
