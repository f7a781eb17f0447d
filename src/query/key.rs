//! From records to the groups of a [`Key`], and from a group to its row.
//!
//! A group's values are packed into lanes of 32 bits: five for an address, and one for any other.

use serde_json::Value;

use super::filter::quote;
use super::names::{Lookup, Names};
use super::{AnswerRow, End, Field, Key};
use crate::packet::{Column, NameKind, Net, Record, flag_letters};
use crate::report::{FlowId, protocol_name};
use crate::text::human::printable;

/// The lane of a field that a packet lacks.
const NONE: u32 = u32::MAX;
/// The name and the filter of each direction, at 2 × (the source is ours) + (the destination is).
const DIRECTIONS: [(&str, &str); 4] = [
    ("external", "not network ours"),
    ("inbound", "inbound"),
    ("outbound", "outbound"),
    ("internal", "src and dst network ours"),
];

impl Column {
    fn lanes(self) -> usize {
        if matches!(self, Self::Address(..)) { 5 } else { 1 }
    }

    /// Fails if the column needs names that are not there.
    fn check(self, names: &Names) -> Result<(), String> {
        let checked = match self {
            Self::Named(_, kind) => names.require(kind),
            Self::Direction => names.require_own(),
            _ => Ok(()),
        };
        checked.map_err(|cause| format!("{}: {cause}", self.name()))
    }
}

/// One field of one group.
#[derive(Clone, Copy)]
pub enum KeyValue {
    Net(Net),
    Number(Option<u32>),
}

impl Key {
    /// The names of the fields in a row of JSON.
    pub fn names(&self) -> impl Iterator<Item = String> {
        self.columns.iter().map(|column| column.name().replace('-', "_"))
    }

    /// The keys of one field that work with these `names`, and the usual ones of more.
    pub fn usable(names: &Names) -> Vec<String> {
        let usual =
            "dst/24/48 src/24/48 dst/auto src/auto src+dst proto+sport proto+dport five-tuple";
        let single = Column::all().filter(|column| column.check(names).is_ok());
        single.map(Column::name).chain(usual.split(' ').map(String::from)).collect()
    }

    /// Fails if the key needs names that are not there.
    pub fn check(&self, names: &Names) -> Result<(), String> {
        self.columns.iter().try_for_each(|column| column.check(names))
    }

    /// The number of lanes in a group.
    pub fn width(&self) -> usize {
        self.columns.iter().map(|column| column.lanes()).sum()
    }

    /// Writes the groups of `records` into `lanes`, one after another. `chosen` gives an address its
    /// prefix, where the traffic chooses that.
    #[inline(always)]
    pub fn project(
        &self,
        records: &[&Record],
        lookup: &mut Lookup,
        chosen: impl Fn(End, Net) -> Net,
        lanes: &mut [u32],
    ) {
        let (width, mut at) = (self.width(), 0);
        for &column in &self.columns {
            let cells = records.iter().zip(lanes[at..].chunks_mut(width));
            match column {
                Column::Address(end, None) => {
                    cells.for_each(|(it, cell)| pack(chosen(end, end.of(it)), cell))
                }
                Column::Address(end, Some(mask)) => {
                    let masks = [false, true]
                        .map(|is_ipv6| mask.apply(Net { is_ipv6, bits: u128::MAX, length: 128 }));
                    cells.for_each(|(it, cell)| {
                        let address = end.of(it);
                        let mask = masks[usize::from(address.is_ipv6)];
                        pack(Net { bits: address.bits & mask.bits, ..mask }, cell);
                    });
                }
                Column::Number(field) => {
                    let absent = if field.is_zero_if_absent() { 0 } else { NONE };
                    cells.for_each(|(it, cell)| cell[0] = field.of(it).unwrap_or(absent))
                }
                Column::Named(end, kind) => cells
                    .for_each(|(it, cell)| cell[0] = lookup.find(kind, end.of(it)).unwrap_or(NONE)),
                Column::Direction => cells.for_each(|(it, cell)| {
                    let [from, to] = [End::Src, End::Dst].map(|end| lookup.is_ours(end.of(it)));
                    cell[0] = 2 * u32::from(from) + u32::from(to);
                }),
            }
            at += column.lanes();
        }
    }

    /// The fields of the group in `lanes`.
    pub fn cells<'a>(&'a self, lanes: &'a [u32]) -> impl Iterator<Item = (Column, KeyValue)> + 'a {
        self.columns.iter().scan(lanes, |rest, &column| {
            let cell = match *rest.split_off(..column.lanes())? {
                [a, b, c, d, kind] => {
                    let bits = [a, b, c, d]
                        .into_iter()
                        .fold(0, |bits, lane| bits << 32 | u128::from(lane));
                    KeyValue::Net(Net { is_ipv6: kind >> 8 != 0, bits, length: kind as u8 })
                }
                [lane, ..] => KeyValue::Number(
                    (lane != NONE || column == Column::Number(Field::Tunnel)).then_some(lane),
                ),
                [] => return None,
            };
            Some((column, cell))
        })
    }

