//! A meter's `key=`: which fields of a packet make a flow.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use super::key::words;
use super::{Addresses, Burst, Decoder, FlowKey, Head, set_bits};
use crate::cpu::vectorised;
use crate::text::{normalize, unknown};

/// How many leading bits of an address a key keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AddressMask {
    /// For IPv4.
    pub v4: u8,
    /// For IPv6.
    pub v6: u8,
}

impl AddressMask {
    const WHOLE: Self = Self { v4: 32, v6: 128 };
    const NONE: Self = Self { v4: 0, v6: 0 };

    fn v4_word(self) -> u64 {
        let bits = u32::MAX.checked_shl(32 - u32::from(self.v4)).unwrap_or(0);
        words(Ipv4Addr::from(bits).into())[0]
    }

    fn v6_words(self) -> [u64; 2] {
        let bits = u128::MAX.checked_shl(128 - u32::from(self.v6)).unwrap_or(0);
        words(Ipv6Addr::from(bits).into())
    }

    /// Parses what follows `dst` in `dst/24/48`. `dst/24` leaves IPv6 addresses whole.
    fn parse(part: &str, lengths: &[&str]) -> Result<Self, String> {
        let length = |index: usize, most: u8| match lengths.get(index) {
            None => Some(most),
            Some(text) => text.trim().parse().ok().filter(|&bits| bits <= most),
        };
        match (length(0, 32), length(1, 128)) {
            (Some(v4), Some(v6)) if lengths.len() <= 2 => Ok(Self { v4, v6 }),
            _ => Err(format!(
                "{part:?} has a wrong mask; give 0-32 bits for IPv4, then 0-128 for IPv6, as in dst/24/48"
            )),
        }
    }
}

/// The fields that make a flow.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields of `report::FlowId`")]
pub struct KeySpec {
    pub src: Option<AddressMask>,
    pub dst: Option<AddressMask>,
    pub proto: bool,
    pub sport: bool,
    pub dport: bool,
    pub vlan: bool,
    pub tunnel: bool,
}

/// A [`KeySpec`] as bits to keep.
#[derive(Debug, Clone, Copy)]
pub struct Projection {
    narrow: [u64; 2],
    wide: [u64; 2],
    v4: Addresses,
    v6: Addresses,
}

impl KeySpec {
    /// Addresses, protocol and ports.
    pub const FIVE_TUPLE: Self = Self {
        src: Some(AddressMask::WHOLE),
        dst: Some(AddressMask::WHOLE),
        proto: true,
        sport: true,
        dport: true,
        vlan: false,
        tunnel: false,
    };

    /// Whether the keys that `decoder` makes are this key already.
    pub fn is_whole(&self, decoder: &Decoder) -> bool {
        *self == Self { vlan: decoder.vlan, tunnel: decoder.tunnel, ..Self::FIVE_TUPLE }
    }

    /// Whether it keeps only a part of an address.
    pub fn is_masked(&self) -> bool {
        self.src.into_iter().chain(self.dst).any(|mask| mask != AddressMask::WHOLE)
    }

    /// `key` without the fields that this key leaves out.
    pub fn project(&self, key: FlowKey) -> FlowKey {
        Projection::from(*self).apply(key)
    }
}

impl From<KeySpec> for Projection {
    #[inline]
    fn from(key: KeySpec) -> Self {
        let keep = |wanted: bool, bits: u64| if wanted { bits } else { 0 };
        let [src, dst] = [key.src, key.dst].map(|mask| mask.unwrap_or(AddressMask::NONE));
        let first = keep(key.proto, Head::PROTO) | keep(key.vlan, Head::VLAN);
        let ports = keep(key.sport, Head::SPORT) | keep(key.dport, Head::DPORT);
        // Without an address in the key, IPv4 and IPv6 packets share their flows.
        let family = keep(key.src.is_some() || key.dst.is_some(), Head::IPV6);
        let ([a, b], [c, d]) = (src.v6_words(), dst.v6_words());
        Self {
            narrow: [first | src.v4_word() << 32, dst.v4_word() | ports],
            wide: [Head::WIDE | family | first | keep(key.tunnel, !0 << 32), ports],
            v4: [src.v4_word(), 0, dst.v4_word(), 0],
            v6: [a, b, c, d],
        }
    }
}

impl Projection {
    /// Fills `keyed` with the packets of `burst` under this key.
    pub fn project(&self, burst: &Burst, keyed: &mut Burst) {
        vectorised!(|vectors| keyed.copy_masked(vectors, burst, self.narrow));
        for index in set_bits(burst.wide()) {
            keyed.set_key(index, self.apply(burst.key(index)));
        }
    }

    #[inline]
    fn apply(&self, key: FlowKey) -> FlowKey {
        if !key.head.is_wide() {
            return Head(and(key.head.0, self.narrow)).into();
        }
        let [first, ports] = and(key.head.0, self.wide);
        let ipv6 = first & Head::IPV6 != 0;
        let addresses = and(key.addresses, if ipv6 { self.v6 } else { self.v4 });
        if ipv6 || first >> 32 != 0 {
            return FlowKey { head: Head([first, ports]), addresses };
        }
        Head([first & !Head::WIDE | addresses[0] << 32, addresses[2] | ports]).into()
    }
}

