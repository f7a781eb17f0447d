//! `--alert-program`: a program that gets each notice on its standard input.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Notice, TIMEOUT};
use crate::error::{Error, Result};
use crate::export::secret::VARIABLES;
use crate::export::{Failure, Sink};
use crate::threads::spawn;

/// The executable file at `path`, or, for a bare name, in a folder of `PATH`.
fn find_program(path: &Path) -> Option<PathBuf> {
    let can_run = |path: &PathBuf| {
        path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    if path.components().count() > 1 {
        return Some(path.to_owned()).filter(can_run);
    }
    std::env::split_paths(&std::env::var_os("PATH")?).map(|folder| folder.join(path)).find(can_run)
}

/// What is wrong with the first line of the script at `path`. The kernel's own error for these
/// reads as if the script were missing.
fn script_fault(path: &Path) -> Option<String> {
    let mut start = Vec::new();
    File::open(find_program(path)?).ok()?.take(256).read_to_end(&mut start).ok()?;
    let line = start.split(|&byte| byte == b'\n').next()?;
    let Some(command) = line.strip_prefix(b"#!").map(String::from_utf8_lossy) else {
        return match line {
            [0x7f, b'E', b'L', b'F', ..] => None,
            [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
                Some("it starts with a byte order mark; save it as UTF-8 without one".into())
            }
            _ => Some("its first line names no interpreter; add one such as #!/bin/sh".into()),
        };
    };
    if command.contains('\r') {
        return Some("its lines end in CRLF, so a carriage return is part of its #! line; convert it with dos2unix".into());
    }
    let mut words = command.split_whitespace();
    let interpreter =
        words.find(|it| !it.ends_with("/env") && !it.starts_with('-') && !it.contains('='))?;
    let is_missing = find_program(interpreter.as_ref()).is_none();
    is_missing
        .then(|| format!("its interpreter {interpreter:?} is not installed; mend its #! line"))
}

pub struct Program {
    path: PathBuf,
    arguments: Vec<String>,
    timeout: Duration,
}

impl Program {
    pub fn new(path: PathBuf, arguments: Vec<String>) -> Result<Self> {
        if find_program(&path).is_none() {
            return Err(Error::Usage(format!(
                "{path:?} is not an executable file; give --alert-program one, and its arguments \
                 with --alert-argument, since no shell is run"
            )));
        }
        if let Some(fault) = script_fault(&path) {
            tracing::warn!("--alert-program {path:?} may not run: {fault}");
        }
        Ok(Self { path, arguments, timeout: TIMEOUT })
    }

    fn run(&self, json: Arc<str>) -> Result<(), Box<dyn std::error::Error>> {
        let mut command = Command::new(&self.path);
        // Standard output is for reports. In a group of its own, it outlives a Ctrl-C.
        command.args(&self.arguments).stdin(Stdio::piped()).stdout(Stdio::null()).process_group(0);
        for variable in VARIABLES {
            command.env_remove(variable);
        }
        let (mut child, started) = (command.spawn()?, Instant::now());
        let mut input = child.stdin.take().expect("it is piped");
        // A program that does not read would block the write, and with it the timeout.
        let writer = spawn("program-input", move || _ = writeln!(input, "{json}"));
        while started.elapsed() < self.timeout {
            match child.try_wait()? {
                Some(status) if status.success() => return Ok(writer.map(drop)?),
                Some(status) => return Err(format!("it ended with {status}").into()),
                None => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        child.kill().and_then(|()| child.wait())?;
        Err(format!("it was killed after {:?}", self.timeout).into())
    }
}

impl Sink<Notice> for Program {
    /// A program that failed may have done its work, so it is not run again.
    fn deliver(&mut self, notices: &[Arc<Notice>]) -> Result<(), Failure> {
        notices
            .iter()
            .filter(|it| it.has_news())
            .try_for_each(|notice| self.run(notice.json().into()))
            .map_err(|cause| {
                let remedy = script_fault(&self.path).unwrap_or("check --alert-program".into());
                Failure::GiveUp(format!("{}: {cause}; {remedy}", self.path.display()))
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_neither_reads_nor_ends_is_killed() {
        let timeout = Duration::from_millis(50);
        let program = Program { path: "sleep".into(), arguments: vec!["3600".into()], timeout };
        let more_than_a_pipe_holds = " ".repeat(1 << 20);
        let error = program.run(more_than_a_pipe_holds.into()).unwrap_err();
        assert_eq!(error.to_string(), "it was killed after 50ms");
    }
}
