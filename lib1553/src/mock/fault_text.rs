//! A fault as one line of text.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::medium::MAX_NODES;
use super::{CardId, Fault, FaultKind};
use crate::HardwareFault;

const HARDWARE: [(&str, HardwareFault); 5] = [
    ("initialisation", HardwareFault::Initialisation),
    ("dma", HardwareFault::Dma),
    ("address-parity", HardwareFault::AddressParity),
    ("bit", HardwareFault::BuiltInTest),
    ("wrap", HardwareFault::Wrap),
];

/// Why a line is no [`Fault`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseFaultError(String);

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            FaultKind::Parity { word } => write!(f, "parity word={word}"),
            FaultKind::Sync { word } => write!(f, "sync word={word}"),
            FaultKind::Manchester { word } => write!(f, "manchester word={word}"),
            FaultKind::BitCount { word, bits } => write!(f, "bit-count word={word} bits={bits}"),
            FaultKind::Gap { word, silence } => write!(f, "gap word={word} ns={}", silence.as_nanos()),
            FaultKind::WordCount(words) => write!(f, "word-count words={words}"),
            FaultKind::LateResponse(time) => write!(f, "late-response ns={}", time.as_nanos()),
            FaultKind::NoResponse => write!(f, "no-response"),
            FaultKind::StatusAddress(address) => write!(f, "status-address address={address}"),
            FaultKind::EndlessTransmission => write!(f, "endless-transmission"),
            FaultKind::CutBus(bus) => write!(f, "cut-bus bus={bus}"),
            FaultKind::Babble(bus) => write!(f, "babble bus={bus}"),
            FaultKind::DuplicateAddress(address) => write!(f, "duplicate-address rt={address}"),
            FaultKind::Hardware(fault) => {
                HARDWARE.iter().filter(|(_, kind)| *kind == fault).try_for_each(|(name, _)| f.write_str(name))
            }
        }?;
        fn pair(f: &mut fmt::Formatter<'_>, key: &str, value: Option<impl fmt::Display>) -> fmt::Result {
            value.map_or(Ok(()), |value| write!(f, " {key}={value}"))
        }
        pair(f, "rt", self.rt)?;
        pair(f, "sa", self.subaddress)?;
        pair(f, "direction", self.direction)?;
        pair(f, "bus", self.bus)?;
        pair(f, "card", self.card)?;
        pair(f, "every", self.every)?;
        pair(f, "times", self.times)
    }
}

/// The limits of what users can type.
#[doc(hidden)]
impl Fault {
    /// The last word of the longest message.
    pub const LAST_WORD: u8 = 35;
    pub const MAX_TIME: Duration = Duration::from_secs(1);

    /// The limit that it is past, if there is one.
    #[must_use]
    pub fn excess(&self) -> Option<String> {
        let (word, time) = match self.kind {
            FaultKind::Parity { word } | FaultKind::Sync { word } | FaultKind::Manchester { word } => {
                (word, Duration::ZERO)
            }
            FaultKind::BitCount { word, .. } => (word, Duration::ZERO),
            FaultKind::Gap { word, silence } => (word, silence),
            FaultKind::LateResponse(time) => (0, time),
            _ => (0, Duration::ZERO),
        };
        if word > Self::LAST_WORD {
            Some(format!("words count from 0 to {}", Self::LAST_WORD))
        } else if time > Self::MAX_TIME {
            Some(format!("the time is at most {:?}", Self::MAX_TIME))
        } else if self.card.is_some_and(|card| card.node() >= MAX_NODES) {
            Some(format!("cards count from 0 to {}", MAX_NODES - 1))
        } else if self.times == Some(0) {
            Some("`times` is at least 1".into())
        } else {
            None
        }
    }
}

/// The `key=value` pairs that have not been used yet.
struct Pairs<'a> {
    kind: &'a str,
    pairs: Vec<&'a str>,
}

