//! The numbering that a table states itself.

use std::str::FromStr;

use super::columns::key;
use super::grid::Cell;
use crate::error::quoted;
use crate::{Error, Finding};

/// A setting above the header, in one cell as `name: value` or in two.
pub fn above<T>(rows: &[Vec<Cell>], names: &[&str], given: Option<T>) -> Result<T, Finding>
where
    T: FromStr<Err = Error> + PartialEq + Default,
{
    let mut chosen = given;
    for (row, cells) in rows.iter().enumerate() {
        let parts = cells.iter().flat_map(|cell| cell.text.split([':', '='])).filter(|part| !part.trim().is_empty());
        let text = parts.skip_while(|part| !names.contains(&key(part).as_str())).nth(1);
        // An option says what a sentence means.
        if let Some(text) = text.filter(|text| chosen.is_none() || text.trim().parse::<T>().is_ok()) {
            chosen = Some(agreed(text, chosen).map_err(|cause| Finding::new(format_args!("row {}", row + 1), cause))?);
        }
    }
    Ok(chosen.unwrap_or_default())
}

/// What a table states, unless the user has said otherwise.
pub fn agreed<T: FromStr<Err = Error> + PartialEq>(stated: &str, given: Option<T>) -> Result<T, Error> {
    let value = stated.trim().parse()?;
    if given.is_some_and(|given| given != value) {
        return Err(Error::Refused(format!(
            "the table states {}, but another setting was given",
            quoted(stated.trim())
        )));
    }
    Ok(value)
}
