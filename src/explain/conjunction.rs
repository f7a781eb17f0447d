//! Conditions that must all hold: what a pattern's filter and its rules are made of.

use std::collections::BTreeMap;

use crate::packet::{ICMP, ICMPV6, Net, Record};
use crate::query::{End, Field};

/// Ranges in order, each with both its ends.
pub type Values = Vec<[u32; 2]>;

#[derive(Debug, Clone, PartialEq)]
pub struct Conjunction {
    pub dst: Net,
    pub src: Option<Net>,
    pub fields: BTreeMap<Field, Values>,
}

/// Whether `value` is among `values`.
#[inline(always)]
pub fn is_among(value: Option<u32>, values: &[[u32; 2]]) -> bool {
    value.is_some_and(|value| values.iter().any(|&[low, high]| low <= value && value <= high))
}

/// Whether a field's values have an order that means something.
pub fn is_ordered(field: Field) -> bool {
    matches!(field, Field::Sport | Field::Dport | Field::Length | Field::Ttl)
}

/// In order, and with those joined that overlap.
pub fn tidied(field: Field, mut values: Values) -> Values {
    values.sort_unstable();
    values.dedup_by(|next, last| {
        let touches = next[0] <= last[1].saturating_add(is_ordered(field).into());
        last[1] = if touches { last[1].max(next[1]) } else { last[1] };
        touches
    });
    values
}

impl Conjunction {
    /// All that goes to `dst`.
    pub fn to(dst: Net) -> Self {
        Self { dst, src: None, fields: BTreeMap::new() }
    }

    #[inline]
    pub fn matches(&self, record: &Record) -> bool {
        self.dst.holds(record.destination())
            && self.src.is_none_or(|src| src.holds(record.source()))
            && self.fields.iter().all(|(field, values)| is_among(field.of(record), values))
    }

    /// The value of `field`, if it allows only one.
    pub fn only(&self, field: Field) -> Option<u32> {
        match self.fields.get(&field)?[..] {
            [[low, high]] if low == high => Some(low),
            _ => None,
        }
    }

    /// The narrowest that matches all that either does, if they are of one protocol.
    pub fn hull(&self, other: &Self) -> Option<Self> {
        let both = |(&field, values): (&Field, &Values)| {
            let values = tidied(field, [&values[..], other.fields.get(&field)?].concat());
            let is_all =
                values == [[0, field.most()]] || (field == Field::Fragment && values.len() == 2);
            (!is_all).then_some((field, values))
        };
        (self.dst.is_ipv6 == other.dst.is_ipv6
            && self.only(Field::Proto) == other.only(Field::Proto))
        .then(|| Self {
            dst: self.dst.joined(other.dst),
            src: self.src.zip(other.src).map(|(a, b)| a.joined(b)),
            fields: self.fields.iter().filter_map(both).collect(),
        })
    }

    /// As `query` takes it, where the probe's ports have the names in `inputs`.
    pub fn filter(&self, inputs: &[String]) -> String {
        let condition = |(&field, values): (&Field, &Values)| {
            let one = |&range: &[u32; 2]| match (field, range[0] as u8, self.dst.is_ipv6) {
                (Field::Proto, ICMP, false) => "icmp".to_owned(),
                (Field::Proto, ICMPV6, true) => "icmp6".to_owned(),
                _ => field.filter(range, inputs),
            };
            any_of(values.iter().map(one))
        };
        let ends = [Some(End::Dst.filter(self.dst)), self.src.map(|src| End::Src.filter(src))];
        ends.into_iter()
            .flatten()
            .chain(self.fields.iter().map(condition))
            .collect::<Vec<_>>()
            .join(" and ")
    }
}

/// `a`, or `(a or b)`.
pub fn any_of(terms: impl Iterator<Item = String>) -> String {
    let terms: Vec<String> = terms.collect();
    if terms.len() == 1 { terms.concat() } else { format!("({})", terms.join(" or ")) }
}
