//! TCP's flags, as bits and as letters.

pub const FIN: u8 = 0x01;
pub const SYN: u8 = 0x02;
pub const RST: u8 = 0x04;
pub const PSH: u8 = 0x08;
pub const ACK: u8 = 0x10;
pub const ECE: u8 = 0x40;
pub const CWR: u8 = 0x80;

/// TCP's flags from the lowest bit up.
const FLAGS: &str = "FSRPAUEC";

/// `SA`, or `none`.
pub fn flag_letters(flags: u8) -> String {
    let letters = FLAGS.chars().enumerate().filter(|(bit, _)| flags >> bit & 1 == 1);
    if flags == 0 { "none".to_owned() } else { letters.map(|(_, letter)| letter).collect() }
}

/// The reverse. It also takes tcpdump's dot for `A`, and names such as `syn-ack`.
pub fn parse_flags(text: &str) -> Option<u8> {
    const NAMES: [&str; 8] = ["FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR"];
    let text = text.to_uppercase().replace('.', "A");
    let named = text.split(['-', '+', ',']).map(|word| NAMES.iter().position(|name| *name == word));
    let bits = named
        .collect::<Option<Vec<_>>>()
        .or_else(|| text.chars().map(|it| FLAGS.find(it)).collect());
    if text == "NONE" { Some(0) } else { Some(bits?.iter().fold(0, |flags, bit| flags | 1 << bit)) }
}
