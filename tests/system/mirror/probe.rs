//! Copies of live messages for a probe.

use capgate_testkit::fixtures::mirrors::{PROBE, mirrored};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_probe_gets_the_chosen_leg_unchanged_and_is_not_listened_to() {
    for leg in ["network", "backend", "both"] {
        real_scenario(&(mirrored(&format!("copy = 'probe', leg = '{leg}'")) + PROBE), |rig| {
            let [switch, scf, probe] = rig.peers([MSC, SCF_A, (4, 9, 10, MSC.3)]);
            let (to_switch, to_scf) = switch.establish("01", &scf);
            let copies = [
                ("network", 10, 100, &switch.gateway, &switch.address, begin("01", &any_call())),
                ("backend", 100, 201, &scf.address, &scf.gateway, begin(&to_scf, &any_call())),
                ("backend", 201, 100, &scf.gateway, &scf.address, continue_("5c", &to_scf, &grant())),
                ("network", 100, 10, &switch.address, &switch.gateway, continue_(&to_switch, "01", &grant())),
            ];
            for (_, opc, dpc, called, calling, tcap) in
                copies.iter().filter(|copy| [copy.0, "both"].contains(&leg))
            {
                probe.expect_frame(&data(9, *opc, *dpc, &udt(RETURN_ON_ERROR, called, calling, tcap)));
            }
            probe.send(&end(&to_switch, ""));
            probe.send(&begin("02", &any_call()));
            rig.expect("link_drops_total probe from_mirror", 2);
        });
    }
}
