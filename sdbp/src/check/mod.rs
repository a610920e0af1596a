//! A passive checker of bus traffic.
