//! Gives serde the values of a TOML document, in whichever form they were typed.

use std::fmt;
use std::time::Duration;

use serde::de::{self, DeserializeSeed, Expected, IntoDeserializer, MapAccess, SeqAccess, Unexpected, Visitor};
use toml::Spanned;
use toml::de::{DeArray, DeString, DeTable, DeValue};

use crate::typed;

/// Any table may have this key, for the reader of the file.
const DESCRIPTION: &str = "description";

/// What is wrong, and at which byte.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Refusal {
    pub offset: Option<usize>,
    pub cause: String,
}

impl Refusal {
    /// The innermost place is the one that counts.
    fn at(self, offset: usize) -> Self {
        Self { offset: self.offset.or(Some(offset)), ..self }
    }
}

impl de::Error for Refusal {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self { offset: None, cause: cause.to_string() }
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        match found {
            Unexpected::Seq => Self::custom(format_args!("expected {expected}, not a list")),
            Unexpected::Map => Self::custom(format_args!("expected {expected}, not a table")),
            Unexpected::Float(number) => Self::custom(format_args!("expected {expected}, not {number}")),
            found => Self::custom(format_args!("expected {expected}, not the {found}")),
        }
    }
}

/// A value, and the key that tells its unit.
pub(crate) struct Value<'a> {
    key: DeString<'a>,
    value: DeValue<'a>,
}

impl<'a> Value<'a> {
    pub fn of_document(table: DeTable<'a>) -> Self {
        Self { key: "".into(), value: DeValue::Table(table) }
    }

    fn refusal(&self, expected: impl fmt::Display) -> Refusal {
        let found = match &self.value {
            DeValue::String(text) => format!("{text:?}"),
            DeValue::Array(_) => "a list".into(),
            DeValue::Table(_) => "a table".into(),
            other => literal(other).unwrap_or_default(),
        };
        de::Error::custom(format_args!("`{}`: expected {expected}, not {found}", self.key))
    }

    /// A time with a unit, or a share with `%`, in the unit that the key ends with.
    fn converted(&self) -> Option<f64> {
        let (text, suffix) = (self.value.as_str()?, self.key.rsplit('_').next()?);
        if suffix == "percent" {
            return typed::real(text.trim().strip_suffix('%')?);
        }
        let nanoseconds = |time: Duration| time.as_nanos() as f64;
        Some(nanoseconds(typed::time_with_unit(text)?) / nanoseconds(typed::unit(suffix)?))
    }

    fn real(&self) -> Option<f64> {
        match &self.value {
            // Whoever asks knows better what to say of `inf` and `nan`.
            DeValue::Float(number) => number.as_str().parse().ok(),
            other => self.converted().or_else(|| typed::real(&literal(other)?)),
        }
    }

    fn whole(&self) -> Option<i128> {
        let exact = literal(&self.value).and_then(|text| typed::whole(&text));
        exact.or_else(|| self.real().filter(|number| number.fract() == 0.0).map(|number| number as i128))
    }

    fn within<T: TryFrom<i128> + fmt::Display>(&self, min: T, max: T) -> Result<T, Refusal> {
        let number = self.whole().ok_or_else(|| self.refusal("a whole number"))?;
        T::try_from(number).map_err(|_| self.refusal(format_args!("a whole number from {min} to {max}")))
    }

    fn visit_table<'de, V: Visitor<'de>>(self, known: Option<&[&str]>, visitor: V) -> Result<V::Value, Refusal> {
        let DeValue::Table(table) = self.value else { return Err(self.refusal("a table")) };
        visitor.visit_map(Entries { entries: table.into_iter(), known, next: None })
    }

    fn visit_list<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        let Self { key, value } = self;
        let items: Vec<_> = match value {
            DeValue::Array(items) => return visitor.visit_seq(Items { key, items: spanned(items) }),
            DeValue::String(text) => split(&text).map(|item| DeValue::String(item.to_owned().into())).collect(),
            single => vec![single],
        };
        visitor.visit_seq(Items { key, items: items.into_iter().map(|item| (None, item)) })
    }
}

fn spanned(items: DeArray<'_>) -> impl Iterator<Item = (Option<usize>, DeValue<'_>)> {
    items.into_iter().map(|item| (Some(item.span().start), item.into_inner()))
}

/// The items of a list that was typed as one string. Spaces part numbers, but are within names.
fn split(text: &str) -> impl Iterator<Item = &str> {
    let has_numbers = text.split([',', ' ']).all(|item| item.is_empty() || typed::real(item).is_some());
    text.split(move |c| c == ',' || (has_numbers && c == ' ')).map(str::trim).filter(|item| !item.is_empty())
}

/// A single value as text; integers in decimal.
fn literal(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => match i128::from_str_radix(number.as_str(), number.radix()) {
            Ok(number) => Some(number.to_string()),
            Err(_) => Some(number.to_string()),
        },
        DeValue::Float(number) => Some(number.as_str().into()),
        DeValue::Boolean(truth) => Some(truth.to_string()),
        DeValue::Datetime(time) => Some(time.to_string()),
        DeValue::Array(_) | DeValue::Table(_) => None,
    }
}

