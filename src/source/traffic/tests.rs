use std::collections::HashMap;

use etherparse::{NetSlice, SlicedPacket};

use super::*;
use crate::packet::{Decoder, FlowKey};
use crate::source::capture::{CaptureFile, Input};
use crate::testing::traffic;

/// Packets for each flow, largest first.
fn sizes(flags: &str) -> Vec<u64> {
    let mut flows = HashMap::new();
    for packet in traffic(flags, 1) {
        *flows.entry(FlowKey::from(packet.flow)).or_default() += 1;
    }
    let mut sizes: Vec<u64> = flows.into_values().collect();
    sizes.sort_by(|a, b| b.cmp(a));
    sizes
}

#[test]
fn zipf_flows_follow_their_law() {
    let harmonic: f64 = (1..=1000).map(|rank| 1.0 / f64::from(rank)).sum();
    for (rank, &size) in (1..=5).zip(&sizes("--flows 1000 --packets 200k")) {
        let expected = 200_000.0 / harmonic / f64::from(rank);
        assert!((size as f64 - expected).abs() < 4.0 * expected.sqrt(), "rank {rank}: {size}");
    }
}

#[test]
fn pareto_flows_have_their_tail() {
    // With shape 2, a quarter of the flows is twice the least size or more, which is the mean.
    let sizes = sizes("--model pareto --skew 2 --flows 2000 --packets 1M");
    let above_mean = sizes.iter().filter(|&&size| size > 500).count();
    assert!((350..650).contains(&above_mean), "{above_mean}");
}

#[test]
fn floods_trains_and_churn_make_the_flows_that_they_should() {
    assert_eq!(sizes("--model flood --packets 100k"), vec![1; 100_000]);
    assert_eq!(sizes("--model flood --packets 800 --train 8"), vec![8; 100]);
    assert_eq!(sizes("--model uniform --flows 10 --packets 100k --lifetime 25ms").len(), 50);
}

#[test]
fn flows_in_rounds_keep_their_order_and_their_trains_under_a_flood() {
    let flags = "--model rounds --flows 7 --train 5 --packets 7000";
    assert_eq!(sizes(flags), vec![1000; 7]);
    let calm: Vec<_> = traffic(flags, 1).map(|packet| packet.flow).collect();
    assert!(calm.chunk_by(|a, b| a == b).all(|train| train.len() == 5));
    assert_eq!(calm[35..], calm[..7000 - 35]);
    let flooded = traffic(&format!("{flags} --flood 50%"), 1).map(|packet| packet.flow);
    let good: Vec<_> = flooded.filter(|flow| calm[..35].contains(flow)).collect();
    assert!(good.len() > 3000 && calm.starts_with(&good));
}

#[test]
fn the_written_capture_holds_the_generated_packets() {
    type Packets = Vec<(FlowKey, u32)>;
    fn drain(mut recording: impl Recording) -> Vec<(Packets, u64, i64)> {
        let mut bursts = Vec::new();
        while recording.next_time().unwrap().is_some() {
            let mut burst = Burst::new(Decoder { vlan: true, ..Decoder::default() });
            let latest = recording.read(&mut burst, i64::MAX);
            bursts.push((burst.packets().collect(), burst.frame_bytes, latest));
        }
        bursts
    }
    for model in ["zipf", "rounds", "link --flows 1000 --flood 10%"] {
        let flags = &format!("--model {model} --packets 5000 --size imix --ipv6 50% --vlan 7");
        let mut file = Vec::new();
        write_pcap(
            &mut file,
            traffic(flags, 1),
            Style { snap_length: 128, tick: Tick::Nanosecond, tunnel: None },
        )
        .unwrap();
        let read = drain(CaptureFile::new(String::new(), Input::memory(file)));
        assert_eq!(read, drain(traffic(flags, 1)));
        assert_ne!(read, drain(traffic(flags, 2)));
    }
}

#[test]
fn frames_are_valid_to_etherparse() {
    for packet in traffic("--packets 200 --size imix --ipv6 30%", 1) {
        let mut file = Vec::new();
        write_pcap(
            &mut file,
            std::iter::once(packet),
            Style { snap_length: 2000, tick: Tick::Nanosecond, tunnel: None },
        )
        .unwrap();
        let parsed = SlicedPacket::from_ethernet(&file[40..]).unwrap();
        assert!(parsed.transport.is_some());
        if let Some(NetSlice::Ipv4(ip)) = parsed.net {
            let header = ip.header().to_header();
            assert_eq!(header.header_checksum, header.calc_header_checksum());
        }
    }
}

