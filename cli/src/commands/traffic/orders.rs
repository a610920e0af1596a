//! Lines that change a running command: `--commands`.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::thread;

use anyhow::Context;
use mil1553_text::Utf8Reader;

use crate::support::{files, output};

const MAX_LINE_BYTES: u64 = 4096;

/// Where a command came from, for when it cannot be carried out.
pub struct Place(String);

impl Place {
    /// A bad command is reported and passed over, since the traffic has to go on.
    pub fn warn(&self, cause: impl std::fmt::Display) {
        output::warn(format_args!("{}: {cause:#}", self.0));
    }
}

fn parse<T: clap::Subcommand>(line: &str) -> Result<T, String> {
    let grammar = T::augment_subcommands(clap::Command::new("").no_binary_name(true).disable_help_subcommand(true));
    let names: Vec<_> = grammar.get_subcommands().map(clap::Command::get_name).collect();
    let mut words: Vec<_> = line.split_whitespace().map(String::from).collect();
    words.iter_mut().take(1).for_each(|verb| verb.make_ascii_lowercase());
    if !words.first().is_some_and(|verb| names.contains(&verb.as_str())) {
        return Err(format!("expected one of {}", names.join(", ")));
    }
    let parsed = grammar.try_get_matches_from(words).and_then(|matches| T::from_arg_matches(&matches));
    parsed.map_err(|error| {
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        cause.split_whitespace().collect::<Vec<_>>().join(" ")
    })
}

fn open(path: &Path) -> anyhow::Result<Box<dyn Read + Send>> {
    if files::is_standard(path) || !path.metadata().is_ok_and(|found| found.file_type().is_fifo()) {
        return files::open(path);
    }
    // Opened for writing too, a named pipe neither waits for a writer nor ends with the first.
    let pipe = File::options().read(true).write(true).open(path);
    Ok(Box::new(pipe.with_context(|| format!("cannot open {}", path.display()))?))
}

fn read_lines<T: clap::Subcommand>(
    source: impl Read,
    path: &Path,
    mut deliver: impl FnMut(Place, T) -> bool,
) -> anyhow::Result<()> {
    let mut reader = BufReader::new(Utf8Reader::new(source));
    let mut bytes = Vec::new();
    for number in 1.. {
        bytes.clear();
        if reader.by_ref().take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut bytes)? == 0 {
            break;
        }
        let place = Place(format!("{}: line {number}", files::input_name(path)));
        if bytes.len() as u64 > MAX_LINE_BYTES && !bytes.ends_with(b"\n") {
            place.warn(format_args!("longer than {MAX_LINE_BYTES} bytes"));
            reader.skip_until(b'\n')?;
            continue;
        }
        let line = String::from_utf8_lossy(&bytes);
        let line = line.split('#').next().unwrap_or_default().trim();
        if line.is_empty() {
            continue;
        }
        match parse(line) {
            Ok(order) => {
                if !deliver(place, order) {
                    break;
                }
            }
            Err(cause) => place.warn(cause),
        }
    }
    Ok(())
}

/// Reads commands on a thread, and gives each to `deliver` until that returns false.
pub fn follow<T: clap::Subcommand>(
    path: &Path,
    deliver: impl FnMut(Place, T) -> bool + Send + 'static,
) -> anyhow::Result<()> {
    let (source, path) = (open(path)?, path.to_owned());
    thread::Builder::new().name("commands".into()).spawn(move || {
        if let Err(error) = read_lines(source, &path, deliver) {
            output::warn(format_args!("no more commands from {}: {error:#}", files::input_name(&path)));
        }
    })?;
    Ok(())
}
