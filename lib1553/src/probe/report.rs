//! What a probe has found, and what a board description has to say of it.

use std::fmt;
use std::time::Duration;

use mil1553_driver::{Behaviour, Variant, Variants};

/// What became of an assumption.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The chip does what is assumed.
    Holds,
    /// It does something else.
    Differs,
    /// The check could not be made.
    Untested,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Holds => "holds",
            Self::Differs => "differs",
            Self::Untested => "untested",
        })
    }
}

/// The result of one check.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The assumption's name.
    pub assumption: &'static str,
    /// What became of it.
    pub verdict: Verdict,
    /// The variant that the chip has instead. A difference without one is new to the library.
    pub variant: Option<Variant>,
    /// What was measured, or why nothing was.
    pub detail: Option<String>,
    /// The variants that the check looks for.
    pub(super) rivals: &'static [Variant],
}

/// The times that could be measured.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Measured {
    pub(super) clock_mhz: Option<u8>,
    pub(super) block_time: Option<Duration>,
    pub(super) message_gap: Option<Duration>,
}

/// The results of all checks.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Report {
    /// One for each assumption.
    pub findings: Vec<Finding>,
    /// What was found, and what the description says of the rest.
    found: Behaviour,
    described: Behaviour,
}

/// These have keys of their own in a board description, which take any figure.
const TIMING: [Variant; 5] =
    [Variant::Clock12Mhz, Variant::Clock16Mhz, Variant::Clock20Mhz, Variant::LongMessageGap, Variant::SlowBlockFetch];

fn without_timing(variants: impl Iterator<Item = Variant>) -> Variants {
    variants.filter(|variant| !TIMING.contains(variant)).collect()
}

impl Report {
    pub(super) fn new(findings: Vec<Finding>, measured: Measured, mut described: Behaviour) -> Self {
        described.variants = without_timing(described.variants.iter());
        let is_disproved = |variant: &Variant| {
            findings.iter().any(|finding| finding.verdict == Verdict::Holds && finding.rivals.contains(variant))
        };
        let standing = described.variants.iter().filter(|variant| !is_disproved(variant));
        let mut found = described;
        found.variants = without_timing(findings.iter().filter_map(|finding| finding.variant).chain(standing));
        found.clock_mhz = measured.clock_mhz.unwrap_or(described.clock_mhz);
        found.block_time = measured.block_time.unwrap_or(described.block_time);
        found.message_gap = measured.message_gap.unwrap_or(described.message_gap);
        Self { findings, found, described }
    }

    /// The lines of a board description for all that differs from the defaults or from the description in use.
    #[must_use]
    pub fn board_lines(&self) -> Vec<String> {
        let [found, described, assumed] = [self.found, self.described, Behaviour::default()].map(lines_of);
        let differs = |index: &usize| found[*index] != assumed[*index] || found[*index] != described[*index];
        (0..found.len()).filter(differs).map(|index| found[index].clone()).collect()
    }

    /// Whether the description in use says all that the library has to be told, of what was tested.
    #[must_use]
    pub fn description_is_right(&self) -> bool {
        let (found, described) = (self.found, self.described);
        // A time near a step of the measurement varies from run to run, and the longer one is safe.
        let has_time_enough = described.block_time >= found.block_time && described.message_gap >= found.message_gap;
        has_time_enough
            && described.clock_mhz == found.clock_mhz
            && described.variants.to_declare() == found.variants.to_declare()
    }

    /// Why the card is not to be trusted with the description in use, if it is not.
    #[must_use]
    pub fn objection(&self) -> Option<String> {
        let unexplained: Vec<_> = self.unexplained().map(|finding| finding.assumption).collect();
        if !unexplained.is_empty() {
            Some(format!("the library is not built for what this chip does about {}", unexplained.join(", ")))
        } else if !self.description_is_right() {
            Some("the board description does not fit this chip; give it the lines shown".into())
        } else {
            None
        }
    }

    /// The assumptions that went untested, although the library has to be told if they are wrong.
    pub fn unverified(&self) -> impl Iterator<Item = &Finding> {
        let matters = |finding: &&Finding| finding.rivals.iter().any(|variant| variant.needs_declaring());
        self.findings.iter().filter(|finding| finding.verdict == Verdict::Untested).filter(matters)
    }

    /// The differences that no variant explains, and that the library is therefore not built for.
    pub fn unexplained(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.verdict == Verdict::Differs && finding.variant.is_none())
    }
}

fn lines_of(behaviour: Behaviour) -> [String; 4] {
    let names: Vec<_> = behaviour.variants.iter().map(|variant| format!("\"{variant}\"")).collect();
    [
        format!("clock_mhz = {}", behaviour.clock_mhz),
        format!("message_gap_us = {}", behaviour.message_gap.as_micros()),
        format!("block_time_ns = {}", behaviour.block_time.as_nanos()),
        format!("variants = [{}]", names.join(", ")),
    ]
}
