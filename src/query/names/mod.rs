//! Names for addresses. They are looked up when a question is asked, so a new list also applies to
//! the past.

mod database;
pub mod list;
mod networks;
pub mod stored;

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::PathBuf;

use crate::error::{Error, Result};
pub use crate::packet::NameKind;
use crate::packet::Net;
use crate::report::FlowId;
use crate::text::human::printable;
use crate::text::nearest;
use database::Database;
use list::Doubt;
use networks::{FOREIGN, Networks};

/// The answers that a [`Lookup`] remembers, of each sort.
const REMEMBERED: usize = 1 << 14;
/// So many names are compared with a misspelt one.
const COMPARED: usize = 20_000;

/// The files with names.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Names")]
pub struct NameArgs {
    /// A list that names your networks, one to a line, as in 198.51.100.0/24,Customer A;
    /// repeat the flag for more
    #[arg(long, value_name = "FILE")]
    pub networks: Vec<PathBuf>,
    /// A list that names the networks of others, whose traffic to yours is still inbound
    #[arg(long, value_name = "FILE")]
    pub other_networks: Vec<PathBuf>,
    /// A MaxMind database with AS numbers or countries; repeat the flag for more
    #[arg(long, value_name = "FILE")]
    pub mmdb: Vec<PathBuf>,
}

impl NameArgs {
    /// Whether any file is named.
    pub fn is_given(&self) -> bool {
        [&self.networks, &self.other_networks, &self.mmdb].iter().any(|files| !files.is_empty())
    }
}

/// The number of a country's two letters.
pub fn country_number(code: &str) -> Option<u32> {
    let letters: [u8; 2] = code.to_ascii_uppercase().as_bytes().try_into().ok()?;
    letters.iter().all(u8::is_ascii_alphabetic).then(|| u16::from_be_bytes(letters).into())
}

/// All names that a probe knows.
#[derive(Default)]
pub struct Names {
    networks: Option<Networks>,
    /// Whether any of those is the user's own.
    has_own: bool,
    databases: Vec<Database>,
}

impl Names {
    /// Reads the files, and logs how.
    pub fn load(args: &NameArgs) -> Result<Self> {
        let (networks, warnings) = read_lists(args)?;
        warnings.iter().for_each(|warning| tracing::warn!("{}", printable(warning)));
        let databases = args.mmdb.iter().map(|path| Database::open(path)).collect::<Result<_>>()?;
        let networks = Some(networks).filter(|it| it.names().next().is_some());
        Ok(Self { networks, has_own: !args.networks.is_empty(), databases })
    }

    /// Fails unless it can tell which addresses are the user's own.
    pub fn require_own(&self) -> Result<(), String> {
        let needed = "this needs a list of your networks; give --networks FILE";
        if self.has_own { Ok(()) } else { Err(needed.to_owned()) }
    }

    /// Whether it has values of this kind.
    pub fn has(&self, kind: NameKind) -> bool {
        match kind {
            NameKind::Network => self.networks.is_some(),
            _ => self.databases.iter().any(|database| database.has(kind)),
        }
    }

    /// Fails unless it has.
    pub fn require(&self, kind: NameKind) -> Result<(), String> {
        let needed = [
            "a list of networks; give --networks FILE",
            "AS numbers; give --mmdb a database of them",
            "countries; give --mmdb a database of them",
        ];
        if self.has(kind) { Ok(()) } else { Err(format!("this needs {}", needed[kind as usize])) }
    }

    /// The number of the network with this name.
    pub fn network_number(&self, name: &str) -> Result<u32, String> {
        self.require(NameKind::Network)?;
        self.networks.as_ref().and_then(|networks| networks.number(name)).ok_or_else(|| {
            let meant = nearest(name, self.network_names().take(COMPARED)).filter(|it| it.0 > 0.75);
            let hint = meant.map_or("see the list of --networks".to_owned(), |it| {
                format!("did you mean {:?}?", it.1)
            });
            format!("no network is named {name:?}; {hint}")
        })
    }

    /// The names of the networks, in the list's order.
    pub fn network_names(&self) -> impl Iterator<Item = &str> {
        self.networks.iter().flat_map(Networks::names)
    }

    /// The name of the network that both ends of `net` are in.
    pub fn network_of(&self, net: Net) -> Option<String> {
        let networks = self.networks.as_ref()?;
        let [first, last] = [net.bits, net.last()].map(|bits| networks.find(Net { bits, ..net }));
        first.filter(|_| first == last).map(|it| networks.name(it).to_owned())
    }

    /// Those of the source and the destination of `flow`, as far as it has them.
    pub fn networks_of(&self, flow: &FlowId) -> Vec<String> {
        [flow.src, flow.dst].into_iter().filter_map(|it| self.network_of(it?.into())).collect()
    }

    /// How a value of a `kind` is written.
    pub fn text(&self, kind: NameKind, number: u32) -> String {
        match kind {
            NameKind::Network => self.networks.as_ref().map_or("", |it| it.name(number)).to_owned(),
            NameKind::As => number.to_string(),
            NameKind::Country => {
                String::from_utf8_lossy(&(number as u16).to_be_bytes()).into_owned()
            }
        }
    }