#[test]
fn attacks_add_their_share_from_their_time_on_and_leave_the_model_as_it_is() {
    let model = "--model link --packets 20k --rate 10kpps --flows 500";
    let attacks = "--attack syn,from=1s,share=75% --attack dns,from=500ms,until=1s,rate=3kpps,to=2001:db8::/54";
    let (flood, rest): (Vec<_>, Vec<_>) =
        traffic(&format!("{model} {attacks}"), 1).partition(|it| it.flood.is_attack);
    let summary = |it: Generated| (it.time, it.record());
    assert!(rest.into_iter().map(summary).eq(traffic(model, 1).map(summary)));
    let within = |from: i64, until: i64| {
        flood.iter().filter(move |it| (from..until).contains(&((it.time - START) / 1_000_000)))
    };
    assert_eq!(
        [within(0, 500).count(), within(500, 1000).count(), within(1000, 2000).count()],
        [0, 1500, 30_000]
    );
    assert!(traffic(&format!("{model} {attacks}"), 1).is_sorted_by_key(|it| it.time));
}

#[test]
fn the_record_of_a_generated_packet_is_that_of_its_frame() {
    let attacks =
        ["syn,ttl=1-255", "dns", "dns,ipv6=on", "icmp,length=3000", "icmp,ipv6=on", "udp,proto=47"];
    let flags = format!(
        "--model link --packets 2000 --ipv6 30% --vlan 5 --tagged 50% --attack {}",
        attacks.join(" --attack ")
    );
    let mut file = Vec::new();
    write_pcap(
        &mut file,
        traffic(&flags, 1),
        Style { snap_length: 128, tick: Tick::Nanosecond, tunnel: None },
    )
    .unwrap();
    let (mut capture, mut burst) =
        (CaptureFile::new(String::new(), Input::memory(file)), Burst::new(Decoder::default()));
    burst.start_picking(1);
    let mut records = Vec::<crate::packet::Record>::new();
    while capture.next_time().unwrap().is_some() {
        burst.clear();
        capture.read(&mut burst, i64::MAX);
        records.extend(burst.records());
    }
    let expected =
        traffic(&flags, 1).map(|it| crate::packet::Record { chance: 1.0, ..it.record() });
    assert_eq!(records, expected.collect::<Vec<_>>());
}

#[test]
fn a_surge_is_whole_conversations_and_a_one_way_feed_has_only_what_comes_in() {
    let host = "198.18.200.1".parse::<std::net::IpAddr>().unwrap();
    for (kind, port) in [
        ("crowd", 443),
        ("quic", 443),
        ("backup", 22),
        ("vpn", 51_820),
        ("game", 27_015),
        ("dns", 53),
    ] {
        let flags = format!(
            "--model link --flows 200 --ipv6 30% --packets 2000 --rate 1kpps --surge {kind},from=1s,rate=5kpps,to={host}"
        );
        let count = |flags: &str, test: &dyn Fn(KeyFields) -> bool| {
            traffic(flags, 1).filter(|it| test(it.flow)).count()
        };
        let inbound = count(&flags, &|it| it.dst == host && it.dport == port);
        let outbound = count(&flags, &|it| it.src == host && it.sport == port);
        assert!(
            inbound + outbound == 5000 && inbound.min(outbound) > 1000,
            "{kind}: {inbound}, {outbound}"
        );

        let one_way = format!("{flags} --one-way");
        let is_ours = |it: KeyFields| {
            ["198.18.", "2001:db8:0:", "2001:db8::"]
                .iter()
                .any(|net| it.dst.to_string().starts_with(net))
        };
        assert_eq!([count(&one_way, &is_ours), count(&one_way, &|_| true)], [7000; 2], "{kind}");
        assert!(count(&flags, &is_ours) < 6000);
    }
}

#[test]
fn only_an_offload_makes_packets_beyond_the_mtu() {
    let longest = |more: &str| {
        let flags = format!("--model link --flows 500 --packets 20k --surge crowd {more}");
        crate::testing::traffic(&flags, 1).map(|it| it.length).max().unwrap()
    };
    assert!(longest("") > 9000 && longest("--no-offload") == 1500);
}
