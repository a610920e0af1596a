//! Commands to a running schedule, as lines of text.

use std::fs::File;
use std::path::Path;

use super::Slot;
use crate::Data;
use crate::syntax::command::{first_word, value, verb};
use crate::syntax::{self, SyntaxError};

/// A change to a [`Player`](super::Player): `update NAME WORD...`, `insert OPTION...` or `schedule FILE`.
#[derive(Debug, Clone)]
pub struct Command(pub(super) Change);

#[derive(Debug, Clone)]
pub(super) enum Change {
    Update { name: String, data: Data },
    Insert(Slot),
    Schedule { file: String, text: String },
}

impl Command {
    /// Parses a line, and reads the file that it names, so that the thread which serves the card need not.
    ///
    /// # Errors
    ///
    /// What is wrong with the line, or why the file cannot be read.
    pub fn read(line: &str) -> Result<Self, SyntaxError> {
        type Parse = fn(&str) -> Result<Change, SyntaxError>;
        let (parse, rest) = verb::<Parse>(line, &[("update", update), ("insert", insert), ("schedule", schedule)])?;
        parse(rest).map(Self)
    }
}

fn update(text: &str) -> Result<Change, SyntaxError> {
    let (name, words) = first_word(text);
    Ok(Change::Update { name: value("NAME", name, str::parse)?, data: value("WORD", words, syntax::words)? })
}

fn insert(text: &str) -> Result<Change, SyntaxError> {
    syntax::message(text).map(Change::Insert)
}

fn schedule(file: &str) -> Result<Change, SyntaxError> {
    let file: String = value("FILE", file, str::parse)?;
    // A pipe could keep this thread waiting for ever.
    if !Path::new(&file).is_file() {
        return Err(SyntaxError::new(format_args!("{file} is not a file")));
    }
    let opened = File::open(&file).map_err(|cause| SyntaxError::new(cause).at(&file))?;
    let text = mil1553_text::read_document(opened).map_err(|cause| SyntaxError::new(cause).at(&file))?;
    Ok(Change::Schedule { file, text })
}
