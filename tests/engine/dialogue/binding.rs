//! Only its own peer can move a leg, and that peer may change its point code, its title or its link.

use capgate_testkit::fixtures::links::numbered;
use capgate_testkit::fixtures::stp_pair::{PAIR, STP_1, STP_2, behind};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const OTHER_SWITCH: Identity = (3, 4, 11, "447700900011");
const BLADE: Identity = (1, 2, 77, "447700900277");

/// The link `scf-c` goes to another node than a backend, and has these keys.
fn spare_link(keys: &str) -> String {
    format!("backend.scf-c = 'unset'\npool.all.backends = ['scf-a', 'scf-b']\nlink.scf-c = {{ {keys} }}\n")
}

/// A peer that sends over the link of `stp` with this point code and the title of `node`.
fn translated<'a>(stp: &Peer<'a>, point_code: u32, node: Identity) -> Peer<'a> {
    behind(stp, (0, 0, point_code, node.3))
}

/// Has `stranger` send each kind of message for the leg on which capgate has the id `own` and its peer `peers`.
#[track_caller]
fn assert_refused(rig: &Rig, stranger: &Peer<'_>, own: &str, peers: &str) {
    rig.tshark_options.set(None);
    let before = rig.metric("link_drops_total wrong_sender");
    let malformed = continue_(peers, own, "6c05a103");
    for tcap in [continue_(peers, own, &release()), end(own, &release()), provider_abort(own, 4), malformed] {
        stranger.send(&tcap);
    }
    rig.expect("link_drops_total wrong_sender", before + 4);
    assert_eq!(stranger.drain(), [""; 0]);
}

/// Has `stranger` return `tcap`, which capgate has sent to `receiver`.
#[track_caller]
fn assert_return_refused(rig: &Rig, stranger: &Peer<'_>, receiver: &Peer<'_>, tcap: &str) {
    let before = rig.metric("link_drops_total wrong_sender");
    stranger.send_sccp(&udts(3, &receiver.gateway, &receiver.address, tcap));
    rig.expect("link_drops_total wrong_sender", before + 1);
}

#[test]
fn an_scf_on_its_own_link_moves_no_other_leg_whatever_address_it_uses() {
    scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let ids = msc.establish("01", &a);
        for identity in [SCF_B, SCF_A, MSC, BLADE] {
            let stranger = behind(&b, identity);
            assert_refused(rig, &stranger, &ids.0, "01");
            assert_refused(rig, &stranger, &ids.1, "5c");
            assert_return_refused(rig, &stranger, &msc, &continue_(&ids.0, "01", &grant()));
        }
        assert_refused(rig, &behind(&a, MSC), &ids.0, "01");
        msc.hang_up("01", &a, &ids);
    });
}

#[test]
fn a_stranger_neither_answers_a_begin_nor_harms_its_backends_health() {
    scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        for _ in 0..20 {
            let id = msc.call("01", &a);
            for stranger in [&b, &behind(&b, SCF_A), &msc, &behind(&msc, OTHER_SWITCH)] {
                assert_refused(rig, stranger, &id, "5d");
                assert_return_refused(rig, stranger, &a, &begin(&id, &any_call()));
            }
            rig.pass("100ms");
            a.send(&end(&id, &release()));
            msc.expect(&end("01", &release()));
        }
        rig.expect("backend_endings_total scf-a end_by_backend", 20);
        rig.expect("backend_state scf-a up", 1);
    });
}

#[test]
fn a_refused_message_does_not_keep_a_dialogue_alive() {
    scenario("dialogues.idle_timeout = '1m'", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let ids = msc.establish("01", &a);
        rig.pass("50s");
        assert_refused(rig, &b, &ids.1, "5c");
        rig.pass("30s");
        rig.expect("route_endings_total idle", 1);
    });
}

#[test]
fn a_switch_on_its_own_link_moves_no_other_leg() {
    for transit in ["", ", transit = false"] {
        scenario(&spare_link(&format!("point_codes = [11]{transit}")), |rig| {
            let [msc, scf, other] = rig.peers([MSC, SCF_A, OTHER_SWITCH]);
            let ids = msc.establish("01", &scf);
            for identity in [OTHER_SWITCH, MSC, SCF_A] {
                let stranger = behind(&other, identity);
                assert_refused(rig, &stranger, &ids.0, "01");
                assert_refused(rig, &stranger, &ids.1, "5c");
            }
            assert_return_refused(rig, &other, &msc, &continue_(&ids.0, "01", &grant()));
            // Without the key, this could be the mate of an STP at point code 10.
            if !transit.is_empty() {
                assert_refused(rig, &translated(&other, 11, MSC), &ids.0, "01");
                assert_refused(rig, &behind(&other, SCF_A), &msc.call("02", &scf), "5d");
            }
            msc.hang_up("01", &scf, &ids);
        });
    }
}

