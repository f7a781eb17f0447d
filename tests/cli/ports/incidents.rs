//! A flood on a veth pair: the incident, its one page, and a probe that is killed meanwhile.

use super::namespace::Namespace;
use super::*;
use crate::common::{flowsieve, json_lines};
use crate::exports::servers::Daemon;

#[test]
fn a_flood_is_one_incident_and_one_alert_in_alertmanager_also_across_a_kill() {
    let Some(namespace) = Namespace::new() else { return };
    let folder = tempfile::tempdir().unwrap();
    let (folder, url) = (folder.path(), "http://127.0.0.1:9093");
    namespace.shell("ip link set lo up");
    std::fs::write(folder.join("config"), "route: {receiver: it}\nreceivers: [{name: it}]")
        .unwrap();
    let mut server = namespace.command("prometheus-alertmanager");
    server.args(["--web.listen-address=127.0.0.1:9093", "--cluster.listen-address="]);
    server.args(
        ["config.file=config", "storage.path=data"]
            .map(|it| format!("--{}", it.replace('=', &format!("={}/", folder.display())))),
    );
    let mut server = Daemon::start(&mut server, &folder.join("log"));
    server.wait_until("Alertmanager", |log| log.contains("Listening on"));
    let alerts = || {
        json_lines(
            &namespace.shell(&format!("amtool alert query -o json --alertmanager.url {url}")),
        )
        .remove(0)
    };

    let flags = "--model link --flows 300 --rate 1kpps --packets 60k --no-offload --attack ntp,from=6s,rate=3kpps";
    let mut replay = namespace.command("tcpreplay");
    replay
        .args(["--quiet", "--timer=nano", "--intf1", "wire0"])
        .arg(generate(folder, "a.pcap", flags));
    let start = || {
        let mut command = namespace.command(env!("CARGO_BIN_EXE_flowsieve"));
        command.args([
            "run",
            "--alert",
            "name=reflection,by=dst,filter=udp src port 123,above=500pps",
        ]);
        let flags = format!(
            "--port tap0 --sample-memory 16MiB --probe edge-1 --alert-alertmanager {url} --alert-incidents 500pps"
        );
        Probe::start_with(command, &format!("{flags} --out {}", folder.join("out").display()))
    };
    let attacks =
        |all: Vec<Value>| Vec::from_iter(all.into_iter().filter(|it| it["verdict"] == "attack"));
    let stored = || {
        attacks(json_lines(&stdout(flowsieve("incidents --json --from").arg(folder.join("out")))))
    };
    let packets = |incident: &Value| incident["total"]["packets"].as_u64().unwrap();

    let probe = start();
    let _replay = Daemon::start(&mut replay, &folder.join("replay"));
    wait_for("the page", || (alerts() != json!([])).then_some(()));
    let before = wait_for("the file", || {
        stored().pop().filter(|it| it["alerts"][0]["name"] == "reflection")
    });
    assert!(
        probe.log().contains("attack: NTP reflection to 198.18.64.1, peak "),
        "{}",
        probe.log()
    );
    let file = folder.join(format!("out/incidents/{}.json", before["id"].as_str().unwrap()));
    wait_for("word of its page", || {
        let stored = json_lines(&std::fs::read_to_string(&file).unwrap()).remove(0);
        (stored["paged_as"] == "198.18.64.1").then_some(())
    });
    drop(probe);

    let mut probe = start();
    let listed =
        || attacks(json_lines(&stdout(flowsieve("incidents --json --socket").arg(&probe.socket))));
    wait_for("it to go on", || {
        listed().iter().any(|it| packets(it) > packets(&before) + 20_000).then_some(())
    });
    assert_eq!(
        probe.ask(json!({"cmd": "incidents", "id": before["id"]}))["answers"][0]["ongoing"],
        true
    );
    let alerts = alerts();
    assert_eq!(alerts.as_array().unwrap().len(), 1, "{alerts}");
    let labels = &alerts[0]["labels"];
    assert_eq!(
        json!([labels["alertname"], labels["subject"], labels["incident"]]),
        json!(["incident", "198.18.64.1", before["id"]])
    );
    probe.stop();
    let [after] = &stored()[..] else { panic!("{:?}", stored()) };
    assert_eq!(
        json!([after["id"], after["since"], after["ongoing"]]),
        json!([before["id"], before["since"], true])
    );
    assert!(after["warning_codes"].as_array().unwrap().contains(&json!("span_gap")), "{after}");
}
