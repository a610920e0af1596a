//! The tests, and their clauses.

mod acquisition;
mod distribution;
mod management;
mod mode_codes;
mod time;

use super::session::Session;
use super::verdict::Step;

/// One test. A clause with independent parts has a test for each.
#[derive(Debug, Clone, Copy)]
pub struct Test {
    clause: &'static str,
    title: &'static str,
    pub(super) run: fn(&mut Session<'_>) -> Step,
}

impl Test {
    /// Every test, in the best order to run them.
    pub fn all() -> &'static [Self] {
        PLAN
    }

    /// The requirement that it tests: `8.6.1.2b.1c` is item 1 (c) of 8.6.1.2b.
    pub fn clause(&self) -> &'static str {
        self.clause
    }

    /// What it tests. No two tests have the same title.
    pub fn title(&self) -> &'static str {
        self.title
    }

    /// Whether its clause is `clause`, or a part of that.
    pub fn is_under(&self, clause: &str) -> bool {
        self.clause.strip_prefix(clause).is_some_and(|rest| !rest.starts_with(|next: char| next.is_ascii_digit()))
    }
}

const fn test(clause: &'static str, title: &'static str, run: fn(&mut Session<'_>) -> Step) -> Test {
    Test { clause, title, run }
}

/// Health comes before all else that uses subaddress 1, which might make a faulty terminal lose its flags unseen.
const PLAN: &[Test] = &[
    test("6.2.1.2.1b.3", "Transmit status", mode_codes::transmit_status),
    test("6.2.1.2.1b.5", "Transmitter shutdown and its override", mode_codes::shutdown),
    test("6.2.1.2.1b.11", "Synchronize with data word", mode_codes::synchronize),
    test("6.2.1.2.1b.12", "Transmit last command", mode_codes::last_command),
    test("6.2.1.2.5a", "Unused status bits are 0", mode_codes::unused_status_bits),
    test("8.7.2c", "Health flags stay up", management::flags_stay),
    test("8.7.2b", "Reserved health bits are 0", management::reserved_bits),
    test("8.7.3g", "A mask leaves the other flags", management::mask_leaves_others),
    test("8.7.3f", "A mask clears its flag", management::mask_clears),
    test("8.7.4b", "Wrap-around", management::wrap_around),
    test("8.3.1.2b", "Frame number in 1T", management::frame_number),
    test("8.2.1.2a", "Time is read back in time", time::read_back),
    test("8.2.1.2b", "Short time messages are filled with 0", time::zero_fill),
    test("8.2.1.2c", "Local time has the message's form", time::local_time),
    test("8.2.2.2d", "Time sync without a time message", time::sync_without_message),
    test("8.6.1.2b.3", "Reset DTD", distribution::reset),
    test("8.6.1.2b.1a", "Best Effort block", distribution::best_effort),
    test("8.6.1.2b.1a", "Best Effort checks no length", distribution::best_effort_too_short),
    test("8.6.1.2b.1b", "Verified Length blocks", distribution::verified),
    test("8.6.1.2b.1b", "Odd sizes", distribution::odd_sizes),
    test("8.6.1.2b.1c", "Too few words", distribution::too_few_words),
    test("8.6.1.2b.1c", "Too many words", distribution::too_many_words),
    test("8.6.1.2b.1d", "Repeated count", distribution::repeated_count),
    test("8.6.1.2b.1", "Counts that jump", distribution::jumping_counts),
    test("8.6.1.2b.1", "Distribution count from 255 to 1", distribution::wrap),
    test("8.6.1.2b.2", "A mode that the terminal lacks", distribution::other_mode),
    test("8.6.1.2b", "The DTC is ready in time", distribution::deadline),
    test("8.6.1.2c", "The DTC copies the DTD", distribution::copied_fields),
    test("8.7.3h", "1R orders an acquisition reset", acquisition::order),
    test("8.6.2.2d", "Form of the reset ATR", acquisition::reset_form),
    test("8.6.2.2m.1", "The reset ATR stays until its grant", acquisition::grant),
    test("8.6.2.2d", "Form of a block's ATR", acquisition::block_form),
    test("8.6.2.2b", "The block can be read", acquisition::readable),
    test("8.6.2.2f", "The ATR stays until its ATC", acquisition::stays),
    test("8.6.2.2d.7b", "The first count is 1", acquisition::first_count),
    test("8.6.2.2d.7c", "Counts go up by 1", acquisition::counts),
    test("8.6.2.2d.7c", "Acquisition count from 255 to 1", acquisition::wrap),
];
