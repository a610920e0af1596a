//! The results as JUnit XML, which CI servers show.

use mil1553_text::printable;
use mil1553_validate::Outcome;

use super::{Row, count};

const SUITE: &str = "mil1553 validate";

fn escape(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn case(row: &Row) -> String {
    let detail = escape(row.report.detail.as_deref().unwrap_or_default());
    let body = match row.report.outcome {
        Outcome::Fail => format!(r#"<failure message="{detail}"/>"#),
        Outcome::Skipped => format!(r#"<skipped message="{detail}"/>"#),
        Outcome::Pass if detail.is_empty() => String::new(),
        Outcome::Pass => format!("<system-out>{detail}</system-out>"),
    };
    let (paragraph, title, seconds) = (row.test.paragraph(), escape(row.test.title()), row.took.as_secs_f64());
    format!(
        "    <testcase classname=\"bus {}\" name=\"{paragraph} {title}\" time=\"{seconds:.3}\">{body}</testcase>\n",
        row.bus
    )
}

/// `cut_short` becomes a case of its own, so that half a run cannot look like a clean one.
pub fn document(rows: &[Row], cut_short: Option<&anyhow::Error>) -> String {
    let mut cases: String = rows.iter().map(case).collect();
    if let Some(cause) = cut_short.map(|error| escape(&crate::support::exit::describe(error))) {
        cases += &format!(
            "    <testcase classname=\"run\" name=\"every test ran\"><error message=\"{cause}\"/></testcase>\n"
        );
    }
    let errors = usize::from(cut_short.is_some());
    let totals = format!(
        r#"name="{SUITE}" tests="{}" failures="{}" errors="{errors}" skipped="{}" time="{:.3}""#,
        rows.len() + errors,
        count(rows, Outcome::Fail),
        count(rows, Outcome::Skipped),
        rows.iter().map(|row| row.took).sum::<std::time::Duration>().as_secs_f64(),
    );
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  <testsuite {totals}>\n{cases}  </testsuite>\n</testsuites>\n"
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_run_that_was_cut_short_is_an_error_and_its_cause_stays_text() {
        let text = super::document(&[], Some(&anyhow::anyhow!("mock:<\"a&b\">\x01")));
        assert!(text.contains(r#"tests="1" failures="0" errors="1" skipped="0""#), "{text}");
        assert!(text.contains(r#"<error message="mock:&lt;&quot;a&amp;b&quot;&gt;\u{1}"/>"#), "{text}");
    }
}
