//! The columns of a table, and what people call them.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Column {
    Message,
    Terminal,
    Rt,
    Sa,
    Direction,
    Mode,
    FromRt,
    FromSa,
    ToRt,
    ToSa,
    Words,
    WordsOrMode,
    RateHz,
    Period,
    PeriodS,
    PeriodMs,
    PeriodUs,
    Parameter,
    Word,
    Msb,
    Lsb,
    Bit,
    Bits,
    WordOrder,
    Type,
    Scale,
    Offset,
    Unit,
    Min,
    Max,
    States,
    When,
    Value,
}

/// The first name is the usual one. Names are compared by their letters and digits alone.
const NAMES: &[(Column, &str)] = &[
    (Column::Message, "message msg messagename msgname"),
    (Column::Terminal, "terminal terminalname rtname subsystem equipment lru"),
    (Column::Rt, "rt rtaddress rtaddr rta rtno rtnumber terminaladdress remoteterminaladdress address addr"),
    (Column::Sa, "sa subaddress subaddr sano sanumber rtsa rtsubaddress"),
    (Column::Direction, "direction dir tr rxtx txrx trbit transmitreceive"),
    (Column::Mode, "mode modecode mc"),
    (Column::FromRt, "from_rt sourcert srcrt transmitrt txrt"),
    (Column::FromSa, "from_sa sourcesa srcsa transmitsa txsa fromsubaddress sourcesubaddress"),
    (Column::ToRt, "to_rt destinationrt destrt receivert rxrt"),
    (Column::ToSa, "to_sa destinationsa destsa receivesa rxsa tosubaddress destinationsubaddress"),
    (Column::Words, "words wordcount wc datawords nwords numwords noofwords numberofwords lengthwords"),
    (Column::WordsOrMode, "wc_mc wordcountmodecode wcmodecode"),
    (Column::RateHz, "rate_hz rate hz frequency frequencyhz freq freqhz updaterate updateratehz messagerate"),
    (Column::Period, "period interval"),
    (Column::PeriodS, "period_s intervals"),
    (Column::PeriodMs, "period_ms intervalms ratems"),
    (Column::PeriodUs, "period_us intervalus period\u{B5}s"),
    (Column::Parameter, "parameter parametername param paramname signal signalname field fieldname mnemonic"),
    (Column::Word, "word wordno wordnumber wordnum wordindex dataword startword"),
    (Column::Msb, "msb startbit firstbit highbit msbposition"),
    (Column::Lsb, "lsb endbit lastbit stopbit lowbit lsbposition"),
    (Column::Bit, "bit bitno bitnumber bitposition bitrange"),
    (Column::Bits, "bits bitcount bitlength bitwidth width nbits numbits noofbits numberofbits lengthbits sizebits"),
    (Column::WordOrder, "word_order"),
    (Column::Type, "type datatype encoding coding"),
    (Column::Scale, "scale scalefactor scaling factor resolution gain slope lsbvalue lsbweight"),
    (Column::Offset, "offset bias"),
    (Column::Unit, "unit units engineeringunit engineeringunits engunit engunits eu uom"),
    (Column::Min, "min minimum minvalue minimumvalue lowlimit lowerlimit"),
    (Column::Max, "max maximum maxvalue maximumvalue highlimit upperlimit"),
    (Column::States, "states statenames enum enums enumeration enumerations choices"),
    (Column::When, "when mux multiplex multiplexer condition onlyif"),
    (Column::Value, "value default defaultvalue initial initialvalue simulatedvalue testvalue"),
];

/// Names that stand for the first of these columns which the table has under no other name.
const VAGUE_NAMES: &[(&[Column], &str)] = &[
    (&[Column::Parameter, Column::Message], "name"),
    (&[Column::Rt, Column::Terminal], "remoteterminal"),
    (&[Column::Bits, Column::Words], "length size len"),
    (&[Column::Type], "format"),
];

/// The letters and digits of a name, in lower case.
pub fn key(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_among(key: &str, names: &str) -> bool {
    names.split(' ').any(|name| name.chars().filter(|&c| c != '_').eq(key.chars()))
}

impl Column {
    pub fn named(name: &str) -> Option<Self> {
        // `Bit(s)` and `Word(s)` head positions, but `Bits` and `Words` lengths.
        let key = key(&name.to_ascii_lowercase().replace("bit(s)", "bit").replace("word(s)", "word"));
        NAMES.iter().find(|(_, names)| is_among(&key, names)).map(|&(column, _)| column)
    }

    pub fn vaguely_named(name: &str) -> &'static [Self] {
        let key = key(name);
        VAGUE_NAMES.iter().find(|(_, names)| is_among(&key, names)).map_or(&[], |(columns, _)| columns)
    }

    pub fn name(self) -> &'static str {
        let names = NAMES.iter().find(|&&(column, _)| column == self).map_or("", |(_, names)| names);
        names.split(' ').next().unwrap_or_default()
    }

    pub fn is_of_message(self) -> bool {
        self < Self::Parameter
    }

    /// Whether its cells are the user's own words, so that `none` does not mean a blank.
    pub fn is_free_text(self) -> bool {
        matches!(self, Self::Message | Self::Terminal | Self::Parameter | Self::Value)
    }
}
