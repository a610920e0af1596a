//! Errors as the exceptions of `mil1553.errors`, and waits that Python can interrupt.

use std::cell::Cell;
use std::ffi::CString;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use mil1553_host::{self as host, Kind};
use pyo3::exceptions::PyOSError;
use pyo3::import_exception;
use pyo3::prelude::*;

macro_rules! exceptions {
    ($($name:ident),*) => {
        $(import_exception!(mil1553.errors, $name);)*

        /// Now, because nothing can be imported while Python ends.
        pub fn import_all(py: Python<'_>) {
            $(py.get_type::<$name>();)*
        }
    };
}

exceptions! {
    Busy, Closed, DataLoss, Disconnected, Error, HardwareError, InputWarning, InvalidInput, InvalidResponse, NoResponse,
    Refused, Timeout, Unavailable
}

thread_local! {
    /// What a signal handler has raised during this thread's wait.
    static RAISED: Cell<Option<PyErr>> = const { Cell::new(None) };
}

/// Runs Python's signal handlers. Once one has raised, it stays true until the wait has ended.
pub fn has_signal_raised() -> bool {
    let raised = RAISED.take().or_else(|| Python::try_attach(|py| py.check_signals().err()).flatten());
    let has_raised = raised.is_some();
    RAISED.set(raised);
    has_raised
}

/// Does `work` without the GIL. An exception of a signal handler, such as `KeyboardInterrupt`, ends its waits.
pub fn released<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T, host::Error> + Send) -> PyResult<T> {
    let result = py.detach(work);
    match RAISED.take() {
        Some(raised) => Err(raised),
        None => result.map_err(exception),
    }
}

pub fn exception(error: host::Error) -> PyErr {
    let message = error.message;
    match error.kind {
        Kind::InvalidInput => InvalidInput::new_err(message),
        Kind::Unavailable => Unavailable::new_err(message),
        Kind::NoResponse => NoResponse::new_err(message),
        Kind::InvalidResponse => InvalidResponse::new_err(message),
        Kind::Busy => Busy::new_err(message),
        Kind::Refused => Refused::new_err(message),
        Kind::Timeout => Timeout::new_err(message),
        Kind::Lost => DataLoss::new_err(message),
        Kind::Hardware => HardwareError::new_err(message),
        Kind::Disconnected => Disconnected::new_err(message),
        Kind::Closed => Closed::new_err(message),
        Kind::Interrupted | Kind::System => Error::new_err(message),
    }
}

pub fn invalid(cause: impl Display) -> PyErr {
    InvalidInput::new_err(cause.to_string())
}

/// The `OSError` that `open` would raise, such as `FileNotFoundError`.
pub fn file_error(path: &Path, cause: &io::Error) -> PyErr {
    let Some(number) = cause.raw_os_error() else { return invalid(format_args!("{}: {cause}", path.display())) };
    let text = cause.to_string();
    let words = text.split(" (os error").next().unwrap_or_default().to_owned();
    PyOSError::new_err((number, words, path.as_os_str().to_owned()))
}

pub fn warn(py: Python<'_>, texts: impl IntoIterator<Item = impl Display>) -> PyResult<()> {
    warn_at(py, 1, texts)
}

/// `level` is the `stacklevel` of `warnings.warn`.
pub fn warn_at(py: Python<'_>, level: i32, texts: impl IntoIterator<Item = impl Display>) -> PyResult<()> {
    for text in texts {
        let text = CString::new(text.to_string().replace('\0', ""))?;
        PyErr::warn(py, &py.get_type::<InputWarning>(), &text, level)?;
    }
    Ok(())
}

/// Closes something that was not closed. Nobody can catch a failure, and Python may be ending, so it is printed.
pub fn close_unclosed(what: impl Display, mut close: impl FnMut() -> Result<(), String> + Send) {
    let closed = Python::try_attach(|py| py.detach(&mut close)).unwrap_or_else(close);
    if RAISED.take().is_some() {
        // It cannot be raised from here, so the program gets another.
        Python::try_attach(|py| py.import("_thread")?.call_method0("interrupt_main").map(drop));
    }
    if let Err(cause) = closed {
        // A failure has nowhere to go.
        let _ = writeln!(io::stderr(), "mil1553: {what} was never closed: {cause}");
    }
}
