//! The filters that every command has, and the trigger.

use std::ops::ControlFlow;

use lib1553::Destination;
use mil1553_capture::parameters::{Coverage, Parameters};
use mil1553_capture::{Filter, Record, Trigger};

use crate::support::exit::usage;
use crate::support::output::{note, warn};
use crate::support::parse;

/// Bounds the trigger's memory at about 20 MB.
const MAX_BEFORE: u64 = 100_000;
/// Further messages whose parameters never matched are only counted.
const SHOWN_UNMATCHED: usize = 20;

#[derive(clap::Args, Debug, Clone)]
#[command(next_help_heading = "Filters (a LIST is like 1,3-5)")]
pub struct FilterArgs {
    /// Only these channels
    #[arg(long, value_name = "LIST")]
    channel: Vec<String>,
    /// Only these terminals; 31 is broadcast, and RT to RT counts for both ends
    #[arg(long, value_name = "LIST")]
    rt: Vec<String>,
    /// Only these subaddresses
    #[arg(long, value_name = "LIST")]
    sa: Vec<String>,
    /// Only these mode codes, by number or name; with --sa, those subaddresses too
    #[arg(long, value_name = "LIST")]
    mode: Vec<String>,
    /// Only what terminals receive (r) or transmit (t)
    #[arg(long, value_name = "R|T")]
    direction: Option<String>,
    /// Only this bus
    #[arg(long, value_name = "A|B")]
    bus: Option<String>,
    /// Only messages in which the monitor has found an error
    #[arg(long)]
    errors: bool,
    /// Only those with one of these errors: no_response, word_count, invalid_word, sync, format
    #[arg(long, value_name = "KINDS")]
    error: Vec<String>,
    /// Only messages whose status words have one of these flags, such as busy,service_request; or any
    #[arg(long, value_name = "FLAGS")]
    flags: Vec<String>,
    /// Only messages with this value in data word N, counted from 1; X is any digit
    #[arg(long, value_name = "N=WORD")]
    word: Vec<String>,
    /// From this time: seconds after the first message, HH:MM:SS, DAY:HH:MM:SS or YYYY-MM-DDTHH:MM:SS
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Until just before this time
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
}

impl FilterArgs {
    pub fn names_channels(&self) -> bool {
        !self.channel.is_empty()
    }

    pub fn selection(&self) -> anyhow::Result<Selection> {
        let errors = self.errors.then(String::new);
        let conditions = [
            ("channel", &self.channel[..]),
            ("rt", &self.rt),
            ("sa", &self.sa),
            ("mode", &self.mode),
            ("direction", self.direction.as_slice()),
            ("bus", self.bus.as_slice()),
            ("errors", errors.as_slice()),
            ("error", &self.error),
            ("flags", &self.flags),
            ("word", &self.word),
            ("from", self.from.as_slice()),
            ("to", self.to.as_slice()),
        ];
        let mut filter = Filter::default();
        for (name, values) in conditions {
            for value in values {
                filter.add(name, value).map_err(|cause| usage(format_args!("--{name}: {cause}")))?;
            }
        }
        Ok(Selection::of(filter))
    }
}

#[derive(clap::Args, Debug, Clone)]
pub struct SelectionArgs {
    #[command(flatten)]
    filter: FilterArgs,
    /// Start at the first message that meets these filters, as in errors, flags=busy or rt=5,sa=1-3,word=3:12XX
    #[arg(long, value_name = "FILTERS", help_heading = "Start and end")]
    trigger: Option<Filter>,
    /// Keep this many messages from before the trigger
    #[arg(long, value_name = "N", requires = "trigger", value_parser = parse::within(0..=MAX_BEFORE))]
    #[arg(help_heading = "Start and end")]
    before: Option<u64>,
    /// Stop this many messages after the trigger
    #[arg(long, value_name = "N", requires = "trigger", help_heading = "Start and end", value_parser = parse::whole)]
    after: Option<u64>,
    /// Stop after this many messages
    #[arg(long, value_name = "N", help_heading = "Start and end", value_parser = parse::whole)]
    count: Option<u64>,
}

impl SelectionArgs {
    pub fn selection(&self) -> anyhow::Result<Selection> {
        let trigger = self.trigger.clone().map(|filter| Trigger::new(filter, self.before.unwrap_or(0) as usize));
        Ok(Selection { trigger, after: self.after, count: self.count, ..self.filter.selection()? })
    }
}

