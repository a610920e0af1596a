//! `mil1553 top`.

mod activity;
mod feed;
mod screen;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::thread;
use std::time::Instant;

use anyhow::{Context, bail};
use mil1553_text::printable;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::Rect;

use crate::support::device::OptionalDeviceArgs;
use crate::support::exit::usage;
use crate::support::live::TimeArgs;
use crate::support::messages::{FilterArgs, Listener, ReadingArgs, Recording, ValueArgs};
use crate::support::{files, output, stop};
use activity::Activity;
use feed::{Feed, Source};
use screen::View;

const EXAMPLES: &str = "\
Where standard output is not a terminal, the last screen of each channel is printed as text.

Examples:
  mil1553 top -d mock:lab --icd platform.xlsx
  mil1553 top flight.c10 --speed 0.25 --parameters parameters.toml
  mil1553 top -d mock:lab --timeout 5 > screen.txt";

const KEYS: &str = " q quit   space pause   ← → channel   tab panel   ↑ ↓ PgUp PgDn scroll";
const PAGE_ROWS: isize = 10;
/// The width of a printed screen.
const TEXT_COLUMNS: u16 = 200;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("strict", |arg| arg.requires("file")), mut_arg("time_channel", |arg| arg.requires("file")))]
pub struct Args {
    /// A recording to play instead of watching a card; - is standard input
    file: Option<PathBuf>,
    #[command(flatten)]
    device: OptionalDeviceArgs,
    #[command(flatten)]
    values: ValueArgs,
    /// Play the recording this many times faster
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = super::replay::speed, requires = "file")]
    speed: f64,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    time: TimeArgs,
    #[command(flatten)]
    filter: FilterArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (selection, parameters) = (self.filter.selection()?, self.values.load()?);
        let mut selection = selection.expecting(parameters.as_ref());
        let parameters = parameters.unwrap_or_default();
        stop::requested();
        let is_live = io::stdout().is_terminal();
        let (name, source) = match (&self.file, self.device.given()) {
            (Some(file), _) => {
                let mut recording = Recording::open(file, self.reading)?;
                recording.defer_warnings();
                let name = files::input_name(file.file_name().map_or(file, |name| name.as_ref()));
                (name, Source::Recording(recording, is_live.then_some(self.speed)))
            }
            (None, Some(device)) => {
                let listener = Listener::new(device.open()?, selection.terminals(), None)?;
                if !is_live {
                    output::note(format_args!("top ready on {}", device.name()));
                }
                (device.name().into(), Source::Card(listener))
            }
            (None, None) => return Err(usage("give a recording or -d DEVICE")),
        };
        let mut view = View { source: printable(&name).into(), ..View::default() };
        let feed = Feed::new(Activity::new(&parameters));
        let (shown, fed) = thread::scope(|scope| {
            let feeder = scope.spawn(|| feed.run(source, &mut selection));
            let shown = if is_live { self.show(&feed, &mut view) } else { self.wait(&feed) };
            stop::request();
            (shown, feeder.join())
        });
        shown?;
        let Ok(fed) = fed else { bail!("reading the messages failed") };
        let source = fed?;
        if !is_live {
            print(&feed.activity(), &mut view)?;
        }
        selection.finish();
        source.finish()
    }

    fn goes_on(&self, started: Instant) -> bool {
        !stop::requested() && !self.time.left(started).is_zero()
    }

    fn wait(&self, feed: &Feed<'_>) -> anyhow::Result<()> {
        let started = Instant::now();
        while self.goes_on(started) && feed.outcome().is_none() && !output::closed() {
            thread::sleep(stop::CHECK_INTERVAL / 10);
        }
        Ok(())
    }

    fn show(&self, feed: &Feed<'_>, view: &mut View) -> anyhow::Result<()> {
        /// Gives the terminal back, however the screen ends.
        struct Restore;
        impl Drop for Restore {
            fn drop(&mut self) {
                // A terminal that has gone needs no restoring.
                let _ = ratatui::try_restore();
            }
        }
        let _restore = Restore;
        let mut terminal = ratatui::try_init().context("cannot use the terminal")?;
        let started = Instant::now();
        view.keys = KEYS;
        let mut frozen = false;
        while self.goes_on(started) && feed.outcome() != Some(false) {
            view.state = match (feed.outcome(), feed.is_paused()) {
                (Some(_), _) => "ended",
                (None, true) => "paused",
                (None, false) => "",
            };
            if !(feed.is_paused() && frozen) {
                terminal.draw(|frame| screen::draw(&feed.activity(), view, frame.area(), frame.buffer_mut()))?;
            }
            // A card cannot be paused, so it is the screen that stands still until the next key.
            frozen = !event::poll(stop::CHECK_INTERVAL)?;
            if !frozen && let Event::Key(key) = event::read()? {
                match key.code {
                    KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => break,
                    KeyCode::Char('q' | 'Q') | KeyCode::Esc => break,
                    KeyCode::Char(' ') => feed.toggle_pause(),
                    code => steer(view, code, &feed.activity()),
                }
            }
        }
        Ok(())
    }
}

fn steer(view: &mut View, key: KeyCode, activity: &Activity<'_>) {
    let mut scroll = |rows| view.scroll[view.focus] = view.scroll[view.focus].saturating_add_signed(rows);
    match key {
        KeyCode::Up => scroll(-1),
        KeyCode::Down => scroll(1),
        KeyCode::PageUp => scroll(-PAGE_ROWS),
        KeyCode::PageDown => scroll(PAGE_ROWS),
        KeyCode::Right => view.channel += 1,
        KeyCode::Left => view.channel += activity.channels.len().saturating_sub(1),
        KeyCode::Tab => view.focus = (view.focus + 1) % (view.scroll.len() - usize::from(!activity.has_parameters())),
        _ => {}
    }
}

fn print(activity: &Activity<'_>, view: &mut View) -> io::Result<()> {
    for channel in 0..activity.channels.len().max(1) {
        view.channel = channel;
        let mut buffer = Buffer::empty(Rect::new(0, 0, TEXT_COLUMNS, screen::full_height(activity, view)));
        screen::draw(activity, view, buffer.area, &mut buffer);
        for row in buffer.content.chunks(TEXT_COLUMNS.into()) {
            output::line(row.iter().map(|cell| cell.symbol()).collect::<String>().trim_end())?;
        }
    }
    Ok(())
}
