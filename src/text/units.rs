//! Numbers with units: durations, shares, sizes and rates.
//!
//! Case and spacing are free, but for `b` and `B`: bits and bytes are never guessed.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::{Unit, choose};

/// An amount of traffic, or an amount per second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Quantity {
    /// In bytes or packets; bits are already divided by eight.
    pub value: f64,
    /// `None` for a bare number, which takes the unit of its meter.
    pub unit: Option<Unit>,
    /// Whether it is a rate.
    pub per_second: bool,
}

/// Splits `5 MB` into its number and its unit, the latter without spaces.
fn split_number(text: &str) -> Result<(f64, String), String> {
    let compact: String = text.chars().filter(|&c| !c.is_whitespace() && c != '_').collect();
    let digits = compact.find(|c: char| !c.is_ascii_digit() && !".eE+-".contains(c));
    let (number, unit) = compact.split_at(digits.unwrap_or(compact.len()));
    if unit.starts_with(',') {
        return Err(format!("{text:?} has a comma; write 0.5 or 1500 with no comma"));
    }
    match number.parse::<f64>() {
        Ok(number) if number.is_finite() && number >= 0.0 => Ok((number, unit.to_owned())),
        _ => Err(format!("{text:?} does not start with a number of zero or more")),
    }
}

/// Parses `100ms`, `1s`, `5min` or `1h`.
pub fn duration(text: &str) -> Result<Duration, String> {
    const TEN_YEARS: f64 = 3650.0 * 86_400.0;
    let (number, unit) = split_number(text)?;
    let seconds = match unit.to_lowercase().as_str() {
        "us" | "µs" => 1e-6,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        _ => return Err(format!("{text:?} needs a unit of time, as in 100ms, 1s, 5min or 1h")),
    } * number;
    if seconds > TEN_YEARS {
        return Err(format!("{text:?} is more than ten years; give a shorter time"));
    }
    Ok(Duration::from_nanos((seconds * 1e9).round() as u64))
}

/// Parses the length of an epoch.
pub fn epoch(text: &str) -> Result<Duration, String> {
    let epoch = duration(text)?;
    if epoch < Duration::from_millis(1) {
        return Err(format!("{text:?} is too short for an epoch; give 1ms or more"));
    }
    Ok(epoch)
}

/// Parses `3%` or `0.03` into a fraction above 0 and up to 1.
pub fn share(text: &str) -> Result<f64, String> {
    let fraction = match split_number(text)? {
        (number, unit) if unit == "%" => number / 100.0,
        (number, unit) if unit.is_empty() && number < 1.0 => number,
        _ => return Err(format!("{text:?} is not a share; write it as in 3% or 0.03")),
    };
    if fraction > 0.0 && fraction <= 1.0 {
        Ok(fraction)
    } else {
        Err(format!("{text:?} must be above 0% and at most 100%"))
    }
}

/// Parses `920000`, `5MB`, `64KiB`, `100Mbps`, `2MB/s`, `300packets` or `50kpps`.
pub fn quantity(text: &str) -> Result<Quantity, String> {
    let (number, unit) = split_number(text)?;
    let (scale, unit) = split_prefix(&unit);
    let lower = unit.to_lowercase();
    let stem = lower.strip_suffix("/s").or_else(|| lower.strip_suffix("ps"));
    let per_second = stem.is_some();
    let (divisor, unit) = match stem.unwrap_or(&lower) {
        "" => (1.0, None),
        "p" | "pkt" | "pkts" | "packet" | "packets" => (1.0, Some(Unit::Packets)),
        "bit" | "bits" => (8.0, Some(Unit::Bytes)),
        "byte" | "bytes" => (1.0, Some(Unit::Bytes)),
        "b" => (bits_or_bytes(text, unit)?, Some(Unit::Bytes)),
        _ => {
            return Err(format!(
                "{text:?} has an unknown unit; write it as in 920000, 5MB, 100Mbps or 50kpps"
            ));
        }
    };
    Ok(Quantity { value: number * scale / divisor, unit, per_second })
}

/// How to write `text` as a rate, if it is an amount of bits. Nobody counts traffic in bits, and
/// `tc` and its users write rates that way: `100mbit`.
pub fn rate_meant(text: &str) -> Option<String> {
    let (number, unit) = split_number(text).ok()?;
    let bits = split_prefix(&unit).1;
    let is_bits = bits == "b" || matches!(bits.to_lowercase().as_str(), "bit" | "bits");
    (is_bits && quantity(text).is_ok()).then(|| format!("{number}{unit}/s"))
}

