//! Notes on cells of a sheet that may have been meant otherwise than they are read.

use lib1553::{Direction, Transfer};
use mil1553_capture::parameters::{Encoding, WORD_BITS};

use super::cells;
use super::heading::Heading;
use super::parameter::Draft;
use crate::number::Notation;
use crate::read::{Column, Row, Rows, key};
use crate::{Finding, Message};

/// These blanks could also mean the same as above: a merged cell is blank in CSV.
pub fn of_message(
    rows: &Rows,
    row: &Row,
    heading: &Heading,
    name: &str,
    transfer: &Transfer,
    above: &Message,
) -> Vec<Finding> {
    let mut notes = Vec::new();
    if !rows.is_sheet {
        return notes;
    }
    if heading.rate_hz.is_none() && above.rate_hz.is_some() {
        let cause = format!("blank, so {name} is not scheduled; give its rate, or 0 if it has none");
        notes.push(rows.finding(row, Column::RateHz, cause));
    }
    let (command, words) = (transfer.command(), transfer.command().data_words());
    let is_derived = heading.words.is_none() && !heading.is_mode_command() && rows.has(Column::Words);
    if is_derived && above.command().data_words() > words {
        let cause = format!("blank, so {name} ends with its last parameter, in word {words}");
        notes.push(rows.finding(row, Column::Words, cause));
    }
    let (other_end, like_above) = match command.direction() {
        Direction::Receive => (Column::FromRt, above.transmit_command().map(|_| above.command())),
        Direction::Transmit => (Column::ToRt, above.transmit_command()),
    };
    let follows_rt_to_rt = like_above.is_some_and(|above| above.destination() == command.destination());
    let names_controller = row.text(Column::Direction).is_some_and(|text| key(text).contains("bc"));
    let is_plain = transfer.transmit_command().is_none() && !heading.is_mode_command();
    if follows_rt_to_rt && is_plain && !names_controller && rows.has(other_end) && rows.has(Column::Rt) {
        let cause = format!("blank, so {name} is not RT to RT; fill it in, or give the direction as BC-RT or RT-BC");
        notes.push(rows.finding(row, other_end, cause));
    }
    notes
}

/// Of the parameters of one message.
pub fn of_parameters(rows: &Rows, drafts: &[Draft<'_>]) -> Vec<Finding> {
    let aboves = [None].into_iter().chain(drafts.iter().map(Some));
    let notes = drafts.iter().zip(aboves).filter(|_| rows.is_sheet).flat_map(|(draft, above)| {
        let doubts = [blank_type(rows, draft, above), straddling(draft), other_width(draft), percentage(draft)];
        doubts.into_iter().flatten().map(|(column, cause)| rows.finding(draft.row, column, cause))
    });
    notes.collect()
}

type Doubt = Option<(Column, String)>;

fn blank_type(rows: &Rows, draft: &Draft<'_>, above: Option<&Draft<'_>>) -> Doubt {
    let (name, above) = (&draft.definition.name, &above?.definition);
    let is_bare = ![Column::Type, Column::Scale, Column::States].into_iter().any(|column| draft.row.has(column));
    let matters = above.field.encoding != Encoding::Unsigned || above.calibration.is_some();
    (is_bare && matters && rows.has(Column::Type) && draft.definition.checksum.is_none())
        .then(|| (Column::Type, format!("blank, so {name} is unsigned and has no scale, unlike {}", above.name)))
}

/// This is how a start bit shows that counts from the other end, or that is the least significant.
fn straddling(draft: &Draft<'_>) -> Doubt {
    let (name, field) = (&draft.definition.name, &draft.definition.field);
    let has_range = draft.row.text(Column::Word).is_some_and(|text| cells::range(text, Notation::POINT).is_some());
    (field.words() > field.bits.div_ceil(WORD_BITS) as usize && !has_range).then(|| {
        let cure = "if it should not, give --bit-numbering, or name the column of its lowest bit `lsb`";
        (Column::Word, format!("{name} starts within this word and runs on into another; {cure}"))
    })
}

fn other_width(draft: &Draft<'_>) -> Doubt {
    let (name, bits) = (&draft.definition.name, draft.definition.field.bits);
    let (_, named) = cells::encoding(draft.row.text(Column::Type)?, Notation::POINT).ok()?;
    let named = named.filter(|&named| named != bits)?;
    Some((Column::Type, format!("{name} has a width of {bits} by its other cells, though its type says {named} bits")))
}

fn percentage(draft: &Draft<'_>) -> Doubt {
    let stored =
        [Column::Value, Column::Min, Column::Max].map(|column| Some((column, draft.row.stored_number(column)?)));
    let (column, most) = stored.into_iter().flatten().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
    (draft.definition.unit.as_deref() == Some("%") && most != 0.0 && most.abs() <= 1.0)
        .then(|| (column, format!("taken as {most} %; if the cell shows a hundred times that, format it as a number")))
}
