//! The planner, and the checker against buses written out word by word.

mod plan;
mod rules;
mod script;
mod testbed;
mod tolerance;
