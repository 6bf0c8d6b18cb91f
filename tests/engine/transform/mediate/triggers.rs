//! The differences between the versions of CAP in an InitialDP.

use capgate_testkit::mediation::*;

#[test]
fn a_trigger_loses_the_members_that_came_later() {
    mediation(|rig| {
        let newer = format!(
            "83({CALLING}) 870101 880100 9c0102 91(8090) bf20(820101) 9f2d0101 9f2e(00010002) 9f2f00 \
             9f32({IMSI}) 9f3a00"
        );
        for from in [V3, V4] {
            rig.trigger(from, V2, &newer, &format!("83({CALLING}) 880100 9c0102 9f32({IMSI}) 9f3a00"));
        }
        rig.trigger(V4, V3, &newer, &newer);
        rig.expect("mediation_losses_total initialDP", 12);
    });
}

#[test]
fn the_extension_of_a_trigger_is_retagged() {
    mediation(|rig| {
        let (old, new) = (format!("bf3b(81({NODE}))"), format!("bf3b(80({NODE}))"));
        let v4_only = format!("81({CALLED}) 82(571800) 83(0000000000000010) 84(04f0) 8b00 8d00 8e00");
        let full = format!("bf3b(80({NODE}) {v4_only})");
        for (from, to, sent, received) in [
            (V2, V3, &*old, &*new),
            (V2, V4, &old, &new),
            (V3, V2, &new, &old),
            (V4, V2, &full, &old),
            (V4, V3, &full, &new),
            (V4, V2, &format!("bf3b({v4_only})"), ""),
            (V4, V3, &format!("bf3b({v4_only})"), ""),
            // Early v3 has the address at the tag of v2.
            (V3, V4, &old, &new),
            (V3, V2, &old, &old),
        ] {
            rig.trigger(from, to, sent, received);
        }
    });
}

#[test]
fn an_scf_that_insists_is_told_the_phases_of_the_real_switch() {
    mediation_with_backends("backend.v4.quirks = ['wants-phases']", |rig| {
        rig.trigger(V1, V4, "", "bf3b(84(0780))");
        rig.trigger(V2, V4, &format!("bf3b(81({NODE}))"), &format!("bf3b(80({NODE}) 84(06c0))"));
        rig.trigger(V3, V4, "", "bf3b(84(05e0))");
    });
}

#[test]
fn a_location_loses_the_members_that_came_later() {
    mediation(|rig| {
        let common = format!("020100 81({NODE}) a3(80(00f11000010002))");
        let since_v3 = format!("{common} 85(000001) 86({NODE}) 8800");
        let sent = format!("bf34({since_v3} aa(80(00f11000000001)))");
        rig.trigger(V4, V3, &sent, &format!("bf34({since_v3})"));
        rig.trigger(V4, V2, &sent, &format!("bf34({common})"));
        rig.trigger(V4, V2, &format!("bf34({common} 8900)"), &format!("bf34({common})"));
    });
}

#[test]
fn a_trigger_that_v2_lacks_is_refused() {
    let refuse = |rig: &MediationRig, kind: u8| {
        let trigger = op(1, INITIAL_DP, &format!("30(800107 9c01{kind:02x})"));
        rig.dialogue(Service::Call, V4, V2).refuse_opening(&trigger, &error(1, UNEXPECTED_VALUE));
    };
    mediation(|rig| {
        [3, 4, 13, 14].into_iter().for_each(|kind| refuse(rig, kind));
        rig.trigger(V4, V2, "9c010c", "9c010c");
        rig.trigger(V4, V3, "9c0103", "9c0103");
    });
    mediation_with_backends("backend.v2.quirks = ['analyzed-as-collected']", |rig| {
        rig.trigger(V4, V2, "9c0103", "9c0102");
        [4, 13, 14].into_iter().for_each(|kind| refuse(rig, kind));
    });
}
