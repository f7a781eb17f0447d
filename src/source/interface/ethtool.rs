//! What an interface's driver tells through the ethtool ioctl.

#![allow(unsafe_code, reason = "ioctl")]

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

const GDRVINFO: u32 = 0x03;
const GSTRINGS: u32 = 0x1b;
const GSTATS: u32 = 0x1d;
const GFEATURES: u32 = 0x3a;
/// The sets of names, and the 32-bit words of a name.
const STATISTICS: u32 = 1;
const FEATURES: u32 = 4;
const NAME: usize = 8;
/// The kernel writes a whole set, whatever room there is, and a set can grow between two calls. So
/// there is room for many times what any has: Linux has 64 features, and mlx5 up to 20,000
/// statistics. Pages that are never written cost nothing.
const MOST_FEATURES: usize = 512;
const MOST_STATISTICS: usize = 1 << 17;

/// The requests of netdevice(7) that write only to the `ifreq`.
#[derive(Clone, Copy)]
pub enum Property {
    Name = libc::SIOCGIFNAME as isize,
    Flags = libc::SIOCGIFFLAGS as isize,
    HardwareAddress = libc::SIOCGIFHWADDR as isize,
    Index = libc::SIOCGIFINDEX as isize,
    Mtu = libc::SIOCGIFMTU as isize,
}

/// The ethtool commands whose reply has nine words at most.
#[derive(Clone, Copy)]
pub enum Settings {
    Pause = 0x12,
    Flags = 0x25,
    Channels = 0x3c,
}

/// The way to ask about one interface, under the name that it has now.
pub struct Requests {
    socket: UnixDatagram,
    request: libc::ifreq,
}

impl Requests {
    pub fn by_name(name: &str) -> io::Result<Self> {
        let mut this = Self::blank()?;
        if name.len() >= this.request.ifr_name.len() {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        for (to, from) in this.request.ifr_name.iter_mut().zip(name.bytes()) {
            *to = from as libc::c_char;
        }
        Ok(this)
    }

    pub fn by_index(index: i32) -> io::Result<Self> {
        let mut this = Self::blank()?;
        this.request.ifr_ifru.ifru_ifindex = index;
        Ok(Self { request: this.get(Property::Name)?, ..this })
    }

    fn blank() -> io::Result<Self> {
        // SAFETY: zeros are a valid `ifreq`.
        Ok(Self { socket: UnixDatagram::unbound()?, request: unsafe { std::mem::zeroed() } })
    }

    /// The `ifreq` with this `property` filled in.
    pub fn get(&self, property: Property) -> io::Result<libc::ifreq> {
        self.ioctl(property as libc::c_ulong, self.request)
    }

    /// A few settings. They are zeros where the driver has none.
    pub fn settings(&self, which: Settings) -> [u32; 9] {
        let mut words = [which as u32, 0, 0, 0, 0, 0, 0, 0, 0];
        self.ethtool(&mut words).map_or([0; 9], |()| words)
    }

    /// The name of its driver, and its address on a bus. Both are empty if it does not say.
    pub fn driver(&self) -> (String, String) {
        let mut words = [0; 49];
        words[0] = GDRVINFO;
        self.ethtool(&mut words).ok();
        (text(&words[1..][..NAME]), text(&words[1 + 3 * NAME..][..NAME]))
    }

    /// Whether any of these features is on, by their names in the kernel.
    pub fn has_any_feature(&self, wanted: &[&str]) -> bool {
        // Each block has 32 features: those that can change, are asked for, are on, and are fixed.
        let mut words = [0; 2 + 4 * MOST_FEATURES / 32];
        words[..2].copy_from_slice(&[GFEATURES, MOST_FEATURES as u32 / 32]);
        self.ethtool(&mut words).ok();
        let is_on = |bit: usize| words[2 + 4 * (bit / 32) + 2] >> (bit % 32) & 1 != 0;
        let names = self.names(FEATURES, MOST_FEATURES).unwrap_or_default();
        names.iter().enumerate().any(|(bit, name)| wanted.contains(&name.as_str()) && is_on(bit))
    }

    fn names(&self, set: u32, most: usize) -> io::Result<Vec<String>> {
        let mut words = vec![0; 3 + most * NAME];
        words[..2].copy_from_slice(&[GSTRINGS, set]);
        self.ethtool(&mut words)?;
        Ok(words[3..].chunks(NAME).take(words[2] as usize).map(text).collect())
    }

    fn ethtool(&self, words: &mut [u32]) -> io::Result<()> {
        let mut request = self.request;
        request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
        self.ioctl(libc::SIOCETHTOOL, request).map(drop)
    }

    fn ioctl(&self, what: libc::c_ulong, mut request: libc::ifreq) -> io::Result<libc::ifreq> {
        // SAFETY: a request writes only to the `ifreq`, and to the words that an ethtool request
        // points to, which are enough for its command.
        match unsafe { libc::ioctl(self.socket.as_raw_fd(), what as _, &mut request) } {
            0 => Ok(request),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// A driver's own counters, as `ethtool -S` shows them.
pub struct Statistics {
    names: Vec<String>,
    /// Two words of heading, and then the counters.
    reply: Vec<u64>,
}

impl Statistics {
    pub fn new() -> Self {
        Self { names: Vec::new(), reply: vec![0; 1 + MOST_STATISTICS] }
    }

    /// The sum of those with the `wanted` names. It fails if there is none.
    pub fn sum(&mut self, requests: &Requests, wanted: &[&str]) -> io::Result<u64> {
        let words: &mut [u32] = bytemuck::cast_slice_mut(&mut self.reply);
        words[..2].copy_from_slice(&[GSTATS, 0]);
        requests.ethtool(words)?;
        let count = words[1] as usize;
        if count != self.names.len() {
            self.names = requests.names(STATISTICS, MOST_STATISTICS)?;
        }
        let counters = self.names.iter().zip(&self.reply[1..]);
        let counters = counters.filter(|(name, _)| wanted.contains(&name.as_str()));
        let sum = counters.map(|(_, &value)| value).reduce(u64::wrapping_add);
        sum.filter(|_| count == self.names.len()).ok_or(io::ErrorKind::NotFound.into())
    }
}

fn text(words: &[u32]) -> String {
    let mut parts = bytemuck::cast_slice::<_, u8>(words).split(|&byte| byte == 0);
    String::from_utf8_lossy(parts.next().unwrap_or_default()).trim().to_owned()
}
