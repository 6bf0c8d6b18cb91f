//! The configurations in `deploy/` are valid.

use std::fs;
use std::process::Command;

use capgate_testkit::process::{binary, stdout_of};
use tempfile::TempDir;

#[test]
fn the_files_of_a_cluster_are_valid() {
    let folder = TempDir::new().unwrap();
    let manifest = include_str!("../../../deploy/statefulset.yaml");
    let (config, _) = manifest.split_once("capgate.toml: |\n").unwrap().1.split_once("---").unwrap();
    fs::write(folder.path().join("capgate.toml"), config).unwrap();
    fs::create_dir(folder.path().join("secrets")).unwrap();
    for mounted in manifest.split("path: secrets/").skip(1).map(|rest| rest.split('}').next().unwrap()) {
        fs::write(folder.path().join("secrets").join(mounted), "made up, and long enough").unwrap();
    }
    for path in [
        folder.path().join("capgate.toml"),
        "deploy/cluster/node-0.toml".into(),
        "deploy/cluster/node-1.toml".into(),
    ] {
        assert!(stdout_of(Command::new(binary()).arg("check").arg(path)).contains("is valid"));
    }
}
