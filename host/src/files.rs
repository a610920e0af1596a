//! Reading a file of settings.

use std::fmt::Display;
use std::fs::File;
use std::path::Path;

use crate::Error;

/// Reads a document in any encoding and parses it. Each error names the file.
pub(crate) fn load<T, E: Display>(path: &Path, parse: impl FnOnce(&str) -> Result<T, E>) -> Result<T, Error> {
    let refusal = |cause: &dyn Display| Error::invalid(format_args!("{}: {cause}", path.display()));
    let file = File::open(path).map_err(|cause| refusal(&cause))?;
    let text = mil1553_text::read_document(file).map_err(|cause| refusal(&cause))?;
    parse(&text).map_err(|cause| refusal(&cause))
}
