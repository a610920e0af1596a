//! The values of a TOML file, which are parsed as the same arguments would be.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::de::{self, Deserialize, DeserializeOwned, Deserializer, SeqAccess, Visitor};

use super::SyntaxError;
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
            Scalar::Integer(number) => {
                number.try_into().map_err(|_| format!("word {number} is out of range (0 to 0xFFFF)"))
            }
            Scalar::Text(text) => super::word(text.trim()).map_err(|cause| format!("{text:?}: {cause}")),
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
                super::words(text).map(Words).map_err(E::custom)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Words, A::Error> {
                let mut words = Vec::new();
                while let Some(Word(word)) = items.next_element()? {
                    words.push(word);
                }
                super::data(&words).map(Words).map_err(de::Error::custom)
            }
        }
        deserializer.deserialize_any(Either)
    }
}

/// The union of the flags or conditions that a file lists.
pub(crate) fn union<T: FromIterator<T>>(listed: Vec<Named<T>>) -> T {
    listed.into_iter().map(|Named(one)| one).collect()
}
