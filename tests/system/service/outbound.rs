//! Dialogues that a backend opens.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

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
