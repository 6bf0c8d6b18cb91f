//! An assist dialogue finds the SCF that asked for the temporary connection.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::assist::{
    ASSIST_ROUTES, FOR_B, SRF, answer_call, assist, connection, reaches,
};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn an_assist_goes_to_the_scf_and_the_route_of_its_call_and_is_carried_to_its_end() {
    real_scenario(ASSIST_ROUTES, |rig| {
        let [msc, _a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        answer_call(&msc, &b, FOR_B, &[&connection("00123")]);
        let towards_scf = reaches(&srf, &assist("00123"), &b);
        let announcement = accept(CAP_V2_ASSIST) + &components(&[&invoke(1, 47, "3009a007a005a003800101")]);
        b.send(&continue_("5d", &towards_scf, &announcement));
        let towards_srf = srf.expect(&continue_(ANY_ID, "a1", &announcement));
        srf.send(&end(&towards_srf, ""));
        b.expect(&end("5d", ""));
        rig.expect("route_dialogues_total calls", 2);
        rig.expect("backend_correlation_ids_total scf-b noted", 1);
        rig.expect("assists_total matched", 1);
    });
}
