//! One line of a log.

use std::borrow::Cow;

use lib1553::{Bus, Command, MessageErrors};

use super::write::label;
use super::{CLOCK, NAME, SIGNATURE, STAMP_NAMES, VERSION};
use crate::chapter10::RESERVED_STATUS_BITS;
use crate::clock::parse_time_of_day;
use crate::digits::{parse_digits, parse_fixed, parse_seconds, parse_word};
use crate::{Clock, ClockTime, Record, SyntaxError};

pub enum Time {
    Counter(i64),
    Clock(ClockTime),
}

pub enum Line {
    Blank,
    Signature,
    Clock(Option<Clock>),
    Name(u16, String),
    /// A message without its time and its words.
    Message(Time, Record<'static>),
}

/// Editors and word processors leave marks of no width, and DOS ends a file with Ctrl-Z.
fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}' | '\u{1A}' | '(' | ')')
}

fn tokens(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_space).flat_map(pieces).filter(|token| !token.is_empty())
}

/// Commas part tokens too. One that may be a decimal comma stays, so that its token is refused and not misread.
fn pieces(chunk: &str) -> impl Iterator<Item = &str> {
    let mut rest = Some(chunk);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let Some((piece, after)) = text.split_once(',') else { return Some(text) };
        let is_gap = strip_prefix(piece, "gap=").is_some();
        if is_gap && after.starts_with(|c: char| c.is_ascii_digit()) {
            return Some(text);
        }
        rest = Some(after);
        Some(piece)
    })
}

fn strip_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    text.split_at_checked(prefix.len()).filter(|(start, _)| start.eq_ignore_ascii_case(prefix)).map(|(_, rest)| rest)
}

/// Parses `text`, and leaves the words of a message in `words`.
pub fn line(text: &str, words: &mut Vec<u16>) -> Result<Line, SyntaxError> {
    let text = uncoloured(text);
    let text = text.trim_start_matches(is_space);
    if let Some(rest) = strip_prefix(text, CLOCK).filter(|rest| rest.starts_with(is_space)) {
        return clock(uncommented(rest)).map(Line::Clock);
    }
    if let Some((channel, name)) = strip_prefix(text, NAME).and_then(|rest| rest.split_once(char::is_whitespace))
        && let Ok(channel) = channel.parse()
    {
        return Ok(Line::Name(channel, name.into()));
    }
    match strip_prefix(text, SIGNATURE).and_then(|version| parse_digits(version.trim())) {
        Some(..=VERSION) => Ok(Line::Signature),
        Some(version) => {
            Err(SyntaxError(format!("log version {version} needs a newer release; this one reads {VERSION}")))
        }
        None => message(uncommented(text), words),
    }
}

/// Whether `text` starts with a time and a channel or a bus, whatever is wrong after them.
pub fn resembles_message(text: &str) -> bool {
    let mut tokens = tokens(text);
    tokens.next().is_some_and(|token| time(token).is_ok())
        && tokens.next().is_some_and(|token| strip_prefix(token, "ch").is_some() || token.parse::<Bus>().is_ok())
}

/// Without the colour codes that `grep` and captured terminals leave.
fn uncoloured(text: &str) -> Cow<'_, str> {
    if !text.contains('\x1B') {
        return text.into();
    }
    let mut pieces = text.split("\x1B[");
    let mut plain = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').strip_prefix(['m', 'K']) {
            Some(rest) => plain.push_str(rest),
            None => plain.extend(["\x1B[", piece]),
        }
    }
    plain.into()
}

fn uncommented(text: &str) -> &str {
    text.split_once('#').map_or(text, |(before, _)| before)
}

fn clock(text: &str) -> Result<Option<Clock>, SyntaxError> {
    let mut tokens = tokens(text);
    let first = tokens.next().unwrap_or_default();
    if first.eq_ignore_ascii_case("none") {
        return Ok(None);
    }
    let time_ns = parse_seconds(first).ok_or_else(|| SyntaxError::expected("seconds or `none` after #clock", first))?;
    let mut clock = Clock::new(time_ns, tokens.next().unwrap_or_default().parse()?);
    for token in tokens {
        match strip_prefix(token, "source=").and_then(parse_word) {
            Some(source) => clock.source = source,
            None if token.eq_ignore_ascii_case("leap_year") => clock.time = clock.time.in_leap_year(),
            None => return Err(SyntaxError::expected("leap_year or source=WORD", token)),
        }
    }
    Ok(Some(clock))
}

fn time(token: &str) -> Result<Time, SyntaxError> {
    if let Some(ns) = parse_seconds(token).or_else(|| parse_time_of_day(token)) {
        Ok(Time::Counter(ns))
    } else if token.contains(':') {
        token.parse().map(Time::Clock)
    } else if token == "time_ns" {
        Err(SyntaxError("CSV is only written; give the Chapter 10 file or the text log".into()))
    } else {
        Err(SyntaxError::expected("a time in seconds (at most nine decimals), as in `(0.001) A 2821 1111 2800`", token))
    }
}