    /// A way to look many addresses up.
    pub fn lookup(&self) -> Lookup<'_> {
        Lookup { names: self, recent: Vec::new(), entries: HashMap::default() }
    }
}

/// The names, with a memory of the latest answers from databases.
pub struct Lookup<'a> {
    names: &'a Names,
    recent: Vec<Option<(Net, NameKind, Option<u32>)>>,
    /// By a database's place, and an entry's offset in it.
    entries: HashMap<(usize, usize, NameKind), Option<u32>, foldhash::fast::FixedState>,
}

impl Lookup<'_> {
    /// Whether `address` is in one of the user's own networks.
    pub fn is_ours(&self, address: Net) -> bool {
        self.names.networks.as_ref().is_some_and(|networks| networks.is_ours(address))
    }

    /// The value of this `kind` for `address`, if there is one.
    pub fn find(&mut self, kind: NameKind, address: Net) -> Option<u32> {
        if kind == NameKind::Network {
            return self.names.networks.as_ref()?.find(address);
        }
        self.recent.resize(REMEMBERED, None);
        let slot = std::hash::BuildHasher::hash_one(self.entries.hasher(), (address.bits, kind))
            as usize
            % REMEMBERED;
        if let Some((.., value)) = self.recent[slot].filter(|it| (it.0, it.1) == (address, kind)) {
            return value;
        }
        if self.entries.len() > 4 * REMEMBERED {
            self.entries.clear();
        }
        let mut databases = self.names.databases.iter().enumerate().filter(|it| it.1.has(kind));
        let value = databases.find_map(|(place, database)| {
            let entry = database.entry(address)?;
            *self
                .entries
                .entry((place, entry.offset()?, kind))
                .or_insert_with(|| database::value(&entry, kind))
        });
        self.recent[slot] = Some((address, kind, value));
        value
    }
}

/// The networks of all lists, and the warnings about them.
fn read_lists(args: &NameArgs) -> Result<(Networks, Vec<String>)> {
    // Of equal prefixes the last counts, so the user's own come last.
    let others = args.other_networks.iter().map(|path| (path, "--other-networks", FOREIGN));
    let lists = others.chain(args.networks.iter().map(|path| (path, "--networks", 0)));
    let (mut networks, mut prefixes, mut readings) = (Networks::default(), Vec::new(), Vec::new());
    for ((path, flag, mark), place) in lists.zip(0_u32..) {
        let mut default_routes = Vec::new();
        let reading = list::read(&read_whole(path, flag, 8)?, &mut |net, name, line| {
            let is_default_route = net.length == 0 && mark != FOREIGN;
            default_routes.extend(is_default_route.then_some(line));
            let mark = if is_default_route { FOREIGN } else { mark };
            prefixes.push((net, place, line, networks.intern(name) | mark));
        });
        let path = path.display();
        let mut reading = reading.map_err(|cause| Error::Usage(format!("{path}{cause}")))?;
        default_routes.into_iter().for_each(|line| reading.doubt(Doubt::DefaultRoute, line));
        tracing::info!("{}", printable(&format!("{flag} {path}: {}", reading.summary())));
        readings.push((path, reading));
    }
    prefixes.sort_unstable();
    for two in prefixes.windows(2).filter(|two| two[0].0 == two[1].0 && two[0].3 != two[1].3) {
        let (_, place, line, _) = two[1];
        readings[place as usize].1.doubt(Doubt::Relisted, line);
    }
    networks.lay_out(prefixes.iter().map(|&(net, .., number)| (net, number)));
    let mut warnings = Vec::new();
    for (path, reading) in &readings {
        warnings.extend(reading.warnings().map(|warning| format!("{path}, {warning}")));
    }
    warnings.extend(networks.owns_a_family().then(|| {
        "--networks has all addresses of a family, so none of its traffic can be inbound; give the \
         networks of others to --other-networks"
            .to_owned()
    }));
    Ok((networks, warnings))
}

/// The bytes of a file that a `flag` names, if `factor` times as many fit into memory.
fn read_whole(path: &std::path::Path, flag: &str, factor: usize) -> Result<Vec<u8>> {
    use std::io::Read;
    const LARGEST: u64 = 2 << 30;
    let wrong = |error: std::io::Error| {
        Error::Usage(format!("{}: {error}; give {flag} a file that you can read", path.display()))
    };
    let (file, mut bytes) = (std::fs::File::open(path).map_err(wrong)?, Vec::new());
    let size = file.metadata().map_err(wrong)?.len();
    crate::memory::check(
        factor.saturating_mul(size as usize),
        &format!("{} needs", path.display()),
        "use a smaller file",
    )?;
    // A device could go on for ever.
    let most = if size == 0 { LARGEST / 32 } else { LARGEST };
    if file.take(most + 1).read_to_end(&mut bytes).map_err(wrong)? as u64 > most {
        return Err(wrong(std::io::ErrorKind::FileTooLarge.into()));
    }
    Ok(bytes)
}
