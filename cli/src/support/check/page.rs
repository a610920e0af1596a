//! The report of a check as a page.

use std::fmt::{self, Display, Formatter};

use super::{Conclusion, Violation};
use crate::support::html::{self, row};
use crate::support::table;

pub struct Page<'a> {
    pub source: &'a str,
    pub conclusion: &'a Conclusion,
    /// The first violations.
    pub listed: &'a [Violation],
}

/// The class and the text of the badge. It is green only if nothing at all went wrong.
fn verdict(conclusion: &Conclusion) -> (&'static str, String) {
    if conclusion.messages == 0 {
        return ("fail", "nothing to check".into());
    }
    let troubles = conclusion.troubles.iter().filter(|&&(count, _)| count > 0);
    let mut parts = vec![table::count(conclusion.violations(), "violation")];
    parts.extend(troubles.map(|&(count, noun)| table::count(count, noun)));
    let class = match (conclusion.violations(), parts.len()) {
        (0, 1) => "pass",
        (0, _) => "warn",
        _ => "fail",
    };
    (class, parts.join(", "))
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let conclusion = self.conclusion;
        html::start(f, &format!("{} check: {}", conclusion.protocol, self.source), verdict(conclusion))?;
        writeln!(f, "<table class=\"facts\">")?;
        if let Some(profile) = &conclusion.profile {
            row(f, "td", ["Profile", profile])?;
        }
        conclusion.facts.iter().try_for_each(|(name, value)| row(f, "td", [*name, value]))?;
        write!(f, "</table>\n{}", conclusion.pictures)?;

        writeln!(f, "<h2>Throughput by unit</h2>\n<table class=\"units\">")?;
        for (index, cells) in conclusion.units.iter().enumerate() {
            row(f, if index == 0 { "th" } else { "td" }, cells)?;
        }
        writeln!(f, "</table>")?;
        self.violations(f)?;

        writeln!(f, "<details><summary>The {} rules</summary>\n<table>", conclusion.rules.len())?;
        row(f, "th", ["Rule", "Clause", "Demand", "Violations"])?;
        for rule in &conclusion.rules {
            row(f, "td", [rule.name, rule.clause, rule.text, &rule.violations.to_string()])?;
        }
        writeln!(f, "</table></details>\n</html>")
    }
}

impl Page<'_> {
    fn violations(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some(first) = self.listed.first() else { return Ok(()) };
        writeln!(f, "<h2>Violations</h2>")?;
        let total = self.conclusion.violations();
        if total > self.listed.len() as u64 {
            writeln!(f, "<p>The first {} of {total}.</p>", self.listed.len())?;
        }
        writeln!(f, "<table>")?;
        row(f, "th", first.spot.headings().chain(["Rule", "Clause", "What was seen"]))?;
        for Violation { spot, rule, clause, detail } in self.listed {
            row(f, "td", spot.cells().chain([*rule, clause, detail].map(String::from)))?;
        }
        writeln!(f, "</table>")
    }
}
