//! What `ctdb bc` and `ctdb rt` say of their events and counters.

use ctdb::{End, Event, Totals};
use mil1553_transport::Outcome;
use serde_json::json;

use crate::support::end::{Spoken, Summary, Told};

impl Spoken for End {
    fn tell(&self, event: Event) -> Option<Told> {
        Some(Told::Remark { is_warning: event.is_error(), text: event.to_string() })
    }

    fn summarise(outcome: &Outcome<Totals>) -> Vec<Summary> {
        let mut fields = json!(outcome.summary);
        fields["dropped"] = outcome.dropped.into();
        fields["rejected"] = outcome.rejected.into();
        vec![Summary { rt: None, fields, text: outcome.summary.to_string() }]
    }
}
