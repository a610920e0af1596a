//! Results as JUnit XML, which CI servers show.

use std::time::Duration;

use mil1553_text::printable;

use super::exit;

/// Cases that are listed one by one.
const MAX_CASES: u64 = 100_000;

pub enum Verdict<'a> {
    /// With what was seen.
    Pass(&'a str),
    Fail(&'a str),
    Skipped(&'a str),
}

#[derive(Default)]
pub struct Suite {
    cases: String,
    tests: u64,
    failures: u64,
    skipped: u64,
    time: Duration,
    /// The cases beyond the limit, and those of them that failed.
    unlisted: (u64, u64),
}

fn escape(text: &str) -> String {
    let text = printable(text).replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Suite {
    pub fn add(&mut self, class: &str, name: &str, verdict: Verdict<'_>, took: Duration) {
        if self.tests < MAX_CASES {
            return self.list(class, name, verdict, took);
        }
        self.unlisted.0 += 1;
        self.unlisted.1 += u64::from(matches!(verdict, Verdict::Fail(_)));
    }

    fn list(&mut self, class: &str, name: &str, verdict: Verdict<'_>, took: Duration) {
        self.tests += 1;
        self.failures += u64::from(matches!(verdict, Verdict::Fail(_)));
        self.skipped += u64::from(matches!(verdict, Verdict::Skipped(_)));
        self.time += took;
        let body = match verdict {
            Verdict::Fail(detail) => format!(r#"<failure message="{}"/>"#, escape(detail)),
            Verdict::Skipped(detail) => format!(r#"<skipped message="{}"/>"#, escape(detail)),
            Verdict::Pass("") => String::new(),
            Verdict::Pass(detail) => format!("<system-out>{}</system-out>", escape(detail)),
        };
        let (class, name, seconds) = (escape(class), escape(name), took.as_secs_f64());
        self.cases +=
            &format!("    <testcase classname=\"{class}\" name=\"{name}\" time=\"{seconds:.3}\">{body}</testcase>\n");
    }

    /// `cut_short` becomes a case of its own, so that half a run cannot look like a clean one.
    pub fn document(mut self, name: &str, cut_short: Option<&anyhow::Error>) -> String {
        if let (more @ 1.., failed) = self.unlisted {
            let detail = format!("{failed} of them failed");
            let verdict = if failed > 0 { Verdict::Fail(&detail) } else { Verdict::Pass("") };
            self.list("run", &format!("{more} more"), verdict, Duration::ZERO);
        }
        let Self { mut cases, tests, failures, skipped, time, .. } = self;
        if let Some(cause) = cut_short.map(|error| escape(&exit::describe(error))) {
            cases += &format!(
                "    <testcase classname=\"run\" name=\"every test ran\"><error message=\"{cause}\"/></testcase>\n"
            );
        }
        let errors = u64::from(cut_short.is_some());
        let totals = format!(
            r#"name="{name}" tests="{}" failures="{failures}" errors="{errors}" skipped="{skipped}" time="{:.3}""#,
            tests + errors,
            time.as_secs_f64(),
        );
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  <testsuite {totals}>\n{cases}  </testsuite>\n</testsuites>\n"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_that_was_cut_short_is_an_error_and_its_cause_stays_text() {
        let text = Suite::default().document("x", Some(&anyhow::anyhow!("mock:<\"a&b\">\x01")));
        assert!(text.contains(r#"tests="1" failures="0" errors="1" skipped="0""#), "{text}");
        assert!(text.contains(r#"<error message="mock:&lt;&quot;a&amp;b&quot;&gt;\u{1}"/>"#), "{text}");
    }

    #[test]
    fn a_failure_beyond_the_limit_still_fails() {
        let mut suite = Suite::default();
        (0..=MAX_CASES).for_each(|_| suite.add("", "", Verdict::Pass(""), Duration::ZERO));
        suite.add("", "", Verdict::Fail("late"), Duration::ZERO);
        assert!(
            suite.document("x", None).contains(r#"name="2 more" time="0.000"><failure message="1 of them failed"/>"#)
        );
    }
}
