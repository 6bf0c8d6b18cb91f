//! The files of a capture mirror.

use std::fs;

use capgate_testkit::fixtures::mirrors::{files, mirrored};
use capgate_testkit::load::assert_completed;
use capgate_testkit::process::{Daemon, eventually};
use capgate_testkit::rig::*;

#[test]
fn old_files_go_by_count_and_by_age_and_no_others() {
    let daemon = Daemon::start(&config(&mirrored("capture = 'c', max_file_bytes = 65536, max_files = 3")));
    let folder = daemon.folder.path().join("c");
    let others = ["m-notes.pcapng", "m-x-20200101T000000.000000Z.pcapng"].map(|name| folder.join(name));
    for file in others.iter().chain([&folder.join("m-20200101T000000.000000Z.pcapng")]) {
        fs::write(file, "").unwrap();
    }
    let _scf = daemon.scf('a');
    assert_completed(&daemon.switch("--calls 300").report(), 300);
    daemon.await_metric("mirror_messages_total m", 3000);
    assert!(files(&folder).len() == 5 && files(&folder)[3..] == others, "{:?}", files(&folder));

    let daemon = Daemon::start(&config(&mirrored("capture = 'c', max_file_time = '200ms', max_age = '2s'")));
    let (folder, _scf) = (daemon.folder.path().join("c"), daemon.scf('a'));
    let _switch = daemon.switch("--rate 50 --duration 1s");
    eventually("files to rotate", || (files(&folder).len() > 1).then_some(()));
    eventually("files to expire", || files(&folder).is_empty().then_some(()));
}
