//! Proxied dialogues: ids, addresses and paths.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn either_side_may_end_or_abort() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send(&end(&msc.establish("01", &scf).0, &final_report()));
        scf.expect(&end("5c", &final_report()));
        msc.send(&provider_abort(&msc.establish("02", &scf).0, 4));
        scf.expect(&provider_abort("5c", 4));
        scf.send(&abort(&msc.establish("03", &scf).1, &user_abort()));
        msc.expect(&abort("03", &user_abort()));
        for cause in ["end_by_network", "abort_by_network", "abort_by_backend"] {
            rig.expect(&format!("backend_endings_total {cause}"), 1);
        }
    });
}

#[test]
fn an_unknown_stale_or_wrong_side_id_is_aborted_and_disturbs_nothing() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let stale = msc.establish("01", &scf);
        msc.hang_up("01", &scf, &stale);
        let live = msc.establish("02", &scf);
        for (otid, dtid) in
            [("02", "07"), ("02", "e0000000"), ("01", &stale.0), ("02", &live.1), ("03", &live.0)]
        {
            msc.send(&continue_(otid, dtid, &final_report()));
            msc.expect_answer(&provider_abort(otid, 1));
        }
        msc.send(&end(&live.1, ""));
        msc.send(&provider_abort(&stale.0, 1));
        rig.expect("link_drops_total msc unknown_transaction", 6);
        rig.expect("link_drops_total msc wrong_sender", 1);
        msc.hang_up("02", &scf, &live);
    });
}

#[test]
fn the_responding_address_is_learned_from_the_first_answer_only() {
    scenario("", |rig| {
        let [msc, front] = rig.peers([MSC, SCF_A]);
        let (mut blade, mut stray) = (front.clone(), front.clone());
        (blade.point_code, blade.address) = (77, title("447700900277", 146));
        stray.address = title("447700900278", 146);

        let towards_scf = msc.call("01", &front);
        for sender in [&blade, &stray] {
            sender.send(&continue_("5c", &towards_scf, &grant()));
        }
        let towards_switch = msc.expect(&continue_(ANY_ID, "01", &grant()));
        msc.expect(&continue_(&towards_switch, "01", &grant()));
        msc.hang_up("01", &blade, &(towards_switch, towards_scf));
    });
}

#[test]
fn several_links_to_one_backend_take_turns() {
    scenario("link.scf-b.point_codes = [201, 202]", |rig| {
        let [msc, first, second] = rig.peers([MSC, SCF_A, (2, 3, 201, SCF_A.3)]);
        for scf in [&second, &first, &second, &first] {
            msc.hang_up("01", scf, &msc.establish("01", scf));
        }
    });
}

#[test]
fn a_backend_can_see_the_switchs_address() {
    scenario("backend.scf-a.calling_address = 'switch'", |rig| {
        let [msc, mut scf] = rig.peers([MSC, SCF_A]);
        scf.gateway = msc.address.clone();
        msc.hang_up("01", &scf, &msc.establish("01", &scf));
    });
}

#[test]
fn a_first_answer_that_cannot_be_delivered_ends_the_dialogue() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let answer = continue_("5c", &msc.call("01", &scf), &grant());
        msc.disconnect();
        scf.send(&answer);
        scf.expect_answer(&provider_abort("5c", 4));
        scf.expect_sccp(&udts(5, &scf.address, &scf.gateway, &answer));
        rig.expect("route_endings_total undeliverable", 1);
    });
}

#[test]
fn a_returned_continue_goes_back_to_its_sender_with_its_own_ids() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        let forwarded = continue_(&ids.1, "5c", &final_report());
        msc.send(&continue_("01", &ids.0, &final_report()));
        scf.expect(&forwarded);
        scf.send_sccp(&udts(3, &scf.gateway, &scf.address, &forwarded));
        msc.expect_sccp(&udts(3, &msc.address, &msc.gateway, &continue_("01", &ids.0, &final_report())));
        scf.send_sccp(&udts(3, &scf.gateway, &scf.address, &forwarded[..40]));
        msc.expect_sccp(&udts(3, &msc.address, &msc.gateway, &continue_("01", &ids.0, "")));
        msc.hang_up("01", &scf, &ids);
    });
}

