//! Drawing the panels.

use std::collections::BTreeSet;

use lib1553::{Bus, Direction, MessageErrors};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Padding, Paragraph, Widget};

use super::activity::{Activity, Channel, Place, SECOND_NS, Traffic};

/// Short of a full block, so that rows stay apart.
const LEVELS: [char; 7] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇'];
const SUBADDRESS_FIELDS: u8 = 32;
/// The rows that a panel's frame takes.
const FRAME_ROWS: u16 = 2;
const ERROR_ROWS: u16 = 5;
const GAUGE_COLUMNS: usize = 20;
const NAME: &str = "name";
const MAX_NAME_COLUMNS: usize = 32;
/// From this width on, the map has a space between its columns.
const WIDE: u16 = 120;

/// Places in [`View::scroll`].
const MAP: usize = 0;
const TRACES: usize = 2;

/// What the user chose to look at.
#[derive(Default)]
pub struct View {
    pub source: String,
    /// Such as `paused`.
    pub state: &'static str,
    pub keys: &'static str,
    /// The place of the shown channel among all.
    pub channel: usize,
    /// The first row shown of the map, the latest data and the parameters.
    pub scroll: [usize; 3],
    /// Which of them the arrow keys move.
    pub focus: usize,
}

/// The rows that it takes to show the chosen channel whole.
pub fn full_height(activity: &Activity<'_>, view: &View) -> u16 {
    let rows = activity.channels.values().nth(view.channel).map_or([0; 3], list_rows);
    let lower = rows[2].max(ERROR_ROWS);
    [2, rows[0], rows[1], lower].iter().fold(1, |sum: u16, rows| sum.saturating_add(rows + FRAME_ROWS))
}

fn list_rows(channel: &Channel<'_>) -> [u16; 3] {
    [terminals(channel).len() + 1, channel.traffic.len() + 1, channel.traces.len()].map(|rows| rows as u16)
}

fn terminals(channel: &Channel<'_>) -> BTreeSet<u8> {
    channel.traffic.keys().map(|place| place.rt).collect()
}

pub fn draw(activity: &Activity<'_>, view: &mut View, area: Rect, buffer: &mut Buffer) {
    let silent = Channel::default();
    view.channel %= activity.channels.len().max(1);
    let channel = activity.channels.values().nth(view.channel).unwrap_or(&silent);
    let now_ns = activity.now_ns;

    // Where rows are short, the panel in focus gets the larger share.
    let [map_rows, _, trace_rows] = list_rows(channel);
    let room = if area.height >= full_height(activity, view) { u16::MAX } else { area.height };
    let share = |panel| if view.focus == panel { room / 5 * 2 } else { room / 4 };
    let [title, load, map, data, lower, keys] = Layout::vertical([
        Constraint::Length(1),
        Constraint::Length(2 + FRAME_ROWS),
        Constraint::Length((map_rows + FRAME_ROWS).min(share(MAP))),
        Constraint::Fill(1),
        Constraint::Length((trace_rows.max(ERROR_ROWS) + FRAME_ROWS).min(share(TRACES))),
        Constraint::Length(u16::from(!view.keys.is_empty())),
    ])
    .areas(area);
    let [errors, traces] =
        Layout::horizontal([Constraint::Fill(1), Constraint::Fill(u16::from(activity.has_parameters()))]).areas(lower);

    heading(activity, view).render(title, buffer);
    Line::from(view.keys).dim().render(keys, buffer);
    let name = format!("Load over the last second; {} messages in all", channel.messages);
    let inner = panel(&name, false, load, buffer);
    Paragraph::new(Bus::BOTH.map(|bus| load_line(channel, bus, now_ns, inner.width)).to_vec()).render(inner, buffer);
    let name = format!("Errors: {} messages, {} overruns", channel.errors, channel.overruns);
    let inner = panel(&name, false, errors, buffer);
    Paragraph::new(error_lines(activity, channel)).render(inner, buffer);

    let lists = [
        (
            map,
            "Terminals by subaddress: R receive, T transmit, red error, dim idle",
            1,
            map_lines(channel, now_ns, area.width),
        ),
        (data, "Latest data", 1, data_lines(channel, now_ns)),
        (traces, "Parameters", 0, trace_lines(channel, now_ns, traces.width)),
    ];
    for (index, (area, name, heads, mut lines)) in lists.into_iter().enumerate() {
        let hidden = lines.len().saturating_sub(area.height.saturating_sub(FRAME_ROWS).max(1).into());
        let scroll = &mut view.scroll[index];
        *scroll = hidden.min(*scroll);
        let name = if hidden > 0 { format!("{name} (↑{scroll} ↓{})", hidden - *scroll) } else { name.into() };
        lines.drain(heads..heads + *scroll);
        let inner = panel(&name, index == view.focus && !view.keys.is_empty(), area, buffer);
        Paragraph::new(lines).render(inner, buffer);
    }
}

