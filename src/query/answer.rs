//! An answer, as `--json` prints it. Its fields are an interface: add to them, and change none.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Amounts;
use crate::report::rows::{Figure, Group, Row};
use crate::report::warning::{COUNTS_ARE_OFF, Warnings};
use crate::report::{FlowId, Time, Unit};

/// The version of the format.
pub const SCHEMA: u32 = 1;

/// The traffic of one span or step.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "docs/query.md")]
pub struct Answer {
    pub schema: u32,
    pub since: Time,
    pub until: Time,
    /// The time in between that was measured.
    pub seconds: f64,
    pub filter: String,
    pub by: String,
    pub unit: Unit,
    pub confidence: f64,
    #[serde(flatten)]
    pub warnings: Warnings,
    pub total: Amounts,
    pub rows: Vec<AnswerRow>,
}

impl Answer {
    /// The rows, which have labels and filters if those were asked for.
    pub fn rows(&self) -> impl Iterator<Item = Row> {
        self.rows.iter().map(|AnswerRow { label, filter, flow, amounts, .. }| {
            let flow = Some(*flow).filter(|&it| it != FlowId::default());
            self.row(Group { label: label.clone(), filter: filter.clone(), flow }, amounts)
        })
    }

    /// The row for all that passes the filter.
    pub fn total_row(&self) -> Row {
        let label = if self.filter.is_empty() { "all traffic" } else { &self.filter };
        let (label, filter) = (Some(label.to_owned()), Some(self.filter.clone()));
        self.row(Group { label, filter, flow: None }, &self.total)
    }

    fn row(&self, group: Group, amounts: &Amounts) -> Row {
        let figure = |unit| {
            Figure::new(Some(amounts.amount(unit)), Some(amounts.bounds(unit)), amounts.exact)
        };
        let row = Row { group, figures: [Unit::Bytes, Unit::Packets].map(figure) };
        row.doubted(self.warnings.iter().any(|it| COUNTS_ARE_OFF.contains(&it.code)))
    }

    /// The figures of one of its rows, for a table.
    pub fn cells(&self, row: &Row) -> String {
        row.cells(self.seconds, self.unit, self.total.amount(self.unit))
    }

    /// The part of the total that `row` has.
    pub fn share(&self, row: &Row) -> f64 {
        row.amount(self.unit) as f64 / self.total.amount(self.unit).max(1) as f64
    }
}

/// One group, as JSON has it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct AnswerRow {
    /// The fields of its key. In a row that was read back, those of `amounts` are here too.
    #[serde(flatten)]
    pub fields: Map<String, Value>,
    /// Those fields of its key that a flow can have. A row that was read back has none.
    #[serde(skip)]
    pub flow: FlowId,
    /// The group's traffic.
    #[serde(flatten)]
    pub amounts: Amounts,
    /// The prefixes inside one of `dst/auto` that are groups of their own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub except: Vec<String>,
    /// The key for people to read, if that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// With the label, the names of the networks that its addresses are in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    /// The filter for this row's traffic, if that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub filter: Option<String>,
}
