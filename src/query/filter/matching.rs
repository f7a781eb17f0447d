//! A filter that is ready to be held against records.

use crate::packet::{Net, Record};
use crate::query::names::{Kind, Lookup};
use crate::query::{End, Field};

/// Ranges include both ends. A record without the field is in none.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "they read as they are")]
pub enum Test {
    Not(Box<Test>),
    And(Vec<Test>),
    Or(Vec<Test>),
    Within(End, Net),
    Range(Field, [u32; 2]),
    HasFlags(u8),
    Named(End, Kind, [u32; 2]),
}

impl Test {
    /// Whether `record` passes.
    #[inline(always)]
    pub fn passes(&self, record: &Record, lookup: &mut Lookup) -> bool {
        let is_in = |value: Option<u32>, [low, high]: [u32; 2]| {
            value.is_some_and(|it| low <= it && it <= high)
        };
        match *self {
            Self::And(ref tests) if tests.is_empty() => true,
            Self::Within(end, net) => net.holds(end.of(record)),
            Self::Range(field, range) => is_in(field.of(record), range),
            Self::HasFlags(wanted) => {
                record.tcp_flags().is_some_and(|flags| flags & wanted == wanted)
            }
            Self::Named(end, kind, range) => is_in(lookup.find(kind, end.of(record)), range),
            _ => self.passes_compound(record, lookup),
        }
    }

    fn passes_compound(&self, record: &Record, lookup: &mut Lookup) -> bool {
        match self {
            Self::Not(test) => !test.passes(record, lookup),
            Self::And(tests) => tests.iter().all(|test| test.passes(record, lookup)),
            Self::Or(tests) => tests.iter().any(|test| test.passes(record, lookup)),
            simple => simple.passes(record, lookup),
        }
    }
}