#[inline(always)]
fn and<const N: usize>(words: [u64; N], mask: [u64; N]) -> [u64; N] {
    std::array::from_fn(|i| words[i] & mask[i])
}

const NAMES: [&str; 8] = ["five-tuple", "src", "dst", "proto", "sport", "dport", "vlan", "tunnel"];

/// The error for a part of a key that is no field. By its letters alone, `dstport` is nearest to
/// `dst`, so the names that other tools use are looked up first.
fn unknown_field(part: &str) -> String {
    let name = normalize(part.split('/').next().unwrap_or_default());
    let plain = ["l4", "tcp", "udp", "-", "."].iter().fold(name.clone(), |n, a| n.replace(a, ""));
    let source = ["source", "src", "s"].into_iter().map(|word| (word, "src", "sport"));
    let destination = ["destination", "dest", "dst", "d"].map(|word| (word, "dst", "dport"));
    let by_side = source.chain(destination).find_map(|(word, address, port)| {
        match plain.strip_prefix(word).or(plain.strip_suffix(word))? {
            "" | "ip" | "a" | "addr" | "address" | "host" => Some(address.to_owned()),
            "net" | "network" | "prefix" | "subnet" => Some(format!("{address}/24")),
            "p" | "pt" | "port" | "ports" => Some(port.to_owned()),
            _ => None,
        }
    });
    let meant = by_side.as_deref().or(match plain.as_str() {
        "port" | "ports" => Some("sport+dport"),
        "ip" | "addr" | "address" | "host" => Some("src+dst"),
        "vni" | "teid" => Some("tunnel"),
        _ => None,
    });
    let words: Vec<&str> = name.split(|c: char| !c.is_alphanumeric()).collect();
    let words: Vec<&str> = words.into_iter().filter(|word| !word.is_empty()).collect();
    match meant {
        Some(meant) => format!("unknown key field {name:?}; did you mean \"{meant}\"?"),
        None if words.len() > 1 && words.iter().all(|word| NAMES.contains(word)) => {
            format!("{part:?} is several fields; join them with +, as in {}", words.join("+"))
        }
        // Something else of an end, such as its MAC address.
        None if plain.len() > 4 && ["src", "dst"].iter().any(|end| plain.starts_with(end)) => {
            format!("unknown key field {name:?}; use one of {}", NAMES.join(", "))
        }
        None => unknown("key field", &name, &NAMES),
    }
}

impl FromStr for KeySpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains(',') {
            let joined = text.replace(',', "+").replace(' ', "");
            return Err(format!("{text:?} has a comma; join the fields with +, as in {joined}"));
        }
        let mut key = Self::default();
        for part in text.split('+') {
            let pieces: Vec<&str> = part.split('/').collect();
            let (name, lengths) = (normalize(pieces[0]), &pieces[1..]);
            let mask = |field: Option<AddressMask>| match field {
                Some(_) => Err(format!("{text:?} names {name} twice; keep one")),
                None => AddressMask::parse(part, lengths).map(Some),
            };
            match name.as_str() {
                "src" => key.src = mask(key.src)?,
                "dst" => key.dst = mask(key.dst)?,
                known if NAMES.contains(&known) && !lengths.is_empty() => {
                    return Err(format!("{part:?} has a mask, which only src and dst can have"));
                }
                "five-tuple" | "5-tuple" => {
                    (key.src, key.dst) = (mask(key.src)?, mask(key.dst)?);
                    (key.proto, key.sport, key.dport) = (true, true, true);
                }
                "proto" => key.proto = true,
                "sport" => key.sport = true,
                "dport" => key.dport = true,
                "vlan" => key.vlan = true,
                "tunnel" => key.tunnel = true,
                _ => return Err(unknown_field(part.trim())),
            }
        }
        Ok(key)
    }
}

impl fmt::Display for KeySpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address = |name: &str, mask: AddressMask| match mask {
            AddressMask::WHOLE => name.to_owned(),
            AddressMask { v4, v6: 128 } => format!("{name}/{v4}"),
            AddressMask { v4, v6 } => format!("{name}/{v4}/{v6}"),
        };
        let named = |wanted: bool, name: &str| wanted.then(|| name.to_owned());
        let mut parts = Vec::new();
        if (Self { vlan: false, tunnel: false, ..*self }) == Self::FIVE_TUPLE {
            parts.push("five-tuple".to_owned());
        } else {
            parts.extend(self.src.map(|mask| address("src", mask)));
            parts.extend(self.dst.map(|mask| address("dst", mask)));
            parts.extend(named(self.proto, "proto"));
            parts.extend(named(self.sport, "sport"));
            parts.extend(named(self.dport, "dport"));
        }
        parts.extend(named(self.vlan, "vlan"));
        parts.extend(named(self.tunnel, "tunnel"));
        f.pad(&parts.join("+"))
    }
}
