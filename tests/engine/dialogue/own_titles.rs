//! The titles that routes and backends give capgate.

use capgate_testkit::fixtures::links::numbered;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const BRAND: &str = "447700900777";
const NAMED: &str = "447700900778";

fn brand(keys: &str) -> String {
    format!(
        "route = [{{ name = 'brand', called_gt = '4477009007', pool = 'all', fallback = 'release', {keys} }},
            {{ name = 'all', pool = 'all' }}]\n"
    )
}

/// The switch as it knows capgate by this title.
fn calling<'a>(switch: &Peer<'a>, digits: &str) -> Peer<'a> {
    let mut switch = switch.clone();
    switch.gateway = title(digits, 146);
    switch
}

#[test]
fn each_dialogue_is_answered_from_the_title_that_it_called() {
    let mirrored = brand("answer_from = 'called', mirror = 'audit'") + "mirror.audit.capture = 'captures'";
    for changes in [brand("answer_from = 'called'"), mirrored] {
        scenario(&changes, |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            let switches =
                Vec::from_iter((0..300).map(|number| calling(&msc, &format!("4477009007{number}"))));
            let calls =
                Vec::from_iter(switches.iter().chain([&msc]).map(|it| (it, it.establish("01", &scf))));
            calls.iter().for_each(|(switch, ids)| switch.hang_up("01", &scf, ids));
        });
    }
}

#[test]
fn a_slot_does_not_pass_its_title_on_to_the_next_dialogue() {
    scenario(&(brand("answer_from = 'called'") + "dialogues.max_open = 2"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for switch in [calling(&msc, BRAND), msc.clone(), msc.clone()].iter().cycle().take(9) {
            switch.hang_up("01", &scf, &switch.establish("01", &scf));
        }
    });
}

#[test]
fn the_called_title_keeps_its_form_and_loses_the_point_code() {
    scenario("route = [{ name = 'all', pool = 'all', answer_from = 'called' }]", |rig| {
        let [mut msc, scf] = rig.peers([MSC, SCF_A]);
        for (called, answering) in
            [("536400c80911037707090777", "12c80911037707090777"), ("43640092", &title(GATEWAY, 146))]
        {
            msc.gateway = called.into();
            scf.send(&end(&msc.call("01", &scf), &release()));
            msc.gateway = answering.into();
            msc.expect(&end("01", &release()));
        }
    });
}

#[test]
fn a_named_title_holds_through_a_retry_and_a_reload_and_is_in_capgates_own_messages() {
    let changes = brand(&format!("answer_from = '{NAMED}'"));
    scenario(&changes, |rig| {
        rig.tshark_options.set(None);
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let (first, later) = (calling(&msc, BRAND), calling(&msc, NAMED));
        a.send(&provider_abort(&first.call("01", &a), 4));
        let towards_scf = b.expect(&begin(ANY_ID, &any_call()));
        rig.reconfigure("");
        b.send(&continue_("5c", &towards_scf, &grant()));
        let towards_switch = later.expect(&continue_(ANY_ID, "01", &grant()));

        later.send(&continue_("01", &towards_switch, &numbered(1)));
        b.expect(&continue_(&towards_scf, "5c", &numbered(1)));
        b.send_sccp(&udts(3, &b.gateway, &b.address, &continue_(&towards_scf, "5c", "")));
        later.expect_sccp(&udts(3, &msc.address, &later.gateway, &continue_("01", &towards_switch, "")));

        rig.reconfigure(&changes);
        b.send(&continue_("5c", &towards_scf, "6c05a103"));
        b.expect_answer(&provider_abort("5c", 2));
        later.expect_answer(&end("01", &components(&[&invoke(127, 22, "0402809f")])));
        later.send(&continue_("01", &towards_switch, &final_report()));
        later.expect_answer(&provider_abort("01", 1));
    });
}

#[test]
fn the_fallback_and_the_call_gap_have_the_title() {
    for (answer_from, answering) in [("called", BRAND), (NAMED, NAMED)] {
        let keys = format!(
            "answer_from = '{answer_from}', limits = {{ max_open = 1 }}, call_gap = {{ interval = '1s' }}"
        );
        scenario(&brand(&keys), |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            let (first, later) = (calling(&msc, BRAND), calling(&msc, answering));
            first.call("01", &scf);
            first.send(&begin("02", &call_in(CAP_V4)));
            let answers = msc.drain();
            assert_eq!(
                answers.iter().filter(|frame| frame.contains(&later.gateway)).count(),
                2,
                "{answers:?}"
            );
            rig.pass("61s");
            later.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
        });
    }
}

