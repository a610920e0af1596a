//! Columns of text.

use std::io::{self, Write};

/// Somewhere to put tables: text, or a page.
pub trait Tables {
    type Error;

    /// Nothing is put if there is no row.
    fn table<const N: usize>(
        &mut self,
        heads: [&str; N],
        rows: impl Iterator<Item = [String; N]> + Clone,
    ) -> Result<(), Self::Error>;
}

impl<W: Write> Tables for W {
    type Error = io::Error;

    fn table<const N: usize>(
        &mut self,
        heads: [&str; N],
        rows: impl Iterator<Item = [String; N]> + Clone,
    ) -> io::Result<()> {
        table(self, heads, rows)
    }
}

/// Right-aligned columns after a blank line; nothing if there is no row.
pub fn table<const N: usize>(
    out: &mut impl Write,
    heads: [&str; N],
    rows: impl Iterator<Item = [String; N]> + Clone,
) -> io::Result<()> {
    if rows.clone().next().is_none() {
        return Ok(());
    }
    let lines = std::iter::once(heads.map(String::from)).chain(rows);
    let widen =
        |widths: [usize; N], line: [String; N]| std::array::from_fn(|at| widths[at].max(line[at].chars().count()));
    let widths = lines.clone().fold([0; N], widen);
    writeln!(out)?;
    for line in lines {
        let cells: Vec<_> = line.iter().zip(widths).map(|(cell, width)| format!("{cell:>width$}")).collect();
        writeln!(out, "{}", cells.join("  ").trim_end())?;
    }
    Ok(())
}

/// A figure to six significant digits, or a dash.
pub fn figure(number: Option<f64>) -> String {
    let rounded = number.and_then(|number| format!("{number:.5e}").parse().ok());
    rounded.map_or_else(|| "-".into(), |number| mil1553_capture::parameters::Value::Real(number).to_string())
}

/// A number and its noun.
pub fn count(number: u64, noun: &str) -> String {
    match number {
        0 => format!("no {noun}s"),
        1 => format!("1 {noun}"),
        _ => format!("{number} {noun}s"),
    }
}

/// The counts that are not zero, each with its name.
pub fn breakdown<'a>(counts: impl Iterator<Item = (&'a str, u64)>) -> String {
    let parts: Vec<_> = counts.filter(|&(_, count)| count > 0).map(|(name, count)| format!("{count} {name}")).collect();
    if parts.is_empty() { "none".into() } else { parts.join(", ") }
}
