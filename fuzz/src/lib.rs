//! What several fuzz targets share.

use std::io::{self, Read};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{panic, thread};

use lib1553::shared::{Config, Server};
use mil1553_capture::parameters::Parameters;
use mil1553_capture::stats::{History, Statistics};
use mil1553_capture::{Event, Format, Reader, Writer};
use mil1553_driver::shared::{Endpoint, ask};
use mil1553_icd::{Icd, Settings, Values};

/// Gives its bytes a few at a time, as a pipe may.
pub struct Trickle<'a>(pub &'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = out.len().min(1 + self.0.len() % 61);
        self.0.read(&mut out[..length])
    }
}

/// The channel and words of each message, after `each` has seen it, and whether nothing was wrong.
fn messages(source: impl Read, mut each: impl FnMut(&Event<'_>)) -> (Vec<(u16, Vec<u16>)>, bool) {
    let (mut messages, mut sound) = (Vec::new(), true);
    let Ok(mut reader) = Reader::new(source) else { return (messages, false) };
    loop {
        match reader.read().inspect(|event| event.iter().for_each(&mut each)) {
            Ok(Some(Event::Message(record))) => messages.push((record.channel, record.words.to_vec())),
            Ok(Some(_)) => sound = false,
            end => return (messages, sound && end.is_ok()),
        }
    }
}

/// Does with a recording what `stats`, `dump` and `convert` do. What is written from it must read
/// back with the same words, and a sound one must read the same from a pipe.
pub fn exercise_recording(bytes: &[u8]) {
    let mut statistics = Statistics::default();
    let parameters = Parameters::default();
    let mut history = History::new(&parameters);
    let mut writers = [Format::Chapter10, Format::Log, Format::Pcapng, Format::Csv]
        .map(|format| Some(Writer::new(Vec::new(), format)));
    let (read, sound) = messages(bytes, |event| match event {
        Event::Message(record) => {
            statistics.add(record);
            history.add(record);
            let _ = (record.to_message(), record.clock_time().map(|time| time.to_string()));
            for writer in &mut writers {
                writer.take_if(|writer| writer.write(record).is_err());
            }
        }
        Event::Warning(warning) => drop(warning.to_string()),
        _ => {}
    });
    assert_eq!(statistics.summary().counts.messages, read.len() as u64);
    // The reader never waits for more than it needs, so how it gets over damage depends on what has arrived.
    let (piped, sound_piped) = messages(Trickle(bytes), |_| {});
    assert!(piped == read || !(sound && sound_piped));
    for writer in writers.into_iter().take(3).flatten() {
        let moved = writer.moved_channels();
        let (mut again, _) = messages(&writer.finish().unwrap()[..], |_| {});
        for (channel, _) in &mut again {
            *channel = moved.iter().find(|(_, to)| to == channel).map_or(*channel, |&(from, _)| from);
        }
        assert_eq!(again, read);
    }
}

/// The table reader turns a panic of the XLSX library into an error, but the fuzzer's hook would abort before that.
fn let_xlsx_library_unwind() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let abort = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !panic.location().is_some_and(|location| location.file().contains("calamine")) {
                abort(panic);
            }
        }));
    });
}

/// Works out the values and the schedule of a table that is accepted. Written as TOML, it must read back the same.
pub fn exercise_table(file: &[u8]) {
    let_xlsx_library_unwind();
    let Ok(icd) = Icd::read(file, &Settings::default()) else { return };
    let again = Icd::read(icd.to_toml().as_bytes(), &Settings::default()).unwrap();
    assert_eq!((again.messages(), again.parameters()), (icd.messages(), icd.parameters()));
    let mut values = Values::new(&icd);
    icd.messages().iter().for_each(|message| values.advance(message));
    let _ = icd.plan().map(|plan| plan.to_toml(&values));
}

/// Asserts that the bus still answers. When it has, it has also finished the round before.
pub fn assert_alive(bus: &Endpoint) {
    assert!(ask(bus, "status").unwrap().is_some_and(|answer| answer.starts_with("ok\n")));
}

/// Runs `client` against a bus of this process's own, which has to survive it.
pub fn with_bus(client: impl FnOnce(&Endpoint)) {
    let name = format!("fuzz-{}", std::process::id());
    let (server, bus) = (Server::bind(&name, &Config::new()).unwrap(), Endpoint::own(&name).unwrap());
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| server.run_until(|| stop.load(Ordering::Relaxed)).unwrap());
        client(&bus);
        assert_alive(&bus);
        stop.store(true, Ordering::Relaxed);
        // Only to wake it.
        let _ = ask(&bus, "status");
    });
}
