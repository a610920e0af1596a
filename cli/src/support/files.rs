//! Files by name, where `-` is standard input or output.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::Context;
use mil1553_transport::links::claim;

pub fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What to call an input in a message.
pub fn input_name(path: &Path) -> String {
    if is_standard(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn open(path: &Path) -> anyhow::Result<Box<dyn Read + Send>> {
    if is_standard(path) {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).with_context(|| format!("cannot open {}", path.display()))?))
}

/// Reads a text document and parses it; any error names the file.
pub fn load<T, E: Into<anyhow::Error>>(path: &Path, parse: impl FnOnce(&str) -> Result<T, E>) -> anyhow::Result<T> {
    let text = mil1553_text::read_document(open(path)?).with_context(|| input_name(path))?;
    parse(&text).map_err(Into::into).with_context(|| input_name(path))
}

/// Opens an output. A regular file that exists is replaced only with `force`.
pub fn create(path: &Path, force: bool) -> anyhow::Result<Box<dyn io::Write + Send>> {
    if is_standard(path) {
        return Ok(Box::new(io::stdout()));
    }
    let replace = force || path.metadata().is_ok_and(|existing| !existing.is_file());
    let create = || {
        let file = File::options().write(true).create(true).truncate(false).create_new(!replace).open(path)?;
        if claim(&file)? {
            file.set_len(0)?;
        }
        io::Result::Ok(file)
    };
    match create() {
        Ok(file) => Ok(Box::new(file)),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(exists(path)),
        Err(error) => Err(error).with_context(|| format!("cannot create {}", path.display())),
    }
}

/// Fails early where [`create`] would refuse to replace a file.
pub fn check_is_free(path: &Path, force: bool) -> anyhow::Result<()> {
    if force || is_standard(path) || !path.is_file() { Ok(()) } else { Err(exists(path)) }
}

pub fn exists(path: &Path) -> anyhow::Error {
    anyhow::anyhow!("{} exists; use --force to replace it", path.display())
}

/// [Creates](create) a file with `text` as its content.
pub fn write(path: &Path, force: bool, text: &str) -> anyhow::Result<()> {
    let mut file = create(path, force)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.flush());
    written.with_context(|| format!("cannot write {}", path.display()))
}
