//! Python's plain values as the library's checked ones.

use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use lib1553::bc::RetryBus;
use lib1553::{Bus, Data, Destination, ModeCode, RtAddress, Subaddress, WordCount};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyDict, PyFloat, PyString};

use crate::errors::invalid;

/// An argument that has been checked.
pub struct Checked<T>(pub T);

/// A five-bit field: an `int`, or a name where the field has names.
fn field<T: FromStr<Err: Display>>(object: &Bound<'_, PyAny>, quickly: fn(u8) -> Option<T>) -> PyResult<T> {
    if let Some(value) = object.extract().ok().and_then(quickly) {
        return Ok(value);
    }
    // The parser has the words for what is wrong.
    let text = if object.is_instance_of::<PyString>() { object.str()? } else { index(object)?.str()? };
    text.to_cow()?.parse().map_err(invalid)
}

fn index<'py>(object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    object.py().import("operator")?.call_method1("index", (object,))
}

macro_rules! checked {
    ($($type:ty = |$object:ident| $convert:expr;)*) => {$(
        impl FromPyObject<'_, '_> for Checked<$type> {
            type Error = PyErr;

            fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
                let $object: &Bound<'_, PyAny> = &object;
                $convert.map(Self)
            }
        }
    )*};
}

checked! {
    RtAddress = |object| field(object, |value| RtAddress::new(value).ok());
    Destination = |object| field(object, |value| RtAddress::new(value).ok().map(Destination::from));
    Subaddress = |object| field(object, |value| Subaddress::new(value).ok());
    WordCount = |object| field(object, |value| WordCount::new(value).ok());
    ModeCode = |object| field(object, |value| ModeCode::new(value).ok());
    Bus = |object| object.cast::<PyString>()?.to_cow()?.parse().map_err(invalid);
    RetryBus = |object| lib1553::syntax::retry_bus(&object.cast::<PyString>()?.to_cow()?).map_err(invalid);
    u16 = |object| word(object);
    Data = |object| Data::new(&words(object, Data::CAPACITY)?).map_err(invalid);
    Duration = |object| seconds(object);
}

fn word(object: &Bound<'_, PyAny>) -> PyResult<u16> {
    object.extract().map_err(|error: PyErr| {
        let is_out_of_range = error.is_instance_of::<PyOverflowError>(object.py());
        if is_out_of_range { invalid(format_args!("{object} is out of range (0 to 0xFFFF)")) } else { error }
    })
}

/// Up to `limit` words of any iterable.
pub fn words(object: &Bound<'_, PyAny>, limit: usize) -> PyResult<Vec<u16>> {
    if object.is_instance_of::<PyBytes>() || object.is_instance_of::<PyByteArray>() {
        return Err(PyTypeError::new_err("expected 16-bit words, not bytes; struct.unpack makes words of them"));
    }
    let words = object.try_iter()?.take(limit + 1).map(|item| word(&item?)).collect::<PyResult<Vec<_>>>()?;
    if words.len() > limit { Err(invalid(format_args!("there can be at most {limit} words"))) } else { Ok(words) }
}

/// Infinity is as long as can be.
fn seconds(object: &Bound<'_, PyAny>) -> PyResult<Duration> {
    let seconds: f64 = object.extract()?;
    if seconds.is_nan() || seconds < 0.0 {
        return Err(invalid(format_args!("{seconds} is no length of time in seconds")));
    }
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// Seconds, or `None` for no limit.
pub struct Timeout(pub Duration);

impl Timeout {
    /// The `timeout=10.0` of the signatures.
    pub const USUAL: Self = Self(Duration::from_secs(10));
}

impl FromPyObject<'_, '_> for Timeout {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if object.is_none() { Ok(Self(Duration::MAX)) } else { seconds(&object).map(Self) }
    }
}

/// One value, or an iterable of them, as the command line would have it: with commas between them.
pub fn typed(object: &Bound<'_, PyAny>) -> PyResult<String> {
    match object.try_iter() {
        Ok(items) if !object.is_instance_of::<PyString>() => {
            Ok(items.map(|item| scalar(&item?)).collect::<PyResult<Vec<_>>>()?.join(","))
        }
        _ => scalar(object),
    }
}

/// The items of [`typed`].
pub fn typed_list(object: Option<&Bound<'_, PyAny>>) -> PyResult<Vec<String>> {
    let text = object.map(typed).transpose()?.unwrap_or_default();
    Ok(text.split(',').filter(|item| !item.is_empty()).map(String::from).collect())
}

fn scalar(object: &Bound<'_, PyAny>) -> PyResult<String> {
    if let Ok(truth) = object.cast::<PyBool>() {
        Ok(u8::from(truth.is_true()).to_string())
    } else if let Ok(number) = object.cast::<PyFloat>() {
        // Without the exponent that Python may print.
        Ok(number.value().to_string())
    } else if object.is_instance_of::<PyString>() || !object.hasattr("__index__")? {
        object.str()?.extract()
    } else {
        index(object)?.str()?.extract()
    }
}

/// Keyword arguments, each as `NAME=VALUE`.
pub fn pairs(keywords: Option<&Bound<'_, PyDict>>) -> PyResult<Vec<String>> {
    keywords.into_iter().flatten().map(|(name, value)| Ok(format!("{name}={}", scalar(&value)?))).collect()
}
