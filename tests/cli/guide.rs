//! The commands in the `console` blocks of the guide and the README, and what those say they print.

use std::path::Path;
use std::process::Command;

use crate::common::stdout;

/// Each command, with the output under it.
fn examples(page: &str) -> Vec<(String, String)> {
    let blocks = page.split("```console\n").skip(1).map(|it| it.split("```").next().unwrap());
    let example = |text: &str| {
        let text = text.replace("\\\n", "");
        text.split_once('\n').map_or((text.clone(), String::new()), |it| (it.0.into(), it.1.into()))
    };
    blocks.flat_map(|block| block["$ ".len()..].split("\n$ ").map(example)).collect()
}

/// The last digits of an estimate may differ between processors.
fn words(output: &str) -> Vec<String> {
    let word = |word: &str| match word.starts_with('±') {
        true => "±".to_owned(),
        false => word.parse::<f64>().map_or(word.to_owned(), |number| format!("{number:.0e}")),
    };
    output.split_whitespace().map(word).collect()
}

#[test]
fn the_examples_print_what_the_pages_show() {
    let (root, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")), tempfile::tempdir().unwrap());
    std::os::unix::fs::symlink(root.join("dpdk-config"), folder.path().join("dpdk-config"))
        .unwrap();
    let programs = Path::new(env!("CARGO_BIN_EXE_flowsieve")).parent().unwrap().display();
    let path = format!("{programs}:{}", std::env::var("PATH").unwrap());
    let pages = ["docs/guide.md", "README.md"]
        .map(|page| std::fs::read_to_string(root.join(page)).unwrap());
    let all = examples(&pages.concat());
    assert!(all.len() > 15);
    let can_run = |command: &str| cfg!(feature = "dpdk") || !command.contains("live");
    for (command, shown) in all.iter().filter(|it| can_run(&it.0)) {
        let mut shell = Command::new("bash");
        shell.args(["-o", "pipefail", "-c", command]).current_dir(&folder);
        let printed = stdout(shell.env("PATH", &path).env("TZ", "UTC"));
        // An example with no output is only run.
        assert!(
            shown.trim().is_empty() || words(&printed) == words(shown),
            "$ {command}\n{printed}"
        );
    }
}
