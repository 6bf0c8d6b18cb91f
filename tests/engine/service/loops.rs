//! No message goes round for ever, however the network hands it back.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const RELAY: &str = "route = [{ name = 'all', pool = 'all', mode = 'relay', fallback = 'release' }]";
const PROXY: &str = "route = [{ name = 'all', pool = 'all', fallback = 'release' }]";

#[test]
fn a_begin_with_capgates_point_code_has_looped() {
    scenario("node.global_title = 'unset'", |rig| {
        let [mut msc, mut scf] = rig.peers([MSC, SCF_A]);
        (msc.gateway, scf.gateway) = ("43640092".into(), "43640092".into());
        let looped = begin(&msc.call("01", &scf), &any_call());
        msc.send_sccp(&udt(RETURN_ON_ERROR, &scf.address, &scf.gateway, &looped));
        msc.send_frame(&data(1, 100, 100, &udt(RETURN_ON_ERROR, &scf.address, "4292", &looped)));
        rig.expect("link_drops_total msc loop", 2);
    });
}

#[test]
fn a_begin_in_the_switchs_name_is_known_when_its_called_address_has_been_translated() {
    scenario("backend.scf-a.calling_address = 'switch'", |rig| {
        let [msc, mut scf] = rig.peers([MSC, SCF_A]);
        scf.gateway = msc.address.clone();
        let id = msc.call("01", &scf);
        let route_on_ssn = format!("52{}", &scf.address[2..]);
        for called in [&route_on_ssn, &msc.gateway] {
            msc.send_sccp(&udt(RETURN_ON_ERROR, called, &msc.address, &begin(&id, &any_call())));
        }
        rig.expect("link_drops_total msc loop", 2);

        let other = call("64", "001010000000002");
        msc.send(&begin(&id, &other));
        scf.expect(&begin(ANY_ID, &other));
    });
}

#[test]
fn the_hop_counter_of_a_proxied_begin_runs_down_in_both_directions() {
    scenario(PROXY, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (sent, forwarded) = (begin("01", &any_call()), begin(ANY_ID, &any_call()));
        for (before, after) in [("1181c8", "11810e"), ("118102", "118101")] {
            msc.send_sccp(&extended(before, &msc.gateway, &msc.address, &sent, ""));
            scf.expect_sccp(&extended(after, &scf.address, &scf.gateway, &forwarded, ""));
        }
        msc.send_sccp(&extended("118101", &msc.gateway, &msc.address, &sent, ""));
        msc.expect_answer(&end("01", &(accept(CAP_V2) + &release())));

        let query = begin("5c", &map_query());
        scf.send_sccp(&extended("118102", &msc.address, &scf.address, &query, ""));
        msc.expect_sccp(&extended("118101", &msc.address, &msc.gateway, &begin(ANY_ID, &map_query()), ""));
        scf.send_sccp(&extended("118101", &msc.address, &scf.address, &query, ""));
        scf.expect_sccp(&extended("120c0f", &scf.address, &msc.address, &query, ""));
        rig.expect("link_drops_total hop_limit", 2);
    });
}

#[test]
fn a_relayed_udt_that_keeps_coming_back_gets_the_fallback() {
    scenario(RELAY, |rig| {
        let [msc, mut scf] = rig.peers([MSC, SCF_A]);
        scf.gateway = msc.address.clone();
        let tcap = begin("01", &any_call());
        let relay = || {
            msc.send(&tcap);
            scf.expect(&tcap);
        };
        (0..7).for_each(|_| relay());
        msc.send(&tcap);
        msc.expect_answer(&end("01", &(accept(CAP_V2) + &release())));

        // A probe that sends one Begin every second is no loop.
        for _ in 0..10 {
            relay();
            rig.pass("1s");
        }
        rig.expect("link_drops_total msc loop", 1);
    });
}

#[test]
fn a_udt_that_another_proxy_keeps_handing_back_is_given_a_hop_counter() {
    let (sent, forwarded) = (|id: &str| begin(id, &any_call()), begin(ANY_ID, &any_call()));
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        // The proxy is known by the form of its ids, or as a backend.
        for (proxy, prefix) in [(&msc, "100000"), (&scf, "")] {
            (1..4).for_each(|round| drop(proxy.call(&format!("{prefix}0{round}"), &scf)));
            proxy.send(&sent(&format!("{prefix}04")));
            scf.expect_sccp(&extended("118107", &scf.address, &scf.gateway, &forwarded, ""));
        }
        (1..20).for_each(|id| drop(msc.call(&format!("{id:02x}"), &scf)));
    });
}

#[test]
fn a_begin_that_a_probe_feeds_back_is_left_out_of_the_mirror_once() {
    let probe = "link.probe.listen = 'tcp://127.0.0.1:12909'\nmirror.probe.copy = 'probe'
        route = [{ name = 'all', pool = 'all', mirror = 'probe' }]";
    scenario(probe, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        (0..8).for_each(|_| drop(msc.call("01", &scf)));
        rig.expect("mirror_dialogues_total probe", 7);
    });
}

#[test]
fn a_message_that_is_passed_on_unchanged_is_given_a_hop_counter_when_it_keeps_coming() {
    scenario(RELAY, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let unidirectional = tlv("61", &components(&[&invoke(1, 55, "")]));
        // The last message is addressed to the point code that it comes from.
        for (sender, receiver, called, tcap, is_return, arrivals) in [
            (&msc, &scf, &scf.address[..], continue_("01", "5c", &final_report()), false, 32),
            (&scf, &msc, &msc.address, end("01", &release()), false, 32),
            (&scf, &msc, &msc.address, unidirectional.clone(), false, 32),
            (&msc, &scf, &scf.address, end("02", &release()), true, 32),
            (&scf, &scf, "43c90092", end("03", &release()), false, 4),
        ] {
            let (sccp, head) = match is_return {
                true => (udts(1, called, &sender.address, &tcap), "120107"),
                false => (udt(RETURN_ON_ERROR, called, &sender.address, &tcap), "118107"),
            };
            for _ in 1..arrivals {
                sender.send_sccp(&sccp);
                receiver.expect_sccp(&sccp);
            }
            sender.send_sccp(&sccp);
            receiver.expect_sccp(&extended(head, called, &sender.address, &tcap, ""));
        }
    });
}
