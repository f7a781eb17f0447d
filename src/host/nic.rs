//! The devices on the PCI bus.

use super::Host;

const DEVICES: &str = "sys/bus/pci/devices";
/// The kernel drivers that hand a device over to DPDK.
const HANDING_OVER: [&str; 3] = ["vfio-pci", "uio_pci_generic", "igb_uio"];

/// A PCI device, which need not be a NIC.
#[derive(Debug, Clone)]
pub struct Nic {
    pub address: String,
    /// Its vendor and device, as in `8086:1572`.
    pub model: String,
    pub is_ethernet: bool,
    /// The kernel driver that it is bound to.
    pub driver: Option<String>,
    /// The kernel's interfaces on it.
    pub interfaces: Vec<String>,
    /// Where sysfs describes them.
    pub interface_folder: String,
    /// `None` where it reports -1.
    pub node: Option<usize>,
    /// Its IOMMU group.
    pub group: Option<String>,
}

impl Nic {
    /// Whether DPDK drives it through its kernel driver, which must therefore stay.
    pub fn is_mellanox(&self) -> bool {
        self.model.starts_with("15b3:")
    }

    /// Whether it is bound to the kernel driver that DPDK needs for it.
    pub fn is_ready(&self) -> bool {
        let drivers =
            if self.is_mellanox() { &["mlx5_core", "mlx4_core"][..] } else { &HANDING_OVER };
        self.driver.as_deref().is_some_and(|driver| drivers.contains(&driver))
    }
}

impl Host {
    /// The device at a PCI address.
    pub fn nic(&self, address: &str) -> Option<Nic> {
        let path = |name: &str| format!("{DEVICES}/{address}/{name}");
        let id = |name| Some(self.read(&path(name))?.trim_start_matches("0x").to_owned());
        // A virtio device has its interface one level down.
        let child = self.list(&path("")).into_iter().find(|name| name.starts_with("virtio"));
        let interface_folder = path("") + &child.map_or("net".into(), |it| format!("{it}/net"));
        Some(Nic {
            address: address.to_owned(),
            model: format!("{}:{}", id("vendor")?, id("device")?),
            is_ethernet: id("class")?.starts_with("0200"),
            driver: self.link(&path("driver")),
            interfaces: self.list(&interface_folder),
            interface_folder,
            node: self.number(&path("numa_node")),
            group: self.link(&path("iommu_group")),
        })
    }

    /// All Ethernet controllers.
    pub fn nics(&self) -> Vec<Nic> {
        let devices = self.list(DEVICES).into_iter().filter_map(|address| self.nic(&address));
        devices.filter(|nic| nic.is_ethernet).collect()
    }

    /// The other devices in the IOMMU group of `nic`.
    pub fn group_of(&self, nic: &Nic) -> Vec<Nic> {
        let members = self.list(&format!("{DEVICES}/{}/iommu_group/devices", nic.address));
        members.iter().filter(|it| **it != nic.address).filter_map(|it| self.nic(it)).collect()
    }
}
