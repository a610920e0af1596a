//! Subframe budgets, and the sizing of mass memory and downlink.
