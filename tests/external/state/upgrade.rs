//! State files that go between this gateway and the last release, which knows only stored format 1.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use capgate_testkit::fixtures::state::*;
use capgate_testkit::process::{Process, binary, own_address};
use capgate_testkit::rig::*;
use capgate_testkit::tools::last_release;
use tempfile::TempDir;

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[test]
fn calls_of_the_last_release_outlast_an_upgrade_and_the_way_back() {
    let Some(release) = last_release() else { return };
    let folder = TempDir::new().unwrap();
    let config = |changes| config_with_state_in(folder.path(), &format!("{changes}\n{MEDIATING}"));
    let rig = RealRig::with_program(release, &config(""));
    let ids = open_calls(&rig.peers([MSC, SCF_A, SCF_B, SCF_C]));
    rig.end("TERM");

    let restart = |changes, format| {
        let rig = RealRig::with_program(binary(), &config(changes));
        assert_eq!((rig.metric("route_open_dialogues"), rig.metric("state_format")), (2, format));
        rig.end("TERM");
    };
    restart("", 2);

    let (before, file) = (contents(folder.path()), tempfile::NamedTempFile::new().unwrap());
    fs::write(&file, config("").replace("127.0.0.1:", &format!("{}:", own_address()))).unwrap();
    let complaint = Process::start(release, &format!("run {}", file.path().display())).answer().unwrap_err();
    assert!(complaint.contains("it has format 2, from a newer capgate"), "{complaint}");
    assert_eq!(contents(folder.path()), before);

    restart("node.stored_format = 1", 1);
    let rig = RealRig::with_program(release, &config(""));
    finish_calls(&rig.peers([MSC, SCF_A, SCF_B, SCF_C]), &ids);
}

/// This gateway keeps more of a mediated call than the release can read, so format 1 has to leave that out.
#[test]
fn the_last_release_finishes_calls_that_began_here_in_format_1() {
    let Some(release) = last_release() else { return };
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), &format!("node.stored_format = 1\n{MEDIATING}"));
    let ids = open_calls(&rig.peers([MSC, SCF_A, SCF_B, SCF_C]));
    await_saved(folder.path(), |count| count == 2);
    rig.end("KILL");
    let rig = RealRig::with_program(release, &config_with_state_in(folder.path(), MEDIATING));
    finish_calls(&rig.peers([MSC, SCF_A, SCF_B, SCF_C]), &ids);
}