/// The factor of a leading `k`, `M`, `Gi` and so on, and the rest.
fn split_prefix(unit: &str) -> (f64, &str) {
    let first = unit.chars().next().map(|c| c.to_ascii_lowercase());
    let Some(power) = first.and_then(|c| "kmgt".find(c)) else {
        return (1.0, unit);
    };
    match unit[1..].strip_prefix(['i', 'I']) {
        Some(rest) => (1024f64.powi(power as i32 + 1), rest),
        None => (1000f64.powi(power as i32 + 1), &unit[1..]),
    }
}

/// 8 if the `b` that starts `unit` means bits, 1 if bytes.
///
/// `5mb` and `100MBPS` are typed for either meaning, since their case says nothing.
fn bits_or_bytes(text: &str, unit: &str) -> Result<f64, String> {
    let all_lower = !text.chars().any(|c| c.is_ascii_uppercase());
    if unit == "BPS" || (all_lower && unit != "bps") {
        return Err(format!(
            "{text:?} could mean bits or bytes; write MB or MB/s for bytes, Mbit or Mbps for bits"
        ));
    }
    Ok(if unit.starts_with('b') { 8.0 } else { 1.0 })
}

/// Parses a size in bytes, such as `64MiB`.
pub fn size(text: &str) -> Result<u64, String> {
    match quantity(text)? {
        Quantity { value, unit: None | Some(Unit::Bytes), per_second: false } => Ok(value as u64),
        _ => Err(format!("{text:?} is not a size; write it as in 500MB or 64MiB")),
    }
}

/// A parser of whole numbers such as `4096` or `10M` that lie in `range`.
pub fn count(range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<u64, String> + Clone {
    move |text| match quantity(text) {
        Ok(Quantity { value, unit: None, per_second: false })
            if (value - value.round()).abs() < 1e-6 && range.contains(&(value.round() as u64)) =>
        {
            Ok(value.round() as u64)
        }
        _ => {
            Err(format!("{text:?} is not a whole number from {} to {}", range.start(), range.end()))
        }
    }
}

/// Parses `on` or `off`, by any of their usual names.
pub fn switch(text: &str) -> Result<bool, String> {
    let names = [
        ("on", true),
        ("off", false),
        ("true", true),
        ("false", false),
        ("yes", true),
        ("no", false),
    ];
    choose("setting", text, &names)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_and_bytes_are_told_apart_or_refused() {
        let value = |text| quantity(text).map(|q| (q.value, q.per_second));
        assert_eq!(value("5MB"), Ok((5e6, false)));
        assert_eq!(value("8 Mb"), Ok((1e6, false)));
        assert_eq!(value("8 MBIT"), Ok((1e6, false)));
        assert_eq!(value("80mbps"), Ok((1e7, true)));
        assert_eq!(value("80 Mbit/s"), Ok((1e7, true)));
        assert_eq!(value("80MBps"), Ok((8e7, true)));
        assert_eq!(value("2KiB"), Ok((2048.0, false)));
        for unclear in ["5mb", "100MBPS", "5mb/s"] {
            assert!(value(unclear).unwrap_err().contains("bits or bytes"), "{unclear}");
        }
    }

    #[test]
    fn an_amount_of_bits_is_respelt_as_the_rate_of_the_same_number() {
        for amount in ["100mbit", "1.5 Gbit", "64KiBit", "100Mb", "800 BITS"] {
            let rate = quantity(&rate_meant(amount).unwrap());
            assert_eq!(rate, Ok(Quantity { per_second: true, ..quantity(amount).unwrap() }));
        }
        for plain in ["100Mbps", "100mbit/s", "5MB", "5mb", "920000", "50kpkt", "1%"] {
            assert_eq!(rate_meant(plain), None, "{plain}");
        }
    }

    #[test]
    fn packet_rates_carry_their_unit() {
        let expected = Quantity { value: 5e4, unit: Some(Unit::Packets), per_second: true };
        assert_eq!(quantity("50 KPPS"), Ok(expected));
    }

    #[test]
    fn durations_need_a_unit_in_any_case() {
        assert_eq!(duration(" 20 MS"), Ok(Duration::from_millis(20)));
        assert_eq!(duration("1.5min"), Ok(Duration::from_secs(90)));
        for wrong in ["5", "-1s", "1e30s", "0,5s", "s"] {
            assert!(duration(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn shares_and_counts_keep_to_their_range() {
        assert_eq!(share("50 %"), Ok(0.5));
        assert_eq!(count(1..=1 << 30)("1.1k"), Ok(1100));
        assert!(share("3").is_err() && share("0%").is_err() && share("101%").is_err());
        assert!(count(1..=9)("10").is_err() && count(1..=9)("1.5").is_err());
    }
}
