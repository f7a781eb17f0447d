use super::*;

const SNAP: [u8; 8] = [0xaa, 0xaa, 3, 0, 0, 0, 8, 0];

/// `packet()` behind each header that may follow an Ethernet header.
pub fn tagged() -> Vec<Vec<u8>> {
    let (bare, framed) = (packet(), ethernet(V4, &packet()));
    let typed = [&V4.to_be_bytes()[..], &bare].concat();
    let behind =
        |ether_type, header: &[u8], inside: &[u8]| ethernet(ether_type, &[header, inside].concat());
    let tagged = vlan(7, V4, &bare);
    let pppoe = [&[0x11, 0, 0, 1, 0, 60, 0, 0x21][..], &bare].concat();
    let isl = [1, 0, 0x0c, 0, 0, 0, 2, 0, 0, 0, 0, 1, 0, 88, 0xaa, 0xaa, 3, 0, 0, 0x0c, 0, 0];
    vec![
        framed.clone(),
        ethernet(0x8100, &tagged),
        ethernet(0x88a8, &vlan(5, 0x8100, &tagged)),
        ethernet(0x8100, &vlan(5, 0x8100, &tagged)),
        ethernet(0x9100, &vlan(5, 0x8100, &tagged)),
        ethernet(0x9200, &tagged),
        ethernet(0x8847, &mpls(&[16], &bare)),
        ethernet(0x8847, &mpls(&[16, 17, 18], &bare)),
        ethernet(0x8100, &vlan(5, 0x8864, &pppoe)),
        behind(0x8926, &[0, 0, 0, 20, 0x81, 0], &tagged),
        behind(0x893f, &[0; 6], &typed),
        behind(0x8909, &[1, 1, 0, 1, 0, 9], &typed),
        behind(0x8988, &[0; 6], &typed),
        behind(0x892f, &[0, 64, 0, 1], &typed),
        behind(0xf1c1, &[0, 0, 0, 1], &typed),
        behind(0x88de, &[0; 22], &typed),
        behind(0xd28b, &[0, 1, 0, 0x10, 1, 2, 3, 4, 0, 0, 0, 0], &typed),
        behind(0xd28b, &[0, 1, 1, 0x20, 3, 4, 0, 0, 0, 0], &typed),
        behind(0x88e5, &[0, 0, 0, 0, 0, 1], &typed),
        behind(0x88e5, &[0x20, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 1, 0, 1], &typed),
        behind(0x8903, &[0, 0x60], &framed),
        behind(0x88a8, &[0, 10, 0x88, 0xe7, 0, 0, 3, 0xe8], &framed),
        behind(0x22f3, &[0, 0x60, 0, 1, 0, 2, 0, 0, 0, 0], &framed),
        behind(0x894f, &[0, 2, 2, 1, 0, 0, 1, 9], &bare),
        behind(66, &SNAP, &bare),
        behind(0x8100, &[0, 5, 0, 66, 0xaa, 0xaa, 3, 0, 0, 0xf8], &typed),
        behind(0x8870, &SNAP, &bare),
        [&isl[..], &[0; 4], &framed, &[0; 4]].concat(),
    ]
}

#[test]
fn what_switches_put_before_ip_gives_the_same_flow_also_inside_a_tunnel() {
    for frame in tagged() {
        assert_eq!(outer(&frame), flow(), "{frame:02x?}");
        let erspan = ethernet(V4, &ipv4(9, 47, &[&[0, 0, 0x88, 0xbe], &frame[..]].concat()));
        assert_eq!(decode(inner(), LinkType::Ethernet, &erspan), flow(), "{frame:02x?}");
    }
}

/// `packet()` on each link type, by its number.
pub fn linked() -> Vec<(u16, Vec<u8>)> {
    let mac = |rest: &[u8]| [&[2; 12], rest].concat();
    let air = wifi([0x88, 1], 26, &[]);
    let headers = [
        (101, vec![]),
        (0, vec![2, 0, 0, 0]),
        (108, vec![0, 0, 0, 2]),
        (113, [&[0; 14][..], &[8, 0]].concat()),
        (113, [&[0; 14][..], &[0, 4], &SNAP].concat()),
        (276, [&[8, 0][..], &[0; 18]].concat()),
        (9, vec![0xff, 3, 0, 0x21]),
        (9, vec![0x21]),
        (50, vec![0x0f, 0, 8, 0]),
        (51, vec![0x11, 0, 0, 1, 0, 60, 0, 0x21]),
        (104, vec![0x8f, 0, 8, 0]),
        (204, vec![1, 0xff, 3, 0, 0x21]),
        (107, vec![4, 1, 3, 0xcc]),
        (107, vec![4, 1, 8, 0]),
        (239, vec![2, 0, 0, 1, 5, 0, 10, 0, 0, 0, 0, 0, 62, 0, 9, 0]),
        (239, vec![2, 0, 0, 1, 0, 5, 0, 10, 0, 0, 0, 0, 0, 62, 0, 9]),
        (117, [&[61][..], &[0; 63]].concat()),
        (109, vec![0; 12]),
        (10, [&[0x50; 13][..], &SNAP].concat()),
        (100, SNAP.into()),
        (105, air.clone()),
        (127, [&[0, 0, 8, 0, 0, 0, 0, 0][..], &wifi([0x88, 0x83], 36, &[])].concat()),
        (119, [&[0x44; 144][..], &air].concat()),
        (192, [&[0, 0, 8, 0, 105, 0, 0, 0][..], &air].concat()),
        (178, [&b"MGC\x80\0\0"[..], &mac(&[8, 0])].concat()),
        (178, b"MGC\x02\x02\0\0\0".into()),
        (197, [&[0; 8][..], &[0x82], &[0; 17], &mac(&[8, 0])].concat()),
        (284, mac(&[0xc0, 0, 0, 0, 8, 0])),
        (285, mac(&[0xda, 0xda, 0, 0, 0xc0, 0, 0, 0, 8, 0])),
    ];
    headers.map(|(link, header)| (link, [header, packet()].concat())).into()
}

#[test]
fn every_link_type_gives_the_same_flow() {
    for (link, frame) in linked() {
        assert_eq!(decode(Decoder::default(), link.into(), &frame), flow(), "{link}");
    }
}

#[test]
fn what_is_not_ip_is_named() {
    for (frame, name) in [
        (ethernet(0x1234, &packet()), "EtherType 0x1234"),
        (ethernet(0x8100, &vlan(5, 0x8906, &packet())), "EtherType 0x8906 (FCoE)"),
        (ethernet(0x88e5, &[0x2c; 60]), "EtherType 0x88e5 (encrypted MACsec)"),
        (ethernet(38, &[0x42, 0x42, 3, 0, 0]), "link control, such as STP"),
        (wifi([0x88, 1], 26, &packet()), "EtherType 0x0202 (802.11 frames that are labelled"),
    ] {
        let Err(Skipped::NonIp(kind)) = outer(&frame) else { panic!("{name}") };
        assert!(kind.to_string().starts_with(name), "{kind}");
    }
    let sealed = [&[0x08, 0x41][..], &[7; 90]].concat();
    assert_eq!(decode(inner(), 105.into(), &sealed), Err(Foreign::EncryptedWifi.into()));
}
