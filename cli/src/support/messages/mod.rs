//! Printing, filtering and recording bus messages.
