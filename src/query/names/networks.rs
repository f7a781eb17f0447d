//! Named prefixes, flattened so that the longest match is one binary search.

use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use crate::packet::Net;

/// In place of a number, where no prefix holds the addresses.
pub const NONE: u32 = u32::MAX;
/// Set in a name's number where the prefix is not the user's own.
pub const FOREIGN: u32 = 1 << 31;

#[derive(Default)]
pub struct Networks {
    /// All names end to end, where each ends, and their numbers by their hash.
    text: String,
    ends: Vec<usize>,
    numbers: HashTable<u32>,
    ipv4: Ranges<u32>,
    ipv6: Ranges<u128>,
}

/// From each start up to the next, the addresses have that network.
#[derive(Default)]
struct Ranges<T> {
    starts: Vec<T>,
    numbers: Vec<u32>,
}

impl<T: Ord + Default> Ranges<T> {
    fn are_all_ours(&self) -> bool {
        let is_ours = |(place, number): (usize, &u32)| {
            number & FOREIGN == 0 || self.starts.get(place + 1) == Some(&self.starts[place])
        };
        self.starts.first() == Some(&T::default()) && self.numbers.iter().enumerate().all(is_ours)
    }

    fn begin(&mut self, start: T, number: u32) {
        self.starts.push(start);
        self.numbers.push(number);
    }

    /// Of several with one start, the last counts.
    #[inline]
    fn find(&self, address: T) -> Option<u32> {
        let place = self.starts.partition_point(|start| *start <= address).checked_sub(1)?;
        Some(self.numbers[place]).filter(|&number| number != NONE)
    }
}

fn hash(name: &str) -> u64 {
    FixedState::default().hash_one(name)
}

fn name<'a>(text: &'a str, ends: &[usize], number: u32) -> &'a str {
    let number = number as usize;
    &text[number.checked_sub(1).map_or(0, |before| ends[before])..ends[number]]
}

impl Networks {
    /// The number of this name, which is added if it is new.
    pub fn intern(&mut self, new: &str) -> u32 {
        self.number(new).unwrap_or_else(|| {
            let number = self.ends.len() as u32;
            self.text.push_str(new);
            self.ends.push(self.text.len());
            self.numbers
                .insert_unique(hash(new), number, |&it| hash(name(&self.text, &self.ends, it)));
            number
        })
    }

    /// Sets the prefixes, which are in order. Of equal ones the last wins.
    pub fn lay_out(&mut self, prefixes: impl Iterator<Item = (Net, u32)>) {
        let mut open: Vec<(Net, u32)> = Vec::new();
        for next in prefixes.map(Some).chain([None]) {
            while let Some((ended, _)) =
                open.pop_if(|last| !next.is_some_and(|next| last.0.holds(next.0)))
            {
                if let Some(after) = ended.last().checked_add(1) {
                    self.begin(Net { bits: after, ..ended }, open.last().map_or(NONE, |it| it.1));
                }
            }
            next.inspect(|&(net, number)| self.begin(net, number));
            open.extend(next);
        }
    }

    /// Each range's first address and its number, in order.
    pub fn ranges(&self) -> impl Iterator<Item = (Net, u32)> {
        let ipv4 = self.ipv4.starts.iter().map(|&it| IpAddr::from(Ipv4Addr::from_bits(it)));
        let ipv6 = self.ipv6.starts.iter().map(|&it| IpAddr::from(Ipv6Addr::from_bits(it)));
        let numbers = self.ipv4.numbers.iter().chain(&self.ipv6.numbers).copied();
        ipv4.chain(ipv6).map(Net::from).zip(numbers)
    }

    /// Adds a range after all others of its family.
    pub fn begin(&mut self, start: Net, number: u32) {
        match start.is_ipv6 {
            true => self.ipv6.begin(start.bits, number),
            false => self.ipv4.begin((start.bits >> 96) as u32, number),
        }
    }

    /// The number of the name of `address`.
    #[inline]
    pub fn find(&self, address: Net) -> Option<u32> {
        self.find_marked(address).map(|number| number & !FOREIGN)
    }

    /// Whether the longest prefix that holds `address` is the user's own.
    #[inline]
    pub fn is_ours(&self, address: Net) -> bool {
        self.find_marked(address).is_some_and(|number| number & FOREIGN == 0)
    }

    /// Whether every address of a family is the user's own.
    pub fn owns_a_family(&self) -> bool {
        self.ipv4.are_all_ours() || self.ipv6.are_all_ours()
    }

    #[inline]
    fn find_marked(&self, address: Net) -> Option<u32> {
        if address.is_ipv6 {
            self.ipv6.find(address.bits)
        } else {
            self.ipv4.find((address.bits >> 96) as u32)
        }
    }

    pub fn number(&self, name: &str) -> Option<u32> {
        self.numbers.find(hash(name), |&number| self.name(number) == name).copied()
    }

    pub fn name(&self, number: u32) -> &str {
        name(&self.text, &self.ends, number)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len() as u32).map(|number| self.name(number))
    }
}
