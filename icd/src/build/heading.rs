//! The cells that describe a message.

use lib1553::syntax::SubaddressField;
use lib1553::{Command, Data, Destination, Direction, ModeCode, RtAddress, Subaddress, Transfer, WordCount};
use mil1553_text::typed::{MICROSECOND, MILLISECOND, SECOND};

use super::cells::{self, Way};
use crate::Finding;
use crate::read::{Column, Row, Rows};

/// Each is `None` where its cell is blank.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Heading {
    pub name: Option<String>,
    pub terminal: Option<String>,
    pub rt: Option<Destination>,
    sa: Option<SubaddressField>,
    way: Option<Way>,
    mode: Option<ModeCode>,
    from: (Option<RtAddress>, Option<Subaddress>),
    to: (Option<Destination>, Option<Subaddress>),
    pub words: Option<u32>,
    /// 0 where the cell says that there is none.
    pub rate_hz: Option<f64>,
}

/// Fills a blank, and says whether the two agree.
fn merge<T: PartialEq + Clone>(own: &mut Option<T>, other: &Option<T>) -> bool {
    if own.is_none() {
        own.clone_from(other);
    }
    other.is_none() || own == other
}

impl Heading {
    pub fn read(rows: &Rows, row: &Row) -> Result<Self, Finding> {
        let mut rate_hz = rows.parse(row, Column::RateHz, cells::rate)?;
        for (column, unit) in [
            (Column::Period, None),
            (Column::PeriodS, Some(SECOND)),
            (Column::PeriodMs, Some(MILLISECOND)),
            (Column::PeriodUs, Some(MICROSECOND)),
        ] {
            /// A period beside a rate is often rounded, as 16.7 ms is.
            const TOLERANCE: f64 = 0.03;
            let Some(hz) = rows.parse(row, column, |text, notation| cells::rate_of_period(text, notation, unit))?
            else {
                continue;
            };
            if (*rate_hz.get_or_insert(hz) - hz).abs() > TOLERANCE * hz {
                return Err(rows.finding(row, column, "the period does not agree with the rate"));
            }
        }
        let sa = rows.parse(row, Column::Sa, cells::numbered)?;
        let is_mode = sa.is_some_and(|field| subaddress(field).is_none());
        let column = |own, is_meant| {
            if is_meant && !row.has(own) && row.has(Column::WordsOrMode) { Column::WordsOrMode } else { own }
        };
        Ok(Self {
            name: rows.parse(row, Column::Message, cells::label)?,
            terminal: rows.parse(row, Column::Terminal, cells::label)?,
            rt: rows.parse(row, Column::Rt, cells::numbered)?,
            sa,
            way: rows.parse(row, Column::Direction, cells::way)?,
            mode: rows.parse(row, column(Column::Mode, is_mode), cells::mode_code)?,
            from: (
                rows.parse(row, Column::FromRt, cells::numbered)?,
                rows.parse(row, Column::FromSa, cells::numbered)?,
            ),
            to: (rows.parse(row, Column::ToRt, cells::numbered)?, rows.parse(row, Column::ToSa, cells::numbered)?),
            words: rows.parse(row, column(Column::Words, !is_mode), cells::whole)?,
            rate_hz,
        })
    }

    /// Takes in a further row of the same message. The error is the first column in which that differs.
    pub fn extend(&mut self, other: &Self) -> Result<(), Column> {
        let mut merged = self.clone();
        let agreements = [
            (Column::Rt, merge(&mut merged.rt, &other.rt)),
            (Column::Sa, merge(&mut merged.sa, &other.sa)),
            (Column::Direction, merge(&mut merged.way, &other.way)),
            (Column::Mode, other.mode.is_none() || other.mode == self.mode),
            (Column::FromRt, other.from.0.is_none() || other.from.0 == self.from.0),
            (Column::FromSa, merge(&mut merged.from.1, &other.from.1)),
            (Column::ToRt, other.to.0.is_none() || other.to.0 == self.to.0),
            (Column::ToSa, merge(&mut merged.to.1, &other.to.1)),
            (Column::Terminal, merge(&mut merged.terminal, &other.terminal)),
            (Column::Words, merge(&mut merged.words, &other.words)),
            (Column::RateHz, merge(&mut merged.rate_hz, &other.rate_hz)),
        ];
        agreements.into_iter().find(|(_, agrees)| !agrees).map_or(Ok(()), |(column, _)| Err(column))?;
        *self = merged;
        Ok(())
    }

    /// Blank cells of a new message's address repeat the message above.
    pub fn repeat(&mut self, above: &Self) {
        let is_same_terminal =
            (self.rt.is_none() || self.rt == above.rt) && (self.terminal.is_none() || self.terminal == above.terminal);
        if is_same_terminal {
            self.rt = above.rt;
            self.terminal.clone_from(&above.terminal);
        }
        let is_plain = |heading: &Self| heading.mode.is_none() && heading.from.0.is_none() && heading.to.0.is_none();
        if self.mode.is_none() && above.mode.is_none() && is_same_terminal {
            self.sa = self.sa.or(above.sa);
        }
        if is_plain(self) && is_plain(above) && self.rt != Some(Destination::Broadcast) {
            self.way = self.way.or(above.way);
        }
    }

