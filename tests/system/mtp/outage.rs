//! Messages of live dialogues wait through a short outage, in order and within bounds.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::links::{come_back, numbered};
use capgate_testkit::fixtures::state::{start, switch_and_scf};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use tempfile::TempDir;

#[test]
fn live_calls_wait_for_their_backend_and_new_ones_go_elsewhere() {
    real_scenario("link.scf-a.outage_wait = '1m'", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let ids = msc.establish("01", &a);
        a.disconnect();
        (1..=3).for_each(|number| msc.send(&continue_("01", &ids.0, &numbered(number))));
        msc.send(&end(&ids.0, &final_report()));
        msc.call("02", &b);
        rig.expect("link_outage_messages_total scf-a", 4);

        let a = come_back(rig, SCF_A);
        (1..=3).for_each(|number| drop(a.expect(&continue_(&ids.1, "5c", &numbered(number)))));
        a.expect(&end("5c", &final_report()));
        rig.expect("link_outage_queue_bytes", 0);
        rig.expect("link_drops_total", 0);
    });
}

#[test]
fn a_stop_counts_and_returns_the_outage_queue() {
    for workers in [1, 2] {
        let changes = format!("node.workers = {workers}\nlink.msc.outage_wait = '1m'");
        let rig = RealRig::new(&config(&changes));
        // With two workers, the returns leave by the other's link.
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        msc.disconnect();
        let sent = [1, 2].map(|number| continue_("5c", &ids.1, &numbered(number)));
        sent.iter().for_each(|message| scf.send(message));
        rig.expect("link_outage_messages_total msc", 2);

        assert_eq!(rig.end("TERM").matches(r#"link="msc" reason="outage""#).count(), 2);
        sent.iter().for_each(|message| drop(scf.expect_sccp(&udts(5, &scf.address, &scf.gateway, message))));
    }
}

#[test]
fn a_stop_gives_up_the_outage_queue_before_it_leaves_its_links_and_saves() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), "node.workers = 2\nlink.msc.outage_wait = '1m'");
    let [msc, scf] = switch_and_scf(&rig);
    let ids = msc.establish("01", &scf);
    let first_answer = continue_("5d", &msc.call("02", &scf), &grant());
    msc.disconnect();
    let sent = [continue_("5c", &ids.1, &numbered(1)), first_answer];
    sent.iter().for_each(|message| scf.send(message));
    rig.expect("link_outage_messages_total msc", 2);

    assert_eq!(rig.end("TERM").matches(r#"link="msc" reason="outage""#).count(), 2);
    sent.iter().for_each(|message| drop(scf.expect_sccp(&udts(5, &scf.address, &scf.gateway, message))));
    scf.expect_answer(&provider_abort("5d", 4));
    // ASP Inactive Ack.
    scf.expect_frame(&m3ua("0404", &[("0006", "00000002")]));

    let rig = start(folder.path(), "");
    let [msc, scf] = switch_and_scf(&rig);
    assert_eq!(rig.metric("route_open_dialogues"), 1);
    msc.hang_up("01", &scf, &ids);
    rig.finish();
}
