//! Output that a thread writes, so that a slow reader never holds up a card.

use std::fmt::Arguments;
use std::io::{self, Write};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use lib1553::handover::{self, Receiver, Sender};

/// Bytes that can wait: over ten seconds of the lines of a full bus.
const CAPACITY: usize = 4 << 20;
const CHUNK: usize = 16 << 10;

pub struct Spool {
    sender: Sender<u8>,
    thread: JoinHandle<io::Result<()>>,
    line: Vec<u8>,
}

impl Spool {
    pub fn start(output: impl Write + Send + 'static) -> io::Result<Self> {
        let (sender, receiver) = handover::ring(CAPACITY);
        let thread = thread::Builder::new().name("output".into()).spawn(move || copy(receiver, output))?;
        Ok(Self { sender, thread, line: Vec::new() })
    }

    /// Hands over a whole line, or counts it as lost.
    pub fn push(&mut self, line: Arguments<'_>) {
        self.line.clear();
        // Memory takes whatever is written to it.
        let _ = writeln!(self.line, "{line}");
        self.sender.send(&self.line);
    }

    pub fn has_failed(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits until every line has been written, and gives the number of those that were lost.
    pub fn finish(self) -> io::Result<u64> {
        let lost = self.sender.overflows();
        drop(self.sender);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Ok(lost)
    }
}

fn copy(mut receiver: Receiver<u8>, mut output: impl Write) -> io::Result<()> {
    let mut chunk = [0; CHUNK];
    while !receiver.is_finished() {
        output.write_all(receiver.receive_into(&mut chunk, Duration::MAX))?;
        output.flush()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn lines_are_written_whole_or_counted() {
        const LINES: u64 = 10_000;
        let (mut reader, writer) = io::pipe().unwrap();
        let mut spool = Spool::start(writer).unwrap();
        for number in 0..LINES {
            spool.push(format_args!("{number:1000}"));
        }
        let finishing = thread::spawn(|| spool.finish().unwrap());
        let mut text = String::new();
        reader.read_to_string(&mut text).unwrap();
        let lost = finishing.join().unwrap();
        assert!(lost > 0 && text.lines().all(|line| line.len() == 1000));
        assert_eq!(text.lines().count() as u64 + lost, LINES);
    }
}