    pub fn is_mode_command(&self) -> bool {
        self.mode.is_some()
    }

    /// The message with zeros for data, and `words` of them unless it is a mode command.
    pub fn transfer(&self, words: Option<u32>) -> Result<Transfer, (Column, String)> {
        let rt = self.rt.ok_or_else(|| (Column::Rt, "the terminal's address is missing".to_owned()))?;
        if self.way == Some(Way::Broadcast) && rt != Destination::Broadcast {
            return refuse(Column::Rt, "a broadcast has the address 31");
        }
        if let Some(code) = self.mode {
            return self.mode_command(rt, code);
        }
        let sa = match self.sa.map(subaddress) {
            Some(Some(sa)) if self.way != Some(Way::Mode) => sa,
            None if self.way != Some(Way::Mode) => return refuse(Column::Sa, "the subaddress is missing"),
            _ => return refuse(Column::Mode, "a mode command needs its code in a column `mode`"),
        };
        let Some(words) = words else { return refuse(Column::Words, "the number of words is missing") };
        let count = WordCount::try_from(words as usize).map_err(|cause| (Column::Words, cause.to_string()))?;
        let transmitter = || match rt {
            Destination::Terminal(address) => Ok(address),
            Destination::Broadcast => refuse(Column::Rt, "a broadcast cannot ask for data"),
        };
        let (receives, transmits) = (Some(Way::Plain(Direction::Receive)), Some(Way::Plain(Direction::Transmit)));
        let transfer = match (self.from, self.to) {
            ((Some(_), _), (Some(_), _)) => return refuse(Column::ToRt, "give either `from_rt` or `to_rt`"),
            ((Some(_), _), _) if self.way == transmits => {
                return refuse(Column::Direction, "with `from_rt`, `rt` receives");
            }
            (_, (Some(_), _)) if self.way == receives => {
                return refuse(Column::Direction, "with `to_rt`, `rt` transmits");
            }
            ((Some(from), from_sa), _) => Transfer::rt_to_rt((from, from_sa.unwrap_or(sa)), (rt, sa), count),
            (_, (Some(to), to_sa)) => Transfer::rt_to_rt((transmitter()?, sa), (to, to_sa.unwrap_or(sa)), count),
            ((_, Some(_)), _) => return refuse(Column::FromRt, "`from_sa` needs the terminal that transmits"),
            (_, (_, Some(_))) => return refuse(Column::ToRt, "`to_sa` needs the terminal that receives"),
            _ if self.way == Some(Way::RtToRt) => return refuse(Column::FromRt, "RT to RT needs `from_rt` or `to_rt`"),
            _ if self.way == transmits => Ok(Transfer::rt_to_bc(transmitter()?, sa, count)),
            _ if self.way.is_none() && rt != Destination::Broadcast => {
                return refuse(Column::Direction, "the direction is missing; give T or R, as the terminal sees it");
            }
            _ => Transfer::bc_to_rt(rt, sa, &[0; Data::CAPACITY][..count.into()]),
        };
        transfer.map_err(|cause| (Column::Rt, cause.to_string()))
    }

    fn mode_command(&self, rt: Destination, code: ModeCode) -> Result<Transfer, (Column, String)> {
        if self.sa.and_then(subaddress).is_some() {
            return refuse(Column::Sa, "a mode command has subaddress 0 or 31");
        }
        if self.from != (None, None) || self.to != (None, None) || self.way == Some(Way::RtToRt) {
            return refuse(Column::Mode, "a mode command cannot be RT to RT");
        }
        if self.words.is_some_and(|words| words != u32::from(code.has_data()) && words != u32::from(code.get())) {
            let words = if code.has_data() { "one data word" } else { "no data word" };
            return refuse(Column::Words, &format!("mode code {code} has {words}"));
        }
        if code.has_data() && matches!(self.way, Some(Way::Plain(direction)) if direction != code.direction()) {
            return refuse(Column::Direction, &format!("mode code {code} is a {} command", code.direction()));
        }
        let data = (code.direction() == Direction::Receive).then_some(0);
        let on_zero = Transfer::mode(rt, code, data);
        let transfer = match self.sa.filter(|&field| Ok(field) != "0".parse()) {
            Some(_) => on_zero.and_then(|_| Transfer::from_command(Command::mode_on_31(rt, code), data.as_slice())),
            None => on_zero,
        };
        transfer.map_err(|cause| (Column::Mode, cause.to_string()))
    }
}

/// `None` for the two values that announce a mode code.
fn subaddress(field: SubaddressField) -> Option<Subaddress> {
    Subaddress::all().find(|&subaddress| field == subaddress.into())
}

fn refuse<T>(column: Column, cause: &str) -> Result<T, (Column, String)> {
    Err((column, cause.into()))
}
