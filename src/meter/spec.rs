//! `ALGORITHM[,FIELD=VALUE]...`: a meter as the user writes it.

use std::str::FromStr;
use std::sync::Arc;

use super::{Algorithm, Threshold, anls, competing, exact, hll, rate, s3};
use crate::packet::{AddressMask, FlowKey, KeySpec};
use crate::report::{FlowId, Prefix, Unit};
use crate::text::fields::{FieldError, Fields, parse_name};
use crate::text::{choose, normalize, units};

/// An algorithm with its parameters, or what is wrong with them.
pub type Parsed = Result<Arc<dyn Algorithm>, FieldError>;

/// Takes an algorithm's own fields. The shared ones are parsed already.
type Parser = fn(&mut Fields, &Shared) -> Parsed;

/// An algorithm's default unit (none if it only counts flows), and its parser.
type Recipe = (Option<Unit>, Parser);

/// An algorithm by its name.
pub type Row = (&'static str, Recipe);

const ALGORITHMS: &[Row] = &[
    ("s3", (Some(Unit::Bytes), s3::parse)),
    ("sample-hold", (Some(Unit::Bytes), s3::parse_sample_hold)),
    ("multistage", (Some(Unit::Bytes), s3::parse_multistage)),
    ("anls", (Some(Unit::Bytes), anls::parse)),
    ("rate", (Some(Unit::Packets), rate::parse)),
    ("hatch", (Some(Unit::Packets), competing::parse_hatch)),
    ("sred", (None, competing::parse_sred)),
    ("hll", (None, hll::parse)),
    ("exact", (Some(Unit::Bytes), exact::parse)),
];

/// The fields that mean the same for all algorithms.
#[derive(Debug, Clone, Copy)]
pub struct Shared {
    /// What is counted.
    pub unit: Unit,
    /// The threshold, if one is given.
    pub threshold: Option<Threshold>,
}

/// A checked meter.
#[derive(Debug, Clone)]
pub struct MeterSpec {
    /// Its name in reports.
    pub name: String,
    /// Whether the user chose that name.
    named: bool,
    /// The algorithm's name.
    pub kind: &'static str,
    /// What makes a flow.
    pub key: KeySpec,
    /// What it counts; `None` if only the flows.
    pub unit: Option<Unit>,
    /// The algorithm and its parameters.
    pub algorithm: Arc<dyn Algorithm>,
    /// The fields that those were made of, and what made them.
    fields: Fields,
    recipe: Recipe,
}

impl FromStr for MeterSpec {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        Self::parse_with(text, &[])
    }
}

impl MeterSpec {
    /// Parses a meter whose algorithm may also be one of `more`.
    pub fn parse_with(text: &str, more: &[Row]) -> Result<Self, FieldError> {
        let algorithms = [ALGORITHMS, more].concat();
        let mut fields = Fields::parse(text)?;
        let kind = match (fields.take_head(), fields.take("algorithm", |text| Ok(text.into()))?) {
            (Some(_), Some(_)) => {
                return Err(FieldError::new("algorithm", "given twice; keep one"));
            }
            (head, field) => head.or(field).unwrap_or_else(|| "s3".to_owned()),
        };
        let recipe = choose("algorithm", &kind, &algorithms)
            .map_err(|message| FieldError { field: Some("algorithm".to_owned()), message })?;
        let kind = algorithms.iter().map(|row| row.0).find(|known| *known == normalize(&kind));
        let kind = kind.expect("`choose` found it");
        let name = fields.take("name", parse_name)?;
        let key = fields.take("key", str::parse)?.unwrap_or(KeySpec::FIVE_TUPLE);
        let (unit, algorithm) = make(recipe, fields.clone())?;
        let (named, name) = (name.is_some(), name.unwrap_or_else(|| kind.to_owned()));
        Ok(Self { name, named, kind, key, unit, algorithm, fields, recipe })
    }

    /// The fields that the user gave the algorithm, by name.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields.pairs()
    }

    /// The same meter with `field` set to `value`, or left to its default, if that is a meter.
    pub fn with(&self, field: &str, value: Option<String>) -> Option<Self> {
        let fields = self.fields.with(field, value);
        let (unit, algorithm) = make(self.recipe, fields.clone()).ok()?;
        Some(Self { unit, algorithm, fields, ..self.clone() })
    }

    /// Warnings of fields that are sound, but may not say what their writer meant.
    pub fn doubts(&self) -> impl Iterator<Item = String> {
        let amounts = self.fields().filter(|(field, _)| matches!(*field, "threshold" | "cutoff"));
        let doubts = amounts.filter_map(|(field, text)| Threshold::doubt(field, text));
        doubts.map(|doubt| format!("meter {}: {doubt}", self.name))
    }
}

