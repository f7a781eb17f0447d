//! Frames that the generator does not make.

use super::*;

/// An IPv4 packet of `length` bytes, from UDP `port` to a host that nothing answers for.
pub fn udp(port: u16, length: usize) -> Vec<u8> {
    let header = [0x4500, length as u16, 0, 0, 0x4011, 0, 0xc000, 0x0201, 0xc633, 0x6407];
    let words = header.into_iter().chain([port, 53, length as u16 - 20]);
    let mut packet: Vec<u8> = words.flat_map(u16::to_be_bytes).collect();
    packet.resize(length, 0);
    packet
}

/// The 1,000 bytes at `offset` of the datagram `id`.
pub fn fragment(id: u16, offset: u16, has_more: bool) -> Vec<u8> {
    let mut packet = udp(id % 10, 1020);
    packet[4..6].copy_from_slice(&id.to_be_bytes());
    packet[6..8].copy_from_slice(&((u16::from(has_more) << 13) | (offset / 8)).to_be_bytes());
    packet
}

/// A frame with an IPv4 `packet` behind `tags`, each with its EtherType.
pub fn ethernet(tags: &[u32], packet: &[u8]) -> Vec<u8> {
    let tags: Vec<u8> = tags.iter().flat_map(|tag| tag.to_be_bytes()).collect();
    [&[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2], &tags[..], &[8, 0], packet].concat()
}

/// A capture of `frames`.
pub fn traffic(frames: impl IntoIterator<Item = Vec<u8>>) -> Traffic {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect();
    let mut parts: Vec<Vec<u8>> = vec![words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1])];
    for (frame, second) in frames.into_iter().zip(1..) {
        parts.extend([words(&[second, 0, frame.len() as u32, frame.len() as u32]), frame]);
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("handmade.pcap");
    std::fs::write(&path, parts.concat()).unwrap();
    let truth = counts(&read(&path, "--meter exact"));
    Traffic { path, frames: parts.len() as u64 / 2, truth, _folder: folder }
}
