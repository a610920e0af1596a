//! CCSDS space packets, packet streams and bounded packet queues.
