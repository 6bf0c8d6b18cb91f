//! Dialects of INAP, and contexts that the configuration declares to be a protocol.

use std::path::Path;

use capgate::config::Config;
use capgate_testkit::fixtures::contexts::{
    CS1_PLUS, DECLARED, Q1218, V4_BACKEND, VENDOR, going_on, translated_trigger, trigger,
};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const OTHER_VENDOR: &str = "88370200";

#[test]
fn routes_and_rules_read_the_fields_of_inap_in_any_of_its_contexts() {
    let routes = "route = [
        { name = 'gold', context = 'inap-cs1', service_key = 100, pool = 'b', rewrite = [
            { field = 'initialDP.serviceKey', set = 7 },
        ] },
        { name = 'all', pool = 'all' },
    ]";
    scenario(&format!("{DECLARED}{routes}"), |rig| {
        let [switch, other, gold] = rig.peers([MSC, SCF_A, SCF_B]);
        for context in [CS1_CALL, CS1_PLUS, Q1218, VENDOR] {
            switch.send(&begin("01", &trigger(context, 100)));
            gold.expect(&begin(ANY_ID, &trigger(context, 7)));
        }
        for portions in [trigger(OTHER_VENDOR, 100), trigger(CS1_PLUS, 101)] {
            switch.send(&begin("01", &portions));
            other.expect(&begin(ANY_ID, &portions));
        }
    });
}

#[test]
fn a_route_can_name_a_dialect() {
    let routes =
        "route = [{ name = 'it', context = 'inap-cs1plus', pool = 'b' }, { name = 'all', pool = 'all' }]";
    scenario(routes, |rig| {
        let [switch, other, chosen] = rig.peers([MSC, SCF_A, SCF_B]);
        for (context, scf) in [(CS1_PLUS, &chosen), (Q1218, &other), (CS1_CALL, &other)] {
            switch.send(&begin("01", &trigger(context, 100)));
            scf.expect(&begin(ANY_ID, &trigger(context, 100)));
        }
    });
}

#[test]
fn the_fallback_answers_in_the_switchs_own_context() {
    let route = "route = [{ name = 'all', pool = 'all', fallback = 'release' }]";
    scenario(&format!("{DECLARED}{route}"), |rig| {
        let [switch] = rig.peers([MSC]);
        for context in [CS1_PLUS, Q1218, VENDOR] {
            switch.send(&begin("01", &trigger(context, 100)));
            switch.expect_answer(&end("01", &(accept(context) + &release())));
        }
    });
}

#[test]
fn a_call_gap_accepts_the_switchs_own_context() {
    let changes = "contexts.cap-v4 = '2.999.1.0'
        route = [{ name = 'all', pool = 'all', fallback = 'release', limits.max_open = 1, \
            call_gap = { interval = '200ms', duration = '20s' } }]";
    scenario(changes, |rig| {
        let [switch, scf] = rig.peers([MSC, SCF_A]);
        switch.establish("01", &scf);
        switch.send(&begin("07", &trigger(VENDOR, 100)));
        let gap = invoke(1, 41, "3019a005a203800164a107800114810200c8820100a3048102809f");
        switch.expect_answer(&continue_("000007", "07", &(accept(VENDOR) + &components(&[&gap]))));
        switch.expect_answer(&end("07", &components(&[&invoke(2, 22, "0402809f")])));
    });
}

#[test]
fn mediation_gives_each_side_its_own_context_even_after_the_declaration_has_gone() {
    scenario(&format!("{DECLARED}{V4_BACKEND}"), |rig| {
        let [switch, scf] = rig.peers([MSC, SCF_A]);
        let calls = [CS1_PLUS, Q1218, VENDOR].map(|context| {
            switch.send(&begin("01", &trigger(context, 100)));
            (context, scf.expect(&begin(ANY_ID, &translated_trigger())))
        });
        rig.reconfigure(V4_BACKEND);
        for (context, id) in calls {
            scf.send(&end(&id, &going_on(CAP_V4)));
            switch.expect(&end("01", &going_on(context)));
        }
    });
}

#[test]
fn a_backend_of_the_same_protocol_gets_the_context_as_it_came() {
    scenario("backend.scf-a.protocol = 'inap-cs1'", |rig| {
        let [switch, scf] = rig.peers([MSC, SCF_A]);
        switch.send(&begin("01", &trigger(CS1_PLUS, 100)));
        let id = scf.expect(&begin(ANY_ID, &trigger(CS1_PLUS, 100)));
        scf.send(&end(&id, &going_on(CS1_PLUS)));
        switch.expect(&end("01", &going_on(CS1_PLUS)));
    });
}

#[test]
fn check_explains_a_wrong_or_a_missing_declaration() {
    let load = |changes: &str| Config::parse(&config(changes), Path::new("gateway.toml"));
    for (changes, expected) in [
        ("contexts.inap-cs2 = '2.999.1'", "did you mean `inap-cs1`?"),
        ("contexts.'2.999.1' = 'inap-cs1'", "put the protocol on the left"),
        ("contexts.cap-v2 = '2.999.x'", "is not an object identifier"),
        ("contexts.cap-v2 = '0.4.0.0.1.21.3.4'", "is the standard context cap-v3-call"),
    ] {
        let error = load(changes).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    let route = "route = [{ name = 'it', context = '2.999.1.0', service_key = 1, pool = 'all' }]";
    let warns = |changes: &str| {
        load(changes).unwrap().warnings.iter().any(|it| it.to_string().contains("declare it in [contexts]"))
    };
    assert!(warns(route) && !warns(&format!("{DECLARED}{route}")));
}
