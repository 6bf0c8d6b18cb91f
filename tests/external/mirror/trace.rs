//! The forms of `capgate ctl trace`, with tshark to read its capture.

use capgate_testkit::fixtures::mirrors::{TRACED_ROUTES, traced_lines};
use capgate_testkit::load::assert_completed;
use capgate_testkit::process::{Daemon, eventually};
use capgate_testkit::rig::config;
use capgate_testkit::tshark;

#[test]
fn traces_show_their_own_dialogues_live_as_a_tree_as_json_and_as_pcapng() {
    let daemon = Daemon::start(&config(TRACED_ROUTES));
    let _scf = daemon.scf('a');
    let tree = daemon.ctl("trace --imsi 001010000000007");
    let by_number = daemon.ctl("trace --number 447700900003 --route all --json");
    let pcapng = daemon.ctl("trace --route gold --pcapng");
    daemon.await_metric("traces", 3);
    assert_completed(&daemon.switch("--calls 20").report(), 20);
    assert_completed(&daemon.switch("--imsi 00102 --service-key 5 --calls 6").report(), 6);
    // A Begin that no route takes is what an operator most wants to see.
    assert_eq!(daemon.switch("--imsi 001010000000007 --service-key 6 --calls 1").report()["failed"], 1);
    daemon.await_metric("mirror_messages_total trace", 12 + 10 + 60);

    let shown =
        eventually("the tree", || Some(tree.stdout()).filter(|it| it.to_lowercase().contains("abort")));
    assert_eq!((shown.matches("iMSI").count(), shown.matches("001010000000007").count()), (3, 3), "{shown}");
    assert_eq!(shown.matches("maxCallPeriodDuration").count(), 2, "{shown}");
    assert!(traced_lines(&by_number, 10)[0].to_string().contains("001010000000003"));
    eventually("the capture", || {
        tshark::read(&pcapng.stdout_path(), "", "camel && !_ws.malformed", "frame.number")
            .is_none_or(|it| it.len() == 60)
            .then_some(())
    });
    drop((tree, by_number, pcapng));
    daemon.await_metric("traces", 0);
}
