//! DPDK's af_xdp driver, which sees only those queues of an interface that it is told of.

use std::ops::Range;

use super::device::Device;
use crate::source::interface::Interface;

/// The buffers that the driver lends to the kernel for each queue, and never takes back.
pub const LENT_BUFFERS: usize = 2048;
/// What the kernel keeps free in front of a frame.
const HEADROOM: usize = 256;
/// A whole buffer must fit a page.
const LARGEST_ROOM: usize = 3584;

/// The queues of `interface` that `device` reads, among all `ports`. One that is alone on its
/// interface takes as many as the driver allows, unless its options say.
pub fn queues(device: &Device, ports: &[Device], interface: &Interface) -> Range<usize> {
    let sharers = ports.iter().filter(|it| it.xdp_interface() == device.xdp_interface()).count();
    let first = device.number("start_queue").unwrap_or(0).min(1 << 16);
    let usual = if sharers == 1 { interface.combined_channels.saturating_sub(first) } else { 1 };
    first..first + device.number("queue_count").unwrap_or(usual).clamp(1, 1024)
}

/// The bytes of a buffer for the frames of this MTU. Longer frames count as missed.
pub fn room(mtu: usize) -> usize {
    super::plan::room_for(mtu + HEADROOM).min(LARGEST_ROOM)
}

/// Why the `ports` on the interface `name` would not see all its frames.
pub fn gap(name: &str, ports: &[Device], interface: &Interface) -> Option<String> {
    let on_it = ports.iter().filter(|it| it.xdp_interface() == Some(name));
    let ranges: Vec<_> = on_it.map(|device| queues(device, ports, interface)).collect();
    let all = interface.rx_queues();
    let read = (0..all).filter(|queue| ranges.iter().any(|range| range.contains(queue))).count();
    // The driver takes no more queues to a port than the interface has combined ones.
    let remedy = match interface.combined_channels == all {
        true => format!("give one port with start_queue=0,queue_count={all}"),
        false => format!(
            "give a port for each, from net_af_xdp0,iface={name},start_queue=0 to \
             net_af_xdp{last},iface={name},start_queue={last}",
            last = all - 1
        ),
    };
    (read < all).then(|| {
        format!(
            "{name} has {all} RX queues, and af_xdp would read only {read}; {remedy}, or give \
             --port {name}"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_queue_of_a_nic_is_read_or_the_option_for_that_is_named() {
        let nic = Interface { combined_channels: 4, ..Interface::default() };
        let gap = |options: &[&str]| {
            let port = |options| format!("net_af_xdp0,iface=a{options}").parse().unwrap();
            gap("a", &options.iter().map(port).collect::<Vec<_>>(), &nic)
        };
        assert_eq!(gap(&[""]), None);
        assert_eq!(gap(&["", ",start_queue=1,queue_count=3"]), None);
        for part in [&[",queue_count=3"][..], &[",start_queue=1"], &["", ",start_queue=3"]] {
            assert!(gap(part).unwrap().contains("queue_count=4"), "{part:?}");
        }
    }
}
