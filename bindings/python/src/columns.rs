//! A recording as NumPy arrays. `mil1553.columns` gives them their last form.

use std::path::PathBuf;
use std::sync::Arc;

use mil1553_host::{Cells, Columns, Recording};
use numpy::{Element, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::{released, warn_at};
use crate::recording;
use crate::table::Icd;

/// Two functions of `mil1553.columns` lie between the user and this module.
const USERS_LEVEL: i32 = 3;

/// The raw columns of a recording, some rows at a time.
#[pyclass(module = "mil1553._native")]
pub struct Chunks {
    recording: Recording,
    has_data: bool,
    icd: Option<Arc<mil1553_icd::Icd>>,
}

fn array<T: Element>(py: Python<'_>, values: Vec<T>) -> Bound<'_, PyAny> {
    PyArray1::from_vec(py, values).into_any()
}

type Parameter<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>, Vec<String>);

#[pymethods]
impl Chunks {
    #[new]
    fn new(
        py: Python<'_>,
        path: PathBuf,
        data: bool,
        icd: Option<&Icd>,
        strict: bool,
        filter: &Bound<'_, PyDict>,
    ) -> PyResult<Self> {
        let recording = recording::open(py, &path, strict, Some(filter))?;
        Ok(Self { recording, has_data: data, icd: icd.map(|icd| Arc::clone(&icd.0)) })
    }

    /// The next `rows` rows, or all that are left: the columns by name, and each parameter's rows, numbers and texts.
    fn read<'py>(
        &mut self,
        py: Python<'py>,
        rows: Option<usize>,
    ) -> PyResult<(Bound<'py, PyDict>, Vec<Parameter<'py>>)> {
        let table = self.icd.as_ref().map(|icd| icd.parameters());
        let mut columns = Columns::new(self.has_data, table);
        let recording = &mut self.recording;
        let read = released(py, || recording.read(rows.unwrap_or(usize::MAX), |record| columns.push(record, table)));
        warn_at(py, USERS_LEVEL, recording.warnings())?;
        read?;
        let named = PyDict::new(py);
        macro_rules! add {
            ($($name:ident),*) => { $(named.set_item(stringify!($name), array(py, columns.$name))?;)* };
        }
        add!(time_ns, channel, bus, rt, transmit, sa, mode_code, word_count, data_words, rt_to_rt, transmit_rt);
        add!(transmit_sa, status, second_status, response_ns, errors, overrun);
        if let Some(rows) = columns.data {
            named.set_item("data", array(py, rows.into_flattened()))?;
        }
        if table.is_some() {
            add!(message);
        }
        let parameter = |Cells { rows, numbers, texts }| (array(py, rows), array(py, numbers), texts);
        Ok((named, columns.parameters.into_iter().map(parameter).collect()))
    }
}
