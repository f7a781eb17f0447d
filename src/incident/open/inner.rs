//! The attacks of other incidents within a victim's prefix. Their packets are counted there alone.

use super::OpenIncident;
use crate::explain::{Periods, Verdict};
use crate::packet::Record;
use crate::query::Span;
use crate::query::filter::Matcher;
use crate::query::names::Lookup;

/// The filter and the waves of each.
#[derive(Default)]
pub struct InnerAttacks(Vec<(Matcher, Periods)>);

impl InnerAttacks {
    pub fn of<'a>(incidents: impl Iterator<Item = &'a OpenIncident>) -> Self {
        let attacks =
            incidents.flat_map(|it| &it.vectors).filter(|it| it.verdict() == Verdict::Attack);
        Self(attacks.map(|it| (it.matcher.clone(), it.waves.clone())).collect())
    }

    /// Whether one of them has counted a `record` of this `second`.
    pub fn have(&self, record: &Record, second: &Span, lookup: &mut Lookup) -> bool {
        let middle = second.since.midpoint(second.until);
        self.0
            .iter()
            .any(|(matcher, waves)| waves.contains(middle) && matcher.passes(record, lookup))
    }
}
