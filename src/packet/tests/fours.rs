//! Decoding four frames at once must give what the full decoder gives for each.

use super::*;
use crate::cpu::{Vectors, Width, vectorised};

/// A frame of each kind that can be decoded four at a time.
fn kinds() -> Vec<Vec<u8>> {
    let (bare, framed) = (packet(), ethernet(V4, &packet()));
    let over_udp =
        |port, header: &[u8], inside: &[u8]| ipv4(9, 17, &udp(9, port, &[header, inside].concat()));
    let packets = [
        ipv4(1, 6, &udp(443, 50_000, &[0; 12])),
        over_udp(4789, &[8, 0, 0, 0, 0, 0, 7, 0], &framed),
        over_udp(6081, &[0, 0, 0x65, 0x58, 0, 0, 8, 0], &framed),
        over_udp(2152, &[0x30, 0xff, 0, 58, 0, 0, 0, 9], &bare),
        bare,
    ];
    let wide = [6, 17].map(|proto| (V6, ipv6(1, proto, &udp(443, 50_000, &[0; 12]))));
    let typed = packets.into_iter().map(|packet| (V4, packet)).chain(wide);
    typed
        .flat_map(|(kind, it)| [ethernet(kind, &it), ethernet(0x8100, &vlan(7, kind, &it))])
        .collect()
}

fn assert_agrees(burst: &mut Burst, frames: &[&[u8]]) {
    let decoder = burst.decoder();
    let full = frames.iter().filter_map(|it| decoder.decode(LinkType::Ethernet, whole(it)).ok());
    let full: Vec<_> = full.map(|packet| (packet.key, packet.length)).collect();
    Width::with_each(|| {
        burst.clear();
        vectorised!(|vectors| burst.decode_all(vectors, frames, |frame| whole(frame)));
        assert!(burst.packets().eq(full.iter().copied()), "{decoder:?} {frames:02x?}");
        assert_eq!(burst.frames(), frames.len() as u64);
        assert_eq!(burst.frame_bytes, frames.iter().map(|frame| frame.len() as u64).sum::<u64>());
    });
}

#[test]
fn each_kind_takes_the_short_way_where_vectors_are_wide() {
    fn is_wide<V: Vectors>(_: V) -> bool {
        V::IS_WIDE
    }
    for (frame, decoder) in kinds().iter().flat_map(|it| [(it, inner()), (it, Decoder::default())])
    {
        Width::with_each(|| {
            let (mut burst, four) = (Burst::new(decoder), |_: &()| Some(([&frame[..]; 4], ())));
            let is_wide = vectorised!(|vectors| {
                burst.decode_fours(vectors, frame, (), four);
                is_wide(vectors)
            });
            assert_eq!(burst.len(), if is_wide { BURST } else { 0 }, "{frame:02x?}");
        });
    }
}

#[test]
fn no_value_of_any_byte_and_no_cut_slips_through() {
    for mut burst in [Decoder::default(), inner()].map(Burst::new) {
        for usual in kinds() {
            for offset in 12..usual.len().min(96) {
                let mut odd = usual.clone();
                for value in 0..=u8::MAX {
                    odd[offset] = value;
                    // As the first frame, from which the checks are made, and as a later one.
                    assert_agrees(&mut burst, &[&odd[..]; 4]);
                    let mut four = [&usual[..]; 4];
                    four[1 + usize::from(value) % 3] = &odd;
                    assert_agrees(&mut burst, &four);
                }
                assert_agrees(&mut burst, &[&usual, &usual, &usual[..offset], &usual]);
            }
        }
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(2000))]

    #[test]
    fn a_run_of_like_frames_may_hold_any_others(
        usual in prop_oneof![proptest::sample::select(kinds()), damaged()],
        others in proptest::collection::vec((0..BURST, damaged()), 0..3),
        count in 0..=BURST,
        (inner, vlan, tunnel) in any::<(bool, bool, bool)>(),
    ) {
        let tunnels = if inner { Tunnels::Inner } else { Tunnels::Outer };
        let mut frames = [&usual[..]; BURST];
        others.iter().for_each(|(index, frame)| frames[*index] = frame);
        let decoder = Decoder { tunnels, vlan, tunnel, ..Decoder::default() };
        assert_agrees(&mut Burst::new(decoder), &frames[..count]);
    }
}
