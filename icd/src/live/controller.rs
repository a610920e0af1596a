//! A bus controller that sends a table's values.

use std::collections::HashMap;
use std::time::Duration;

use lib1553::bc::{self, Event, FrameInfo, Played, Player, ScheduleFile, SlotNames};
use lib1553::control::{Caller, Reply};

use super::Order;
use super::order::Sender;
use crate::{Assignment, Decoded, Error, Icd, Values};

/// The slots that send one message's data.
#[derive(Debug)]
struct Slots {
    name: String,
    /// When they got the data that they have now, on the card's clock.
    changed: Duration,
}

/// The values that a schedule sends. It works beside the [`Player`] that runs the schedule.
///
/// A slot gets its data from the table if it has the name and the command of one of the table's messages.
#[derive(Debug)]
pub struct Controller<'a> {
    values: Values<'a>,
    /// By content.
    slots: HashMap<usize, Slots>,
}

/// The two together, for the time of one call.
struct OnPlayer<'a, 'b> {
    controller: &'b mut Controller<'a>,
    player: Option<&'b mut Player>,
}

impl<'a> Controller<'a> {
    /// Gives the slots of `file` the data that the table and `values` have; each value is `PARAMETER=VALUE`.
    ///
    /// It also returns warnings for the user.
    ///
    /// # Errors
    ///
    /// If a value does not fit, or is not for a message that the schedule sends.
    pub fn new(
        icd: &'a Icd,
        file: &mut ScheduleFile,
        names: &SlotNames,
        values: &[String],
    ) -> Result<(Self, Vec<String>), Error> {
        let all = file.schedule.frames().iter().flat_map(|(_, frame)| frame.slots());
        let commands: HashMap<_, _> =
            all.filter_map(|slot| Some((slot.get_tag(), slot.transfer()?.command()))).collect();
        let own = icd.messages.iter().filter(|message| {
            let has_values =
                !message.transfer.data().is_empty() && !icd.contents[message.content].parameters.is_empty();
            has_values && names.tag(&message.slot_name()).and_then(|tag| commands.get(&tag)) == Some(&message.command())
        });
        let slots = own.map(|message| (message.content, Slots { name: message.slot_name(), changed: Duration::ZERO }));
        let mut controller = Self { values: Values::new(icd), slots: slots.collect() };
        let assignments = OnPlayer { controller: &mut controller, player: None }.all_own(values)?;
        for assignment in &assignments {
            controller.values.set(assignment);
        }
        for (&content, slots) in &controller.slots {
            if let Some(tag) = names.tag(&slots.name) {
                file.update(tag, controller.values.words(content));
            }
        }
        Ok((controller, assignments.iter().filter_map(Assignment::warning).map(String::from).collect()))
    }

    fn content_of(&self, played: &Played<'_>) -> Option<usize> {
        let [message, _] = self.values.icd.parameters.find(played.outcome.command, played.outcome.transmit_command);
        let content = self.values.icd.messages[message?].content;
        (Some(self.slots.get(&content)?.name.as_str()) == played.name).then_some(content)
    }

    /// Names a message of `frame`; call it before [`follow`](Self::follow).
    ///
    /// The bus controller's own values are left out if they changed after the slot's time, since the card keeps no copy.
    #[must_use]
    pub fn decode(&self, frame: &FrameInfo, played: &Played<'_>) -> Decoded<'a> {
        let time = frame.start + played.offset.unwrap_or_default();
        let content = self.content_of(played).filter(|content| self.slots[content].changed <= time);
        self.values.icd.decode_outcome(played.outcome, content.map_or(&[], |content| self.values.words(content)))
    }

    /// Moves the counters and waves of a frame's messages on.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn follow(&mut self, player: &mut Player, event: &Event) -> Result<(), lib1553::Error> {
        if !matches!(event, Event::Done(_)) {
            return Ok(());
        }
        let sent = player.outcomes().filter(|played| played.outcome.tries != Some(0));
        for content in sent.filter_map(|played| self.content_of(&played)).collect::<Vec<_>>() {
            self.adopt(player, content);
            if self.values.step(content) {
                self.update(player, content)?;
            }
        }
        Ok(())
    }

    /// Carries out a command. `caller` gets its reply once the change is in effect.
    #[doc(hidden)]
    pub fn obey(&mut self, player: &mut Player, order: Order<bc::Command>, caller: Caller) {
        match order {
            Order::Set(items) => _ = caller.reply(self.set(player, &items)),
            Order::Offer(items) => {
                _ = caller.reply(OnPlayer { controller: self, player: Some(player) }.consider(&items))
            }
            Order::Other(command) => {
                player.obey(command, caller);
                self.adopt_all(player);
            }
        }
    }

    /// Changes parameters, each given as `PARAMETER=VALUE`.
    #[doc(hidden)]
    pub fn set(&mut self, player: &mut Player, items: &[String]) -> Reply {
        self.adopt_all(player);
        OnPlayer { controller: self, player: Some(player) }.set(items)
    }

    fn adopt_all(&mut self, player: &Player) {
        for content in Vec::from_iter(self.slots.keys().copied()) {
            self.adopt(player, content);
        }
    }

    /// Takes over the words that `update` or another schedule has brought.
    fn adopt(&mut self, player: &Player, content: usize) {
        let Some(slots) = self.slots.get_mut(&content) else { return };
        let words = player.transfer(&slots.name).map(|transfer| transfer.data());
        if let Some(words) = words.filter(|&words| words != self.values.words(content)) {
            slots.changed = player.device().now();
            self.values.adopt(content, words);
        }
    }

    fn update(&mut self, player: &mut Player, content: usize) -> Result<(), lib1553::Error> {
        let Some(slots) = self.slots.get_mut(&content).filter(|slots| sends(player, slots, &self.values, content))
        else {
            return Ok(());
        };
        player.update(&slots.name, self.values.words(content))?;
        slots.changed = player.device().now();
        Ok(())
    }
}

/// Another schedule may have taken the place of the first.
fn sends(player: &Player, slots: &Slots, values: &Values<'_>, content: usize) -> bool {
    player.transfer(&slots.name).is_some_and(|transfer| transfer.command() == values.icd.contents[content].sender)
}

impl<'a> Sender<'a> for OnPlayer<'a, '_> {
    fn values(&mut self) -> &mut Values<'a> {
        &mut self.controller.values
    }

    fn sends(&self, content: usize) -> bool {
        let Controller { values, slots } = &*self.controller;
        let is_running = |slots| self.player.as_deref().is_none_or(|player| sends(player, slots, values, content));
        slots.get(&content).is_some_and(is_running)
    }

    fn publish(&mut self, content: usize) -> Result<(), lib1553::Error> {
        self.player.as_deref_mut().map_or(Ok(()), |player| self.controller.update(player, content))
    }
}
