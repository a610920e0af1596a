//! Which rows belong to which message.

use std::collections::HashMap;

use super::heading::Heading;
use super::parameter::Draft;
use crate::Finding;
use crate::error::quoted;
use crate::read::{Column, Row, Rows};
use crate::table::name_key;

/// The rows of one message.
#[derive(Debug)]
pub struct Group<'a> {
    pub row: &'a Row,
    /// `None` if it has a mistake, which has been told.
    pub heading: Option<Heading>,
    pub parameters: Vec<Draft<'a>>,
}

struct Grouping<'a> {
    rows: &'a Rows,
    groups: Vec<Group<'a>>,
    by_name: HashMap<String, usize>,
    /// The group of the row above.
    current: Option<usize>,
}

pub fn of<'a>(rows: &'a Rows, mistakes: &mut Vec<Finding>) -> Vec<Group<'a>> {
    let mut grouping = Grouping { rows, groups: Vec::new(), by_name: HashMap::new(), current: None };
    for row in &rows.rows {
        if let Err(mistake) = grouping.place(row) {
            mistakes.push(mistake);
            grouping.begin(row, None);
        }
        if describes_parameter(row) {
            mistakes.extend(grouping.add_parameter(row).err());
        }
    }
    grouping.groups
}

fn describes_parameter(row: &Row) -> bool {
    !row.columns().all(Column::is_of_message)
}

impl<'a> Grouping<'a> {
    fn begin(&mut self, row: &'a Row, heading: Option<Heading>) {
        self.current = Some(self.groups.len());
        self.groups.push(Group { row, heading, parameters: Vec::new() });
    }

    /// Makes the row's message the current one.
    fn place(&mut self, row: &'a Row) -> Result<(), Finding> {
        let heading = Heading::read(self.rows, row)?;
        let named = heading.name.as_deref().map(|name| self.by_name.get(&name_key(name)).copied());
        let Some(index) = named.unwrap_or(self.current) else {
            self.begin_message(row, heading);
            return Ok(());
        };
        let (is_adjacent, group) = (self.current == Some(index), &mut self.groups[index]);
        let Some(known) = &mut group.heading else { return Ok(()) };
        let name = quoted(known.name.as_deref().unwrap_or_default());
        let duplicate = format!("duplicate name: {name} is the message of {} already", group.row.place);
        match (known.extend(&heading), named) {
            (Ok(()), Some(_)) if !self.rows.is_sheet || !is_adjacent && !describes_parameter(row) => {
                return Err(self.rows.finding(row, Column::Message, duplicate));
            }
            (Ok(()), _) => self.current = Some(index),
            (Err(column), Some(_)) => {
                return Err(self.rows.finding(
                    row,
                    column,
                    format_args!("{duplicate}, with another `{}`", column.name()),
                ));
            }
            (Err(_), None) if !self.rows.has(Column::Message) => self.begin_message(row, heading),
            (Err(column), None) => {
                let cause = format!("it differs from that in {}, but the row names no new message", group.row.place);
                return Err(self.rows.finding(row, column, cause));
            }
        }
        Ok(())
    }

    fn begin_message(&mut self, row: &'a Row, mut heading: Heading) {
        if self.rows.is_sheet {
            if let Some(above) = self.current.and_then(|index| self.groups[index].heading.as_ref()) {
                heading.repeat(above);
            }
            if heading.rt.is_none() && heading.terminal.is_some() {
                let mut earlier = self.groups.iter().filter_map(|group| group.heading.as_ref());
                heading.rt = earlier.find(|other| other.terminal == heading.terminal).and_then(|other| other.rt);
            }
        }
        self.by_name.extend(heading.name.as_deref().map(|name| (name_key(name), self.groups.len())));
        self.begin(row, Some(heading));
    }

    fn add_parameter(&mut self, row: &'a Row) -> Result<(), Finding> {
        let Some(group) = self.current.map(|index| &mut self.groups[index]) else { return Ok(()) };
        // Only a field with bits of its own can share the word of the row above.
        let has_position = [Column::Msb, Column::Lsb, Column::Bit].into_iter().any(|column| row.has(column));
        let above = group.parameters.last().filter(|_| has_position && self.rows.is_sheet);
        let has_one_word = group.heading.as_ref().is_some_and(Heading::is_mode_command);
        let usual_word = if has_one_word { Some(0) } else { above.map(|draft| draft.definition.field.word) };
        group.parameters.push(Draft::read(self.rows, row, usual_word)?);
        Ok(())
    }
}
