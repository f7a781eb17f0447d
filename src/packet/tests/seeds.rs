//! All frames of these tests, cut at every length, and as seeds for the fuzzer.

use super::*;

#[test]
fn a_frame_that_is_cut_anywhere_gives_no_packet_that_it_does_not_hold() {
    let tunnelled = tunnels::tunnelled().into_iter().map(|(frame, _)| frame);
    let on_ethernet = headers::tagged().into_iter().chain(tunnelled).map(|frame| (1, frame));
    for (index, (link, frame)) in on_ethernet.chain(headers::linked()).enumerate() {
        let wire_length = frame.len() as u32;
        let source = |decoder: Decoder, length: usize| {
            let packet =
                decoder.decode(link.into(), Frame { bytes: &frame[..length], wire_length });
            packet.ok().map(|packet| (packet.key.fields().src, packet.length))
        };
        let whole = [None, source(Decoder::default(), frame.len()), source(inner(), frame.len())];
        for length in 0..frame.len() {
            assert!(whole.contains(&source(inner(), length)), "{length}: {frame:02x?}");
        }
        if let Some(folder) = std::env::var_os("FLOWSIEVE_FUZZ_SEEDS") {
            // As fuzz/targets/frame.rs takes them: tunnels opened, and the link type given.
            let choices = [0b1001 | (link >> 8 << 4) as u8, link as u8, 0, 0, 0, 0];
            let path = std::path::Path::new(&folder).join(format!("seed-{index}"));
            std::fs::write(path, [&choices[..], &frame].concat()).unwrap();
        }
    }
}
