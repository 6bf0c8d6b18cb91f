//! Bad input is counted, answered as the protocol says, and disturbs no other dialogue.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

#[test]
fn each_fault_has_its_reason_and_its_answer() {
    scenario("route = [{ name = 'all', imsi = '00101', pool = 'all' }]", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let live = msc.establish("77", &scf);
        let rejected = |reject: &str| Some(end("01", &(accept(CAP_V2) + &components(&[reject]))));
        let with = |component: &str| msc.frame(&begin("01", &(request(CAP_V2) + &components(&[component]))));
        let sound = begin("01", &any_call());
        for (frame, reason, answer) in [
            (msc.frame(&sound).replace("03020005", "05020005"), "not_sccp", None),
            (
                data(1, 10, 99, &udt(RETURN_ON_ERROR, &msc.gateway, &msc.address, &sound)),
                "wrong_point_code",
                None,
            ),
            (data(1, 10, 100, "0981030e"), "bad_sccp", None),
            (data(1, 10, 100, &udt(NO_RETURN, "43", &msc.address, &sound)), "bad_sccp", None),
            (data(1, 10, 100, &udt(NO_RETURN, &scf.address, &msc.gateway, &sound)), "loop", None),
            (
                data(1, 10, 100, &segments(2, "000009", &msc.gateway, &msc.address, &sound)[1]),
                "reassembly",
                None,
            ),
            (data(1, 10, 100, &udts(1, &msc.gateway, &msc.address, &end("01", ""))), "returned", None),
            (msc.frame(""), "bad_tcap", None),
            (msc.frame("6303480101"), "bad_tcap", Some(provider_abort("01", 0))),
            (msc.frame(&sound[..40]), "bad_tcap", Some(provider_abort("01", 2))),
            (msc.frame("6503480101"), "bad_tcap", Some(provider_abort("01", 3))),
            (
                msc.frame(&format!("6280480101{}", "6c80".repeat(100))),
                "bad_tcap",
                Some(provider_abort("01", 2)),
            ),
            (
                msc.frame(&begin("01", &dialogue("6000"))),
                "bad_tcap",
                Some(abort("01", &dialogue("6403800101"))),
            ),
            (with("a17f00"), "bad_component", rejected("a4050500800102")),
            (with("a500"), "bad_component", rejected("a4050500800100")),
            (with(&invoke(7, 0, "3006800164837f00")), "bad_component", rejected("a406020107810102")),
        ] {
            let query = format!("link_drops_total msc {reason}");
            let before = rig.metric(&query);
            msc.send_frame(&frame);
            answer.inspect(|answer| msc.expect_answer(answer));
            rig.expect(&query, before + 1);
        }
        rig.expect("link_drops_total", 16);
        msc.hang_up("77", &scf, &live);
    });
}

#[test]
fn a_subsystem_test_is_answered() {
    scenario("", |rig| {
        let [msc] = rig.peers([MSC]);
        msc.send_sccp(&udt(0, "43640001", "430a0001", "0392640000"));
        msc.expect_sccp(&udt(0, "430a0001", "43640001", "0192640000"));
    });
}

/// Which sample is sent, and the places in it that get other octets.
type Damage = (Index, Vec<(Index, u8)>);

fn play_damaged(workers: usize, damage: &[Damage]) {
    let routes = "route = [
        { name = 'relay', service_key = 5, pool = 'all', mode = 'relay' },
        { name = 'all', imsi = '00101', pool = 'all' },
    ]";
    let rig = VirtualRig::new(&config(&format!("node.workers = {workers}\n{routes}")));
    let [msc, scf] = rig.peers([MSC, SCF_A]);
    let target = msc.establish("01", &scf);
    // Far from the target's slot, so that no few octets turn one id into the other.
    (0..300).for_each(|_| drop(msc.call("02", &scf)));
    let live = msc.establish("77777777", &scf);

    let long =
        begin("03", &(request(CAP_V2) + &components(&[&initial_dp("64", "001010000000001"), &bulk(6)])));
    let mut samples = vec![
        (&msc, msc.frame(&begin("03", &any_call()))),
        (&msc, msc.frame(&begin("03", &call("05", "001010000000001")))),
        (&msc, msc.frame(&continue_("01", &target.0, &final_report()))),
        (&msc, data(1, 10, 100, &ludt(&msc.gateway, &msc.address, &long))),
        (&scf, scf.frame(&continue_("5c", &target.1, &grant()))),
        (&scf, data(2, 201, 100, &udts(1, &scf.gateway, &scf.address, &continue_(&target.1, "5c", "")))),
        (&scf, data(2, 201, 100, &udt(RETURN_ON_ERROR, &msc.address, &scf.address, &begin("04", "")))),
    ];
    samples.extend(
        segments(2, "000001", &msc.gateway, &msc.address, &long)
            .iter()
            .map(|segment| (&msc, data(1, 10, 100, segment))),
    );
    for (sample, changes) in damage {
        let (peer, frame) = sample.get(&samples);
        let mut frame = hex::decode(frame).unwrap();
        changes.iter().for_each(|(place, octet)| *place.get_mut(&mut frame[4..]) = *octet);
        peer.send_frame(&hex::encode(frame));
    }
    rig.pass("2m");
    msc.drain();
    scf.drain();
    msc.hang_up("77777777", &scf, &live);
    rig.finish();
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn damaged_frames_keep_the_counts_right_and_leave_a_live_call_alone(
        workers in 1..=2_usize,
        damage in vec((any::<Index>(), vec(any::<(Index, u8)>(), 0..4)), 200),
    ) {
        play_damaged(workers, &damage);
    }
}
