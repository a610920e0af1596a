//! Profiles as TOML.

use std::fmt::Display;

use lib1553::{Data, Direction, RtAddress, Subaddress};
use mil1553_ccsds::Apid;
use mil1553_text::typed::spells;
use serde::Deserialize;

use super::layout::{self, Rate, Rates};
use super::{Blocks, Fixed, MAX_DATA_WORDS, Profile, ProfileError, Stretch, Terminal, TimeService};
use crate::wire::{Mode, PField, Quality, Size, subaddress};

const VERSION: u32 = 1;
const MAX_FRAMES: u16 = 256;
/// Sets and gets of one terminal.
const MAX_FIXED: usize = 64;
/// A terminal's APID is this plus its address, unless it is given.
const FIRST_APID: u16 = 0x500;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ProfileTable {
    name: Option<String>,
    frames: u16,
    time_sync: Option<bool>,
    numbered_frame_0: Option<bool>,
    time: Option<String>,
    time_frame: Option<u16>,
    p_field: Option<u8>,
    stretch: Option<String>,
    accurate: Option<bool>,
    #[serde(default)]
    terminal: Vec<TerminalTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TerminalTable {
    name: Option<String>,
    rt: u8,
    apid: Option<u16>,
    simulated: Option<bool>,
    several_packets: Option<bool>,
    health_per_second: Option<u16>,
    acquisition: Option<BlocksTable>,
    distribution: Option<BlocksTable>,
    #[serde(default)]
    set: Vec<FixedTable>,
    #[serde(default)]
    get: Vec<FixedTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BlocksTable {
    deep: Option<u8>,
    octets: Option<usize>,
    quality: Option<String>,
    resends: Option<u16>,
    per_second: Option<u16>,
    frames: Option<Vec<u16>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FixedTable {
    name: String,
    sa: u8,
    words: Option<usize>,
    data: Option<String>,
    per_second: Option<u16>,
    frames: Option<Vec<u16>>,
}

fn choice<T: Copy>(key: &str, text: Option<&str>, choices: &[(&str, T)]) -> Result<T, String> {
    let Some(text) = text else { return Ok(choices[0].1) };
    choices.iter().find(|(name, _)| spells(text.trim(), name)).map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| format!("\"{name}\"")).collect();
        format!("{key} is {}, not \"{text}\"", names.join(" or "))
    })
}

fn within(place: impl Display) -> impl FnOnce(String) -> String {
    move |cause| format!("{place}: {cause}")
}

pub fn parse(text: &str) -> Result<Profile, ProfileError> {
    let table = mil1553_text::parse_toml(text, VERSION).map_err(|cause| ProfileError(cause.to_string()))?;
    profile(table).map_err(ProfileError)
}

fn profile(table: ProfileTable) -> Result<Profile, String> {
    let (frames, has_time_sync) = (table.frames, table.time_sync.unwrap_or(true));
    let least = 1 + u16::from(has_time_sync);
    if !(least..=MAX_FRAMES).contains(&frames) {
        return Err(format!("frames is {least} to {MAX_FRAMES}, not {frames}"));
    }
    if table.terminal.is_empty() {
        return Err("a profile needs at least one [[terminal]]".into());
    }
    let mut profile = Profile {
        name: table.name.clone().unwrap_or_else(|| "unnamed".into()),
        frames,
        has_time_sync,
        has_numbered_frame_0: table.numbered_frame_0.unwrap_or(false),
        time: time_service(&table, has_time_sync)?,
        stretch: choice("stretch", table.stretch.as_deref(), &[("all", Stretch::All), ("last", Stretch::Last)])?,
        is_accurate: table.accurate.unwrap_or(false),
        terminals: Vec::new(),
        places: Vec::new(),
    };
    let mut rates = Vec::new();
    for table in table.terminal {
        let name = table.name.clone().unwrap_or_else(|| format!("RT {}", table.rt));
        let (terminal, own) = terminal(table, &name, frames).map_err(within(format_args!("terminal \"{name}\"")))?;
        if let Some(other) = profile.terminal(terminal.rt) {
            return Err(format!("terminals \"{}\" and \"{name}\" are both at RT {}", other.name, other.rt));
        }
        profile.terminals.push(terminal);
        rates.push(own);
    }
    let mut names: Vec<_> =
        profile.terminals.iter().flat_map(|terminal| &terminal.fixed).map(|one| &one.name).collect();
    names.sort();
    if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(format!("two of the sets and gets are called \"{}\"", pair[0]));
    }
    layout::derive(&mut profile, &rates)?;
    Ok(profile)
}

fn time_service(table: &ProfileTable, has_time_sync: bool) -> Result<Option<TimeService>, String> {
    let ways = [("broadcast", Some(true)), ("addressed", Some(false)), ("none", None)];
    let Some(is_broadcast) = choice("time", table.time.as_deref(), &ways)? else { return Ok(None) };
    let p_field = table.p_field.map_or(Some(PField::FULL), PField::new);
    let p_field = p_field.ok_or("p_field is 0x1C to 0x1F, or 0x2C to 0x2F")?;
    let last = table.frames - if has_time_sync { 2 } else { 1 };
    match table.time_frame.unwrap_or(last.min(table.frames / 2)) {
        frame if frame <= last => Ok(Some(TimeService { p_field, frame: frame as u8, is_broadcast })),
        frame => Err(format!("time_frame is at most {last} in a cycle of {} frames, not {frame}", table.frames)),
    }
}

