//! The rules that a protocol's checker judges a bus by.

/// Defines a checker's `Rule` from lines of its variant, its name, its clause, and what it demands.
#[doc(hidden)]
#[macro_export]
macro_rules! protocol_rules {
    ($($variant:ident, $name:literal, $clause:literal, $text:literal;)*) => {
        /// A rule of the protocol that can be judged from the words on the bus.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Rule {
            $(#[doc = $text] $variant,)*
        }

        impl Rule {
            /// Every rule.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in snake case.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The clause of the protocol's specification.
            pub const fn clause(self) -> &'static str {
                match self { $(Self::$variant => $clause,)* }
            }

            /// What it demands.
            pub const fn text(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }
    };
}