#[test]
fn a_stranger_cannot_have_an_end_returned() {
    scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let ids = msc.establish("01", &a);
        msc.hang_up("01", &a, &ids);
        let returned = udts(3, &msc.gateway, &msc.address, &end("01", &release()));
        behind(&b, MSC).send_sccp(&returned);
        assert_eq!(a.drain(), [""; 0]);
        msc.send_sccp(&returned);
        a.expect_sccp(&udts(3, &a.address, &a.gateway, &end(&ids.1, &release())));
    });
}

/// The switch, scf-a and scf-b are all behind the pair, and capgate reaches the SCFs by way of the first STP.
fn all_behind_the_pair(backends: &str) -> String {
    format!("{PAIR}link.scf-b.point_codes = [4]\n{backends}")
}

/// Opens a call through `stp`, and returns capgate's id towards the SCF. Either STP may get the Begin.
fn call_through(switch: &Peer<'_>, id: &str, stps: [&Peer<'_>; 2]) -> String {
    switch.send(&begin(id, &any_call()));
    let frames = stps.map(Peer::drain).concat();
    assert_eq!(frames.len(), 1);
    frames[0].split_once("4804").unwrap().1[..8].to_owned()
}

#[test]
fn behind_one_stp_pair_the_point_code_and_the_title_tell_the_nodes_apart() {
    scenario(&all_behind_the_pair(""), |rig| {
        let [one, two] = rig.peers([STP_1, STP_2]);
        let (msc, scf) = (behind(&one, MSC), behind(&one, SCF_A));
        let towards_scf = call_through(&msc, "01", [&one, &two]);
        for stp in [&one, &two] {
            for stranger in [behind(stp, SCF_B), translated(stp, 202, SCF_A), translated(stp, 1, SCF_B)] {
                assert_refused(rig, &stranger, &towards_scf, "5d");
            }
        }
        assert_return_refused(rig, &behind(&one, SCF_B), &scf, &begin(&towards_scf, &any_call()));
        scf.send(&continue_("5c", &towards_scf, &grant()));
        let ids = (msc.expect(&continue_(ANY_ID, "01", &grant())), towards_scf);
        for stp in [&one, &two] {
            for stranger in [behind(stp, SCF_B), behind(stp, OTHER_SWITCH), translated(stp, 1, OTHER_SWITCH)]
            {
                assert_refused(rig, &stranger, &ids.0, "01");
                assert_refused(rig, &stranger, &ids.1, "5c");
            }
            assert_refused(rig, &translated(stp, 201, MSC), &ids.0, "01");
        }
        msc.hang_up("01", &scf, &ids);
    });
}

#[test]
fn where_the_stps_send_under_their_own_point_codes_the_title_decides() {
    let shared = "backend.scf-a = { point_code = 1, shared_point_code = true }
        backend.scf-b = { point_code = 1, shared_point_code = true }";
    scenario(&all_behind_the_pair(shared), |rig| {
        let [one, two] = rig.peers([STP_1, STP_2]);
        let (msc, scf) = (translated(&one, 1, MSC), translated(&one, 1, SCF_A));
        let ids = msc.establish("01", &scf);
        for (stp, code) in [(&one, 1), (&two, 2)] {
            for stranger in [SCF_B, OTHER_SWITCH].map(|node| translated(stp, code, node)) {
                assert_refused(rig, &stranger, &ids.0, "01");
                assert_refused(rig, &stranger, &ids.1, "5c");
            }
        }
        translated(&two, 2, MSC).send(&continue_("01", &ids.0, &final_report()));
        scf.expect(&continue_(&ids.1, "5c", &final_report()));
        translated(&two, 2, SCF_A).send(&end(&ids.1, &release()));
        msc.expect(&end("01", &release()));
    });
}

#[test]
fn a_switch_may_go_on_through_the_mate_however_the_pair_is_configured() {
    let pairs = [
        ("point_codes = [1], default_route = true", "point_codes = [2], default_route = true"),
        ("point_codes = [1], default_route = true", "point_codes = [2]"),
        ("point_codes = [1]", "point_codes = [2]"),
        ("point_codes = [1, 10]", "point_codes = [2, 10]"),
        ("point_codes = [1, 10]", "point_codes = [2]"),
        ("point_codes = [1, 10]", "point_codes = [2, 11]"),
        ("point_codes = [202]", "point_codes = [202]"),
        ("point_codes = [1, 10]", "point_codes = [202], transit = true"),
    ];
    for (first, second) in pairs {
        scenario(&format!("{}link.msc = {{ {first} }}", spare_link(second)), |rig| {
            let [one, two, scf] = rig.peers([STP_1, STP_2, SCF_A]);
            for [before, after] in [[10, 10], [1, 2]] {
                let msc = translated(&one, before, MSC);
                let ids = msc.establish("01", &scf);
                translated(&two, after, MSC).send(&end(&ids.0, &final_report()));
                scf.expect(&end("5c", &final_report()));
            }
        });
    }
}

