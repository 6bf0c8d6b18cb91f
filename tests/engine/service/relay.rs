//! Relay mode: a new called address, and no state.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const RELAY: &str = "route = [{ name = 'all', pool = 'all', mode = 'relay', fallback = 'release' }]";

#[test]
fn a_calling_address_that_relied_on_the_label_gets_the_switchs_point_code() {
    scenario(RELAY, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send_sccp(&udt(NO_RETURN, "4292", "4292", &begin("01", &any_call())));
        scf.expect_sccp(&udt(NO_RETURN, &scf.address, "430a0092", &begin("01", &any_call())));
        let answer = udt(NO_RETURN, "430a0092", &scf.address, &end("01", &(accept(CAP_V2) + &release())));
        scf.send_frame(&data(2, 201, 10, &answer));
        msc.expect_sccp(&answer);
    });
}

#[test]
fn the_hop_counter_runs_down_and_the_fallback_still_answers() {
    scenario(RELAY, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let tcap = begin("01", &any_call());
        msc.send_sccp(&extended("118102", &msc.gateway, &msc.address, &tcap, ""));
        scf.expect_sccp(&extended("118101", &scf.address, &msc.address, &tcap, ""));
        msc.send_sccp(&extended("118101", &msc.gateway, &msc.address, &tcap, ""));
        msc.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
        rig.expect("link_drops_total msc hop_limit", 1);

        scf.disconnect();
        msc.send(&tcap);
        msc.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
    });
}

#[test]
fn a_later_message_is_returned_at_the_hop_limit_and_never_waits() {
    scenario(&format!("{RELAY}\nlink.msc.outage_wait = '1m'"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (switch, tcap) = ("430a0092", continue_("5c", "01", &grant()));
        scf.send_sccp(&extended("118101", switch, &scf.address, &tcap, ""));
        scf.expect_sccp(&extended("120c0f", &scf.address, switch, &tcap, ""));
        scf.send_sccp(&extended("110101", switch, &scf.address, &tcap, ""));
        rig.expect("link_drops_total scf-a hop_limit", 2);

        msc.disconnect();
        scf.send_sccp(&udt(RETURN_ON_ERROR, switch, &scf.address, &tcap));
        scf.expect_sccp(&udts(5, &scf.address, switch, &tcap));
    });
}

#[test]
fn one_backend_can_serve_relayed_and_proxied_calls() {
    let routes = "route = [
        { name = 'relay', service_key = 5, pool = 'all', mode = 'relay' },
        { name = 'all', pool = 'all' },
    ]";
    scenario(routes, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let proxied = msc.establish("01", &scf);

        // The switch and the SCF now speak to each other's own addresses.
        let (mut near, mut far) = (msc.clone(), scf.clone());
        (near.gateway, far.gateway) = (scf.address.clone(), msc.address.clone());
        let relayed = begin("02", &call("05", "001010000000001"));
        msc.send(&relayed);
        far.expect(&relayed);
        far.send(&continue_("5c", "02", &grant()));
        near.expect(&continue_("5c", "02", &grant()));
        near.hang_up("02", &far, &("5c".into(), "02".into()));

        msc.hang_up("01", &scf, &proxied);
    });
}

#[test]
fn a_unidirectional_is_relayed_in_either_direction() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let tcap = tlv("61", &components(&[&invoke(1, 55, "")]));
        msc.send(&tcap);
        scf.expect_sccp(&udt(RETURN_ON_ERROR, &scf.address, &msc.address, &tcap));
        scf.send_sccp(&udt(NO_RETURN, &msc.address, &scf.address, &tcap));
        msc.expect_sccp(&udt(NO_RETURN, &msc.address, &scf.address, &tcap));
    });
}
