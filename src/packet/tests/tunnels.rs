use rand::RngExt;

use super::*;
use crate::meter::Shape;

fn vxlan(vni: u8, frame: &[u8]) -> Vec<u8> {
    ipv4(9, 17, &udp(9, 4789, &[&[8, 0, 0, 0, 0, 0, vni, 0][..], frame].concat()))
}

/// `packet()` in each kind of tunnel, with the tunnel's number.
pub fn tunnelled() -> Vec<(Vec<u8>, u32)> {
    let (bare, framed) = (packet(), ethernet(V4, &packet()));
    let gre = |header: &[u8], inside: &[u8]| ethernet(V4, &ipv4(9, 47, &[header, inside].concat()));
    let over_udp = |port, header: &[u8], inside: &[u8]| {
        ethernet(V6, &ipv6(9, 17, &udp(9, port, &[header, inside].concat())))
    };
    let erspan3 = [0x10, 0, 0x22, 0xeb, 0, 0, 0, 1, 0x20, 0, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0];
    vec![
        (ethernet(V4, &ipv4(9, 4, &bare)), 0),
        (ethernet(V6, &ipv6(9, 4, &bare)), 0),
        (gre(&[0, 0, 8, 0], &bare), 0),
        (gre(&[0xb0, 0, 0x65, 0x58, 0, 0, 0, 0, 0, 0, 0, 4, 0, 0, 0, 1], &framed), 4),
        (gre(&[0, 0, 0x88, 0xbe], &framed), 0),
        (gre(&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10, 0, 0, 5, 0, 0, 0, 0], &framed), 5),
        (gre(&erspan3, &framed), 6),
        (ethernet(V4, &vxlan(7, &framed)), 7),
        (over_udp(6081, &[1, 0, 0x65, 0x58, 0, 0, 8, 0, 1, 2, 3, 0], &framed), 8),
        (over_udp(2152, &[0x30, 0xff, 0, 58, 0, 0, 0, 9], &bare), 9),
        (over_udp(2152, &[0x36, 0xff, 0, 66, 0, 0, 0, 10, 0, 1, 0, 0x85, 1, 0, 9, 0], &bare), 10),
        (ethernet(0x8847, &mpls(&[16, 11], &framed)), 11),
        (over_udp(4790, &[0x0c, 0, 0, 1, 0, 0, 15, 0], &bare), 15),
        (over_udp(4790, &[0x0c, 0, 0, 4, 0, 0, 15, 0, 0, 2, 2, 3, 0, 0, 1, 9], &framed), 15),
        (over_udp(4754, &[0, 0, 8, 0], &bare), 0),
        (over_udp(6635, &[], &mpls(&[16], &bare)), 0),
        (over_udp(1701, &[0, 2, 0, 0, 0, 16, 0xff, 3, 0, 0x21], &bare), 16),
        (over_udp(1701, &[0x4a, 2, 0, 74, 0, 0, 0, 17, 0, 1, 0, 1, 0, 1, 0, 0x21], &bare), 17),
        (over_udp(1701, &[0, 3, 0, 0, 0, 0, 0, 18, 1, 2, 3, 4], &framed), 18),
        (ethernet(V4, &ipv4(9, 115, &[&[0, 0, 0, 19][..], &framed].concat())), 19),
        (over_udp(5247, &[0, 0x10, 2, 0, 0, 0, 0, 0], &framed), 0),
        (over_udp(5247, &[0, 0x10, 3, 0, 0, 0, 0, 0], &wifi([0x88, 1], 26, &bare)), 0),
        (over_udp(5247, &[0, 0x10, 3, 0, 0, 0, 0, 0], &wifi([1, 0x08], 24, &bare)), 0),
        (
            ethernet(
                V4,
                &ipv4(9, 17, &udp(5247, 9, &[&[0, 0x10, 2, 0, 0, 0, 0, 0], &framed[..]].concat())),
            ),
            0,
        ),
        (over_udp(37008, &[1, 0, 0, 1, 0, 10, 2, 1, 1, 1], &framed), 0),
        (over_udp(37008, &[1, 0, 0, 18, 1], &wifi([0x08, 2], 24, &bare)), 0),
        (over_udp(30030, &[0x40, 0, 0, 1, 0, 0, 0, 20], &bare), 20),
        (over_udp(30030, &[0x40, 0, 0, 1, 0, 0, 0, 20, 0xff, 3, 0, 0x21], &bare), 20),
        (over_udp(7932, &[0; 12], &framed), 0),
        (gre(&[0, 0, 0x82, 0], &wifi([0x88, 1], 26, &bare)), 0),
        (gre(&[0, 0, 0x83, 0x10], &framed), 0),
        (ethernet(V4, &ipv4(9, 97, &[&[0x30, 0][..], &framed].concat())), 0),
        (ethernet(V6, &ipv6(9, 43, &[&[143, 2, 4][..], &[0; 21], &framed].concat())), 0),
        // To MAC addresses that start as an IP header does.
        (ethernet(0x8847, &mpls(&[13], &[&[0x48][..], &framed[1..]].concat())), 13),
        (ethernet(0x8847, &mpls(&[14], &[&[0x6c][..], &framed[1..]].concat())), 14),
        (ethernet(0x8847, &mpls(&[12], &[&[0; 4][..], &framed].concat())), 12),
    ]
}

