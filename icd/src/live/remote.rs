//! Giving values to whichever running program sends them.

use lib1553::RtAddress;
use lib1553::control::{Addressee, Client, Reply};
use lib1553::shared::OpenOptions;

use super::order::{MISFIT, OFFER, SET, TAKEN, elsewhere, line};
use crate::error::quoted;
use crate::values::split;
use crate::{Error, Icd, Values};

/// Gives each `PARAMETER=VALUE` to the [`Controller`](crate::Controller) or the [`Terminals`](crate::Terminals) on
/// `device` that send it, and returns once all are in effect. There is a reply from each program that had any.
///
/// Those programs know their tables. With `icd` the values are checked here too, and a refusal can say who is missing.
///
/// # Errors
///
/// If a value does not fit, or nobody sends it. Then nothing has changed.
pub fn set_running(
    device: &str,
    options: &OpenOptions,
    items: &[String],
    icd: Option<&Icd>,
) -> Result<Vec<Reply>, Error> {
    if let Some(icd) = icd {
        items.iter().try_for_each(|item| icd.assignment(item).map(drop))?;
    }
    let mut left: Vec<_> = items.iter().map(String::as_str).collect();
    let mut takers = Vec::new();
    for addressee in [Addressee::Controller].into_iter().chain(RtAddress::all().map(Addressee::Terminal)) {
        if left.is_empty() {
            break;
        }
        let Some(mut client) = Client::if_listening(&addressee.socket(device, options)?)? else { continue };
        let reply = client.ask(&line(OFFER, left.iter().copied()))?;
        if reply.fields().contains_key(MISFIT) {
            return Err(Error::Refused(reply.message().into()));
        }
        let places = reply.fields().get(TAKEN).and_then(|taken| taken.as_array()).into_iter().flatten();
        let taken: Vec<_> = places.filter_map(|place| left.get(place.as_u64()? as usize).copied()).collect();
        left.retain(|item| !taken.contains(item));
        if !taken.is_empty() {
            takers.push((client, taken));
        }
    }
    if let Some(item) = left.first() {
        let name = quoted(split(item)?.0);
        let unknown = || Error::Refused(format!("no `bc --icd` or `rt --icd` on {device} sends a parameter {name}"));
        return Err(icd.map_or_else(unknown, |icd| elsewhere(&Values::new(icd), item)));
    }
    takers.into_iter().map(|(mut client, taken)| Ok(client.ask(&line(SET, taken.into_iter()))?)).collect()
}
