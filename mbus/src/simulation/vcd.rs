//! The value change dump that waveform viewers read.

use std::io::{self, Write};

use crate::Lines;

/// Name and width of each signal, in the order of [`Sample::values`].
const SIGNALS: [(&str, u8); 7] =
    [("clock", 1), ("data", 1), ("phase", 3), ("master_drives", 1), ("slave", 4), ("bit_error", 1), ("cut_off", 16)];
const CODES: &[u8; SIGNALS.len()] = b"cdpmsex";

/// The bus during half a bit.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sample {
    pub lines: Lines,
    pub phase: u8,
    pub master_drives: bool,
    /// The slave that drives, or 0.
    pub slave: u8,
    pub bit_error: bool,
    /// A bit for each slave address.
    pub cut_off: u16,
}

type Values = [u16; SIGNALS.len()];

impl Sample {
    fn values(self) -> Values {
        let Self { lines, phase, master_drives, slave, bit_error, cut_off } = self;
        [
            lines.clock.into(),
            lines.data.into(),
            phase.into(),
            master_drives.into(),
            slave.into(),
            bit_error.into(),
            cut_off,
        ]
    }
}

pub(super) struct Vcd {
    sink: io::BufWriter<Box<dyn Write>>,
    last: Option<Values>,
    stamped: Option<u128>,
    failure: Option<io::Error>,
}

impl Vcd {
    pub fn new(sink: Box<dyn Write>) -> Self {
        let mut vcd = Self { sink: io::BufWriter::new(sink), last: None, stamped: None, failure: None };
        vcd.failure = vcd.header().err();
        vcd
    }

    fn header(&mut self) -> io::Result<()> {
        writeln!(self.sink, "$timescale 1 ps $end\n$scope module measurement_bus $end")?;
        for ((name, width), &code) in SIGNALS.into_iter().zip(CODES) {
            writeln!(self.sink, "$var wire {width} {} {name} $end", char::from(code))?;
        }
        writeln!(self.sink, "$upscope $end\n$enddefinitions $end")
    }

    pub fn write(&mut self, picoseconds: u128, sample: Sample) {
        if self.failure.is_none() {
            self.failure = self.changes(picoseconds, sample.values()).err();
        }
    }

    fn stamp(&mut self, picoseconds: u128) -> io::Result<()> {
        if self.stamped.replace(picoseconds) == Some(picoseconds) {
            Ok(())
        } else {
            writeln!(self.sink, "#{picoseconds}")
        }
    }

    fn changes(&mut self, picoseconds: u128, values: Values) -> io::Result<()> {
        let last = self.last.replace(values);
        for (index, value) in values.into_iter().enumerate() {
            if last.is_none_or(|last| last[index] != value) {
                self.stamp(picoseconds)?;
                match (SIGNALS[index].1, char::from(CODES[index])) {
                    (1, code) => writeln!(self.sink, "{value}{code}")?,
                    (_, code) => writeln!(self.sink, "b{value:b} {code}")?,
                }
            }
        }
        Ok(())
    }

    /// The closing time stamp makes a viewer show the last values for as long as they lasted.
    pub fn flush(&mut self, picoseconds: u128) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        self.stamp(picoseconds)?;
        self.sink.flush()
    }
}