fn terminal(table: TerminalTable, name: &str, frames: u16) -> Result<(Terminal, Rates), String> {
    let rt = RtAddress::new(table.rt).map_err(|cause| cause.to_string())?;
    let apid = Apid::new(table.apid.unwrap_or(FIRST_APID + u16::from(rt.get()))).map_err(|cause| cause.to_string())?;
    let both =
        |key, table: Option<BlocksTable>| table.map(|table| blocks(table, frames)).transpose().map_err(within(key));
    let (acquisition, acquisition_rate) = both("acquisition", table.acquisition)?.unzip();
    let (distribution, distribution_rate) = both("distribution", table.distribution)?.unzip();
    if table.set.len() + table.get.len() > MAX_FIXED {
        return Err(format!("it has more than {MAX_FIXED} sets and gets"));
    }
    let (mut all_fixed, mut fixed_rates) = (Vec::new(), Vec::new());
    for (direction, tables, blocks) in
        [(Direction::Receive, table.set, &distribution), (Direction::Transmit, table.get, &acquisition)]
    {
        for table in tables {
            let place = format!("\"{}\"", table.name);
            let (one, rate) = fixed(table, direction, blocks.as_ref(), frames).map_err(within(place))?;
            all_fixed.push(one);
            fixed_rates.push(rate);
        }
    }
    let health = match table.health_per_second.unwrap_or(1) {
        0 => None,
        count => Some(rate(Some(count), None, frames).map_err(within("health_per_second"))?),
    };
    let terminal = Terminal {
        name: name.into(),
        rt,
        apid,
        is_simulated: table.simulated.unwrap_or(true),
        has_several_packets: table.several_packets.unwrap_or(false),
        acquisition,
        distribution,
        fixed: all_fixed,
        health_frames: Vec::new(),
    };
    Ok((terminal, Rates { acquisition: acquisition_rate, distribution: distribution_rate, fixed: fixed_rates, health }))
}

fn rate(per_second: Option<u16>, listed: Option<Vec<u16>>, frames: u16) -> Result<Rate, String> {
    match (per_second, listed) {
        (Some(count), None) if (1..=frames).contains(&count) => Ok(Rate::PerSecond(count)),
        (Some(count), None) => Err(format!("{count} a second does not go with {frames} frames; it is 1 to {frames}")),
        (None, Some(mut listed)) => {
            listed.sort_unstable();
            listed.dedup();
            match listed.last() {
                Some(&last) if last < frames => Ok(Rate::Frames(listed)),
                _ => Err(format!("frames is a list of numbers from 0 to {}", frames - 1)),
            }
        }
        _ => Err("give either per_second or frames".into()),
    }
}

fn data_subaddress(number: usize) -> Result<Subaddress, String> {
    let subaddress = u8::try_from(number).ok().and_then(|number| Subaddress::new(number).ok());
    let free = subaddress.filter(|&subaddress| subaddress::is_for_data(subaddress));
    free.ok_or_else(|| format!("subaddress {number} is not for data; 2 to 7 and 9 to 26 are"))
}

fn blocks(table: BlocksTable, frames: u16) -> Result<(Blocks, Rate), String> {
    let mode = table.deep.map(|number| data_subaddress(number.into())).transpose()?.map_or(Mode::Flat, Mode::Deep);
    let size = table.octets.map_or(Some(mode.longest()), Size::new).filter(|&size| size <= mode.longest());
    let size = size.ok_or("octets is 1 to 1024 for flat blocks, and up to 4096 for deep ones")?;
    let qualities = [("best-effort", Quality::BestEffort), ("verified-length", Quality::VerifiedLength)];
    let quality = choice("quality", table.quality.as_deref(), &qualities)?;
    let blocks = Blocks { mode, size, quality, resends: table.resends.unwrap_or(0), frames: Vec::new() };
    Ok((blocks, rate(table.per_second, table.frames, frames)?))
}

fn fixed(
    table: FixedTable,
    direction: Direction,
    blocks: Option<&Blocks>,
    frames: u16,
) -> Result<(Fixed, Rate), String> {
    if table.name.is_empty() || table.name.contains(char::is_whitespace) {
        return Err("a name is one word".into());
    }
    let data = match (table.words, &table.data) {
        (Some(words), None) => vec![0; words.min(MAX_DATA_WORDS + 1)],
        (None, Some(text)) if direction == Direction::Receive => crate::parse_words(text)?,
        _ => return Err("give words, or for a set either words or data".into()),
    };
    if !(1..=MAX_DATA_WORDS).contains(&data.len()) {
        return Err(format!("it has 1 to {MAX_DATA_WORDS} words"));
    }
    for number in (usize::from(table.sa)..).take(data.len().div_ceil(Data::CAPACITY)) {
        let own = data_subaddress(number)?;
        if blocks.is_some_and(|blocks| blocks.mode.messages(blocks.size).any(|(used, ..)| used == own)) {
            return Err(format!("subaddress {own} carries the terminal's blocks"));
        }
    }
    let fixed =
        Fixed { name: table.name, direction, subaddress: data_subaddress(table.sa.into())?, data, frames: Vec::new() };
    Ok((fixed, rate(table.per_second, table.frames, frames)?))
}
