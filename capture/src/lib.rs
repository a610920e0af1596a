//! MIL-STD-1553B recordings: IRIG 106 Chapter 10, a text log, filters and statistics.
