//! A `state_dir` on a file system that is full.

use std::fs;
use std::path::PathBuf;

use capgate_testkit::fixtures::state::{await_saved, config_with_state_in};
use capgate_testkit::load::assert_completed;
use capgate_testkit::process::{Daemon, Process, binary, own_address};
use capgate_testkit::tools::has_tool;

#[test]
fn a_full_disk_stops_no_call_and_saving_catches_up() {
    if !has_tool(&["unshare", "-rm", "mount", "-t", "tmpfs", "none", "/mnt"]) {
        return;
    }
    let changes = "link = { scf-b = 'unset', scf-c = 'unset' }
        backend = { scf-b = 'unset', scf-c = 'unset' }
        pool = { b = 'unset', all.backends = ['scf-a'] }";
    // The disk is full from the start in one run, and after some calls in the other.
    for filler in [1 << 20, 1_000_000] {
        let daemon =
            Daemon::start_by(own_address(), &config_with_state_in("/mnt/state".as_ref(), changes), |path| {
                let fill = format!(
                    "mount -t tmpfs -o size=1m none /mnt && head -c {filler} /dev/zero > /mnt/filler"
                );
                fs::write(
                    path.with_extension("sh"),
                    format!("{fill} && exec {} run {}", binary(), path.display()),
                )
                .unwrap();
                Process::start("unshare", &format!("-rm sh {}", path.with_extension("sh").display()))
            });
        let (disk, _scf) =
            (PathBuf::from(format!("/proc/{}/root/mnt", daemon.process.id())), daemon.scf('a'));
        let switch = daemon.switch("--calls 1000 --window 1000 --hold 1h --timeout 50s");
        daemon.await_metric("route_open_dialogues", 1000);
        daemon.await_metric("state_failing", 1);
        assert!(daemon.ask("status").unwrap().contains("it FAILS to keep its dialogues on disk"));
        fs::remove_file(disk.join("filler")).unwrap();
        daemon.await_metric("state_failing", 0);
        await_saved(&disk.join("state"), |count| count == 1000);
        assert_completed(&switch.stop_and_report(), 1000);
        assert_eq!(daemon.metric("state_failures_total"), 1);
    }
}
