//! What a bus controller asks for.

use lib1553::bc::{Conditions, Slot};
use lib1553::{Bus, Data, Destination, ModeCode, RtAddress, Subaddress, WordCount};
use pyo3::prelude::*;

use crate::arguments::Checked;
use crate::errors::invalid;

/// The bus controller's part of a message, for `BusController.transfer` and for schedules. RT 31 is a broadcast.
#[pyclass(frozen, eq, from_py_object, module = "mil1553")]
#[derive(Clone, PartialEq)]
pub struct Transfer(pub lib1553::Transfer);

impl Transfer {
    pub fn slot(&self, bus: Bus, retries: i64) -> PyResult<Slot> {
        let slot = Slot::new(self.0).on(bus);
        if retries == 0 {
            return Ok(slot);
        }
        let retries = lib1553::syntax::retries(&retries.to_string());
        Ok(slot.retry(retries.map_err(|cause| invalid(format_args!("retries: {cause}")))?, Conditions::FAILED))
    }
}

#[pymethods]
impl Transfer {
    /// BC to RT, of 1 to 32 words.
    #[staticmethod]
    pub fn send(rt: Checked<Destination>, sa: Checked<Subaddress>, data: Checked<Data>) -> PyResult<Self> {
        lib1553::Transfer::bc_to_rt(rt.0, sa.0, &data.0).map(Self).map_err(invalid)
    }

    /// RT to BC, of so many words.
    #[staticmethod]
    pub fn receive(rt: Checked<RtAddress>, sa: Checked<Subaddress>, words: Checked<WordCount>) -> Self {
        Self(lib1553::Transfer::rt_to_bc(rt.0, sa.0, words.0))
    }

    /// A mode command, by its number or a name such as "synchronize", with the data word that it takes.
    #[staticmethod]
    #[pyo3(signature = (rt, code, data = None))]
    pub fn mode(rt: Checked<Destination>, code: Checked<ModeCode>, data: Option<Checked<u16>>) -> PyResult<Self> {
        lib1553::Transfer::mode(rt.0, code.0, data.map(|word| word.0)).map(Self).map_err(invalid)
    }

    /// RT to RT: `rt` receives so many words from `transmit_rt`.
    #[staticmethod]
    #[pyo3(signature = (*, transmit_rt, transmit_sa, rt, sa, words))]
    fn rt_to_rt(
        transmit_rt: Checked<RtAddress>,
        transmit_sa: Checked<Subaddress>,
        rt: Checked<Destination>,
        sa: Checked<Subaddress>,
        words: Checked<WordCount>,
    ) -> PyResult<Self> {
        lib1553::Transfer::rt_to_rt((transmit_rt.0, transmit_sa.0), (rt.0, sa.0), words.0).map(Self).map_err(invalid)
    }

    pub fn __repr__(&self) -> String {
        let second = self.0.transmit_command().map(|command| format!("; {command}")).unwrap_or_default();
        let data: String = self.0.data().iter().map(|word| format!(" {word:04X}")).collect();
        let colon = if data.is_empty() { "" } else { ":" };
        format!("<mil1553.Transfer {}{second}{colon}{data}>", self.0.command())
    }
}
