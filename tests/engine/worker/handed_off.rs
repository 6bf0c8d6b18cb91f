//! Each kind of Begin, on another worker than the one whose link has brought it.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// Runs `script` with a switch and two SCFs behind one association. Its worker is busy, and has two idle ones.
fn behind_busy_stp(changes: &str, script: impl Fn(&VirtualRig, [Peer<'_>; 3])) {
    let links = "link.msc.point_codes = [10, 201, 202]\nlink.scf-a = 'unset'\nlink.scf-b = 'unset'";
    let rig = VirtualRig::new(&config(&format!("node.workers = 3\n{links}\n{changes}")));
    let [stp] = rig.peers([MSC]);
    let peers = [MSC, SCF_A, SCF_B].map(|(_, _, point_code, digits)| {
        let mut peer = stp.clone();
        (peer.point_code, peer.address) = (point_code, title(digits, 146));
        peer
    });
    rig.keep_busy(0);
    script(&rig, peers);
    rig.finish();
    let first = &rig.snapshot().stats.workers[0];
    assert_eq!(first.routes[0].traffic.dialogues.get() + first.outbound.traffic.dialogues.get(), 0);
}

#[test]
fn calls_are_played_to_their_end_on_the_workers_without_a_link() {
    behind_busy_stp("", |rig, [msc, scf, _]| {
        let calls = ["01", "02", "03", "04"].map(|id| (id, msc.establish(id, &scf)));
        rig.pass("1s");
        assert_eq!([0, 1, 2].map(|worker| rig.metric(&format!("worker_open_dialogues {worker}"))), [0, 2, 2]);
        calls.iter().for_each(|(id, ids)| msc.hang_up(id, &scf, ids));
        rig.expect("link_messages_total msc out", 16);
    });
}

#[test]
fn the_messages_of_a_dialogue_keep_their_order_and_their_checks_in_any_form() {
    behind_busy_stp("", |rig, [msc, scf, _]| {
        let (towards_switch, towards_scf) = msc.establish("01020304", &scf);
        let report = continue_("01020304", &towards_switch, &final_report());
        msc.send_sccp(&udt(0x02, &msc.gateway, &msc.address, &report));
        rig.expect("link_drops_total msc bad_sccp", 1);

        let [first, second] = segments(2, "000001", &msc.gateway, &msc.address, &report).try_into().unwrap();
        let last = udt(RETURN_ON_ERROR, &msc.gateway, &msc.address, &end(&towards_switch, ""));
        rig.send_at_once(&msc, &[first, second, last]);
        let forwarded = continue_(&towards_scf, "5c", &final_report());
        scf.expect_sccp(&extended("11810f", &scf.address, &scf.gateway, &forwarded, ""));
        scf.expect(&end("5c", ""));
    });
}

#[test]
fn a_segmented_begin_is_joined_first_and_retried_when_it_is_returned() {
    behind_busy_stp("", |_, [msc, a, b]| {
        let forwarded =
            |scf: &Peer<'_>, id| extended("11810e", &scf.address, &scf.gateway, &begin(id, &any_call()), "");
        let sent = begin("01", &any_call());
        segments(2, "000001", &msc.gateway, &msc.address, &sent).iter().for_each(|it| msc.send_sccp(it));
        let id = a.expect_sccp(&forwarded(&a, ANY_ID));
        a.send_sccp(&udts(1, &a.gateway, &a.address, &begin(&id, &any_call())));
        b.expect_sccp(&forwarded(&b, ANY_ID));
    });
}

#[test]
fn a_backend_opens_a_dialogue_and_gets_its_answer() {
    behind_busy_stp("", |_, [msc, scf, _]| {
        scf.send_sccp(&udt(RETURN_ON_ERROR, "430a0092", &scf.address, &begin("5c", &map_query())));
        let id =
            msc.expect_sccp(&udt(RETURN_ON_ERROR, "430a0092", &msc.gateway, &begin(ANY_ID, &map_query())));
        msc.send(&end(&id, ""));
        scf.expect(&end("5c", ""));
    });
}

#[test]
fn a_relayed_begin_that_is_returned_goes_back_to_its_switch() {
    behind_busy_stp("route = [{ name = 'all', pool = 'all', mode = 'relay' }]", |_, [msc, scf, _]| {
        for tcap in ["01", "02", "03"].map(|id| begin(id, &any_call())) {
            msc.send(&tcap);
            scf.expect_sccp(&udt(RETURN_ON_ERROR, &scf.address, &msc.address, &tcap));
            scf.send_sccp(&udts(1, &msc.address, &scf.address, &tcap));
            msc.expect_sccp(&udts(1, &msc.address, &msc.gateway, &tcap));
        }
    });
}

#[test]
fn a_relayed_begin_in_a_loop_is_stopped_although_each_worker_sees_only_some_rounds() {
    behind_busy_stp("route = [{ name = 'all', pool = 'all', mode = 'relay' }]", |rig, [msc, ..]| {
        (0..2 * 7 + 1).for_each(|_| msc.send(&begin("01", &any_call())));
        msc.drain();
        rig.expect("link_drops_total msc loop", 1);
    });
}

#[test]
fn capgates_own_begin_in_the_switchs_name_is_known_whichever_worker_gets_it() {
    behind_busy_stp("backend.scf-a.calling_address = 'switch'", |rig, [msc, mut scf, _]| {
        scf.gateway = msc.address.clone();
        let id = msc.call("01", &scf);
        (0..4).for_each(|_| msc.send(&begin(&id, &any_call())));
        rig.expect("link_drops_total msc loop", 4);
    });
}

#[test]
fn unidirectionals_stay_on_the_worker_of_their_link() {
    behind_busy_stp("", |rig, [msc, scf, _]| {
        let tcap = tlv("61", &components(&[&invoke(1, 55, "")]));
        scf.send_sccp(&udt(NO_RETURN, "430a0092", &scf.address, &tcap));
        msc.expect_sccp(&udt(NO_RETURN, "430a0092", &scf.address, &tcap));
        rig.expect("worker_handoffs_total", 0);
    });
}
