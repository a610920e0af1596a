//! The GLAST packet protocol over MIL-STD-1553B.
