//! Reading and writing recordings.

use std::collections::VecDeque;
use std::fs::File;
use std::path::{Path, PathBuf};

use mil1553_capture::{self as capture, Filter, Format};
use mil1553_host::{Error, Recording};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::typed;
use crate::errors::{close_unclosed, exception, file_error, invalid, released, warn};
use crate::message::Message;
use crate::role::Closable;

/// Messages that are read at a time, since releasing the GIL costs more than reading one.
const BATCH: usize = 256;

const FILTERS: [&str; 12] =
    ["channel", "rt", "sa", "mode", "direction", "bus", "errors", "error", "flags", "word", "start", "end"];

fn filter_of(conditions: Option<&Bound<'_, PyDict>>) -> PyResult<Filter> {
    let mut filter = Filter::default();
    for (keyword, value) in conditions.into_iter().flatten() {
        let keyword: String = keyword.extract()?;
        // Python keeps `from` for itself.
        let name = match keyword.as_str() {
            "start" => "from",
            "end" => "to",
            name if FILTERS.contains(&name) => name,
            _ => return Err(invalid(format_args!("{keyword} is not one of the filters {}", FILTERS.join(", ")))),
        };
        let text = match name {
            _ if value.is_none() => continue,
            "errors" if value.extract()? => String::new(),
            "errors" => continue,
            _ => typed(&value)?,
        };
        filter.add(name, &text).map_err(|cause| invalid(format_args!("{keyword}: {cause}")))?;
    }
    Ok(filter)
}

pub fn open(py: Python<'_>, path: &Path, strict: bool, filter: Option<&Bound<'_, PyDict>>) -> PyResult<Recording> {
    let filter = filter_of(filter)?;
    let file = py.detach(|| Recording::open_file(path)).map_err(|cause| file_error(path, &cause))?;
    released(py, || Recording::new(file, path.display().to_string(), filter, strict))
}

/// Iterates over the messages of a Chapter 10 file, a text log, pcap or pcapng, in the order of the file.
///
/// Damage, and messages that the recorder has lost, give an `InputWarning`; if `strict`, they raise `DataLoss`. The other
/// keywords are the filters of `mil1553 dump`, with `start` and `end` for `--from` and `--to`: `rt=[5, 7], errors=True`.
#[pyfunction]
#[pyo3(signature = (path, *, strict = false, **filter))]
pub fn read<'py>(
    py: Python<'py>,
    path: PathBuf,
    strict: bool,
    filter: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, Reader>> {
    let recording = Some(open(py, &path, strict, filter)?);
    let reader = Reader { path, recording, ready: VecDeque::new(), failure: None };
    Bound::new(py, PyClassInitializer::from(Closable).add_subclass(reader))
}

/// The messages of a recording, from `mil1553.read`.
#[pyclass(extends = Closable, module = "mil1553")]
pub struct Reader {
    path: PathBuf,
    /// Absent once it is closed.
    recording: Option<Recording>,
    ready: VecDeque<Message>,
    /// It comes after the messages that were read before it.
    failure: Option<PyErr>,
}

#[pymethods]
impl Reader {
    fn __iter__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __next__(&mut self, py: Python<'_>) -> PyResult<Option<Message>> {
        let recording = self.recording.as_mut().ok_or_else(|| exception(Error::closed()))?;
        if self.ready.is_empty() && self.failure.is_none() {
            let limit = if recording.is_stored() { BATCH } else { 1 };
            let ready = &mut self.ready;
            self.failure = released(py, || recording.read(limit, |record| ready.push_back(Message::of(record)))).err();
            warn(py, recording.warnings())?;
        }
        match self.ready.pop_front() {
            // After a failure it is closed, so that the rest is not taken for the end of the file.
            None => self.failure.take().inspect(|_| self.close()).map_or(Ok(None), Err),
            message => Ok(message),
        }
    }

    /// Closes the file.
    fn close(&mut self) {
        self.recording = None;
    }

    fn __repr__(&self) -> String {
        format!("<mil1553.Reader of {}{}>", self.path.display(), if self.recording.is_some() { "" } else { ", closed" })
    }
}

/// Writes messages in the order given, in the `format` that the file's name has: "c10", "pcapng" or "log", or, not to be
/// read back, "csv" or "json". It replaces a file only with `force`.
#[pyclass(extends = Closable, module = "mil1553")]
pub struct Writer {
    path: PathBuf,
    /// Absent once it is closed.
    writer: Option<capture::Writer<File>>,
}

#[pymethods]
impl Writer {
    #[new]
    #[pyo3(signature = (path, *, format = None, force = false))]
    fn new(py: Python<'_>, path: PathBuf, format: Option<&str>, force: bool) -> PyResult<PyClassInitializer<Self>> {
        let unknown = || invalid(format_args!("the name {} shows no format; give `format`", path.display()));
        let format = match format {
            Some(name) => name.parse().map_err(invalid)?,
            None => Format::of_path(&path).ok_or_else(unknown)?,
        };
        let file = py.detach(|| if force { File::create(&path) } else { File::create_new(&path) });
        let writer = Some(capture::Writer::new(file.map_err(|cause| file_error(&path, &cause))?, format));
        Ok(PyClassInitializer::from(Closable).add_subclass(Self { path, writer }))
    }

    /// Adds a message.
    fn write(&mut self, py: Python<'_>, message: &Message) -> PyResult<()> {
        let writer = self.writer.as_mut().ok_or_else(|| exception(Error::closed()))?;
        py.detach(|| writer.write(&message.0.record())).map_err(|cause| file_error(&self.path, &cause))
    }

    /// Completes the file. It warns of times and channel numbers that the format cannot hold.
    fn close(&mut self, py: Python<'_>) -> PyResult<()> {
        let Some(writer) = self.writer.take() else { return Ok(()) };
        let changes = writer.changes();
        py.detach(|| writer.finish()).map_err(|cause| file_error(&self.path, &cause))?;
        warn(py, changes)
    }

    fn __repr__(&self) -> String {
        format!("<mil1553.Writer of {}{}>", self.path.display(), if self.writer.is_some() { "" } else { ", closed" })
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        close_unclosed(self.path.display(), || {
            let Some(writer) = self.writer.take() else { return Ok(()) };
            let changes = writer.changes();
            writer.finish().map_err(|cause| cause.to_string())?;
            if changes.is_empty() { Ok(()) } else { Err(changes.join("; ")) }
        });
    }
}
