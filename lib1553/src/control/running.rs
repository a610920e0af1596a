//! Finding the bus controller or the terminal that a command is for.

use std::fmt;
use std::path::PathBuf;

use super::{Client, Reply, default_socket};
use crate::shared::OpenOptions;
use crate::syntax::SyntaxError;
use crate::syntax::command::{first_word, unquoted, value, verb};
use crate::{Error, RtAddress, bc, rt};

/// Something that takes commands on a socket which is named after its device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Addressee {
    /// A [`Player`](bc::Player) or a packet protocol's bus controller.
    Controller,
    /// One terminal of a [`Bank`](rt::Bank).
    Terminal(RtAddress),
}

impl Addressee {
    /// Where it listens, by whichever name its card is called.
    ///
    /// # Errors
    ///
    /// If there is no such card, or the folder of the sockets cannot be used.
    pub fn socket(self, device: &str, options: &OpenOptions) -> Result<PathBuf, Error> {
        self.socket_of(&options.canonical_name(device)?)
    }

    pub(crate) fn socket_of(self, canonical_name: &str) -> Result<PathBuf, Error> {
        match self {
            Self::Controller => default_socket(canonical_name, "bc"),
            Self::Terminal(address) => default_socket(canonical_name, &format!("rt{address}")),
        }
    }

    /// `None` for `status`, which is for all.
    fn of(line: &str) -> Result<Option<Self>, SyntaxError> {
        let of = |syntax: &'static [(&str, &str)], is_for_terminal| {
            syntax.iter().map(move |(form, _)| (first_word(form).0, is_for_terminal))
        };
        let mut verbs: Vec<_> = of(bc::Command::SYNTAX, false).chain(of(rt::Command::SYNTAX, true)).collect();
        verbs.retain(|&(name, is_for_terminal)| name != STATUS || is_for_terminal);
        match verb(line, &verbs)? {
            (false, _) => Ok(Some(Self::Controller)),
            (true, "") if verb(line, &[(STATUS, ())]).is_ok() => Ok(None),
            (true, rest) => Ok(Some(Self::Terminal(value("RT", first_word(rest).0, str::parse)?))),
        }
    }
}

impl fmt::Display for Addressee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Controller => f.write_str("bus controller"),
            Self::Terminal(address) => write!(f, "RT {address}"),
        }
    }
}

const STATUS: &str = "status";

/// Gives a [`bc::Command`] or an [`rt::Command`] to whichever of this user's programs on `device` it is for.
///
/// It returns once the change is in effect. There is one reply, or for `status` one from each that listens.
///
/// # Errors
///
/// If the line is no command, or nothing listens for it. A command that fails is no error here.
pub fn ask_running(device: &str, options: &OpenOptions, line: &str) -> Result<Vec<Reply>, Error> {
    let (addressee, name) = (Addressee::of(line)?, options.canonical_name(device)?);
    let everyone = [Addressee::Controller].into_iter().chain(RtAddress::all().map(Addressee::Terminal));
    let mut replies = Vec::new();
    for one in everyone.filter(|&one| addressee.is_none_or(|only| one == only)) {
        let Some(mut client) = Client::if_listening(&one.socket_of(&name)?)? else { continue };
        replies.push(match (addressee, one) {
            (None, Addressee::Terminal(address)) => client.ask(&format!("{STATUS} {address}"))?,
            _ => client.ask(&with_whole_path(line))?,
        });
    }
    if replies.is_empty() {
        let cause = match addressee {
            None => "neither `mil1553 bc` nor `mil1553 rt` is running".into(),
            Some(Addressee::Controller) => "no bus controller takes commands; start `mil1553 bc` first".into(),
            Some(terminal) => format!("{terminal} takes no commands; start it with `mil1553 rt` first"),
        };
        return Err(mil1553_driver::Error::refused(device, cause).into());
    }
    Ok(replies)
}

/// The bus controller has another working directory.
fn with_whole_path(line: &str) -> String {
    let file = verb(line, &[("schedule", ())]).ok().and_then(|(_, file)| std::path::absolute(unquoted(file)).ok());
    file.map_or_else(|| line.into(), |file| format!("schedule {}", file.display()))
}
