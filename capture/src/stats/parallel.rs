//! Counting the parts of one file side by side.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, Read};
use std::ops::{ControlFlow, Range};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use super::tally::Tally;
use super::{MAX_CHANNELS, Statistics};
use crate::chapter10::{Reader, Seam, find_packet, is_near_wrap};
use crate::guess::{self, Kind};
use crate::input::Input;
use crate::{Damage, Pause, Warning};

/// How far from the ideal place a part's first packet is looked for: the length of the longest.
const SEARCH_BYTES: usize = 512 * 1024;
/// A part with more damage than this is left to a single pass, which keeps no warnings.
const MAX_WARNINGS: usize = 10_000;

struct Part<'a> {
    file: &'a File,
    range: Range<u64>,
    /// Takes the number of bytes just read, and says whether to go on.
    advance: &'a (dyn Fn(u64) -> bool + Sync),
}

impl Read for Part<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let room = (self.range.end - self.range.start).min(out.len() as u64) as usize;
        let count = self.file.read_at(&mut out[..room], self.range.start)?;
        self.range.start += count as u64;
        if (self.advance)(count as u64) { Ok(count) } else { Err(io::Error::other("stopped")) }
    }
}

impl Part<'_> {
    fn count(self) -> Option<(Statistics, Vec<Warning>, Seam)> {
        let start = self.range.start;
        let (mut reader, mut statistics, mut warnings) =
            (Reader::new(Input::new(self)), Statistics::default(), Vec::new());
        while warnings.len() < MAX_WARNINGS {
            let pause = reader.run(
                #[inline(always)]
                |record| {
                    statistics.add(record);
                    ControlFlow::<Infallible>::Continue(())
                },
            );
            match pause.ok()? {
                Pause::Warning(warning) => warnings.push(Warning { offset: start + warning.offset, ..warning }),
                Pause::End => return Some((statistics, warnings, reader.into_seam())),
            }
        }
        None
    }
}

/// Whether `warning` shows that a part does not end at `end` with a whole packet.
fn reaches(warning: &Warning, end: u64) -> bool {
    match warning.damage {
        Damage::Garbage { bytes } => warning.offset + bytes >= end,
        Damage::Cut { length, .. } => warning.offset + length > end,
        Damage::CutHeader => true,
        _ => false,
    }
}

/// Whether it depends on the packets before a part that a reader of that part gives `warning`.
fn needs_earlier_parts(warning: &Warning) -> bool {
    matches!(
        warning.damage,
        Damage::Time | Damage::TimeMarkedInvalid { .. } | Damage::DayZero | Damage::TimeChannel { .. }
    )
}

impl Statistics {
    /// Counts a Chapter 10 file in `parts` pieces, on a thread each, and gives its warnings too.
    /// `goes_on` hears how many bytes have been read, and can stop the work.
    ///
    /// The result is that of one pass with a [`Reader`](crate::Reader). Where that cannot be assured (damage at a
    /// boundary, a counter that wraps, another format, a failure or a stop), it is `None`: make that pass.
    pub fn of_file_in_parts(
        file: &File,
        parts: usize,
        goes_on: impl Fn(u64) -> bool + Sync,
    ) -> Option<(Self, Vec<Warning>)> {
        if parts <= 1 {
            return None;
        }
        let size = file.metadata().ok()?.len();
        let whole = Part { file, range: 0..size, advance: &|_| true };
        matches!(guess::kind(&mut Input::new(whole)), Ok(Kind::Chapter10)).then_some(())?;
        let (mut bounds, mut sample) = (vec![0], vec![0; SEARCH_BYTES]);
        for ideal in (1..parts as u64).map(|part| size / parts as u64 * part) {
            let count = file.read_at(&mut sample, ideal).ok()?;
            bounds.push(ideal + find_packet(&sample[..count])? as u64);
        }
        bounds.push(size);
        if !bounds.is_sorted_by(|start, end| start < end) {
            return None;
        }

        let read = AtomicU64::new(0);
        let advance = |bytes| goes_on(read.fetch_add(bytes, Ordering::Relaxed));
        let mut pieces = bounds.windows(2).map(|ends| Part { file, range: ends[0]..ends[1], advance: &advance });
        thread::scope(|scope| {
            let first = pieces.next()?;
            let later: Vec<_> = pieces
                .map(|part| (part.range.start, thread::Builder::new().spawn_scoped(scope, || part.count())))
                .collect();
            let (mut statistics, mut warnings, mut seam) = first.count()?;
            for (start, thread) in later {
                let (more, found, next_seam) = thread.ok()?.join().ok()??;
                if warnings.iter().any(|warning| reaches(warning, start)) || found.iter().any(needs_earlier_parts) {
                    return None;
                }
                seam.append(next_seam)?;
                statistics.append(more)?;
                warnings.extend(found);
            }
            Some((statistics, warnings))
        })
    }

    /// Adds what came next, unless reading that needed something from before it.
    fn append(&mut self, mut later: Self) -> Option<()> {
        for statistics in [&mut *self, &mut later] {
            statistics.others.extend(statistics.current.take().map(|(_, tally)| tally));
        }
        let wraps = |tally: &Tally| is_near_wrap(tally.first_ns) || is_near_wrap(tally.end_ns);
        if self.others.iter().chain(&later.others).any(|tally| wraps(tally)) {
            return None;
        }
        self.names.fill_from(&later.names);
        for tally in later.others {
            match self.others.iter_mut().find(|own| own.channel == tally.channel) {
                Some(own) => own.append(&tally),
                // An earlier start would need the clock of the part before.
                None if self.start.is_none_or(|(start_ns, _)| tally.first_ns < start_ns) => return None,
                None => self.others.push(tally),
            }
        }
        (self.others.len() <= MAX_CHANNELS).then_some(())
    }
}
