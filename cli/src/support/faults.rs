//! `--fault`, for each protocol that can be broken on purpose.

use std::fmt::Display;
use std::str::FromStr;

use super::exit;

/// The faults of one protocol.
pub trait Fault: Copy + Display + 'static {
    type Faults: Copy + Default + Send + Sync + FromStr<Err: std::error::Error + Send + Sync>;

    const PROTOCOL: &str;

    /// Each fault, whether a terminal commits it, and what happens.
    fn all() -> impl Iterator<Item = (Self, bool, &'static str)>;

    /// The first of `faults` that is not of this end.
    fn of_other_end(faults: &Self::Faults, is_terminal: bool) -> Option<Self>;
}

macro_rules! faults_of {
    ($($protocol:ident),*) => {$(
        impl Fault for $protocol::faults::Fault {
            type Faults = $protocol::faults::Faults;

            const PROTOCOL: &str = stringify!($protocol);

            fn all() -> impl Iterator<Item = (Self, bool, &'static str)> {
                Self::ALL.iter().map(|&fault| (fault, fault.is_of_terminal(), fault.text()))
            }

            fn of_other_end(faults: &Self::Faults, is_terminal: bool) -> Option<Self> {
                faults.iter().find(|fault| fault.is_of_terminal() != is_terminal)
            }
        }
    )*};
}

faults_of!(sdbp, ecss);

#[derive(clap::Args)]
pub struct FaultArgs<F: Fault> {
    /// Break the protocol on purpose, at one occasion in N [default: 10]. Several have commas between them
    #[arg(long, value_name = "FAULT[:N]", long_help = help::<F>(), value_parser = |text: &str| text.parse::<F::Faults>())]
    fault: Option<F::Faults>,
}

fn help<F: Fault>() -> String {
    let side = |of_terminal| {
        let faults = F::all().filter(|&(_, is_of_terminal, _)| is_of_terminal == of_terminal);
        faults.map(|(fault, _, text)| format!("\n  {fault:<26}{text}")).collect::<String>()
    };
    format!(
        "Break the protocol on purpose, at one occasion in N [default: 10]. Several have commas between them.\n\
         Of a terminal:{}\nOf the bus controller:{}",
        side(true),
        side(false)
    )
}

impl<F: Fault> FaultArgs<F> {
    pub fn of_both(&self) -> F::Faults {
        self.fault.unwrap_or_default()
    }

    pub fn of_one(&self, is_terminal: bool) -> anyhow::Result<F::Faults> {
        let (protocol, other) = (F::PROTOCOL, if is_terminal { "bc" } else { "rt" });
        match F::of_other_end(&self.of_both(), is_terminal) {
            Some(fault) => {
                Err(exit::usage(format_args!("{fault} is a fault of the other end; give it to `{protocol} {other}`")))
            }
            None => Ok(self.of_both()),
        }
    }
}
