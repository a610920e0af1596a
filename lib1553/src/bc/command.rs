//! Commands to a running schedule, as lines of text.

use std::fs::File;
use std::path::Path;

use super::Slot;
use crate::Data;
use crate::syntax::command::{alone, first_word, unquoted, value, verb};
use crate::syntax::{self, SyntaxError};

/// A command to a [`Player`](super::Player). [`SYNTAX`](Self::SYNTAX) gives its text.
#[derive(Debug, Clone)]
pub struct Command(pub(super) Change);

#[derive(Debug, Clone)]
pub(super) enum Change {
    Update {
        name: String,
        data: Data,
    },
    Insert(Slot),
    /// An insertion that is the business of another program.
    Relay(Slot),
    Pause(bool),
    Disable {
        name: String,
        is_disabled: bool,
    },
    Status,
    Schedule {
        file: String,
        text: String,
    },
}

impl Command {
    /// Each command's form and meaning.
    pub const SYNTAX: &[(&str, &str)] = &[
        ("status", "show the state and the counts"),
        ("update NAME WORD...", "new data for the slots of that name"),
        ("insert OPTION...", "one message between two slots, given as for send"),
        ("schedule FILE", "another schedule, from the end of a major frame"),
        ("pause", "send nothing more of the schedule, from the end of a major frame"),
        ("resume", "begin the schedule again"),
        ("disable NAME", "leave out the slots of that name, from the end of a major frame"),
        ("enable NAME", "send them again"),
    ];

    /// Parses a line, and reads the file that it names, so that the thread which serves the card need not.
    ///
    /// # Errors
    ///
    /// What is wrong with the line, or why the file cannot be read.
    pub fn read(line: &str) -> Result<Self, SyntaxError> {
        type Parse = fn(&str) -> Result<Change, SyntaxError>;
        let (parse, rest) = verb::<Parse>(
            line,
            &[
                ("update", update),
                ("insert", |text| syntax::message(text).map(Change::Insert)),
                ("schedule", schedule),
                ("pause", |text| alone(text, Change::Pause(true))),
                ("resume", |text| alone(text, Change::Pause(false))),
                ("disable", |text| disable(text, true)),
                ("enable", |text| disable(text, false)),
                ("status", |text| alone(text, Change::Status)),
                ("relay", |text| syntax::message(text).map(|slot| Change::Relay(Slot { retries: 0, ..slot }))),
            ],
        )?;
        parse(rest).map(Self)
    }
}

fn update(text: &str) -> Result<Change, SyntaxError> {
    let (first, mut words) = first_word(text);
    let mut name: String = value("NAME", first, str::parse)?;
    // Without quotes, a name goes on up to the first thing that can be a word.
    loop {
        let (next, rest) = first_word(words);
        if rest.is_empty() || next.starts_with('[') || syntax::words(next).is_ok() {
            return Ok(Change::Update { name, data: value("WORD", words, syntax::words)? });
        }
        name = format!("{name} {next}");
        words = rest;
    }
}

fn disable(name: &str, is_disabled: bool) -> Result<Change, SyntaxError> {
    Ok(Change::Disable { name: value("NAME", unquoted(name), str::parse)?, is_disabled })
}

fn schedule(file: &str) -> Result<Change, SyntaxError> {
    let file: String = value("FILE", unquoted(file), str::parse)?;
    // A pipe could keep this thread waiting for ever.
    if !Path::new(&file).is_file() {
        return Err(SyntaxError::new(format_args!("{file} is not a file")));
    }
    let opened = File::open(&file).map_err(|cause| SyntaxError::new(cause).at(&file))?;
    let text = mil1553_text::read_document(opened).map_err(|cause| SyntaxError::new(cause).at(&file))?;
    Ok(Change::Schedule { file, text })
}