/// The link `scf-a` has these keys and goes to an STP. The link to its mate lists only the mate's point code.
fn scf_behind_a_pair(keys: &str) -> String {
    format!("{}link.scf-a = {{ {keys} }}\n", spare_link("point_codes = [2]"))
}

#[test]
fn an_scf_may_go_on_through_a_mate_that_lists_only_its_own_point_code() {
    let shared = "backend.scf-a = { point_code = 1, shared_point_code = true }";
    for (keys, backend, [before, after]) in [
        ("point_codes = [1, 201]", "", [201, 201]),
        ("point_codes = [1, 201]", "", [1, 2]),
        ("point_codes = [1], default_route = true", "", [201, 201]),
        ("point_codes = [1]", shared, [1, 2]),
    ] {
        scenario(&(scf_behind_a_pair(keys) + backend), |rig| {
            let [msc, one, two] = rig.peers([MSC, SCF_A, STP_2]);
            let scf = translated(&one, if backend.is_empty() { 201 } else { 1 }, SCF_A);
            let id = msc.call("01", &scf);
            translated(&one, before, SCF_A).send(&continue_("5c", &id, &grant()));
            msc.expect(&continue_(ANY_ID, "01", &grant()));
            assert_refused(rig, &behind(&msc, SCF_A), &id, "5c");
            translated(&two, after, SCF_A).send(&end(&id, &release()));
            msc.expect(&end("01", &release()));
        });
    }
}

#[test]
fn a_mate_that_lists_only_its_own_point_code_may_return_a_begin() {
    scenario(&scf_behind_a_pair("point_codes = [1, 201]"), |rig| {
        let [msc, a, b, two] = rig.peers([MSC, SCF_A, SCF_B, STP_2]);
        let id = msc.call("01", &a);
        two.send_sccp(&udts(1, &a.gateway, &a.address, &begin(&id, &any_call())));
        b.expect(&begin(ANY_ID, &any_call()));
    });
}

#[test]
fn an_scf_that_keeps_its_point_code_behind_an_stp_is_not_taken_under_that_of_a_switch() {
    scenario(&scf_behind_a_pair("point_codes = [1, 201]"), |rig| {
        let [msc, scf, other] = rig.peers([MSC, SCF_A, STP_2]);
        let ids = msc.establish("01", &scf);
        for stranger in [translated(&msc, 10, SCF_A), translated(&other, 2, SCF_A)] {
            assert_refused(rig, &stranger, &ids.1, "5c");
        }
        msc.hang_up("01", &scf, &ids);
    });
}

#[test]
fn titles_tell_the_nodes_apart_behind_an_stp_that_the_file_does_not_mark_as_one() {
    scenario("link.scf-a.point_codes = [1, 201]", |rig| {
        let [stp] = rig.peers([SCF_A]);
        let [msc, scf, other_scf] = [MSC, SCF_A, SCF_B].map(|node| translated(&stp, 1, node));
        let id = call_through(&msc, "01", [&stp, &stp]);
        scf.send(&continue_("5c", &id, &grant()));
        let towards_switch = msc.expect(&continue_(ANY_ID, "01", &grant()));
        assert_refused(rig, &msc, &id, "5c");
        assert_refused(rig, &other_scf, &id, "5c");
        assert_refused(rig, &other_scf, &towards_switch, "01");
        scf.send(&end(&id, &release()));
        msc.expect(&end("01", &release()));
    });
}

#[test]
fn an_scf_may_use_the_title_of_another_under_its_own_point_code() {
    scenario(&spare_link("point_codes = [201]"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        let [second_link] = rig.peers([STP_2]);
        translated(&second_link, 201, SCF_B).send(&end(&ids.1, &release()));
        msc.expect(&end("01", &release()));
    });
}

#[test]
fn a_link_that_only_brings_messages_serves_an_scf_and_a_switch_that_has_lost_its_own() {
    for keys in ["point_codes = [3]", "point_codes = [3], default_route = true"] {
        scenario(&spare_link(keys), |rig| {
            let [msc, scf, inward] = rig.peers([MSC, SCF_A, STP_2]);
            for answerer in
                [behind(&inward, SCF_A), translated(&inward, 3, SCF_A), translated(&inward, 201, BLADE)]
            {
                let id = msc.call("01", &scf);
                answerer.send(&continue_("5c", &id, &grant()));
                msc.expect(&continue_(ANY_ID, "01", &grant()));
                answerer.send(&end(&id, &release()));
                msc.expect(&end("01", &release()));
            }
            let ids = msc.establish("02", &scf);
            msc.disconnect();
            inward.send(&end(&ids.0, &final_report()));
            scf.expect(&end("5c", &final_report()));
        });
    }
}