#[test]
fn a_route_that_answers_from_the_gateway_does_so_whatever_was_called() {
    let routes = format!(
        "route = [{{ name = 'named', service_key = 5, pool = 'all', answer_from = '{NAMED}' }},
            {{ name = 'all', pool = 'all', fallback = 'release' }}]"
    );
    scenario(&routes, |rig| {
        let [msc] = rig.peers([MSC]);
        calling(&msc, NAMED).send(&begin("01", &any_call()));
        msc.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
    });
}

#[test]
fn a_backends_dialogue_leaves_under_its_title_and_is_known_if_it_loops() {
    for outbound in [NAMED, SCF_A.3] {
        scenario(&format!("backend.scf-a.outbound_title = '{outbound}'"), |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            let switch = calling(&msc, outbound);
            scf.send_sccp(&udt(RETURN_ON_ERROR, &msc.address, &scf.address, &begin("5c", &map_query())));
            let id = switch.expect(&begin(ANY_ID, &map_query()));
            msc.send_sccp(&udt(RETURN_ON_ERROR, &msc.address, &switch.gateway, &begin(&id, &map_query())));
            rig.expect("link_drops_total msc loop", 1);
            switch.send(&continue_("01", &id, ""));
            scf.send(&end(&scf.expect(&continue_(ANY_ID, "5c", "")), ""));
            switch.expect(&end("01", ""));
            msc.hang_up("02", &scf, &msc.establish("02", &scf));
        });
    }
}

#[test]
fn a_backends_begin_to_a_named_title_goes_through_the_routes() {
    scenario(&brand(&format!("answer_from = '{NAMED}'")), |rig| {
        let [a, b] = rig.peers([SCF_A, SCF_B]);
        let b = calling(&b, NAMED);
        b.hang_up("01", &a, &b.establish("01", &a));
    });
}

#[test]
fn proxied_calls_may_be_answered_from_the_title_of_a_backend_that_has_relayed_calls() {
    let routes = "route = [{ name = 'old', service_key = 5, pool = 'b', mode = 'relay' },
        { name = 'new', pool = 'all', answer_from = 'called' }]";
    scenario(routes, |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        rig.keep_busy(0);
        let switch = calling(&msc, SCF_B.3);
        let calls = [(); 8].map(|()| switch.establish("01", &a));
        let relayed = udt(NO_RETURN, &b.address, &msc.address, &continue_("02", "5d", &final_report()));
        msc.send_sccp(&relayed);
        b.expect_sccp(&relayed);
        rig.reconfigure(&routes.replace("'called'", "'gateway'"));
        calls.iter().for_each(|ids| switch.hang_up("01", &a, ids));
    });
}

#[test]
fn a_relay_route_can_keep_the_called_address_and_its_only_backend_may_answer_from_that() {
    let route = "route = [{ name = 'brand', called_gt = '447700900777', pool = 'b', mode = 'relay', \
        keep_called_address = true }]";
    scenario(route, |rig| {
        let [msc, mut scf] = rig.peers([MSC, SCF_B]);
        let (switch, tcap) = (calling(&msc, BRAND), begin("01", &any_call()));
        (scf.address, scf.gateway) = (switch.gateway.clone(), msc.address.clone());
        let with_point_code = format!("136400{}", &scf.address[2..]);
        msc.send_sccp(&udt(RETURN_ON_ERROR, &with_point_code, &msc.address, &tcap));
        scf.expect(&tcap);
        scf.send(&continue_("5c", "01", &grant()));
        switch.expect(&continue_("5c", "01", &grant()));
        switch.hang_up("01", &scf, &("5c".into(), "01".into()));
    });
}

#[test]
fn a_title_has_the_form_of_the_network_that_it_is_used_in() {
    let changes = format!(
        "network.host = {{ point_code = 100, global_title = '447700900300', translation_type = 7 }}
        link.msc.network = 'host'
        outbound = [{{ network = 'host', point_codes = 10 }}]
        backend.scf-a.outbound_title = '{NAMED}'
        route = [{{ name = 'all', pool = 'all', answer_from = '{NAMED}' }}]"
    );
    scenario(&changes, |rig| {
        let [mut msc, scf] = rig.peers([MSC, SCF_A]);
        msc.gateway = title(NAMED, 146).replacen("129200", "129207", 1);
        msc.hang_up("01", &scf, &msc.establish("01", &scf));
        scf.send_sccp(&udt(RETURN_ON_ERROR, &msc.address, &scf.address, &begin("5c", &map_query())));
        msc.expect(&begin(ANY_ID, &map_query()));
    });
}
