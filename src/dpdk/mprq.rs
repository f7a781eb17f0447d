//! mlx5's multi-packet RX queues, which put many frames into one buffer. The rules are those of
//! `mlx5_mprq_prepare` and `mlx5_mprq_alloc_mp` in the driver.

use super::device::Device;
use super::plan::DESCRIPTORS;

const LEAST_QUEUES: usize = 12;
/// What a stride holds beside the MTU: the Ethernet header, the checksum and the headroom.
const STRIDE_OVERHEAD: usize = 18 + 128;
/// A ConnectX has strides of up to 8 KiB, and 64 to a buffer unless it is told otherwise.
const LOG_LARGEST_STRIDE: usize = 13;
const LOG_STRIDES: usize = 6;

/// The bytes that the driver's own pool takes for the port, or the change without which the driver
/// ignores `mprq_en`.
pub fn pool_bytes(device: &Device, queues: usize, mtu: usize) -> Result<usize, String> {
    if device.number("mprq_en").unwrap_or(0) == 0 {
        return Ok(0);
    }
    let fitting = (mtu + STRIDE_OVERHEAD).next_power_of_two().ilog2() as usize;
    let log_stride = device.number("mprq_log_stride_size").map(|it| it.min(LOG_LARGEST_STRIDE));
    let log_stride = log_stride.unwrap_or(fitting);
    let changes = [
        (queues < device.number("rxqs_min_mprq").unwrap_or(LEAST_QUEUES))
            .then_some("add ,rxqs_min_mprq=1 to the port"),
        (log_stride > LOG_LARGEST_STRIDE).then_some("give --mtu 1800"),
    ];
    if changes != [None; 2] {
        return Err(changes.into_iter().flatten().collect::<Vec<_>>().join(", and "));
    }
    let strides = 1 << device.number("mprq_log_stride_num").unwrap_or(LOG_STRIDES).min(12);
    // Four times the ring and a cache. Each stride has a record of its own, and each buffer a head.
    let buffers = queues * (4 * DESCRIPTORS / strides + 32);
    Ok(buffers * (strides * ((1 << log_stride) + 24) + 512))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pool_is_counted_only_where_the_driver_makes_one() {
        let mebibytes = |options: &str, queues, mtu| {
            let device = format!("3b:00.0,{options}").parse().unwrap();
            pool_bytes(&device, queues, mtu).map(|bytes| bytes >> 20)
        };
        assert_eq!(mebibytes("mprq_en=0", 16, 1500), Ok(0));
        let both = mebibytes("mprq_en=1", 8, 9600).unwrap_err();
        assert!(both.contains("rxqs_min_mprq=1") && both.contains("--mtu"), "{both}");
        assert!(!mebibytes("mprq_en=1", 12, 9600).unwrap_err().contains("rxqs_min_mprq"));
        // 8 times 288 buffers of 64 strides of 2 KiB are 288 MiB, and twice that with 4 KiB.
        assert_eq!(mebibytes("mprq_en=1,rxqs_min_mprq=1", 8, 1800), Ok(292));
        assert_eq!(mebibytes("mprq_en=1,rxqs_min_mprq=1", 8, 2000), Ok(580));
        assert_eq!(
            mebibytes("mprq_en=1,rxqs_min_mprq=8,mprq_log_stride_size=11", 8, 9600),
            Ok(292)
        );
    }
}