#[test]
fn any_node_of_an_scf_cluster_behind_one_title_may_go_on() {
    scenario("backend.scf-b.global_title = '447700900201'", |rig| {
        let [msc, first] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &first);
        let [second] = rig.peers([(2, 3, 202, SCF_A.3)]);
        for node in [&second, &translated(&first, 78, SCF_A), &behind(&first, BLADE)] {
            node.send(&continue_("5c", &ids.1, &numbered(1)));
            msc.expect(&continue_(&ids.0, "01", &numbered(1)));
        }
        msc.hang_up("01", &first, &ids);
    });
}

#[test]
fn an_hlr_answers_from_its_own_title_through_either_stp_and_either_may_return_the_query() {
    scenario(PAIR, |rig| {
        let [one, two, mut scf] = rig.peers([STP_1, STP_2, SCF_B]);
        scf.gateway = title(GATEWAY, 6);
        let (subscriber, query) = (title("447700900001", 6), begin("5c", &map_query()));
        let ask = || {
            scf.send_frame(&data(3, 202, 1, &udt(RETURN_ON_ERROR, &subscriber, &scf.address, &query)));
            one.read().unwrap().split_once("4804").unwrap().1[..8].to_owned()
        };
        for (stp, code) in [(&one, 1), (&two, 2), (&two, 50)] {
            let hlr = behind(stp, (0, 0, code, "447700900050"));
            hlr.send(&end(&ask(), ""));
            scf.expect(&end("5c", ""));
            hlr.send_sccp(&udts(1, &hlr.gateway, &subscriber, &begin(&ask(), &map_query())));
            scf.expect_sccp(&udts(1, &scf.address, &subscriber, &query));
        }
    });
}

#[test]
fn a_node_with_the_point_code_of_an_scf_on_another_link_is_a_switch() {
    scenario("link.msc.default_route = true", |rig| {
        let [stp, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let mut node = translated(&stp, 202, OTHER_SWITCH);
        node.send_sccp(&udt(
            RETURN_ON_ERROR,
            &title("447700900777", 146),
            &node.address,
            &begin("01", &any_call()),
        ));
        let towards_scf = a.expect(&begin(ANY_ID, &any_call()));
        a.send(&continue_("5c", &towards_scf, &grant()));
        let ids = (node.expect(&continue_(ANY_ID, "01", &grant())), towards_scf);
        assert_refused(rig, &translated(&b, 202, OTHER_SWITCH), &ids.0, "01");
        node.hang_up("01", &a, &ids);

        node.address = b.address.clone();
        node.send_frame(&data(
            1,
            202,
            10,
            &udt(NO_RETURN, &stp.address, &node.address, &begin("02", &map_query())),
        ));
        rig.expect("link_drops_total msc wrong_point_code", 1);
        assert_eq!(rig.metric("route_dialogues_total outbound"), 0);
    });
}

#[test]
fn only_a_relayed_backends_own_link_passes_its_messages_and_reports_on() {
    scenario("route = [{ name = 'all', pool = 'b', mode = 'relay' }]", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let later = udt(NO_RETURN, &msc.address, &b.address, &end("01", &release()));
        let prohibited = udt(NO_RETURN, "430a0001", "43ca0001", "0292ca0000");
        for sccp in [&later, &prohibited] {
            a.send_frame(&data(2, 202, 10, sccp));
        }
        assert_eq!(msc.drain(), [""; 0]);
        rig.expect("backend_state scf-b up", 1);
        for sccp in [&later, &prohibited] {
            b.send_frame(&data(3, 202, 10, sccp));
            msc.expect_sccp(sccp);
        }
    });
}

#[test]
fn a_node_with_the_peers_addresses_in_another_network_is_refused() {
    let other_host = spare_link("network = 'host', point_codes = [10], default_route = true")
        + "network.host = { point_code = 100, global_title = '447700900100' }";
    scenario(&other_host, |rig| {
        let [msc, scf, twin] = rig.peers([MSC, SCF_A, STP_2]);
        let ids = msc.establish("01", &scf);
        assert_refused(rig, &twin, &ids.0, "01");
        assert_refused(rig, &behind(&twin, SCF_A), &ids.1, "5c");
        assert_return_refused(rig, &twin, &msc, &continue_(&ids.0, "01", &grant()));
        msc.hang_up("01", &scf, &ids);
    });
}