/// The unit and the algorithm that `fields` describe.
fn make(
    (default_unit, parser): Recipe,
    mut fields: Fields,
) -> Result<(Option<Unit>, Arc<dyn Algorithm>), FieldError> {
    let shared = match default_unit {
        Some(unit) => Shared::take(&mut fields, unit)?,
        None => Shared { unit: Unit::Packets, threshold: None },
    };
    let algorithm = parser(&mut fields, &shared)?;
    fields.finish()?;
    Ok((default_unit.and(Some(shared.unit)), algorithm))
}

impl Shared {
    /// With no `unit=`, a threshold such as `50kpps` sets the unit.
    fn take(fields: &mut Fields, default: Unit) -> Result<Self, FieldError> {
        let units = [("bytes", Unit::Bytes), ("packets", Unit::Packets)];
        let unit = fields.take("unit", |text| choose("unit", text, &units))?;
        let (threshold, implied) = fields.take("threshold", Threshold::parse)?.unzip();
        let unit = unit.or(implied.flatten()).unwrap_or(default);
        check_unit(implied.flatten(), unit).map_err(|e| FieldError::new("threshold", e))?;
        Ok(Self { unit, threshold })
    }

    /// Fails unless the unit is packets, the only one that `algorithm` knows.
    pub fn require_packets(&self, algorithm: &str) -> Result<(), FieldError> {
        let message = format!(
            "{algorithm} counts packets only; give a threshold as a share or in packets, or use s3"
        );
        self.unit.pick(Err(FieldError::new("unit", message)), Ok(()))
    }
}

/// Fails if an amount that `implied` a unit does not suit a meter of `unit`.
pub fn check_unit(implied: Option<Unit>, unit: Unit) -> Result<(), String> {
    match implied {
        Some(implied) if implied != unit => {
            Err(format!("it is in {implied}, but the meter counts {unit}; set unit={implied}"))
        }
        _ => Ok(()),
    }
}

/// A parser of shares from `least` to `most` percent.
pub fn percent(least: f64, most: f64) -> impl Fn(&str) -> Result<f64, String> {
    move |text| match units::share(text)? {
        share if (least / 100.0..=most / 100.0).contains(&share) => Ok(share),
        _ => Err(format!("{text:?} is not from {least}% to {most}%")),
    }
}

/// Fails if `field` is given beside `other`, which sets the same thing.
pub fn exclude(fields: &Fields, field: &str, other: &str) -> Result<(), FieldError> {
    match fields.has(field) && fields.has(other) {
        true => Err(FieldError::new(field, format!("it sets what {other} sets; keep one"))),
        false => Ok(()),
    }
}

/// The meters to run: `s3` if none is given, and each with a name of its own. The second unnamed
/// `s3` becomes `s3-2`.
pub fn name_meters(given: &[MeterSpec]) -> Result<Vec<MeterSpec>, String> {
    let mut meters = given.to_vec();
    if meters.is_empty() {
        meters.push("s3".parse().map_err(|error: FieldError| error.message)?);
    }
    let mut taken = std::collections::HashSet::new();
    if let Some(twin) = given.iter().find(|meter| meter.named && !taken.insert(meter.name.clone()))
    {
        return Err(format!("two meters are named {:?}; give one another name=", twin.name));
    }
    for meter in meters.iter_mut().filter(|meter| !meter.named) {
        for number in 2.. {
            if taken.insert(meter.name.clone()) {
                break;
            }
            meter.name = format!("{}-{number}", meter.kind);
        }
    }
    Ok(meters)
}

