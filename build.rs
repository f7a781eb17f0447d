//! Finds the system's DPDK, builds the C shim against it, and generates the bindings.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // For the test of what this says without a usable DPDK.
    if let Ok(program) = std::env::current_exe() {
        println!("cargo::rustc-env=FLOWSIEVE_BUILD_SCRIPT={}", program.display());
    }
    #[cfg(feature = "dpdk")]
    if let Err(message) = dpdk::bind() {
        message.lines().for_each(|line| println!("cargo::error={line}"));
    }
}

#[cfg(feature = "dpdk")]
mod dpdk {
    use std::path::PathBuf;
    use std::process::Command;

    const HEADER: &str = "src/dpdk/native/shim.h";
    const SHIM: &str = "src/dpdk/native/shim.c";
    const OLDEST: &str = "22.11";
    const WITHOUT: &str = "or build without `run`: cargo build --no-default-features";

    /// The calls that Rust makes itself. The inline ones, and those on structs that differ between
    /// releases, are behind the shim.
    const FUNCTIONS: &str = "fs_.*|rte_eal_(init|cleanup)|rte_strerror|\
        rte_dev_(probe|remove|name|event_callback_register)|rte_eal_alarm_set|rte_thread_is_intr|\
        rte_log_(register|set_level|set_global_level|get_global_level)|\
        rte_mempool_(in_use_count|free)|rte_malloc_get_socket_stats|\
        rte_eth_(find_next|stats_get|promiscuous_enable|allmulticast_enable|[rt]x_queue_setup)|\
        rte_eth_(xstats_get_(id_by_name|by_id)|rx_burst_mode_get|dev_callback_register)|\
        rte_eth_dev_(info_get|configure|set_mtu|start|stop|close|is_removed|flow_ctrl_[gs]et)";
    const CONSTANTS: &str =
        "FS_.*|RTE_(MAX_(ETHPORTS|NUMA_NODES)|LOG_(WARNING|DEBUG)|EAL_PMD_PATH)";

    pub fn bind() -> Result<(), String> {
        println!("cargo::rerun-if-changed={HEADER}\ncargo::rerun-if-changed={SHIM}");
        let mut search = pkg_config::Config::new();
        search.atleast_version(OLDEST).cargo_metadata(false);
        search.probe("libdpdk").map_err(|_| missing())?;
        let flags = compiler_flags()?;

        let mut shim = cc::Build::new();
        shim.file(SHIM).opt_level(3).flags(&flags);
        shim.try_compile("flowsieve_shim").map_err(|error| format!("{SHIM}: {error}"))?;
        // After the shim, since a linker keeps only the libraries that something before them needs.
        search.cargo_metadata(true).probe("libdpdk").map_err(|error| error.to_string())?;

        let builder = bindgen::builder()
            .header(HEADER)
            .clang_args(&flags)
            .allowlist_function(FUNCTIONS)
            .allowlist_var(CONSTANTS)
            .opaque_type("rte_mbuf|rte_mempool")
            .prepend_enum_name(false)
            .generate_comments(false)
            .derive_default(true);
        // bindgen panics where it finds no libclang.
        let bindings =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| builder.generate()))
                .map_err(|_| {
                    format!("libclang is missing; run: apt-get install libclang-dev\n{WITHOUT}")
                })?
                .map_err(|error| format!("cannot bind DPDK's headers: {error}"))?;
        let folder = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
        bindings.write_to_file(folder.join("dpdk.rs")).map_err(|error| error.to_string())
    }

    /// Why pkg-config finds no DPDK that is new enough, and what to do.
    fn missing() -> String {
        let own = "point PKG_CONFIG_PATH at a DPDK of your own";
        let version = pkg_config(&["--modversion", "libdpdk"]).unwrap_or_default();
        let is_older = pkg_config(&[&format!("--atleast-version={OLDEST}"), "libdpdk"]).is_err();
        match version.trim() {
            version if is_older && !version.is_empty() => format!(
                "DPDK {version} is installed, and flowsieve needs {OLDEST} or later; build on \
                 Debian 12, Ubuntu 24.04 or a later release,\nor {own},\n{WITHOUT}"
            ),
            _ => format!(
                "pkg-config finds no usable libdpdk {OLDEST} or later; on Debian 12, Ubuntu 24.04 \
                 or a later release, run: apt-get install libdpdk-dev libclang-dev pkg-config\n\
                 or {own},\n{WITHOUT}"
            ),
        }
    }

    fn pkg_config(arguments: &[&str]) -> Result<String, String> {
        let program = std::env::var_os("PKG_CONFIG").unwrap_or_else(|| "pkg-config".into());
        let output = Command::new(program).args(arguments).output();
        let output = output.map_err(|error| format!("cannot run pkg-config: {error}"))?;
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    /// All of DPDK's flags: the pkg-config crate leaves out `-include` and `-march`, without which
    /// the headers do not compile.
    fn compiler_flags() -> Result<Vec<String>, String> {
        let flags = pkg_config(&["--cflags", "libdpdk"])?;
        // 22.11 still calls the notice of a device's removal experimental.
        let ours = ["-D_GNU_SOURCE", "-DALLOW_EXPERIMENTAL_API"];
        Ok(flags.split_whitespace().chain(ours).map(str::to_owned).collect())
    }
}
