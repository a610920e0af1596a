//! Opening the card that `-d` names.
