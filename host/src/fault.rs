//! A fault as a user gives it.

use lib1553::mock::Fault;

use crate::Error;

/// Reads a fault as `mil1553 fault` takes it or prints it.
///
/// # Errors
///
/// If it is no fault, or one that could never hit, with which a test would pass for nothing.
pub fn parse_fault(text: &str) -> Result<Fault, Error> {
    let fault: Fault = text.parse().map_err(Error::invalid)?;
    fault.excess().map_or(Ok(fault), |excess| Err(Error::invalid(format_args!("{fault}: {excess}"))))
}
