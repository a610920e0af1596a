//! `mil1553 fault`

use std::num::NonZeroU32;
use std::time::Duration;

use lib1553::mock::{Fault, FaultKind};
use lib1553::shared::{self, Control};
use lib1553::{Bus, Destination, Direction, HardwareFault, RtAddress, Subaddress};
use mil1553_text::typed;
use serde_json::json;

use crate::support::device::DEVICE_VARIABLE;
use crate::support::exit::usage;
use crate::support::{output, parse};

const EXAMPLES: &str = "\
Examples:
  mil1553 fault -d mock:lab parity --word 1 --rt 5 --times 1
  mil1553 fault -d mock:lab no-response --rt 5 --bus A
  mil1553 fault -d mock:lab late-response --us 13 --every 10
  mil1553 fault -d mock:lab cut-bus A
  mil1553 fault -d mock:lab hardware dma --rt 5
  mil1553 fault -d mock:lab list
  mil1553 fault -d mock:lab clear

A new fault is printed after its number. It stays in force until it is cleared or has hit --times times.";

const LAST_CARD: u8 = 63;

/// Put faults on a running virtual bus, list them and clear them
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, subcommand_value_name = "FAULT", subcommand_help_heading = "Faults")]
#[command(disable_help_subcommand = true)]
pub struct Args {
    /// The bus, as mock:NAME
    #[arg(short, long, env = DEVICE_VARIABLE, global = true)]
    device: Option<String>,
    /// Print JSON Lines
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    #[command(flatten)]
    Inject(Kind),
    /// Damage a share of all words at random
    WordErrors {
        /// The share, 0 to 1
        #[arg(value_parser = parse::probability)]
        rate: f64,
        /// The seed from which the errors are drawn
        #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::whole)]
        seed: u64,
    },
    /// Show the faults in force
    List,
    /// End the faults with these numbers, or all of them and the word errors
    Clear {
        #[arg(value_name = "NUMBER", value_parser = parse::whole)]
        ids: Vec<u64>,
    },
}

#[derive(clap::Subcommand)]
enum Kind {
    /// A word has the wrong parity
    Parity(WordAim),
    /// A word has the other type of sync
    Sync(WordAim),
    /// A word has a bit without a transition
    Manchester(WordAim),
    /// A word has too many or too few bits
    BitCount {
        /// How many more; negative for fewer
        #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = difference::<16>)]
        bits: i8,
        #[command(flatten)]
        aim: WordAim,
    },
    /// There is silence before a word
    Gap {
        /// How long, in microseconds
        #[arg(long, value_name = "N", value_parser = microseconds)]
        us: Duration,
        #[command(flatten)]
        aim: WordAim,
    },
    /// A message has too many or too few data words
    WordCount {
        /// How many more; negative for fewer
        #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = difference::<32>)]
        words: i8,
        #[command(flatten)]
        aim: MessageAim,
    },
    /// A terminal answers late
    LateResponse {
        /// Its response time in microseconds; the standard allows 4 to 12
        #[arg(long, value_name = "N", value_parser = microseconds)]
        us: Duration,
        #[command(flatten)]
        aim: MessageAim,
    },
    /// A terminal does not answer
    NoResponse(MessageAim),
    /// A terminal puts a wrong address into its status word
    StatusAddress {
        /// The wrong address
        #[arg(long, value_name = "N")]
        address: Destination,
        #[command(flatten)]
        aim: MessageAim,
    },
    /// A terminal transmits until its fail-safe timer cuts it off
    EndlessTransmission(MessageAim),
    /// A bus carries nothing
    CutBus {
        /// A or B
        bus: Bus,
    },
    /// A terminal sends words on a bus all the time
    Babble {
        /// A or B
        bus: Bus,
    },
    /// One more terminal answers at an address
    DuplicateAddress {
        /// The address
        #[arg(long, value_name = "N")]
        rt: RtAddress,
    },
    /// A card's own hardware fails
    Hardware {
        #[arg(ignore_case = true)]
        failure: Failure,
        /// Only the card that is this terminal
        #[arg(long, value_name = "N")]
        rt: Option<RtAddress>,
        #[command(flatten)]
        aim: CardAim,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Failure {
    /// The chip does not come out of reset
    #[value(alias = "initialization")]
    Initialisation,
    /// The chip cannot reach its RAM
    Dma,
    /// A terminal's address has the wrong parity
    #[value(alias = "address_parity")]
    AddressParity,
    /// The built-in test fails
    Bit,
    /// The chip does not hear its own words back
    Wrap,
}

impl From<Failure> for HardwareFault {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Initialisation => Self::Initialisation,
            Failure::Dma => Self::Dma,
            Failure::AddressParity => Self::AddressParity,
            Failure::Bit => Self::BuiltInTest,
            Failure::Wrap => Self::Wrap,
        }
    }
}

#[derive(clap::Args)]
struct WordAim {
    /// Which word of the message, in bus order from 0 for the command
    #[arg(long, value_name = "N", value_parser = parse::within(0..=Fault::LAST_WORD))]
    word: u8,
    #[command(flatten)]
    message: MessageAim,
}

#[derive(clap::Args)]
struct MessageAim {
    /// Only messages for this terminal
    #[arg(long, value_name = "N")]
    rt: Option<Destination>,
    /// Only messages for this subaddress
    #[arg(long, value_name = "N")]
    sa: Option<Subaddress>,
    /// Only messages that the terminal is to receive, or to transmit
    #[arg(long, value_name = "receive|transmit")]
    direction: Option<Direction>,
    /// Only messages on this bus
    #[arg(long, value_name = "A|B")]
    bus: Option<Bus>,
    #[command(flatten)]
    card: CardAim,
}

