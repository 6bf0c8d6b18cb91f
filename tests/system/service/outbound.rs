//! Dialogues that a backend opens.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::call_attempt::{disconnected, open, rule, set_up_translated, v4_attempt};
use capgate_testkit::fixtures::state::{start, switch_and_scf};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use tempfile::TempDir;

#[test]
fn an_initiate_call_attempt_reaches_the_switch_and_its_answers_come_back() {
    real_scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let attempt =
            request("04000001170308") + &components(&[&invoke(1, 32, "300ca00a04080410447700095055")]);
        scf.send_sccp(&udt(RETURN_ON_ERROR, &msc.address, &scf.address, &begin("5c", &attempt)));
        let towards_switch = msc.expect(&begin(ANY_ID, &attempt));
        msc.send(&continue_("01", &towards_switch, &accept("04000001170308")));
        let towards_scf = scf.expect(&continue_(ANY_ID, "5c", &accept("04000001170308")));
        msc.hang_up("01", &scf, &(towards_switch, towards_scf));
        rig.expect("route_endings_total outbound end_by_backend", 1);
    });
}

#[test]
fn a_translated_call_keeps_its_leg_and_its_limit_through_a_restart() {
    let (folder, changes) =
        (TempDir::new().unwrap(), rule("name = 'calls', protocol = 'inap-cs1', limits.max_open = 1"));
    let rig = start(folder.path(), &changes);
    let [msc, scf] = switch_and_scf(&rig);
    let (towards_switch, _) = set_up_translated(&scf, &msc);
    rig.end("TERM");

    let rig = start(folder.path(), &changes);
    let [msc, scf] = switch_and_scf(&rig);
    open(&scf, &msc, &v4_attempt());
    scf.expect_answer(&abort("5c", &reasoned_abort(5)));
    msc.send(&end(&towards_switch, &disconnected(1)));
    scf.expect(&end("5c", &disconnected(3)));
    rig.expect("route_endings_total outbound/calls end_by_network", 1);
    assert!(rig.ask("status").unwrap().contains("outbound/calls"));
    rig.finish();
}