/// Draws a frame, and returns the room inside it.
fn panel(name: &str, focused: bool, area: Rect, buffer: &mut Buffer) -> Rect {
    let border = Style::new().fg(if focused { Color::Cyan } else { Color::DarkGray });
    let title = Span::styled(format!(" {name} "), Style::new().fg(Color::Reset).bold());
    let block = Block::bordered().border_type(BorderType::Rounded).border_style(border);
    let block = block.title(title).padding(Padding::horizontal(1));
    let inner = block.inner(area);
    block.render(area, buffer);
    inner
}

fn time_text(activity: &Activity<'_>, time_ns: i64) -> String {
    match &activity.clock {
        Some(clock) => {
            let ms = clock.at(time_ns).ns_of_day() / 1_000_000;
            format!("{:02}:{:02}:{:02}.{:03}", ms / 3_600_000, ms / 60_000 % 60, ms / 1_000 % 60, ms % 1_000)
        }
        None => format!("{:.3} s", time_ns as f64 / SECOND_NS as f64),
    }
}

fn heading<'a>(activity: &Activity<'_>, view: &'a View) -> Line<'a> {
    /// The channels shown before the chosen one.
    const LEAD: usize = 7;
    let mut line = Line::from(vec![
        format!(" {} ", view.source).bold().reversed(),
        format!(" {} ", time_text(activity, activity.now_ns)).into(),
        view.state.yellow(),
        "  channel ".dim(),
    ]);
    for (index, (number, channel)) in activity.channels.iter().enumerate().skip(view.channel.saturating_sub(LEAD)) {
        line.push_span(if index == view.channel {
            let name = channel.name.as_ref().map(|name| format!(" {name}")).unwrap_or_default();
            format!("[{number}{name}]").cyan().bold()
        } else {
            format!(" {number} ").dim()
        });
    }
    if activity.unshown > 0 {
        line.push_span(format!(" and {} messages of further channels", activity.unshown).red());
    }
    line
}

/// A bar for each share from 0 to 1, and a space for each that is missing.
fn sparkline(shares: impl Iterator<Item = Option<f64>>) -> String {
    shares
        .map(|share| share.map_or(' ', |share| LEVELS[((share * LEVELS.len() as f64) as usize).min(LEVELS.len() - 1)]))
        .collect()
}

fn load_line(channel: &Channel<'_>, bus: Bus, now_ns: i64, width: u16) -> Line<'static> {
    let load = channel.load(bus as usize, now_ns);
    let colour = if bus == Bus::A { Color::Green } else { Color::Magenta };
    let filled = ((load * GAUGE_COLUMNS as f64).ceil() as usize).min(GAUGE_COLUMNS);
    let mut line = Line::from(vec![
        format!("{bus} {:5.1} % ", 100.0 * load).bold(),
        "━".repeat(filled).fg(colour),
        "━".repeat(GAUGE_COLUMNS - filled).dark_gray(),
        "  ".into(),
    ]);
    let loads = channel.loads(bus as usize, now_ns, usize::from(width).saturating_sub(line.width()));
    line.push_span(sparkline(loads.into_iter().map(|load| (load > 0.0).then_some(load))).fg(colour));
    line
}

fn is_recent(time_ns: i64, now_ns: i64) -> bool {
    now_ns.saturating_sub(time_ns) < SECOND_NS
}

fn style_of(traffic: &Traffic<'_>, now_ns: i64) -> Style {
    match traffic.last_error_ns {
        Some(time_ns) if is_recent(time_ns, now_ns) => Style::new().red().bold(),
        _ if is_recent(traffic.last_ns, now_ns) => Style::new().green().bold(),
        _ => Style::new().dim(),
    }
}

fn letter(direction: Direction) -> &'static str {
    if direction == Direction::Receive { "R" } else { "T" }
}