/// Decides which messages a command works on.
#[derive(Debug, Default)]
pub struct Selection {
    filter: Filter,
    parameters: Option<Parameters>,
    coverage: Option<Coverage>,
    trigger: Option<Trigger>,
    /// How many more may pass after the trigger, and in all.
    after: Option<u64>,
    count: Option<u64>,
    /// Channels whose overrun was marked on a message that did not pass.
    overruns: Vec<u16>,
    lacks_clock: bool,
}

impl Selection {
    pub fn of(filter: Filter) -> Self {
        Self { lacks_clock: filter.needs_clock(), filter, ..Self::default() }
    }

    /// Lets only messages pass that carry one of a parameter file's `parameters`. A table names the others too.
    pub fn carrying(self, parameters: Option<&Parameters>) -> Self {
        Self { parameters: parameters.filter(|parameters| !parameters.has_message_names()).cloned(), ..self }
    }

    /// Warns at the end of those `parameters` that no message had.
    pub fn expecting(self, parameters: Option<&Parameters>) -> Self {
        Self { coverage: parameters.cloned().map(Coverage::new), ..self }
    }

    pub fn filter(&self) -> &Filter {
        &self.filter
    }

    /// Whether every message passes.
    pub fn is_everything(&self) -> bool {
        self.filter.is_empty() && self.parameters.is_none() && self.trigger.is_none() && self.count.is_none()
    }

    /// The only addresses that matter to it, if there are such.
    pub fn terminals(&self) -> Option<impl Iterator<Item = Destination> + use<>> {
        if self.trigger.is_none() { self.filter.terminals() } else { None }
    }

    /// Whether the asked number of messages has passed.
    pub fn is_complete(&self) -> bool {
        self.count == Some(0) || self.after == Some(0) && self.trigger.as_ref().is_some_and(Trigger::has_fired)
    }

    /// Whether it was asked for a number of messages, and so has an end.
    pub fn is_counted(&self) -> bool {
        self.count.is_some() || self.after.is_some()
    }

    /// Has the filter count its seconds from `record`, unless it has seen one before.
    pub fn start_at(&mut self, record: &Record<'_>) {
        self.filter.matches(record);
    }

    /// Looks at the next message, hands to `pass` what that releases, and breaks once it is complete.
    pub fn offer(
        &mut self,
        record: &Record<'_>,
        mut pass: impl FnMut(&Record<'_>) -> anyhow::Result<()>,
    ) -> anyhow::Result<ControlFlow<()>> {
        self.lacks_clock &= record.clock.is_none();
        if let Some(coverage) = &mut self.coverage {
            coverage.add(record);
        }
        let wanted = self.filter.matches(record)
            && self.parameters.as_ref().is_none_or(|parameters| parameters.readings(record).next().is_some());
        let mut record = *record;
        if record.overrun || !self.overruns.is_empty() {
            record.overrun |= self.overruns.contains(&record.channel);
            self.overruns.retain(|&channel| channel != record.channel);
            self.overruns.extend((record.overrun && !wanted).then_some(record.channel));
        }
        let mut counted = |record: &Record<'_>| match &mut self.count {
            Some(0) => Ok(()),
            count => {
                *count = count.map(|left| left - 1);
                pass(record)
            }
        };
        if let Some(trigger) = &mut self.trigger {
            let had_fired = trigger.has_fired();
            trigger.offer(&record, wanted, counted)?;
            if had_fired && wanted {
                self.after = self.after.map(|left| left.saturating_sub(1));
            }
        } else if wanted {
            counted(&record)?;
        }
        Ok(if self.is_complete() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }

    /// Explains an empty result.
    pub fn finish(&self) {
        if self.lacks_clock {
            warn("no message has a time of day; give --from and --to in seconds");
        }
        if self.trigger.as_ref().is_some_and(|trigger| !trigger.has_fired()) {
            note("the trigger never fired");
        }
        // A few messages that were asked for need not have every parameter.
        let coverage = self.coverage.iter().filter(|_| !self.is_complete());
        let mut unmatched = coverage.flat_map(|coverage| coverage.warnings(&self.filter));
        unmatched.by_ref().take(SHOWN_UNMATCHED).for_each(warn);
        if let more @ 1.. = unmatched.count() {
            warn(format_args!("parameters of {more} more messages never matched"));
        }
    }
}
