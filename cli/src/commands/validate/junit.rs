//! The results as JUnit XML.

use mil1553_validate::Outcome;

use super::Row;
use crate::support::junit::{Suite, Verdict};

pub fn document(rows: &[Row], cut_short: Option<&anyhow::Error>) -> String {
    let mut suite = Suite::default();
    for row in rows {
        let detail = row.report.detail.as_deref().unwrap_or_default();
        let verdict = match row.report.outcome {
            Outcome::Pass => Verdict::Pass(detail),
            Outcome::Fail => Verdict::Fail(detail),
            Outcome::Skipped => Verdict::Skipped(detail),
        };
        let name = format!("{} {}", row.test.paragraph(), row.test.title());
        suite.add(&format!("bus {}", row.bus), &name, verdict, row.took);
    }
    suite.document("mil1553 validate", cut_short)
}