fn map_lines(channel: &Channel<'_>, now_ns: i64, width: u16) -> Vec<Line<'static>> {
    let gap = if width >= WIDE { " " } else { "" };
    let head = |sa| match sa {
        0 | 31 => format!("{gap}MC"),
        _ if gap.is_empty() && sa % 2 == 0 => "  ".into(),
        _ => format!("{gap}{sa:2}"),
    };
    let heads: String = (0..SUBADDRESS_FIELDS).map(head).collect();
    let mut lines = vec![Line::from(format!("RT {heads}   msg/s   errors")).dim()];
    for rt in terminals(channel) {
        let mut line = Line::from(format!("{rt:2} "));
        let (mut rate_hz, mut errors) = (0.0, 0);
        for sa in 0..SUBADDRESS_FIELDS {
            line.push_span(gap);
            for (direction, empty) in [(Direction::Receive, " "), (Direction::Transmit, "·")] {
                let Some(traffic) = channel.traffic.get(&Place { rt, sa, direction }) else {
                    line.push_span(empty.dark_gray());
                    continue;
                };
                rate_hz += traffic.rate_hz(now_ns);
                errors += traffic.errors;
                line.push_span(Span::styled(letter(direction), style_of(traffic, now_ns)));
            }
        }
        line.push_span(format!("{rate_hz:8.1}"));
        line.push_span(format!("{errors:9}").fg(if errors > 0 { Color::Red } else { Color::DarkGray }));
        lines.push(line);
    }
    lines
}

/// The names of the errors, without the one that comes with every other.
fn causes(errors: MessageErrors) -> String {
    let shown = if errors == MessageErrors::MESSAGE { errors } else { errors - MessageErrors::MESSAGE };
    shown.names().collect::<Vec<_>>().join(" ")
}

fn data_lines(channel: &Channel<'_>, now_ns: i64) -> Vec<Line<'static>> {
    let names = channel.traffic.values().filter_map(|traffic| Some(traffic.name?.chars().count().max(NAME.len()) + 1));
    let name_columns = names.max().unwrap_or(0).min(MAX_NAME_COLUMNS);
    let name_cell = |name: &str| format!("{:name_columns$.name_columns$}", name);
    let rows = channel.traffic.iter().map(|(place, traffic)| {
        let parts = traffic.latest.parts();
        let words: String = parts.data.iter().map(|word| format!("{word:04X} ")).collect();
        let mode = parts.command.mode_code().map(|code| format!("mode {code} ")).unwrap_or_default();
        let flags: Vec<_> = parts.flags().names().collect();
        let flags = if flags.is_empty() { String::new() } else { format!("[status: {}] ", flags.join(" ")) };
        let causes = Some(causes(traffic.latest.errors)).filter(|causes| !causes.is_empty());
        Line::from(vec![
            name_cell(traffic.name.unwrap_or_default()).cyan(),
            Span::styled(
                format!("{:2} {} {:2}", place.rt, letter(place.direction), place.sa),
                style_of(traffic, now_ns),
            ),
            format!(" {:9} {:7.1}  {}   ", traffic.messages, traffic.rate_hz(now_ns), traffic.latest.bus).into(),
            mode.yellow(),
            causes.map(|causes| causes + " ").unwrap_or_default().red(),
            flags.yellow(),
            words.into(),
        ])
    });
    [Line::from(name_cell(NAME) + "RT   SA  messages   msg/s  bus data").dim()].into_iter().chain(rows).collect()
}

fn error_lines(activity: &Activity<'_>, channel: &Channel<'_>) -> Vec<Line<'static>> {
    let umbrella = MessageErrors::MESSAGE.names().next();
    let kinds = channel.error_kinds.iter().filter(|&(&kind, _)| Some(kind) != umbrella);
    let counts = kinds.flat_map(|(kind, count)| [format!("{kind} ").into(), format!("{count}  ").red().bold()]);
    let recent = channel.recent_errors.iter().map(|(time_ns, message)| {
        let Place { rt, sa, direction } = message.command().into();
        let place = format!(" {} RT {rt:2} {} SA {sa:2} ", message.bus, letter(direction));
        Line::from(vec![time_text(activity, *time_ns).dim(), place.into(), causes(message.errors).red()])
    });
    let flags = channel
        .flags
        .iter()
        .flat_map(|(flag, count)| [format!("{flag} ").into(), format!("{count}  ").yellow().bold()]);
    let flags = (!channel.flags.is_empty()).then(|| ["status flags: ".dim()].into_iter().chain(flags).collect());
    [counts.collect()].into_iter().chain(flags).chain(recent).collect()
}

fn trace_lines(channel: &Channel<'_>, now_ns: i64, width: u16) -> Vec<Line<'static>> {
    /// A frame and its padding, on both sides.
    const MARGINS: usize = 4;
    const VALUE_COLUMNS: usize = 16;
    let names = channel.traces.values().map(|trace| trace.latest.parameter.name().chars().count());
    let name_columns = names.max().unwrap_or(0).min(usize::from(width) / 3);
    let lines = channel.traces.values().map(|trace| {
        let reading = trace.latest;
        let alarm = reading.alarm.map(|alarm| format!(" {}", alarm.name())).unwrap_or_default();
        let colour = if reading.alarm.is_some() { Color::Red } else { Color::Cyan };
        let mut line = Line::from(vec![
            format!("{:name_columns$.name_columns$} ", reading.parameter.name()).into(),
            format!("{:>VALUE_COLUMNS$} ", format!("{reading}{alarm}")).fg(colour).bold(),
        ]);
        let columns = usize::from(width).saturating_sub(MARGINS + line.width());
        let values = trace.values.until(now_ns, columns, reading.value.to_f64());
        let [min, max] = [f64::min, f64::max].map(|pick| values.iter().flatten().copied().reduce(pick).unwrap_or(0.0));
        let share = |value: f64| if max > min { (value - min) / (max - min) } else { 0.0 };
        line.push_span(sparkline(values.iter().map(|value| value.map(share))).fg(colour));
        line
    });
    lines.collect()
}