#[test]
fn labelled_ipv4_whose_source_looks_like_an_ether_type_is_no_pseudowire() {
    let mut inside = packet();
    inside[12..16].copy_from_slice(&[8, 0, 0x45, 0]);
    let header = etherparse::Ipv4Header::from_slice(&inside).unwrap().0;
    inside[10..12].copy_from_slice(&header.calc_header_checksum().to_be_bytes());
    let frame = ethernet(0x8847, &mpls(&[16], &inside));
    assert_eq!(decode(inner(), LinkType::Ethernet, &frame).unwrap(), outer(&frame).unwrap());
}

#[test]
fn tunnels_open_only_on_request_and_keep_their_number() {
    for (frame, number) in tunnelled() {
        assert_ne!(outer(&frame), flow());
        assert_eq!(decode(inner(), LinkType::Ethernet, &frame), flow(), "{frame:02x?}");
        let numbered = decode(Decoder { tunnel: true, ..inner() }, LinkType::Ethernet, &frame);
        assert_eq!(numbered, flow().map(|(key, size)| (KeyFields { tunnel: number, ..key }, size)));
    }
}

#[test]
fn tunnels_nest_to_the_stated_depth() {
    let nested = |depth| {
        let frame = (0..depth).fold(ethernet(V4, &packet()), |f, _| ethernet(V4, &vxlan(1, &f)));
        decode(inner(), LinkType::Ethernet, &frame)
    };
    assert_eq!(nested(decode::TUNNEL_DEPTH), flow());
    assert_eq!(nested(decode::TUNNEL_DEPTH + 1).unwrap().0.dport, 4789);
}

#[test]
fn a_named_port_is_a_tunnel_and_wins_over_the_usual_one() {
    let framed = ethernet(V4, &packet());
    let ports = ["VXLAN = 10800", "vxlan:6081"].map(|text| text.parse().unwrap());
    let named = Decoder { tunnel_ports: TunnelPorts::new(&ports).unwrap(), ..inner() };
    for port in [10800, 6081] {
        let mut outside = vxlan(1, &framed);
        outside[22..24].copy_from_slice(&u16::to_be_bytes(port));
        let frame = ethernet(V4, &outside);
        assert_eq!(decode(inner(), LinkType::Ethernet, &frame), outer(&frame));
        assert_eq!(decode(named, LinkType::Ethernet, &frame), flow());
    }
    assert!("vxlna=1".parse::<TunnelPort>().unwrap_err().contains("did you mean \"vxlan\""));
    assert!("vxlan=70000".parse::<TunnelPort>().unwrap_err().contains("vxlan=10800"));
    assert!(TunnelPorts::new(&[ports[0], "geneve=10800".parse().unwrap()]).is_err());
}

#[test]
fn other_traffic_on_a_tunnels_port_stays_the_outer_flow() {
    let mut random = Shape::offline(1, 1).random();
    for port in [4789, 4790, 6081, 4754, 1701, 5247, 37008, 30030, 7932] {
        for _ in 0..5000 {
            let frame = ethernet(V4, &ipv4(9, 17, &udp(53, port, &random.random::<[u8; 90]>())));
            assert_eq!(decode(inner(), LinkType::Ethernet, &frame), outer(&frame), "{frame:02x?}");
        }
    }
}

#[test]
fn ethernet_over_mpls_is_no_ip_packet_whatever_its_addresses() {
    let mut random = Shape::offline(1, 1).random();
    let arp = [&[0, 1, 8, 0, 6, 4][..], &[0; 40]].concat();
    let insides = [
        (V4, packet()),
        (V6, ipv6(1, 17, &udp(1, 2, &[0; 200]))),
        (0x8100, vlan(5, V4, &packet())),
        (0x0806, arp),
        (0x8864, [&[0x11, 0, 0, 1, 0, 60, 0, 0x21][..], &packet()].concat()),
    ];
    for (ether_type, inside) in insides.iter().cycle().take(20_000) {
        let mut framed = ethernet(*ether_type, inside);
        framed[..12].copy_from_slice(&random.random::<[u8; 12]>());
        framed[0] = framed[0] & 0x2f | 0x40;
        let frame = ethernet(0x8847, &mpls(&[16], &framed));
        assert_eq!(outer(&frame), Err(Foreign::Pseudowire.into()), "{frame:02x?}");
    }
}

#[test]
fn labelled_packets_that_a_tap_has_sliced_count_by_their_ip_length() {
    let datagram = udp(1, 2, &[0; 1000]);
    let mut like_a_frame = ipv6(1, 17, &datagram);
    like_a_frame[12..16].copy_from_slice(&[0x88, 0x47, 0, 0]);
    for inside in [ipv4(1, 17, &datagram), ipv6(1, 17, &datagram), like_a_frame] {
        let frame = ethernet(0x8847, &mpls(&[16], &inside));
        assert_eq!(outer(&frame[..96]).unwrap().1 as usize, inside.len());
    }
}
