//! A card's health counters, by name.

use lib1553::Health;

pub fn counters(health: &Health) -> [(&'static str, u64); 11] {
    [
        ("initialisation_faults", health.initialisation_faults),
        ("dma_faults", health.dma_faults),
        ("address_parity_faults", health.address_parity_faults),
        ("built_in_test_faults", health.built_in_test_faults),
        ("wrap_faults", health.wrap_faults),
        ("message_errors", health.message_errors),
        ("illegal_commands", health.illegal_commands),
        ("log_overruns", health.log_overruns),
        ("lost_messages", health.lost_messages),
        ("missed_frames", health.missed_frames),
        ("frame_overruns", health.frame_overruns),
    ]
}

/// The counters that are not zero, if there are any: `illegal commands 2, lost messages 1`.
pub fn summary(health: &Health) -> Option<String> {
    let counted = counters(health).into_iter().filter(|&(_, count)| count > 0);
    let parts: Vec<_> = counted.map(|(name, count)| format!("{} {count}", name.replace('_', " "))).collect();
    (!parts.is_empty()).then(|| parts.join(", "))
}
