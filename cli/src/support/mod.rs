//! What several commands share.

pub mod check;
pub mod clock;
pub mod control;
pub mod device;
pub mod end;
pub mod exit;
pub mod faults;
pub mod files;
pub mod html;
pub mod icd;
pub mod junit;
pub mod links;
pub mod live;
pub mod messages;
pub mod output;
pub mod parse;
pub mod progress;
pub mod results;
pub mod run;
pub mod spelling;
mod spool;
pub mod stop;
pub mod table;
pub mod trace;