#[test]
fn a_dialogue_that_has_lost_its_stp_learns_the_mates_point_code() {
    scenario(
        "link.scf-c.default_route = true\nlink.msc = { point_codes = 'unset', default_route = true }",
        |rig| {
            let [stp, scf, mut mate] = rig.peers([MSC, SCF_A, (3, 4, 10, MSC.3)]);
            let ids = stp.establish("01", &scf);
            stp.disconnect();
            scf.send(&continue_("5c", &ids.1, ""));
            mate.expect(&continue_(&ids.0, "01", ""));
            mate.point_code = 11;
            mate.hang_up("01", &scf, &ids);
        },
    );
}

#[test]
fn a_returned_first_answer_ends_the_dialogue() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        msc.send_sccp(&udts(3, &msc.gateway, &msc.address, &continue_(&ids.0, "01", &grant())));
        scf.expect_sccp(&udts(3, &scf.address, &scf.gateway, &continue_("5c", &ids.1, &grant())));
        scf.expect_answer(&provider_abort("5c", 4));
        rig.expect("route_endings_total undeliverable", 1);
    });
}

#[test]
fn a_begin_that_comes_back_with_the_switchs_address_is_not_routed_again() {
    scenario("backend.scf-a.calling_address = 'switch'", |rig| {
        let [msc, mut scf, stp] = rig.peers([MSC, SCF_A, SCF_C]);
        scf.gateway = msc.address.clone();
        let id = msc.call("01", &scf);
        stp.send_frame(&data(
            4,
            11,
            100,
            &udt(RETURN_ON_ERROR, &scf.address, &msc.address, &begin(&id, &any_call())),
        ));
        rig.expect("link_drops_total loop", 1);
    });
}

/// A mirror sends every message the general way. A rule that changes nothing sends the grants through the editor.
#[test]
fn the_plain_and_the_general_way_send_the_same_frames() {
    let idle_rule =
        "backend.scf-a.rewrite = [{ field = 'applyCharging.tariffSwitchInterval', remove = true }]";
    for changes in ["", &capgate_testkit::fixtures::mirrors::mirrored("capture = 'captures'"), idle_rule] {
        scenario(changes, |rig| {
            let [mut msc, front] = rig.peers([MSC, SCF_A]);
            let mut scf = front.clone();
            for case in 0..120 {
                let digits = |len: usize| &"4477009000104477009000104477009000"[..len];
                msc.address = title(digits(1 + case % 30), 146);
                scf.address = title(digits(30 - case / 4), 146);
                let (msc_id, scf_id) = (&"0a0b0c0d"[case % 7 / 4 * 2..], &"5c5d5e5f"[case % 11 / 8 * 4..]);
                let class = [0x00, 0x01, 0x80, 0x81][case % 4];
                let portions = match case % 5 {
                    0 => String::new(),
                    count => components(&[&bulk(count)]),
                };
                let pass = |from: &Peer<'_>, sent: &str, to: &Peer<'_>, expected: &str| {
                    let encode = |hops: u8, called: &str, calling: &str, data: &str| match case % 3 {
                        0 => udt(class, called, calling, data),
                        options => extended(
                            &format!("11{class:02x}{hops:02x}"),
                            called,
                            calling,
                            data,
                            ["", "120103"][options - 1],
                        ),
                    };
                    from.send_sccp(&encode(4, &from.gateway, &from.address, sent));
                    to.expect_sccp(&encode(15, &to.address, &to.gateway, expected))
                };

                let towards_scf = msc.call(msc_id, &front);
                let answer = continue_(scf_id, &towards_scf, &grant());
                let towards_msc = pass(&scf, &answer, &msc, &continue_(ANY_ID, msc_id, &grant()));
                let report = continue_(msc_id, &towards_msc, &portions);
                pass(&msc, &report, &scf, &continue_(&towards_scf, scf_id, &portions));
                pass(&scf, &end(&towards_scf, &portions), &msc, &end(msc_id, &portions));
            }
        });
    }
}
