//! The values of a TOML file, which are parsed as the same arguments would be.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::de::{self, Deserialize, DeserializeOwned, Deserializer, SeqAccess, Visitor};

use super::{Pattern, SyntaxError, words};
use crate::bc::{Conditions, RetryBus};
use crate::rt::Buffering;
use crate::{Data, ModeCode, StatusFlags};

pub(crate) fn parse<T: DeserializeOwned>(text: &str, version: u32) -> Result<T, SyntaxError> {
    mil1553_text::parse_toml(text, version).map_err(SyntaxError::new)
}

/// A value that is written as its name.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Named<T>(pub T);

macro_rules! named {
    ($($type:ty: $parse:ident,)*) => {$(
        impl<'de> Deserialize<'de> for Named<$type> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                super::$parse(&Scalar::deserialize(deserializer)?.into_text()).map(Self).map_err(de::Error::custom)
            }
        }
    )*};
}

named! {
    RetryBus: retry_bus,
    Conditions: condition,
    StatusFlags: host_flag,
    Buffering: buffering,
    ModeCode: mode_code,
}

/// Flags of any kind, as names in a list or in one string.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Flags(pub StatusFlags);

impl<'de> Deserialize<'de> for Flags {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::flags(&Vec::<String>::deserialize(deserializer)?.join(",")).map(Self).map_err(de::Error::custom)
    }
}

/// The same forms as [`Words`], with `X` for any digit.
#[derive(Debug, Clone, Default)]
pub(crate) struct Patterns(pub Vec<Pattern>);

/// Up to 32 words, as hexadecimal text or as a list.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Words(pub Data);

/// A number or a string.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Text<T>(pub T);

/// One word, as a TOML integer or a hexadecimal string.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Word(pub u16);

enum Scalar {
    Integer(i64),
    Text(String),
}

impl Scalar {
    fn into_text(self) -> String {
        match self {
            Self::Integer(number) => number.to_string(),
            Self::Text(text) => text,
        }
    }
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

            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Scalar, E> {
                if number.fract() == 0.0 {
                    return Ok(Scalar::Integer(number as i64));
                }
                Err(E::invalid_type(de::Unexpected::Float(number), &self))
            }
        }
        deserializer.deserialize_any(Either)
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Scalar::deserialize(deserializer)?.into_text().parse().map(Self).map_err(de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Word {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Scalar::deserialize(deserializer)? {
            Scalar::Integer(number) => words::of_number(number),
            Scalar::Text(text) => words::word(text.trim()).map_err(|cause| cause.at(format_args!("{text:?}"))),
        }
        .map(Self)
        .map_err(de::Error::custom)
    }
}

/// Turns a string or a list into text that [`words::words`] reads.
struct WordsAsText;

impl<'de> Visitor<'de> for WordsAsText {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("words, as in \"1111 2222\" or [0x1111, 0x2222]")
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.into())
    }

    /// Whether `1111` alone is hexadecimal or decimal would be a guess.
    fn visit_i64<E: de::Error>(self, number: i64) -> Result<String, E> {
        Err(E::custom(format_args!("write a word in quotes if it is hexadecimal, or as [{number}] if it is a number")))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<String, A::Error> {
        let mut texts = Vec::new();
        while let Some(item) = items.next_element()? {
            texts.push(match item {
                Scalar::Integer(number) => format!("{:04X}", words::of_number(number).map_err(de::Error::custom)?),
                Scalar::Text(text) => text,
            });
        }
        Ok(texts.join(" "))
    }
}

impl<'de> Deserialize<'de> for Words {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        words::words(&deserializer.deserialize_any(WordsAsText)?).map(Self).map_err(de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Patterns {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        words::patterns(&deserializer.deserialize_any(WordsAsText)?).map(Self).map_err(de::Error::custom)
    }
}

/// The union of the flags or conditions that a file lists.
pub(crate) fn union<T: FromIterator<T>>(listed: Vec<Named<T>>) -> T {
    listed.into_iter().map(|Named(one)| one).collect()
}
