//! Messages as columns, for tables and plots.

use lib1553::{Bus, Command, Data, Direction, ModeCode, Status, Subaddress};
use mil1553_capture::Record;
use mil1553_capture::parameters::{Parameters, Value};

/// In place of a number that does not apply.
const ABSENT: i8 = -1;

/// The values of a column that most rows lack, each with its row.
#[derive(Debug, Clone, Default)]
pub struct Cells {
    /// The rows that have a value.
    pub rows: Vec<i64>,
    /// Their values, if they are numbers.
    pub numbers: Vec<f64>,
    /// Their values, if they are text.
    pub texts: Vec<String>,
}

/// One row for each message. The fields are those of a message's JSON, with -1 for its `null`.
#[derive(Debug, Default)]
#[allow(missing_docs, reason = "they are the fields of the JSON")]
pub struct Columns {
    pub time_ns: Vec<i64>,
    pub channel: Vec<u16>,
    /// The character `A` or `B`.
    pub bus: Vec<u32>,
    pub rt: Vec<i8>,
    /// Whether the first command's direction is transmit.
    pub transmit: Vec<bool>,
    pub sa: Vec<i8>,
    pub mode_code: Vec<i8>,
    pub word_count: Vec<i8>,
    /// How many data words there were, which a faulty message may have too few or too many of.
    pub data_words: Vec<i16>,
    pub rt_to_rt: Vec<bool>,
    pub transmit_rt: Vec<i8>,
    pub transmit_sa: Vec<i8>,
    pub status: Vec<i32>,
    pub second_status: Vec<i32>,
    /// That of the first status word.
    pub response_ns: Vec<u16>,
    /// The bits of [`lib1553::MessageErrors`].
    pub errors: Vec<u16>,
    pub overrun: Vec<bool>,
    /// If it is wanted: the first 32 data words, with zeros after the last.
    pub data: Option<Vec<[u16; Data::CAPACITY]>>,
    /// With a table: each row's place in the table's messages.
    pub message: Vec<i32>,
    /// With a table: each of its parameters.
    pub parameters: Vec<Cells>,
}

impl Columns {
    /// No rows yet.
    #[must_use]
    pub fn new(has_data: bool, table: Option<&Parameters>) -> Self {
        let parameters = vec![Cells::default(); table.map_or(0, |table| table.iter().len())];
        Self { data: has_data.then(Vec::new), parameters, ..Self::default() }
    }

    /// Adds a row. `table` is the one that it was made with.
    #[inline]
    pub fn push(&mut self, record: &Record<'_>, table: Option<&Parameters>) {
        let field = |value: Option<u8>| value.map_or(ABSENT, u8::cast_signed);
        let rt = |command: Option<Command>| field(command.map(|command| command.destination().get()));
        let sa = |command: Option<Command>| field(command.and_then(Command::subaddress).map(Subaddress::get));
        let word = |status: Option<Status>| status.map_or(ABSENT.into(), |status| status.bits().into());
        let (command, transmit, parts) = (record.command(), record.transmit_command(), record.parts());
        let data = parts.map_or(&[][..], |parts| parts.data);
        if let Some(table) = table {
            self.push_values(record, table);
        }
        self.time_ns.push(record.time_ns);
        self.channel.push(record.channel);
        self.bus.push(if record.bus == Bus::A { 'A' } else { 'B' }.into());
        self.rt.push(rt(command));
        self.transmit.push(command.is_some_and(|command| command.direction() == Direction::Transmit));
        self.sa.push(sa(command));
        self.mode_code.push(field(command.and_then(Command::mode_code).map(ModeCode::get)));
        self.word_count.push(field(command.map(|command| command.data_words() as u8)));
        self.data_words.push(data.len().try_into().unwrap_or(i16::MAX));
        self.rt_to_rt.push(record.rt_to_rt);
        self.transmit_rt.push(rt(transmit));
        self.transmit_sa.push(sa(transmit));
        self.status.push(word(parts.and_then(|parts| parts.status)));
        self.second_status.push(word(parts.and_then(|parts| parts.second_status)));
        self.response_ns.push(record.response_ns[0]);
        self.errors.push(record.errors.bits());
        self.overrun.push(record.overrun);
        if let Some(rows) = &mut self.data {
            let (mut row, kept) = ([0; Data::CAPACITY], data.len().min(Data::CAPACITY));
            row[..kept].copy_from_slice(&data[..kept]);
            rows.push(row);
        }
    }

    fn push_values(&mut self, record: &Record<'_>, table: &Parameters) {
        let found = record.command().map(|command| table.find(command, record.transmit_command()));
        let message = found.into_iter().flatten().flatten().next();
        self.message.push(message.map_or(ABSENT.into(), |index| index as i32));
        for reading in table.readings(record) {
            let cells = &mut self.parameters[reading.index];
            match (reading.value, reading.value.to_f64()) {
                (Value::Text(text), _) => cells.texts.push(text.as_str().into()),
                (_, Some(number)) => cells.numbers.push(number),
                (_, None) => continue,
            }
            cells.rows.push(self.time_ns.len() as i64);
        }
    }
}
