//! Words that a terminal has to send back: the time (8.2.1.2) and the wrap-around (8.7.4).

use lib1553::RtAddress;

use super::Rule;
use super::context::{Context, Mark};
use super::traffic::FULL;

#[derive(Debug, Clone, Copy)]
struct Written {
    words: [u16; FULL],
    length: usize,
    mark: Mark,
}

impl Written {
    /// The first word in which `data` differs, with what it should be.
    fn difference(&self, data: &[u16]) -> Option<(usize, u16)> {
        self.words[..self.length]
            .iter()
            .zip(data)
            .position(|(written, read)| written != read)
            .map(|at| (at, self.words[at]))
    }
}

#[derive(Debug)]
pub(super) struct Echo {
    rule: Rule,
    /// The frames that the terminal has for it.
    delay: u64,
    /// So many words are filled up with zeros.
    least_words: usize,
    latest: Option<Written>,
    earlier: Option<Written>,
}

impl Echo {
    pub fn new(rule: Rule, delay: u64, least_words: usize) -> Self {
        Self { rule, delay, least_words, latest: None, earlier: None }
    }

    pub fn write(&mut self, data: &[u16], cx: &Context<'_>) {
        let mut words = [0; FULL];
        words.iter_mut().zip(data).for_each(|(word, &value)| *word = value);
        let length = data.len().clamp(self.least_words, FULL);
        self.earlier = self.latest.replace(Written { words, length, mark: cx.now() });
    }

    pub fn read(&self, rt: RtAddress, data: &[u16], cx: &mut Context<'_>) {
        let Some(latest) = self.latest else { return };
        let Some((at, expected)) = latest.difference(data) else { return };
        let rules_out =
            |written: Written| cx.is_overdue(rt, written.mark, self.delay) && written.difference(data).is_some();
        // Until the latest words are due, those before them will do.
        if rules_out(latest) || self.earlier.is_some_and(rules_out) {
            cx.violation(self.rule, rt, format_args!("word {at} is {:04X}, not {expected:04X}", data[at]));
        }
    }
}