macro_rules! whole_numbers {
    ($($method:ident $visit:ident $type:ty,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
            visitor.$visit(self.within(<$type>::MIN, <$type>::MAX)?)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Value<'_> {
    type Error = Refusal;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        match &self.value {
            DeValue::String(_) if self.converted().is_some() => self.deserialize_i64(visitor),
            DeValue::String(_) | DeValue::Datetime(_) => self.deserialize_str(visitor),
            DeValue::Integer(_) => self.deserialize_i64(visitor),
            DeValue::Float(_) => self.deserialize_f64(visitor),
            DeValue::Boolean(truth) => visitor.visit_bool(*truth),
            DeValue::Array(_) => self.visit_list(visitor),
            DeValue::Table(_) => self.visit_table(None, visitor),
        }
    }

    whole_numbers! {
        deserialize_i8 visit_i8 i8,
        deserialize_i16 visit_i16 i16,
        deserialize_i32 visit_i32 i32,
        deserialize_i64 visit_i64 i64,
        deserialize_u8 visit_u8 u8,
        deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64,
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        visitor.visit_f64(self.real().ok_or_else(|| self.refusal("a number"))?)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        match literal(&self.value).unwrap_or_default().trim().to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => visitor.visit_bool(true),
            "false" | "no" | "off" | "0" => visitor.visit_bool(false),
            _ => Err(self.refusal("true or false")),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        visitor.visit_string(literal(&self.value).ok_or_else(|| self.refusal("text"))?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Refusal> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        self.visit_list(visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Refusal> {
        let given = match &self.value {
            DeValue::Array(items) => items.len(),
            DeValue::String(text) => split(text).count(),
            _ => 1,
        };
        if given != length {
            return Err(de::Error::custom(format_args!("`{}`: expected {length} values, not {given}", self.key)));
        }
        self.visit_list(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Refusal> {
        self.visit_table(None, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, keys: &[&str], visitor: V) -> Result<V::Value, Refusal> {
        self.visit_table(Some(keys), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, names: &[&str], visitor: V) -> Result<V::Value, Refusal> {
        let text = match self.value {
            DeValue::Table(table) => {
                let entries = Entries { entries: table.into_iter(), known: None, next: None };
                return visitor.visit_enum(de::value::MapAccessDeserializer::new(entries));
            }
            ref other => literal(other).ok_or_else(|| self.refusal("a name"))?,
        };
        let name = names.iter().find(|name| **name == text).or(names.iter().find(|name| typed::spells(&text, name)));
        visitor.visit_enum(name.copied().unwrap_or(&text).into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        i128 u128 char bytes byte_buf unit unit_struct tuple_struct identifier ignored_any
    }
}

struct Items<'a, I> {
    key: DeString<'a>,
    items: I,
}

impl<'a, 'de, I: Iterator<Item = (Option<usize>, DeValue<'a>)>> SeqAccess<'de> for Items<'a, I> {
    type Error = Refusal;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Refusal> {
        let Some((offset, value)) = self.items.next() else { return Ok(None) };
        let item = seed.deserialize(Value { key: self.key.clone(), value });
        item.map(Some).map_err(|refusal| Refusal { offset: refusal.offset.or(offset), ..refusal })
    }
}

struct Entries<'a, 'k> {
    entries: <DeTable<'a> as IntoIterator>::IntoIter,
    /// The keys of a structure. Those of a map are the user's own.
    known: Option<&'k [&'k str]>,
    next: Option<(DeString<'a>, Spanned<DeValue<'a>>)>,
}

/// The known key that `key` stands for. A time that has its unit needs none in its key.
fn known_key<'k>(key: &str, value: &DeValue<'_>, known: &[&'k str]) -> Option<&'k str> {
    let has_unit = value.as_str().and_then(typed::time_with_unit).is_some();
    let without_unit = |name: &'k str| name.rsplit_once('_').filter(|(_, unit)| typed::unit(unit).is_some());
    let is_timed = |name: &'k str| has_unit && without_unit(name).is_some_and(|(stem, _)| typed::spells(key, stem));
    let mut names = known.iter().copied();
    names.clone().find(|name| *name == key).or_else(|| names.find(|name| typed::spells(key, name) || is_timed(name)))
}

impl<'de> MapAccess<'de> for Entries<'_, '_> {
    type Error = Refusal;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Refusal> {
        for (key, value) in self.entries.by_ref() {
            let (offset, key) = (key.span().start, key.into_inner());
            let key: DeString<'_> = match self.known.map(|known| known_key(&key, value.get_ref(), known)) {
                Some(Some(known)) => known.to_owned().into(),
                Some(None) if key == DESCRIPTION => continue,
                _ => key,
            };
            let name = seed.deserialize(key.as_ref().into_deserializer());
            self.next = Some((key, value));
            return name.map(Some).map_err(|refusal: Refusal| refusal.at(offset));
        }
        Ok(None)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Refusal> {
        let (key, value) = self.next.take().ok_or_else(|| de::Error::custom("a value has no key"))?;
        let offset = value.span().start;
        seed.deserialize(Value { key, value: value.into_inner() }).map_err(|refusal| refusal.at(offset))
    }
}
