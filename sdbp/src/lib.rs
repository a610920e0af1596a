//! The Herschel/Planck Satellite Data Bus Protocol over MIL-STD-1553B.
