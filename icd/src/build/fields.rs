//! How the fields of one message lie to each other.

use std::collections::HashMap;

use lib1553::Data;
use mil1553_capture::parameters::{Definition, Encoding};

use super::parameter::Draft;
use crate::Finding;
use crate::error::quoted;
use crate::number::Notation;
use crate::read::{Column, Rows};
use crate::signal;
use crate::table::name_key;

/// The most values in one `when` cell.
const MAX_PAGES: usize = 64;

type PageAndWord = (Option<u64>, usize);

/// Reads the `when` cells, and gives the parameter that they name.
pub fn selector(rows: &Rows, drafts: &mut [Draft<'_>], mistakes: &mut Vec<Finding>) -> Option<usize> {
    if !drafts.iter().any(|draft| draft.row.has(Column::When)) {
        return None;
    }
    let by_name: HashMap<_, _> =
        (0..).zip(&*drafts).map(|(index, draft)| (name_key(&draft.definition.name), index)).collect();
    let mut selector = None;
    for index in 0..drafts.len() {
        let pages = rows.parse(drafts[index].row, Column::When, |text, _| {
            let (name, values) = text.split_once('=').ok_or_else(|| format!("{} is not like page=1", quoted(text)))?;
            let &named: &usize =
                by_name.get(&name_key(name)).ok_or_else(|| format!("the message has no {}", quoted(name.trim())))?;
            let Draft { row, definition, .. } = &drafts[named];
            if row.has(Column::When) || definition.field.encoding == Encoding::Text {
                return Err(format!("{} cannot select: it has to be a number that is always there", definition.name));
            }
            match *selector.get_or_insert(named) {
                first if first == named => pages(values.trim_start_matches('='), definition),
                first => Err(format!("a message has one selector, and that is {}", drafts[first].definition.name)),
            }
        });
        match pages {
            Ok(pages) => drafts[index].definition.pages = pages.unwrap_or_default(),
            Err(mistake) => mistakes.push(mistake),
        }
    }
    selector
}

fn pages(values: &str, selector: &Definition) -> Result<Vec<u64>, String> {
    let bits = |value: &str| signal::bits(value.trim(), Notation::POINT, selector);
    let mut pages: Vec<_> = values.split([',', ';', '|']).take(MAX_PAGES + 1).map(bits).collect::<Result<_, _>>()?;
    if pages.len() > MAX_PAGES {
        return Err(format!("more than the limit of {MAX_PAGES} values"));
    }
    pages.sort_unstable();
    pages.dedup();
    Ok(pages)
}

/// Finds fields past the message's end, fields that overlap, and a second checksum.
pub fn check(rows: &Rows, drafts: &[Draft<'_>], words: usize, mistakes: &mut Vec<Finding>) {
    let first_word = rows.first_word as usize;
    // For each page and word, the bits that are taken, and by which parameter. Those that are always there come first.
    let mut taken: HashMap<PageAndWord, Vec<(u16, &Draft<'_>)>> = HashMap::new();
    let (always, paged): (Vec<_>, Vec<_>) = drafts.iter().partition(|draft| !draft.row.has(Column::When));
    for draft in always.into_iter().chain(paged.into_iter().filter(|draft| !draft.definition.pages.is_empty())) {
        let Definition { name, field, pages, .. } = &draft.definition;
        if draft.reach() > words {
            let (word, plural) = (draft.reach() - 1 + first_word, if words == 1 { "" } else { "s" });
            let cause = format!("{name} reaches word {word}, past the end of a message of {words} word{plural}");
            mistakes.push(rows.finding(draft.row, Column::Word, cause));
            continue;
        }
        let mut masks = [0; Data::CAPACITY];
        field.fill(&mut masks);
        let own: Vec<_> = if pages.is_empty() { vec![None] } else { pages.iter().copied().map(Some).collect() };
        let places = |pages: Vec<_>| {
            pages.into_iter().flat_map(|page| (field.word..draft.reach()).map(move |word| (page, word)))
        };
        let clash = places([&own[..], &[None]].concat()).find_map(|(page, word)| {
            let (_, other) = taken.get(&(page, word))?.iter().find(|(mask, _)| mask & masks[word] != 0)?;
            Some(format!(
                "{name} overlaps {} ({}) in word {}",
                other.definition.name,
                other.row.place,
                word + first_word
            ))
        });
        match clash {
            Some(cause) => mistakes.push(rows.finding(draft.row, Column::Word, cause)),
            None => places(own).for_each(|place| taken.entry(place).or_default().push((masks[place.1], draft))),
        }
    }
    if let Some(second) = drafts.iter().filter(|draft| draft.definition.checksum.is_some()).nth(1) {
        mistakes.push(rows.finding(second.row, Column::Value, "a message can have only one checksum"));
    }
}
