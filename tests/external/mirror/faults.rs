//! A mirror in trouble under load: no live call is lost, what is dropped is counted, and it recovers by
//! itself.

use std::fs;
use std::path::PathBuf;

use capgate_testkit::fixtures::mirrors::{assert_all_counted, captured, messages, mirrored, under_load};
use capgate_testkit::load::one_at_a_time;
use capgate_testkit::process::{Daemon, Process, binary, own_address};
use capgate_testkit::rig::config;
use capgate_testkit::tools::has_tool;

#[test]
fn a_capture_on_a_full_disk_costs_no_call_and_recovers() {
    let _turn = one_at_a_time();
    if !has_tool(&["unshare", "-rm", "mount", "-t", "tmpfs", "none", "/mnt"]) {
        return;
    }
    let changes =
        mirrored("capture = '/mnt/captures', max_files = 2, max_file_bytes = 400000") + "node.workers = 2";
    let daemon = Daemon::start_by(own_address(), &config(&changes), |path| {
        let script = format!(
            "mount -t tmpfs -o size=1m none /mnt && head -c 900000 /dev/zero > /mnt/filler && exec \
             {} run {}",
            binary(),
            path.display()
        );
        fs::write(path.with_extension("sh"), script).unwrap();
        Process::start("unshare", &format!("-rm sh {}", path.with_extension("sh").display()))
    });
    let (disk, _scf) = (PathBuf::from(format!("/proc/{}/root/mnt", daemon.process.id())), daemon.scf('a'));
    let mend = || {
        assert!(captured(&disk.join("captures"), "").is_none_or(|lines| !lines.is_empty()));
        fs::remove_file(disk.join("filler")).unwrap();
    };
    let report = under_load(&daemon, "mirror_drops_total m disk", mend, "mirror_messages_total m");
    assert_all_counted(&daemon, "m", 2 * messages(&report));
    assert!(captured(&disk.join("captures"), "").is_none_or(|lines| lines.len() > 400));
    let log = daemon.process.stderr();
    assert!(log.contains("No space left") && log.contains("writing again"), "{log}");
}
