//! Where an incident's packets came from. It keeps a small sample of its own, however long it lasts.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::net::IpAddr;

use foldhash::fast::FixedState;
use serde::{Deserialize, Serialize};

use crate::meter::selection::Selection;
use crate::packet::{Net, Record};
use crate::query::names::NameKind;
use crate::query::{Amounts, Coverage, Names, Sums};
use crate::report::Unit;

/// With half of so many packets, a network that sent a tenth is known to a sixth of that.
const MOST_PACKETS: usize = 4096;
/// A packet's chance goes by its length plus so many bytes, so that the sample serves both units.
const PACKET_WORTH: f32 = 500.0;
/// The groups that are listed. One with fewer packets is mostly luck.
const LISTED: usize = 10;
const LEAST_PACKETS: u64 = 15;
/// Sources are grouped by their AS and country, and by prefixes of the first of these lengths at
/// which any group stands out.
const GROUPS: [[u8; 2]; 2] = [[16, 32], [8, 16]];
/// A group stands out with this share.
pub const NOTABLE: f64 = 0.03;
/// From so many packets on, a group is named by the narrowest prefix that holds them.
const ENOUGH_TO_NARROW: u64 = 40;

/// One network of sources.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "docs/incidents.md")]
pub struct Source {
    pub network: String,
    pub name: Option<String>,
    #[serde(rename = "as")]
    pub as_number: Option<u32>,
    pub country: Option<String>,
    #[serde(flatten)]
    pub amounts: Amounts,
}

/// A source, a length, and the chance that the packet had of being here.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Packet(IpAddr, u32, f32);

/// The packets of one prefix, AS and country.
struct Group {
    prefix: Net,
    /// The narrowest prefix that holds them.
    tight: Net,
    as_and_country: [Option<u32>; 2],
    sums: Sums,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SourceSample {
    packets: Vec<Packet>,
    /// The chance for each byte, once the sample has been full.
    per_byte: Option<f32>,
    /// The random numbers so far.
    draws: u64,
}

impl SourceSample {
    #[inline]
    pub fn offer(&mut self, record: &Record) {
        let offered = self.thinned(Packet(record.source().address(), record.length, record.chance));
        self.packets.extend(offered);
        while self.packets.len() > MOST_PACKETS {
            self.per_byte = Some(self.per_byte.unwrap_or(1.0 / PACKET_WORTH) / 2.0);
            let all = std::mem::take(&mut self.packets);
            self.packets = all.into_iter().filter_map(|it| self.thinned(it)).collect();
        }
    }

    fn thinned(&mut self, Packet(source, length, chance): Packet) -> Option<Packet> {
        self.draws += 1;
        // Once is too regular for numbers in a row.
        let hash = |value: u64| FixedState::default().hash_one(value);
        let luck = hash(hash(self.draws)) as f64 / u64::MAX as f64;
        let most = self.per_byte.map_or(1.0, |it| it * (length as f32 + PACKET_WORTH));
        (luck * f64::from(chance) <= f64::from(most))
            .then(|| Packet(source, length, chance.min(most)))
    }

    /// The groups with prefixes of these `lengths`, the largest in `unit` first.
    fn groups(&self, lengths: [u8; 2], unit: Unit, names: &Names) -> Vec<Group> {
        let (mut groups, mut lookup) = (BTreeMap::new(), names.lookup());
        for &Packet(source, length, chance) in &self.packets {
            let (tight, sums) = (Net::from(source), Sums::default());
            let find = |kind| names.has(kind).then(|| lookup.find(kind, tight))?;
            let (prefix, as_and_country) =
                (tight.widened_by_family(lengths), [NameKind::As, NameKind::Country].map(find));
            let group = groups.entry((prefix, as_and_country)).or_insert(Group {
                prefix,
                tight,
                as_and_country,
                sums,
            });
            group.tight = group.tight.joined(tight);
            group.sums.add_at(length, chance.into());
        }
        let mut groups = Vec::from_iter(groups.into_values());
        groups.sort_by(|a, b| b.sums.estimate(unit).total_cmp(&a.sums.estimate(unit)));
        groups
    }

    /// The networks that sent the most in `unit`, of a `total` that has this `coverage`.
    pub fn largest(
        &self,
        total: &Amounts,
        unit: Unit,
        mut coverage: Coverage,
        names: &Names,
    ) -> Vec<Source> {
        if let Some(per_byte) = self.per_byte {
            coverage.allow_for([1.0, 1.0 / PACKET_WORTH].map(|it| f64::from(it / per_byte)));
        }
        let mut groups = self.groups(GROUPS[0], unit, names);
        if groups
            .first()
            .is_some_and(|it| it.sums.estimate(unit) < NOTABLE * total.amount(unit) as f64)
        {
            groups = self.groups(GROUPS[1], unit, names);
        }
        let known = groups.iter().take_while(|it| it.sums.records() >= LEAST_PACKETS).count();
        groups.truncate(known.clamp(1, LISTED));
        let selection = Selection {
            listed: groups.len(),
            total: total.bounds(unit).1,
            flows: None,
            threshold: u64::MAX,
        };
        let source = |Group { prefix, tight, as_and_country: [as_number, country], sums }| {
            let network = if sums.records() >= ENOUGH_TO_NARROW { tight } else { prefix };
            Source {
                network: network.to_string(),
                name: names.network_of(network),
                as_number,
                country: country.map(|it| names.text(NameKind::Country, it)),
                amounts: sums.amounts_of_selected(&coverage, unit, &selection),
            }
        };
        groups.into_iter().map(source).collect()
    }
}
