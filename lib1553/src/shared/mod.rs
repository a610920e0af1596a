//! A virtual bus that several processes share.

use crate::{Device, Error};

/// Opens a card by name.
pub fn open(_name: &str) -> Result<Device, Error> {
    Err(Error::Invalid("no such card"))
}
