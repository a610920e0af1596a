//! Columns of text.

use std::io::{self, Write};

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
