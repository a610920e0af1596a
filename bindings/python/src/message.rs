//! A message as it was seen on the bus.

use lib1553::{Bus, Command, ModeCode, Parts, Status, Subaddress};
use mil1553_capture::{Format, Kept, Record, Writer, direction_name, format_name};
use pyo3::prelude::*;

use crate::arguments::{Checked, typed_list};
use crate::controller::BUS_A;
use crate::errors::invalid;

/// A message of a monitor or a recording. Its attributes are the fields of `mil1553 dump --json`.
///
/// `Message(time_ns, words)` makes one for a `Writer`. `str` gives the line that `mil1553 dump` prints.
#[pyclass(frozen, eq, module = "mil1553")]
pub struct Message(pub Kept);

impl Message {
    pub fn of(record: &Record<'_>) -> Self {
        Self(Kept::new(record, None))
    }

    fn command(&self) -> Option<Command> {
        self.0.record().command()
    }

    fn parts(&self) -> Option<Parts<'_>> {
        self.0.record().parts()
    }
}

impl PartialEq for Message {
    /// By what was on the bus, whatever its recording says of clocks and channel names.
    fn eq(&self, other: &Self) -> bool {
        let facts = |message| {
            let Record { time_ns, channel, bus, rt_to_rt, errors, response_ns, overrun, words, .. } =
                Kept::record(message);
            (time_ns, channel, bus, rt_to_rt, errors, response_ns, overrun, words)
        };
        facts(&self.0) == facts(&other.0)
    }
}

#[pymethods]
impl Message {
    #[new]
    #[pyo3(signature = (time_ns, words, *, bus = BUS_A, channel = Checked(Record::DEFAULT_CHANNEL), rt_to_rt = false, errors = None, response_ns = None))]
    #[pyo3(text_signature = "(time_ns, words, *, bus='A', channel=1, rt_to_rt=False, errors=None, response_ns=None)")]
    fn new(
        time_ns: i64,
        words: &Bound<'_, PyAny>,
        bus: Checked<Bus>,
        channel: Checked<u16>,
        rt_to_rt: bool,
        errors: Option<&Bound<'_, PyAny>>,
        response_ns: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let words = crate::arguments::words(words, Record::MAX_WORDS)?;
        let mut record = Record::new(time_ns, bus.0, &words);
        record.channel = channel.0;
        record.rt_to_rt = rt_to_rt;
        for name in typed_list(errors)? {
            record.errors |= lib1553::syntax::errors(&name).map_err(invalid)?;
        }
        if let Some(times) = response_ns {
            let times = crate::arguments::words(times, record.response_ns.len())?;
            record.response_ns[..times.len()].copy_from_slice(&times);
        }
        Ok(Self::of(&record))
    }

    /// The start of its first word, on the counter of the card or the recorder.
    #[getter]
    fn time_ns(&self) -> i64 {
        self.0.record().time_ns
    }

    /// The time of day as text, if its recording has one.
    #[getter]
    fn clock(&self) -> Option<String> {
        self.0.record().clock_time().map(|time| time.to_string())
    }

    /// The recorder's channel: one dual-redundant bus.
    #[getter]
    fn channel(&self) -> u16 {
        self.0.record().channel
    }

    /// "A" or "B".
    #[getter]
    fn bus(&self) -> String {
        self.0.record().bus.to_string()
    }

    /// Every word that was on the bus, in order.
    #[getter]
    fn words(&self) -> &[u16] {
        self.0.record().words
    }

    /// Its data words.
    #[getter]
    fn data(&self) -> &[u16] {
        self.parts().map_or(&[], |parts| parts.data)
    }

    /// Its format, such as "bc_to_rt", if the standard allows it one.
    #[getter]
    fn format(&self) -> Option<&'static str> {
        lib1553::Format::of(self.command()?, self.rt_to_rt()).map(format_name)
    }

    /// The address of the first command; 31 for a broadcast.
    #[getter]
    fn rt(&self) -> Option<u8> {
        Some(self.command()?.destination().get())
    }

    /// "receive" or "transmit", as the terminal sees it.
    #[getter]
    fn direction(&self) -> Option<&'static str> {
        Some(direction_name(self.command()?.direction()))
    }

    /// The subaddress; None for a mode command.
    #[getter]
    fn sa(&self) -> Option<u8> {
        self.command()?.subaddress().map(Subaddress::get)
    }

    /// The code of a mode command.
    #[getter]
    fn mode_code(&self) -> Option<u8> {
        self.command()?.mode_code().map(ModeCode::get)
    }

    /// How many data words the command calls for.
    #[getter]
    fn word_count(&self) -> Option<usize> {
        self.command().map(Command::data_words)
    }

    /// Whether the first two words are the commands of RT to RT.
    #[getter]
    fn rt_to_rt(&self) -> bool {
        self.0.record().rt_to_rt
    }

    /// The transmitter's address in RT to RT.
    #[getter]
    fn transmit_rt(&self) -> Option<u8> {
        Some(self.0.record().transmit_command()?.destination().get())
    }

    /// The transmitter's subaddress in RT to RT.
    #[getter]
    fn transmit_sa(&self) -> Option<u8> {
        self.0.record().transmit_command()?.subaddress().map(Subaddress::get)
    }

    /// The status word; in RT to RT, the transmitter's.
    #[getter]
    fn status(&self) -> Option<u16> {
        self.parts()?.status.map(Status::bits)
    }

    /// The receiver's status word in RT to RT.
    #[getter]
    fn second_status(&self) -> Option<u16> {
        self.parts()?.second_status.map(Status::bits)
    }

    /// The response time before each of the two status words; 0 where there is none, or it was not measured.
    #[getter]
    fn response_ns(&self) -> [u16; 2] {
        self.0.record().response_ns
    }

    /// The names of its errors, such as "no_response". It is empty for a clean message.
    #[getter]
    fn errors(&self) -> Vec<&'static str> {
        self.0.record().errors.names().collect()
    }

    /// The names of the flags in its status words, such as "busy".
    #[getter]
    fn flags(&self) -> Vec<&'static str> {
        self.0.record().flags().names().collect()
    }

    /// Whether the recorder lost messages just before this one.
    #[getter]
    fn overrun(&self) -> bool {
        self.0.record().overrun
    }

    fn __str__(&self) -> PyResult<String> {
        let mut writer = Writer::new(Vec::new(), Format::Text);
        writer.write(&self.0.record())?;
        Ok(String::from_utf8_lossy(&writer.finish()?).trim_end().into())
    }

    fn __repr__(&self) -> PyResult<String> {
        Ok(format!("<mil1553.Message {}>", self.__str__()?))
    }
}
