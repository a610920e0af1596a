//! The tests of sections 5.2.1 and 5.2.2, in the plan's order.

mod errors;
mod modes;
mod recovery;
mod rt_to_rt;
mod status;
mod sweep;
mod timing;

use crate::command::{BROADCAST, code};
use crate::session::{Session, Verdict};

/// One test of the plan. A paragraph with independent parts has a test for each.
#[derive(Debug, Clone, Copy)]
pub struct Test {
    paragraph: &'static str,
    title: &'static str,
    pub(crate) run: fn(&mut Session) -> Verdict,
}

impl Test {
    /// Every test, in the plan's order.
    #[must_use]
    pub fn all() -> &'static [Self] {
        PLAN
    }

    /// Its number in section 100 of MIL-HDBK-1553A, such as `5.2.1.3.1.1`.
    #[must_use]
    pub fn paragraph(&self) -> &'static str {
        self.paragraph
    }

    /// What it tests. No two tests have the same title.
    #[must_use]
    pub fn title(&self) -> &'static str {
        self.title
    }

    /// Whether it is `paragraph`, or one of the paragraphs under that.
    #[must_use]
    pub fn is_under(&self, paragraph: &str) -> bool {
        self.paragraph.strip_prefix(paragraph).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    }
}

const fn test(paragraph: &'static str, title: &'static str, run: fn(&mut Session) -> Verdict) -> Test {
    Test { paragraph, title, run }
}

