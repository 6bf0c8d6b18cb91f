//! Shadows and probes of dialogues that are in another network than theirs.

use capgate_testkit::fixtures::mirrors::{PROBE, mirrored};
use capgate_testkit::fixtures::networks::*;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_shadow_is_addressed_in_its_own_network() {
    let folder = tempfile::tempdir().unwrap();
    let keys = format!("shadow = 'scf-c', differences = '{}'", folder.path().join("differences").display());
    let moved = "\nbackend.scf-c.network = 'south'\nlink.scf-c.network = 'south'";
    real_scenario(&two_hosts("", &(mirrored(&keys) + moved)), |rig| {
        let ([live, mut shadow], [north, _south]) = (rig.peers([SCF_A, SCF_C]), hosts(rig));
        (shadow.gateway_point_code, shadow.gateway) = (4000, address_of(400));
        let ids = [north.call("01", &live), shadow.expect(&begin(ANY_ID, &any_call()))];
        [&live, &shadow]
            .iter()
            .zip(ids)
            .for_each(|(scf, id)| scf.send(&end(&id, &(accept(CAP_V2) + &release()))));
        north.expect(&end("01", &(accept(CAP_V2) + &release())));
        rig.expect("shadow_dialogues_total agreed", 1);
    });
}

#[test]
fn a_probe_gets_the_label_of_any_network_unchanged() {
    let rest = mirrored("copy = 'probe'") + PROBE + "\nnode.network_indicator = 0";
    real_scenario(&two_hosts("variant = 'ansi'", &rest), |rig| {
        rig.tshark_options.set(None);
        let [scf, south, probe] = rig.peers([SCF_A, SOUTH, (6, 9, 10, MSC.3)]);
        let sccp =
            udt(NO_RETURN, &ansi_title("447700900400"), &ansi_title(SOUTH.3), &begin("01", &any_call()));
        let frame = |context| data(context, 70_000, 4000, &sccp).replacen("03020005", "030301e5", 1);
        south.send_frame(&frame(SOUTH.1));
        probe.expect_frame(&frame(9));
        assert!(scf.read().is_some());
    });
}
