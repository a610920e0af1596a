//! What the HTML reports share: one page, with no script and nothing to fetch.

pub mod chart;

use std::fmt::{self, Display, Formatter, Write};

use mil1553_text::printable;

const STYLE: &str = include_str!("report.css");

/// Text that stays text.
pub struct Escaped<'a>(pub &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        printable(self.0).chars().try_for_each(|c| match c {
            '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            c => f.write_char(c),
        })
    }
}

/// The page up to its heading, which has a badge of the class `pass`, `warn` or `fail`.
pub fn start(f: &mut Formatter<'_>, title: &str, (class, verdict): (&str, String)) -> fmt::Result {
    let title = Escaped(title);
    writeln!(
        f,
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{STYLE}</style>\n\
         <h1>{title} <span class=\"{class}\">{}</span></h1>",
        Escaped(&verdict)
    )
}

pub fn row<T: AsRef<str>>(f: &mut Formatter<'_>, tag: &str, cells: impl IntoIterator<Item = T>) -> fmt::Result {
    f.write_str("<tr>")?;
    cells.into_iter().try_for_each(|cell| write!(f, "<{tag}>{}</{tag}>", Escaped(cell.as_ref())))?;
    f.write_str("</tr>\n")
}

/// The class and the meaning of each colour, and a note on how to read the picture.
pub fn legend<'a>(
    f: &mut Formatter<'_>,
    keys: impl IntoIterator<Item = (&'a str, &'a str)>,
    note: &str,
) -> fmt::Result {
    f.write_str("<p class=\"legend\">")?;
    keys.into_iter().try_for_each(|(class, meaning)| writeln!(f, "<span><i class=\"{class}\"></i>{meaning}</span>"))?;
    writeln!(f, "</p>\n<p class=\"note\">{note}</p>")
}
