//! An incident's figures, against exact counts.

use super::*;
use crate::query::Amounts;
use crate::report::Unit;

fn holds(amounts: &Amounts, truth: [u64; 2]) -> [bool; 2] {
    [(Unit::Bytes, truth[0]), (Unit::Packets, truth[1])].map(|(unit, truth)| {
        let (lower, upper) = amounts.bounds(unit);
        (lower..=upper).contains(&truth)
    })
}

#[test]
fn the_intervals_of_total_peak_and_sources_hold_in_a_thin_sample_of_a_bursty_flood() {
    let floods = "--attack udp,from=8s,until=48s,rate=3kpps,dport=80,src=45.9.0.0/16 \
                  --attack udp,from=20s,until=23s,rate=9kpps,dport=80 --attack ntp,from=42s,until=46s,rate=5kpps";
    let (flags, mut held) = (format!("{LINK} --packets 100k {floods}"), [[0; 2]; 3]);
    for seed in 0..30 {
        let (mut seconds, mut of_network) = ([[0; 2]; 50], [0; 2]);
        for packet in traffic(&flags, seed).filter(|it| it.flood.is_attack) {
            let add =
                |sums: &mut [u64; 2]| *sums = [sums[0] + u64::from(packet.length), sums[1] + 1];
            add(&mut seconds[(packet.time / SECOND % 86_400) as usize]);
            packet.flow.src.to_string().starts_with("45.9.").then(|| add(&mut of_network));
        }
        let total = [0, 1].map(|unit| seconds.iter().map(|it| it[unit]).sum());
        let peak = [0, 1].map(|unit| seconds.iter().map(|it| it[unit]).max().unwrap());
        let attack = Setup { mebibytes: 1, seed, ..USUAL }.attack(50, floods);
        assert_eq!((waves(&attack), &*attack.sources[0].network), (vec![[8, 48]], "45.9.0.0/16"));
        assert!(
            !attack.total.exact
                && attack.total.packets_upper - attack.total.packets_lower < total[1] / 15,
            "{attack:#?}"
        );
        let figures =
            [(attack.total, total), (attack.peak, peak), (attack.sources[0].amounts, of_network)];
        for (held, (amounts, truth)) in held.iter_mut().zip(figures) {
            *held = [0, 1].map(|unit| held[unit] + u32::from(holds(&amounts, truth)[unit]));
        }
    }
    // At 95%, five or more misses in thirty have a chance of 1.6%.
    assert!(held.as_flattened().iter().all(|&it| it >= 26), "{held:?}");
}

#[test]
fn the_peak_of_a_long_steady_flood_allows_for_its_luckiest_second() {
    let mut held = 0;
    for seed in 0..10 {
        let peak = Setup { mebibytes: 1, seed, ..USUAL }
            .attack(130, "--attack ntp,from=10s,rate=2kpps")
            .peak;
        assert!(peak.packets > 2100, "{peak:?}");
        held += u32::from(holds(&peak, [0, 2000])[1]);
    }
    assert!(held >= 9, "{held}");
}

#[test]
fn short_epochs_give_the_peak_of_a_second_and_long_ones_say_that_they_cannot() {
    let flood =
        "--attack ntp,from=30s,until=50s,rate=1kpps --attack ntp,from=41s,until=42s,rate=9kpps";
    let [short, long] = [100, 10_000]
        .map(|it| Setup { epoch: Duration::from_millis(it), ..USUAL }.attack(70, flood));
    assert_eq!((short.peak.packets, short.peak.exact, short.total.packets), (10_000, true, 29_000));
    assert_eq!(
        (holds(&long.total, [13_572_000, 29_000]), codes(&long)),
        ([true; 2], vec!["coarse_peak"])
    );
    assert!(
        holds(&long.peak, [4_680_000, 10_000]) == [true; 2] && !long.peak.exact,
        "{:?}",
        long.peak
    );
}

#[test]
fn epochs_that_straddle_seconds_give_no_exact_peak() {
    for epoch in [400, 600, 700, 800, 1400].map(Duration::from_millis) {
        let pulse = "--attack ntp,from=20s,until=21s,rate=20kpps";
        let attack = Setup { epoch, ..USUAL }.attack(30, pulse);
        assert!(holds(&attack.peak, [0, 20_000])[1] && !attack.peak.exact, "{:?}", attack.peak);
        assert_eq!(codes(&attack), ["coarse_peak"]);
    }
}

#[test]
fn a_capture_of_less_than_a_second_gives_its_rate_and_no_exact_peak() {
    let flags = "--model link --flows 2000 --rate 200kpps --packets 10k --attack ntp,rate=800kpps";
    let Incident { peak, patterns, total, .. } = &USUAL.run(flags).incidents()[0];
    assert!(
        [peak, &patterns[0].pattern.now].iter().all(|it| it.packets.abs_diff(800_000) < 20_000)
    );
    assert_eq!((peak.exact, peak.packets_lower), (false, total.packets_lower));
}

#[test]
fn the_chart_has_the_flood_and_the_victims_other_traffic_in_a_bounded_number_of_steps() {
    let attack = Setup { mebibytes: 64, ..USUAL }
        .attack(900, "--attack ntp,from=100s,until=800s,rate=1kpps");
    let chart = attack.chart.unwrap();
    let (time, [own, other]) = (chart.time(), chart.rates(Unit::Packets));
    assert!(
        time.start < attack.since.unix_nanos()
            && time.end > attack.until.unix_nanos()
            && own.len() <= 180
    );
    assert_eq!([own[0], own[own.len() / 2], own[own.len() - 1]], [Some(0), Some(1000), Some(0)]);
    assert!(other.iter().all(|it| (50..400).contains(&it.unwrap())), "{other:?}");
}
