//! Both ends use the heap only while they are set up. This is a binary of its own because it counts for the whole
//! process.

use std::alloc::System;
use std::time::Duration;

use ecss::Profile;
use ecss::testbed::{Options, Simulation};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[test]
fn nothing_is_allocated_in_steady_state() {
    let mut options = Options::default();
    (options.generate_tm, options.generate_tc) = (true, true);
    (options.word_error_rate, options.stall) = (0.0005, Duration::from_millis(150));
    let mut simulation = Simulation::new(Profile::built_in("mixed").unwrap(), &options).unwrap();
    simulation.run_until(Duration::from_secs(20), |_| {}).unwrap();
    let region = Region::new(ALLOCATOR);
    simulation.run_until(Duration::from_secs(100), |_| {}).unwrap();
    assert_eq!((region.change().allocations, region.change().reallocations), (0, 0));
    assert!(simulation.tallies().iter().all(|tally| tally.delivered > 500));
}