const PLAN: &[Test] = &[
    test("5.2.1.1.1", "Every command word", sweep::every_word),
    test("5.2.1.1.2", "RT to RT: every word as its own command", sweep::every_word_in_rt_to_rt),
    test("5.2.1.1.2", "RT to RT: every word as the transmitter's", sweep::every_word_while_receiving),
    test("5.2.1.1.2", "RT to RT: every word as the receiver's", sweep::every_word_while_transmitting),
    test("5.2.1.2.1", "Minimum gap between messages", timing::minimum_gap),
    test("5.2.1.2.2", "Transmission rate", timing::transmission_rate),
    test("5.2.1.3.1.1", "Parity: transmit command", errors::transmit_parity),
    test("5.2.1.3.1.2", "Parity: receive command", errors::receive_parity),
    test("5.2.1.3.1.3", "Parity: data words", errors::data_parity),
    test("5.2.1.3.2.1", "Word length: transmit command", errors::transmit_length),
    test("5.2.1.3.2.2", "Word length: receive command", errors::receive_length),
    test("5.2.1.3.2.3", "Word length: data words", errors::data_length),
    test("5.2.1.3.3.1", "Bi-phase encoding: transmit command", errors::transmit_encoding),
    test("5.2.1.3.3.2", "Bi-phase encoding: receive command", errors::receive_encoding),
    test("5.2.1.3.3.3", "Bi-phase encoding: data words", errors::data_encoding),
    test("5.2.1.3.4.1", "Sync: transmit command", errors::transmit_sync),
    test("5.2.1.3.4.2", "Sync: receive command", errors::receive_sync),
    test("5.2.1.3.4.3", "Sync: data words", errors::data_sync),
    test("5.2.1.3.5.1", "Message length: transmit command", errors::transmit_with_data),
    test("5.2.1.3.5.2", "Message length: receive command", errors::receive_word_count),
    test("5.2.1.3.5.3", "Message length: mode commands", errors::mode_word_count),
    test("5.2.1.3.5.4", "Message length: RT to RT", rt_to_rt::word_count),
    test("5.2.1.3.6", "Contiguous data", errors::data_gap),
    test("5.2.1.3.7", "Terminal fail-safe", timing::fail_safe),
    test("5.2.1.4", "Superseding a: after a gap", errors::superseded_after_gap),
    test("5.2.1.4", "Superseding b: by transmit status", errors::superseded_by_status),
    test("5.2.1.4", "Superseding c: inside the data", errors::superseded_in_data),
    test("5.2.1.4", "Superseding d: straight after the data", errors::superseded_after_data),
    test("5.2.1.4.1", "Superseding in RT to RT", rt_to_rt::superseded),
    test("5.2.1.5.1", "Transmit status", modes::transmit_status),
    test("5.2.1.5.2", "Transmitter shutdown and override", |s| modes::shutdown(s, s.address)),
    test("5.2.1.5.3", "Reset: recovery time", |s| recovery::timing(s, s.address, code::RESET)),
    test("5.2.1.5.3", "Reset: ends a shutdown", |s| recovery::reset_ends_shutdown(s, s.address)),
    test("5.2.1.6", "Data wrap-around", timing::wrap_around),
    test("5.2.1.7.1", "RT to RT: time-out", rt_to_rt::timeout),
    test("5.2.1.7.2", "RT to RT: format errors", rt_to_rt::format_errors),
    test("5.2.1.7.3", "RT to RT: wrong status address", rt_to_rt::third_address),
    test("5.2.1.8", "Bus switching while transmitting", timing::switch_while_transmitting),
    test("5.2.1.8", "Bus switching while receiving", timing::switch_while_receiving),
    test("5.2.1.9", "Unique address", errors::unique_address),
    test("5.2.2.1.1", "Dynamic bus control", modes::dynamic_bus_control),
    test("5.2.2.1.2.1", "Synchronize", |s| modes::simple(s, s.address, code::SYNCHRONIZE)),
    test("5.2.2.1.2.2", "Synchronize with data", |s| modes::simple(s, s.address, code::SYNCHRONIZE_WITH_DATA)),
    test("5.2.2.1.3", "Self-test", |s| recovery::timing(s, s.address, code::SELF_TEST)),
    test("5.2.2.1.4", "Transmit BIT word", |s| modes::simple(s, s.address, code::BIT_WORD)),
    test("5.2.2.1.5", "Selected transmitter shutdown", |s| modes::selected_shutdown(s, s.address)),
    test("5.2.2.1.6", "Inhibit terminal flag", |s| modes::inhibit_terminal_flag(s, s.address)),
    test("5.2.2.1.7", "Transmit vector word", |s| modes::simple(s, s.address, code::VECTOR_WORD)),
    test("5.2.2.1.8", "Transmit last command", modes::last_command),
    test("5.2.2.2.1", "Status: service request", status::service_request),
    test("5.2.2.2.2", "Status: broadcast received", status::broadcast_received),
    test("5.2.2.2.3", "Status: busy", status::busy),
    test("5.2.2.2.4", "Status: subsystem flag", status::subsystem_flag),
    test("5.2.2.2.5", "Status: terminal flag", status::terminal_flag),
    test("5.2.2.3", "Illegal commands", status::illegal_commands),
    test("5.2.2.4.1", "Broadcast synchronize", |s| modes::simple(s, BROADCAST, code::SYNCHRONIZE)),
    test("5.2.2.4.2", "Broadcast synchronize with data", |s| modes::simple(s, BROADCAST, code::SYNCHRONIZE_WITH_DATA)),
    test("5.2.2.4.3", "Broadcast self-test", |s| recovery::timing(s, BROADCAST, code::SELF_TEST)),
    test("5.2.2.4.4", "Broadcast shutdown and override", |s| modes::shutdown(s, BROADCAST)),
    test("5.2.2.4.5", "Broadcast selected shutdown", |s| modes::selected_shutdown(s, BROADCAST)),
    test("5.2.2.4.6", "Broadcast inhibit terminal flag", |s| modes::inhibit_terminal_flag(s, BROADCAST)),
    test("5.2.2.4.7", "Broadcast reset: recovery time", |s| recovery::timing(s, BROADCAST, code::RESET)),
    test("5.2.2.4.7", "Broadcast reset: ends a shutdown", |s| recovery::reset_ends_shutdown(s, BROADCAST)),
    test("5.2.2.4.8", "Broadcast dynamic bus control", modes::broadcast_bus_control),
    test("5.2.2.5.1.1", "Broadcast parity: command", status::broadcast_command_parity),
    test("5.2.2.5.1.2", "Broadcast parity: data words", status::broadcast_data_parity),
    test("5.2.2.5.2", "Broadcast message length", status::broadcast_word_count),
];
