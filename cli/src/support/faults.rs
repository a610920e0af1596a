//! `--fault`, for each protocol that can be broken on purpose.

use mil1553_transport::faults::{Faults, Kind};

use super::exit;

#[derive(clap::Args)]
pub struct FaultArgs<F: Kind> {
    /// Break the protocol on purpose, at one occasion in N [default: 10]. Several have commas between them
    #[arg(long, value_name = "FAULT[:N]", long_help = help::<F>(), value_parser = |text: &str| text.parse::<Faults<F>>())]
    fault: Option<Faults<F>>,
}

fn help<F: Kind>() -> String {
    let side = |of_terminal| {
        let faults = F::TABLE.iter().filter(|&&(_, is_of_terminal, _)| is_of_terminal == of_terminal);
        faults.map(|(fault, _, text)| format!("\n  {fault:<26}{text}")).collect::<String>()
    };
    format!(
        "Break the protocol on purpose, at one occasion in N [default: 10]. Several have commas between them.\n\
         Of a terminal:{}\nOf the bus controller:{}",
        side(true),
        side(false)
    )
}

impl<F: Kind> FaultArgs<F> {
    pub fn of_both(&self) -> Faults<F> {
        self.fault.unwrap_or_default()
    }

    pub fn of_one(&self, protocol: &str, is_terminal: bool) -> anyhow::Result<Faults<F>> {
        let other = if is_terminal { "bc" } else { "rt" };
        match self.of_both().iter().find(|fault| F::TABLE[fault.index()].1 != is_terminal) {
            Some(fault) => {
                Err(exit::usage(format_args!("{fault} is a fault of the other end; give it to `{protocol} {other}`")))
            }
            None => Ok(self.of_both()),
        }
    }
}
