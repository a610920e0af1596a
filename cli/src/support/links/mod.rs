//! Ground links: packets on files, pipes, TCP and UDP.