impl Pairs<'_> {
    fn optional<T: FromStr<Err: fmt::Display>>(&mut self, key: &str) -> Result<Option<T>, ParseFaultError> {
        let Some(index) = self.pairs.iter().position(|pair| pair.split_once('=').is_some_and(|(k, _)| k == key)) else {
            return Ok(None);
        };
        let pair = self.pairs.remove(index);
        pair[key.len() + 1..].parse().map(Some).map_err(|cause| ParseFaultError(format!("{pair:?}: {cause}")))
    }

    /// In nanoseconds as it is printed, or in microseconds as `mil1553 fault` takes it.
    fn time(&mut self) -> Result<Duration, ParseFaultError> {
        if let Some(ns) = self.optional("ns")? {
            return Ok(Duration::from_nanos(ns));
        }
        let us: f64 = self.required("us")?;
        Duration::try_from_secs_f64(us / 1e6).map_err(|_| ParseFaultError(format!("us={us} is no length of time")))
    }

    fn required<T: FromStr<Err: fmt::Display>>(&mut self, key: &str) -> Result<T, ParseFaultError> {
        self.optional(key)?.ok_or_else(|| ParseFaultError(format!("{} needs a value for {key}", self.kind)))
    }
}

/// Turns the arguments of `mil1553 fault` into the form that is printed, which passes unchanged.
fn printed_form(text: &str) -> String {
    let mut words = text.split_whitespace().peekable();
    words.next_if_eq(&"hardware");
    let kind = words.next().unwrap_or_default();
    let mut form = String::from(kind);
    while let Some(word) = words.next() {
        let pair = match word.strip_prefix("--") {
            Some(pair) if pair.contains('=') => pair.to_owned(),
            Some(key) => format!("{key}={}", words.next().unwrap_or_default()),
            None if matches!(kind, "cut-bus" | "babble") && !word.contains('=') => format!("bus={word}"),
            None => word.to_owned(),
        };
        form.push(' ');
        form.push_str(&pair);
    }
    form
}

impl FromStr for Fault {
    type Err = ParseFaultError;

    /// Reads it as it is printed, `parity word=1 rt=5`, or as `mil1553 fault` takes it, `parity --word 1 --rt 5`.
    fn from_str(text: &str) -> Result<Self, ParseFaultError> {
        let text = printed_form(&text.to_ascii_lowercase());
        let mut words = text.split_whitespace();
        let mut p = Pairs { kind: words.next().unwrap_or_default(), pairs: words.collect() };
        let kind = match p.kind {
            "parity" => FaultKind::Parity { word: p.required("word")? },
            "sync" => FaultKind::Sync { word: p.required("word")? },
            "manchester" => FaultKind::Manchester { word: p.required("word")? },
            "bit-count" => FaultKind::BitCount { word: p.required("word")?, bits: p.required("bits")? },
            "gap" => FaultKind::Gap { word: p.required("word")?, silence: p.time()? },
            "word-count" => FaultKind::WordCount(p.required("words")?),
            "late-response" => FaultKind::LateResponse(p.time()?),
            "no-response" => FaultKind::NoResponse,
            "status-address" => FaultKind::StatusAddress(p.required("address")?),
            "endless-transmission" => FaultKind::EndlessTransmission,
            "cut-bus" => FaultKind::CutBus(p.required("bus")?),
            "babble" => FaultKind::Babble(p.required("bus")?),
            "duplicate-address" => FaultKind::DuplicateAddress(p.required("rt")?),
            other => match HARDWARE.iter().find(|(name, _)| *name == other) {
                Some(&(_, fault)) => FaultKind::Hardware(fault),
                None => return Err(ParseFaultError(format!("{other:?} is no kind of fault"))),
            },
        };
        let fault = Self {
            kind,
            rt: p.optional("rt")?,
            subaddress: p.optional("sa")?,
            direction: p.optional("direction")?,
            bus: p.optional("bus")?,
            card: p.optional("card")?.map(CardId),
            times: p.optional("times")?,
            every: p.optional("every")?,
        };
        match p.pairs.first() {
            Some(pair) => Err(ParseFaultError(format!("{pair:?} does not go with {}", p.kind))),
            None => Ok(fault),
        }
    }
}
