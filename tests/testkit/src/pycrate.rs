//! pycrate as the judge of CAP, through the scripts in `tests/tools`.

use std::ffi::OsStr;
use std::process::{Command, Output};

use crate::tools::{self, has_tool};

/// Runs a script. Returns `None` if pycrate is missing.
pub fn run(script: &str, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Option<Output> {
    let path = tools::script(script);
    has_tool(&["python3", "-c", "import pycrate_asn1dir"])
        .then(|| Command::new("python3").arg(path).args(arguments).output().unwrap())
}

/// The lines of a script that has to succeed.
#[track_caller]
pub fn read(script: &str, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Option<Vec<String>> {
    let output = run(script, arguments)?;
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(String::from_utf8_lossy(&output.stdout).lines().map(str::to_owned).collect())
}

/// Checks the operations and the user information that pycrate finds in each TCAP message.
#[track_caller]
pub fn assert_reads<const N: usize>(messages: [&str; N], expected: [&str; N]) {
    if let Some(lines) = read("decode_cap.py", messages) {
        assert_eq!(Vec::from_iter(lines.iter().map(|line| line.trim())), expected);
    }
}
