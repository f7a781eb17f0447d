//! A question, as the command line, the socket and HTTP all put it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::{Filter, Key, Outcome, Refusal, When};
use crate::report::Unit;
use crate::text::{choose, nearest, units};

const NAMES: [&str; 14] = [
    "filter", "by", "unit", "top", "step", "last", "since", "until", "series", "narrow", "rule",
    "all", "without", "id",
];

/// The parameters of a request, not yet checked.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Parameters(pub BTreeMap<String, String>);

impl Parameters {
    /// Adds the parameter `name`, if it has a `value`.
    pub fn with(mut self, name: &str, value: Option<impl ToString>) -> Self {
        self.0.extend(value.map(|value| (name.to_owned(), value.to_string())));
        self
    }

    /// The value of `name`, unless it is missing or empty.
    pub fn get<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Outcome<Option<T>> {
        let parsed =
            self.0.get(name).filter(|text| !text.trim().is_empty()).map(|text| parse(text));
        parsed.transpose().map_err(|cause| {
            // A filter's error has its name in front already.
            Refusal::of(name, if name == "filter" { cause } else { format!("{name}: {cause}") })
        })
    }

    /// The filter and the span. Unknown names are ignored, but not those that look misspelt, since
    /// the answer would be to another question.
    pub fn filter_and_time(&self) -> Outcome<(Filter, When)> {
        for name in self.0.keys().filter(|name| !NAMES.contains(&name.as_str())) {
            let meant = nearest(name, NAMES.into_iter()).filter(|it| it.0 > 0.85).map(|it| it.1);
            if let Some(meant) = meant.or((name == "key").then_some("by")) {
                return Err(format!("unknown parameter {name:?}; did you mean \"{meant}\"?").into());
            }
        }
        let (since, until) = (self.get("since", str::parse)?, self.get("until", str::parse)?);
        let when = When { last: self.get("last", positive)?, since, until };
        if when.last.is_some() && when.since.is_some() {
            return Err("last and since both give the start; keep one".to_owned().into());
        }
        Ok((self.get("filter", str::parse)?.unwrap_or_default(), when))
    }
}

fn positive(text: &str) -> Result<Duration, String> {
    let time = Some(units::duration(text)?).filter(|time| !time.is_zero());
    time.ok_or_else(|| format!("{text:?} is no time at all; give more"))
}

/// A checked question.
#[derive(Debug, Clone)]
#[allow(missing_docs, reason = "docs/query.md")]
pub struct Question {
    pub filter: Filter,
    pub key: Key,
    pub unit: Unit,
    pub top: usize,
    /// For an alert, the estimate below which a group gets no row.
    pub least: f64,
    pub step: Option<Duration>,
    pub when: When,
    /// Whether each step has the rows of the whole span, in their order.
    pub is_series: bool,
    /// Whether each row has a label, and the filter that narrows the question to it.
    pub narrows: bool,
}

impl Question {
    /// The default question, with this `key` if one is given.
    pub fn by(key: Option<Key>) -> Self {
        let plain = Self::parse(&Parameters::default()).expect("the defaults are sound");
        Self { key: key.unwrap_or(plain.key.clone()), ..plain }
    }

    /// Checks all that does not depend on who is asked.
    pub fn parse(parameters: &Parameters) -> Outcome<Self> {
        let (filter, when) = parameters.filter_and_time()?;
        let known = [("bytes", Unit::Bytes), ("bits", Unit::Bytes), ("packets", Unit::Packets)];
        Ok(Self {
            filter,
            key: parameters.get("by", str::parse)?.map_or_else(|| "dst".parse(), Ok)?,
            unit: parameters.get("unit", |text| choose("unit", text, &known))?.unwrap_or_default(),
            top: parameters.get("top", units::count(0..=u32::MAX.into()))?.unwrap_or(20) as usize,
            least: 0.0,
            step: parameters.get("step", positive)?,
            when,
            is_series: parameters.get("series", units::switch)?.unwrap_or(false),
            narrows: parameters.get("narrow", units::switch)?.unwrap_or(false),
        })
    }
}
