//! Outside tools, and what a test does without them.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// Says that a test cannot run. The line bypasses the capture of the test's output. In CI the test fails.
pub fn skip(lacking: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {lacking}");
    let test = std::thread::current();
    let line = format!("SKIPPED {}: it needs {lacking}\n", test.name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Returns `true` if the command succeeds. Otherwise it has said that the test is skipped.
pub fn has_tool(command: &[&str]) -> bool {
    let works =
        Command::new(command[0]).args(&command[1..]).output().is_ok_and(|output| output.status.success());
    if !works {
        skip(&format!("`{}` to work", command.join(" ")));
    }
    works
}

/// Returns `true` if tests that need no tool should have tshark and pycrate check their messages as well.
pub fn is_cross_checking() -> bool {
    std::env::var_os("CAPGATE_CROSS_CHECK").is_some()
}

/// The path of a script in `tests/tools`.
pub fn script(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("tools").join(name)
}

/// The path of the last release's binary, which `tests/tools/build-last-release` makes. Without it, this has said
/// that the test is skipped.
pub fn last_release() -> Option<&'static str> {
    static PATH: LazyLock<Option<String>> = LazyLock::new(|| std::env::var("CAPGATE_LAST_RELEASE").ok());
    if PATH.is_none() {
        skip("the last release's binary in CAPGATE_LAST_RELEASE");
    }
    PATH.as_deref()
}
