//! Names for the link types and file formats that cannot be read, and what to do about them.

/// `NUMBER:NAME` for each link type that is not decoded, by the name that tcpdump gives it.
const LINK_NAMES: &str = include_str!("link_names.txt");

const EDITCAP: &str = "convert it with: editcap -F pcapng IN OUT";
const UNPACK: &str = "unpack it, and name the captures or their folder";
const NAME_A_CAPTURE: &str =
    "name a pcap or pcapng file, plain or compressed with gzip, zstd, xz, bzip2 or lz4";

/// The first bytes of a format, its name, and the remedy.
const FORMATS: [(&[u8], &str, &str); 16] = [
    (b"GMBU", "a Microsoft Network Monitor (NetMon) capture", EDITCAP),
    (b"RTSS", "a Microsoft Network Monitor (NetMon) capture", EDITCAP),
    (b"snoop\0\0\0", "a Sun snoop capture", EDITCAP),
    (b"TRSNIFF data", "a Sniffer capture", EDITCAP),
    (b"XCP\0", "a NetXray or Sniffer capture", EDITCAP),
    (b"ObserverPktBuffer", "a Viavi Observer capture", NAME_A_CAPTURE),
    (b"\x05VNF", "a Visual Networks capture", EDITCAP),
    (b"\xaa\xaa\xaa\xaa", "an InfoVista 5View capture", EDITCAP),
    (b"TR\0\x64", "an HP-UX nettl trace", NAME_A_CAPTURE),
    (b"\x7fver", "an OmniPeek capture", NAME_A_CAPTURE),
    (b"iptrace", "an AIX iptrace capture", NAME_A_CAPTURE),
    (b"btsnoop\0", "a Bluetooth log (btsnoop)", NAME_A_CAPTURE),
    (b"\x0c\xa5", "a file of nfdump's flow records", NAME_A_CAPTURE),
    (b"{\"schema\"", "a file of reports", "print it with: flowsieve report --from FILE"),
    (b"PK\x03\x04", "a zip archive", UNPACK),
    (b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
];

/// `link type 187 (BLUETOOTH_HCI_H4)`.
pub fn link_name(number: u16) -> String {
    let prefix = format!("{number}:");
    match (number, LINK_NAMES.split_whitespace().find_map(|entry| entry.strip_prefix(&prefix))) {
        (147..=162, _) => format!("link type {number} (USER{})", number - 147),
        (_, Some(name)) => format!("link type {number} ({name})"),
        _ => format!("unknown link type {number}"),
    }
}

/// Why a file with only this link type is refused.
pub fn link(number: u16) -> String {
    format!(
        "frames of {} cannot be decoded; capture on an Ethernet interface, or with tcpdump -i any",
        link_name(number)
    )
}

/// Why a file that starts with `bytes`, which are 24 or more, is refused.
pub fn format(bytes: &[u8]) -> String {
    let known = FORMATS.iter().find(|(start, ..)| bytes.starts_with(start));
    let (name, remedy) = match known {
        Some(&(_, name, remedy)) => (name, remedy),
        None if bytes.get(257..262) == Some(b"ustar") => ("a tar archive", UNPACK),
        None if is_erf(bytes) => ("an Endace ERF capture", EDITCAP),
        None => {
            let start = bytes[..8].escape_ascii();
            return format!("not a capture: it starts with \"{start}\"; {NAME_A_CAPTURE}");
        }
    };
    format!("it is {name}, and not pcap or pcapng; {remedy}")
}

/// ERF has no file header, so its first record must do: a time in this age, a type, and a length.
fn is_erf(bytes: &[u8]) -> bool {
    let length = u16::from_be_bytes([bytes[10], bytes[11]]);
    matches!((bytes[7], bytes[8] & 0x7f, length), (0x30..0x80, 1..=27, 16..0x2800))
        && bytes[..16].contains(&0)
}