    /// The row for the group in `lanes`, with its label and its filter, and so far with no amounts.
    pub fn row(&self, lanes: &[u32], names: &Names, inputs: &[String]) -> AnswerRow {
        use Field::{Dport, Sport};
        let is_endpoint =
            |it: &&Column| matches!(it, Column::Address(..) | Column::Number(Sport | Dport));
        // A label with several parts of endpoints is written as a flow: `udp 192.0.2.1:53 > *`.
        let reads_as_flow = self.columns.iter().filter(is_endpoint).count() > 1;
        let (mut row, mut words, mut filters) = (AnswerRow::default(), Vec::new(), Vec::new());
        for (name, (column, cell)) in self.names().zip(self.cells(lanes)) {
            let is_in_flow = add_to_flow(&mut row.flow, column, cell);
            let (value, filter) = describe(column, cell, names, inputs);
            if !(reads_as_flow && is_in_flow) {
                words.push(label(column, cell, &value, self.columns.len() == 1));
            }
            filters.push(filter);
            row.fields.insert(name, value);
        }
        words.splice(..0, reads_as_flow.then(|| row.flow.to_string()));
        AnswerRow { label: Some(words.join(" ")), filter: Some(filters.join(" and ")), ..row }
    }
}

/// Returns whether a flow has a field for this `column`.
fn add_to_flow(flow: &mut FlowId, column: Column, cell: KeyValue) -> bool {
    match (column, cell) {
        (Column::Address(End::Src, _), KeyValue::Net(net)) => flow.src = Some(net.into()),
        (Column::Address(End::Dst, _), KeyValue::Net(net)) => flow.dst = Some(net.into()),
        (Column::Number(field), KeyValue::Number(Some(number))) => match field {
            Field::Proto => flow.proto = Some(number as u8),
            Field::Sport => flow.sport = Some(number as u16),
            Field::Dport => flow.dport = Some(number as u16),
            Field::Vlan => flow.vlan = Some(number as u16),
            Field::Tunnel => flow.tunnel = Some(number),
            _ => return false,
        },
        _ => return false,
    }
    true
}

/// A cell and its JSON `value` for people to read. A column that `is_alone` needs no name.
fn label(column: Column, cell: KeyValue, value: &Value, is_alone: bool) -> String {
    let text = match (column, cell, value) {
        (Column::Number(Field::Proto), KeyValue::Number(Some(it)), _) => {
            return protocol_name(it as u8);
        }
        (Column::Number(Field::Fragment), _, Value::Bool(true)) => return "fragment".into(),
        (Column::Number(Field::Fragment), ..) => return "not a fragment".into(),
        (Column::Number(Field::Flags), _, Value::Null) => return "(no TCP header)".into(),
        (Column::Number(Field::IcmpType), _, Value::Null) => return "(no ICMP header)".into(),
        (Column::Named(_, NameKind::Network), _, Value::Null) => "(unnamed)".into(),
        (.., Value::Null) => "(unknown)".into(),
        (Column::Named(_, NameKind::As), ..) => format!("AS{value}"),
        (.., Value::String(text)) => printable(text),
        _ => value.to_string(),
    };
    let is_plain = is_alone || matches!(column, Column::Address(..) | Column::Direction);
    if is_plain { text } else { format!("{} {text}", column.name()) }
}

/// Writes `net` into the first five `lanes`.
#[inline(always)]
fn pack(net: Net, lanes: &mut [u32]) {
    let [a, b, c, d] = [96, 64, 32, 0].map(|shift| (net.bits >> shift) as u32);
    lanes[..5].copy_from_slice(&[a, b, c, d, u32::from(net.is_ipv6) << 8 | u32::from(net.length)]);
}

/// A cell as a value of JSON, and as the filter that selects it.
fn describe(column: Column, cell: KeyValue, names: &Names, inputs: &[String]) -> (Value, String) {
    let number = match (column, cell) {
        (Column::Address(end, _), KeyValue::Net(net)) => {
            return (net.to_string().into(), end.filter(net));
        }
        (_, KeyValue::Number(number)) => number,
        _ => None,
    };
    match (column, number) {
        (Column::Number(Field::Flags), None) => (Value::Null, "not flags has none".to_owned()),
        (Column::Number(field), None) => {
            (Value::Null, format!("not {}", field.filter([0, field.most()], inputs)))
        }
        (Column::Number(field), Some(0)) if field.is_zero_if_absent() => {
            (0.into(), format!("not {}", field.filter([1, field.most()], inputs)))
        }
        (Column::Number(field), Some(number)) => {
            let value = match field {
                Field::Flags => flag_letters(number as u8).into(),
                Field::Fragment => (number == 1).into(),
                Field::Input => inputs.get(number as usize).cloned().into(),
                _ => number.into(),
            };
            (value, field.filter([number; 2], inputs))
        }
        (Column::Named(end, kind), None) => {
            (Value::Null, format!("not {} {} any", end.word(), kind.word()))
        }
        (Column::Named(end, kind), Some(number)) => {
            let text = names.text(kind, number);
            let typed = if kind == NameKind::Network { quote(&text) } else { text.clone() };
            let value = if kind == NameKind::As { number.into() } else { text.into() };
            (value, format!("{} {} {typed}", end.word(), kind.word()))
        }
        (_, number) => {
            let (name, filter) = DIRECTIONS[number.unwrap_or(0) as usize];
            (name.into(), filter.to_owned())
        }
    }
}