fn message(text: &str, words: &mut Vec<u16>) -> Result<Line, SyntaxError> {
    let mut tokens = tokens(text).peekable();
    let Some(first) = tokens.next() else {
        return Ok(Line::Blank);
    };
    let time = time(first)?;
    // No channel or bus begins with a digit.
    if let Some(fraction) =
        tokens.next_if(|token| parse_digits(token).is_some() && text.contains(&format!("{first},{token}")))
    {
        return Err(SyntaxError::expected("a time with a decimal point, not a comma", &format!("{first},{fraction}")));
    }
    let channel = match tokens.next_if(|token| strip_prefix(token, "ch").is_some()) {
        None => Record::DEFAULT_CHANNEL,
        Some(token) => parse_digits(&token[2..])
            .and_then(|channel| channel.try_into().ok())
            .ok_or_else(|| SyntaxError::expected("a channel from ch0 to ch65535", token))?,
    };
    let bus = tokens.next().unwrap_or_default();
    let bus = bus.parse().map_err(|_| SyntaxError::expected("bus A or B", bus))?;
    let mut record = Record { channel, ..Record::new(0, bus, &[]) };

    let wordless = tokens.next_if(|token| token.eq_ignore_ascii_case("no_words")).is_some();
    let given_label = tokens.next_if(|token| token.starts_with(|c: char| c.is_ascii_digit()) && token.contains('-'));
    words.clear();
    for token in tokens {
        match parse_word(token) {
            Some(word) => words.push(word),
            None => flag(token, &mut record)?,
        }
    }
    match (words.first(), given_label) {
        (None, None) if wordless => {}
        (None, _) => return Err(SyntaxError::expected("the command word after the bus", "")),
        _ if wordless => return Err(SyntaxError("words follow `no_words`".into())),
        (Some(&word), Some(given)) => check_label(given, Command::from_bits(word))?,
        (Some(_), None) => {}
    }
    if words.len() > Record::MAX_WORDS {
        return Err(SyntaxError(format!("{} words, over the limit of {}", words.len(), Record::MAX_WORDS)));
    }
    Ok(Line::Message(time, record))
}

/// A label says nothing new, so one that disagrees shows an edit that was only half made.
fn check_label(given: &str, command: Command) -> Result<(), SyntaxError> {
    let due = label(command);
    if given.as_bytes() == due {
        return Ok(());
    }
    let due = String::from_utf8_lossy(&due);
    let fields = |label: &str| -> Vec<String> {
        label.split('-').map(|field| field.trim_start_matches('0').to_ascii_uppercase()).collect()
    };
    if fields(given) == fields(&due) {
        return Ok(());
    }
    Err(SyntaxError::expected(&format!("{due} or no label before command word {:04X}", command.bits()), given))
}

fn flag(token: &str, record: &mut Record<'_>) -> Result<(), SyntaxError> {
    let (name, value) = token.split_once('=').unwrap_or((token, ""));
    let is = |known: &str| {
        let folded = name.bytes().map(|byte| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() });
        folded.eq(known.bytes())
    };
    let bare = |known: &str| is(known) && name == token;
    if is("gap") {
        let (first, second) = value.split_once('/').unwrap_or((value, "0"));
        let response = |text| {
            let ns = parse_fixed(text, 3).and_then(|ns| ns.try_into().ok());
            ns.ok_or_else(|| SyntaxError::expected("microseconds up to 65.535, as in gap=6.5 or gap=6.5/8", token))
        };
        record.response_ns = [response(first)?, response(second)?];
    } else if is("stamp") {
        let known = STAMP_NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(value));
        record.stamp = known.ok_or_else(|| SyntaxError::expected("stamp=start, command_end or end", token))?.0;
    } else if is("reserved") {
        record.reserved = parse_word(value)
            .filter(|bits| bits & !RESERVED_STATUS_BITS == 0)
            .ok_or_else(|| SyntaxError::expected(&format!("reserved bits within {RESERVED_STATUS_BITS:04X}"), token))?;
    } else if bare("rt_to_rt") {
        record.rt_to_rt = true;
    } else if bare("overrun") {
        record.overrun = true;
    } else if let Some(error) = MessageErrors::all().iter().find(|error| error.names().any(bare)) {
        record.errors |= error;
    } else {
        let errors = MessageErrors::all().names().collect::<Vec<_>>().join(", ");
        let what = format!("a hexadecimal word (0000 to FFFF), gap=, rt_to_rt or an error ({errors})");
        return Err(SyntaxError::expected(&what, token));
    }
    Ok(())
}
