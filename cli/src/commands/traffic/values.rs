//! Values that are spelled alike in arguments, schedules and terminal files.

use std::fmt::{self, Display};
use std::str::FromStr;

use lib1553::bc::{Conditions, RetryBus};
use lib1553::rt::Buffering;
use lib1553::{Data, ModeCode, StatusFlags};
use serde::de::{self, Deserialize, Deserializer, SeqAccess, Visitor};

use crate::support::parse;

/// Whether `text` is `name` in any letter case, and with `-`, `_` or a space between its words.
fn spells(text: &str, name: &str) -> bool {
    let plain = |c: char| if matches!(c, '_' | ' ') { '-' } else { c.to_ascii_lowercase() };
    text.trim().chars().map(plain).eq(name.chars().map(plain))
}

/// A value that is one of a few names.
pub trait Keyword: Copy + 'static {
    const NAMES: &[(&str, Self)];

    fn parse(text: &str) -> Result<Self, String> {
        Self::NAMES.iter().find(|(name, _)| spells(text, name)).map(|&(_, value)| value).ok_or_else(|| {
            format!("expected one of {}", Self::NAMES.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", "))
        })
    }
}

impl Keyword for RetryBus {
    const NAMES: &[(&str, Self)] = &[("same", Self::Same), ("other", Self::Other)];
}

impl Keyword for Conditions {
    const NAMES: &[(&str, Self)] = &[
        ("failed", Self::FAILED),
        ("message_error", Self::MESSAGE_ERROR),
        ("busy", Self::BUSY),
        ("terminal_flag", Self::TERMINAL_FLAG),
        ("subsystem_flag", Self::SUBSYSTEM_FLAG),
        ("instrumentation", Self::INSTRUMENTATION),
        ("service_request", Self::SERVICE_REQUEST),
    ];
}

/// The flags that a terminal's host may set.
impl Keyword for StatusFlags {
    const NAMES: &[(&str, Self)] = &[
        ("busy", Self::BUSY),
        ("service_request", Self::SERVICE_REQUEST),
        ("subsystem_flag", Self::SUBSYSTEM_FLAG),
        ("terminal_flag", Self::TERMINAL_FLAG),
        ("instrumentation", Self::INSTRUMENTATION),
    ];
}

impl Keyword for Buffering {
    const NAMES: &[(&str, Self)] = &[
        ("single", Self::Single),
        ("indexed", Self::Indexed),
        ("ping_pong", Self::PingPong),
        ("circular1", Self::Circular1),
        ("circular2", Self::Circular2),
    ];
}

/// A [`Keyword`] where `FromStr` is called for.
#[derive(Debug, Clone, Copy, Default)]
pub struct Named<T>(pub T);

impl<T: Keyword> FromStr for Named<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        T::parse(text).map(Self)
    }
}

/// A mode code by its number or its name.
#[derive(Debug, Clone, Copy)]
pub struct Mode(pub ModeCode);

impl FromStr for Mode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().starts_with(|c: char| c.is_ascii_digit()) {
            return text.parse().map(Self).map_err(|error: lib1553::ValueError| error.to_string());
        }
        ModeCode::all().find(|code| code.name().is_some_and(|name| spells(text, name))).map(Self).ok_or_else(|| {
            let names: Vec<_> = ModeCode::all().filter_map(ModeCode::name).collect();
            format!("expected a mode code from 0 to 31, or one of {}", names.join(", "))
        })
    }
}

/// Up to 32 words. As text they are hexadecimal, with spaces or commas between them.
#[derive(Debug, Clone, Copy, Default)]
pub struct Words(pub Data);

impl Words {
    pub fn new(words: &[u16]) -> Result<Self, String> {
        let too_many =
            |_| format!("{} data words are too many for a message (at most {})", words.len(), Data::CAPACITY);
        Data::new(words).map(Self).map_err(too_many)
    }
}

impl FromStr for Words {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let words = text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty());
        let words = words.map(|word| parse::word(word).map_err(|cause| format!("{word:?}: {cause}")));
        Self::new(&words.collect::<Result<Vec<_>, _>>()?)
    }
}

/// In a file: a number or a string, either of which is parsed as the same argument would be.
#[derive(Debug, Clone, Copy, Default)]
pub struct Text<T>(pub T);

/// In a file: one word, as a TOML integer or a hexadecimal string.
#[derive(Debug, Clone, Copy)]
pub struct Word(pub u16);

enum Scalar {
    Integer(i64),
    Text(String),
}

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl Visitor<'_> for Either {
            type Value = Scalar;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a whole number or a string")
            }

            fn visit_i64<E>(self, number: i64) -> Result<Scalar, E> {
                Ok(Scalar::Integer(number))
            }

            fn visit_str<E>(self, text: &str) -> Result<Scalar, E> {
                Ok(Scalar::Text(text.into()))
            }
        }
        deserializer.deserialize_any(Either)
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Scalar::deserialize(deserializer)? {
            Scalar::Integer(number) => number.to_string().parse(),
            Scalar::Text(text) => text.parse(),
        }
        .map(Self)
        .map_err(de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Word {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Scalar::deserialize(deserializer)? {
            Scalar::Integer(number) => {
                number.try_into().map_err(|_| format!("word {number} is out of range (0 to 0xFFFF)"))
            }
            Scalar::Text(text) => parse::word(text.trim()).map_err(|cause| format!("{text:?}: {cause}")),
        }
        .map(Self)
        .map_err(de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Words {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = Words;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("words, as in \"1111 2222\" or [0x1111, 0x2222]")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Words, E> {
                text.parse().map_err(E::custom)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Words, A::Error> {
                let mut words = Vec::new();
                while let Some(Word(word)) = items.next_element()? {
                    words.push(word);
                }
                Words::new(&words).map_err(de::Error::custom)
            }
        }
        deserializer.deserialize_any(Either)
    }
}

/// The union of the flags or conditions that a file lists.
pub fn union<T: FromIterator<T>>(listed: Vec<Text<Named<T>>>) -> T {
    listed.into_iter().map(|Text(Named(one))| one).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keywords_in_every_spelling() {
        for text in ["service_request", "Service-Request", " SERVICE REQUEST "] {
            assert_eq!(StatusFlags::parse(text), Ok(StatusFlags::SERVICE_REQUEST));
        }
        assert_eq!(RetryBus::parse("both"), Err("expected one of same, other".into()));
        for text in ["17", "Synchronize_With_Data"] {
            assert_eq!(text.parse::<Mode>().unwrap().0, ModeCode::SYNCHRONIZE_WITH_DATA);
        }
        assert_eq!("32".parse::<Mode>().unwrap_err(), "mode code 32 is out of range (0 to 31)");
    }

    #[test]
    fn words_as_text_are_hexadecimal() {
        assert_eq!("10, 0xff\n a".parse::<Words>().unwrap().0, [0x10, 0xFF, 0xA]);
        assert!("1 ".repeat(33).parse::<Words>().unwrap_err().starts_with("33 data words are too many"));
    }
}