#[derive(clap::Args)]
struct CardAim {
    /// Only this card, by its number in `bus --status`
    #[arg(long, value_name = "N", value_parser = parse::within(0..=LAST_CARD))]
    card: Option<u8>,
    /// Hit this many times, and then end
    #[arg(long, value_name = "N", value_parser = parse::within(1..=u32::MAX))]
    times: Option<u32>,
    /// Hit only every Nth time that it could
    #[arg(long, value_name = "N", value_parser = parse::within(1..=u32::MAX))]
    every: Option<u32>,
}

fn difference<const MAX: u8>(text: &str) -> Result<i8, String> {
    let legal = |more: &i8| (1..=MAX).contains(&more.unsigned_abs());
    typed::whole(text).filter(legal).ok_or_else(|| format!("expected 1 to {MAX}, or -1 to -{MAX}"))
}

fn microseconds(text: &str) -> Result<Duration, String> {
    let time = typed::time(text, typed::MICROSECOND).filter(|&time| time <= Fault::MAX_TIME);
    time.ok_or_else(|| format!("expected microseconds, 0 to {}", Fault::MAX_TIME.as_micros()))
}

fn narrow<T>(fault: Fault, value: Option<T>, by: impl FnOnce(Fault, T) -> Fault) -> Fault {
    value.map_or(fault, |value| by(fault, value))
}

impl CardAim {
    fn aim(self, fault: Fault) -> anyhow::Result<Fault> {
        let fault = narrow(fault, self.times, Fault::times);
        let fault = narrow(fault, self.every.and_then(NonZeroU32::new), Fault::every);
        // Outside the bus's process, a card is known only by its number in a fault's text.
        Ok(self.card.map_or(Ok(fault), |card| format!("{fault} card={card}").parse())?)
    }
}

impl MessageAim {
    fn aim(self, kind: FaultKind) -> anyhow::Result<Fault> {
        let fault = narrow(kind.into(), self.rt, Fault::rt);
        let fault = narrow(fault, self.sa, Fault::subaddress);
        let fault = narrow(fault, self.direction, Fault::direction);
        self.card.aim(narrow(fault, self.bus, Fault::bus))
    }
}

impl Kind {
    fn fault(self) -> anyhow::Result<Fault> {
        match self {
            Self::Parity(WordAim { word, message }) => message.aim(FaultKind::Parity { word }),
            Self::Sync(WordAim { word, message }) => message.aim(FaultKind::Sync { word }),
            Self::Manchester(WordAim { word, message }) => message.aim(FaultKind::Manchester { word }),
            Self::BitCount { bits, aim } => aim.message.aim(FaultKind::BitCount { word: aim.word, bits }),
            Self::Gap { us, aim } => aim.message.aim(FaultKind::Gap { word: aim.word, silence: us }),
            Self::WordCount { words, aim } => aim.aim(FaultKind::WordCount(words)),
            Self::LateResponse { us, aim } => aim.aim(FaultKind::LateResponse(us)),
            Self::NoResponse(aim) => aim.aim(FaultKind::NoResponse),
            Self::StatusAddress { address, aim } => aim.aim(FaultKind::StatusAddress(address)),
            Self::EndlessTransmission(aim) => aim.aim(FaultKind::EndlessTransmission),
            Self::CutBus { bus } => Ok(FaultKind::CutBus(bus).into()),
            Self::Babble { bus } => Ok(FaultKind::Babble(bus).into()),
            Self::DuplicateAddress { rt } => Ok(FaultKind::DuplicateAddress(rt).into()),
            Self::Hardware { failure, rt, aim } => {
                aim.aim(narrow(FaultKind::Hardware(failure.into()).into(), rt, Fault::rt))
            }
        }
    }
}

/// Only the word errors have no number.
fn print(id: Option<u64>, fault: impl std::fmt::Display, json: bool) -> std::io::Result<()> {
    if json {
        output::json(&json!({ "id": id, "fault": fault.to_string() }))
    } else {
        output::line(format_args!("{} {fault}", id.map_or("-".into(), |id| id.to_string())))
    }
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let name = self.device.as_deref().and_then(shared::bus_name);
        let control = Control::find(name.ok_or_else(|| usage("faults need a virtual bus: give -d mock:NAME"))?)?;
        match self.action {
            Action::Inject(kind) => {
                let fault = kind.fault()?;
                print(Some(control.inject(fault)?), fault, self.json)?;
            }
            Action::WordErrors { rate, seed } => control.set_word_error_rate(rate, seed)?,
            Action::List => {
                control.faults()?.iter().try_for_each(|active| print(Some(active.id), active.fault, self.json))?;
                let rate = control.status()?.word_error_rate;
                if rate > 0.0 {
                    print(None, format_args!("word-errors rate={rate}"), self.json)?;
                }
            }
            Action::Clear { ids } if ids.is_empty() => control.clear_faults()?,
            Action::Clear { ids } => {
                // One that has ended by itself must not keep the others in force.
                let results: Vec<_> = ids.into_iter().map(|id| control.remove_fault(id)).collect();
                results.into_iter().collect::<Result<(), _>>()?;
            }
        }
        Ok(())
    }
}