/// How a report writes the flow with this `key`, which `spec` made.
pub fn flow_id(spec: &KeySpec, key: &FlowKey) -> FlowId {
    let fields = key.fields();
    let prefix = |address: std::net::IpAddr, mask: AddressMask| {
        let (length, all) = if address.is_ipv4() { (mask.v4, 32) } else { (mask.v6, 128) };
        Prefix { address, length: (length < all).then_some(length) }
    };
    FlowId {
        src: spec.src.map(|mask| prefix(fields.src, mask)),
        dst: spec.dst.map(|mask| prefix(fields.dst, mask)),
        proto: spec.proto.then_some(fields.proto),
        sport: spec.sport.then_some(fields.sport),
        dport: spec.dport.then_some(fields.dport),
        vlan: spec.vlan.then_some(fields.vlan),
        tunnel: spec.tunnel.then_some(fields.tunnel),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::meter::Shape;

    fn parse(text: &str) -> Result<MeterSpec, String> {
        text.parse().map_err(|error: FieldError| error.message)
    }

    #[test]
    fn the_shared_fields_have_their_defaults() {
        let plain = parse("s3").unwrap();
        assert_eq!((plain.name.as_str(), plain.unit), ("s3", Some(Unit::Bytes)));
        assert_eq!(plain.key, KeySpec::FIVE_TUPLE);
        let typed = parse(" Sample_Hold , KEY = Dst/24/48 + DPORT , threshold = 50 kpps").unwrap();
        assert_eq!((typed.kind, typed.unit), ("sample-hold", Some(Unit::Packets)));
        assert_eq!(typed.key.to_string(), "dst/24/48+dport");
    }

    #[test]
    fn a_wrong_meter_is_told_its_remedy() {
        for (text, remedy) in [
            ("exakt", "did you mean \"exact\""),
            ("s3,key=dst/33", "as in dst/24/48"),
            ("s3,key=dstport", "did you mean \"dport\""),
            ("s3,key=dst+L4_SRC_PORT", "did you mean \"sport\""),
            ("s3,key=tcp.dstport", "did you mean \"dport\""),
            ("s3,key=port_dst", "did you mean \"dport\""),
            ("s3,key=daddr/24", "did you mean \"dst\""),
            ("s3,key=source-ip", "did you mean \"src\""),
            ("s3,key=dstnet", "did you mean \"dst/24\""),
            ("s3,key=port", "did you mean \"sport+dport\""),
            ("s3,key=protocol", "did you mean \"proto\""),
            ("s3,key=dstmac", "use one of five-tuple, src"),
            ("s3,key=dst,src", "with +, as in key=dst+src"),
            ("key=dst/24,dport,unit=packets", "with +, as in key=dst/24+dport"),
            ("s3,key=\"dst/24, src\"", "with +, as in dst/24+src"),
            ("s3,key=dst src", "with +, as in dst+src"),
            ("s3,key=dst:dport", "with +, as in dst+dport"),
            ("s3,key=dst,key=src", "with +"),
            ("s3,threshold=0,5%", "write 0.5"),
            ("s3,unit=packets,threshold=5MB", "set unit=bytes"),
            ("s3,threshold=0.001", "as in 0.1%"),
            ("s3,threshold=5mb", "bits or bytes"),
            ("s3,error=3", "as in 3%"),
            ("s3,threshold=1%,cutoff=1%", "keep one"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(error.contains(remedy), "{text}: {error}");
        }
    }

    #[test]
    fn unnamed_twins_are_numbered_and_named_ones_refused() {
        let names = |texts: &[&str]| {
            let meters: Vec<_> = texts.iter().map(|text| parse(text).unwrap()).collect();
            name_meters(&meters).map(|named| named.into_iter().map(|m| m.name).collect::<Vec<_>>())
        };
        assert_eq!(names(&[]).unwrap(), ["s3"]);
        assert_eq!(names(&["s3", "s3", "exact,name=s3-2"]).unwrap(), ["s3", "s3-3", "s3-2"]);
        assert!(names(&["s3,name=a", "exact,name=a"]).is_err());
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(4000))]
        #[test]
        fn any_meter_is_either_refused_or_can_be_sized(
            kind in proptest::sample::select(ALGORITHMS.iter().map(|row| row.0).collect::<Vec<_>>()),
            fields in "(,(threshold|error|cutoff|stages|entries|flows|unit|key)=\
                       (0|1|9{1,20}|1e-30|1e30|0\\.[0-9]{1,9}|dst|packets|\\PC{0,3})(%|kpps|MB|Gbps|)){0,3}",
        ) {
            match parse(&format!("{kind}{fields}")) {
                Ok(meter) => {
                    let footprint = meter.algorithm.footprint(&meter, &Shape::offline(2, 1));
                    prop_assert!(footprint.hot <= footprint.total && footprint.total < 1 << 44);
                }
                Err(message) => prop_assert!(message.len() > 20, "{}", message),
            }
        }
    }
}
