//! What the classes share: `with` and `for`.

use pyo3::prelude::*;
use pyo3::types::PyTuple;

/// Something that `with` closes at the end of its block.
#[pyclass(frozen, subclass, module = "mil1553._native")]
pub struct Closable;

#[pymethods]
impl Closable {
    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(this: &Bound<'_, Self>, _exception: &Bound<'_, PyTuple>) -> PyResult<()> {
        this.call_method0("close").map(drop)
    }
}

/// Something that has a method `wait`. Iterating it waits for one item after another, for ever.
#[pyclass(frozen, subclass, extends = Closable, module = "mil1553._native")]
pub struct EventSource;

impl EventSource {
    pub fn base() -> PyClassInitializer<Self> {
        PyClassInitializer::from(Closable).add_subclass(Self)
    }
}

#[pymethods]
impl EventSource {
    /// Iterates until nothing has come for `timeout` seconds; by default, over what has come so far.
    #[pyo3(signature = (timeout = Some(0.0)), text_signature = "($self, timeout=0.0)")]
    fn drain<'py>(this: &Bound<'py, Self>, timeout: Option<f64>) -> PyResult<Bound<'py, PyAny>> {
        let py = this.py();
        let wait = py.import("functools")?.call_method1("partial", (this.getattr("wait")?, timeout))?;
        py.import("builtins")?.call_method1("iter", (wait, py.None()))
    }

    fn __iter__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        Self::drain(this, None)
    }
}
