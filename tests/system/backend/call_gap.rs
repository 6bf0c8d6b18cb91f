//! CallGap from a backend, which holds for that backend alone.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::backends::{STOP_ALL, gap};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_call_gap_is_taken_out_of_any_message_and_every_other_octet_stays() {
    real_scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (gap, test) = (gap("a203800107", "3c", STOP_ALL, ""), invoke(41, 55, ""));
        let towards_scf = msc.call("01", &scf);
        scf.send(&continue_("5c", &towards_scf, &(accept(CAP_V2) + &components(&[&gap]))));
        let towards_switch = msc.expect(&continue_(ANY_ID, "01", &accept(CAP_V2)));
        scf.send(&continue_("5c", &towards_scf, &components(&[&gap])));
        scf.send(&continue_("5c", &towards_scf, &indefinite("6c", &[&*gap, &test, &gap].concat())));
        msc.expect(&continue_(&towards_switch, "01", &indefinite("6c", &test)));
        scf.send(&end(&towards_scf, &components(&[&invoke(8, 41, "3000"), &invoke(1, 22, "0402809f")])));
        msc.expect(&end("01", &release()));
        rig.expect("backend_call_gaps_total scf-a applied", 4);
        rig.expect("backend_call_gaps_total scf-a unreadable", 1);
        rig.expect("link_drops_total call_gap", 1);
    });
}
