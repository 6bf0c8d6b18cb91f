//! Dialects of INAP, and contexts that the configuration declares to be a protocol.

use std::fs;
use std::path::Path;
use std::process::Command;

use capgate::config::Config;
use tempfile::TempDir;

use crate::decode_support::{capture, decode, json_lines, sent};
use crate::mediation_lab::{CALLED, CALLED_IN_BCD, ber};
use crate::mirrors::mirrored;
use crate::restart::{start, switch_and_scf};
use crate::support::process::CAPGATE;
use crate::support::rig::*;
use crate::support::wire::*;

/// 1.2.826.0.1249.51.1.1.1.0.1 and 0.0.17.1218.1.0.0.
const CS1_PLUS: &str = "2a863a008961330101010001";
const Q1218: &str = "00118942010000";
/// 2.999.1.0 and 2.999.2.0, from the arc that is kept for examples.
const VENDOR: &str = "88370100";
const OTHER_VENDOR: &str = "88370200";

const DECLARED: &str = "contexts.inap-cs1 = '2.999.1.*'\n";
const V4_BACKEND: &str = "backend.scf-a.protocol = 'cap-v4'\n";

fn trigger(context: &str, service_key: u8) -> String {
    let argument = ber(&format!("30(8001{service_key:02x} 82({CALLED}) 9c0102)"));
    request(context) + &components(&[&invoke(1, 0, &argument)])
}

/// What CAP v4 makes of a trigger of Core INAP with the service key 100.
fn translated_trigger() -> String {
    let argument = ber(&format!("30(800164 82({CALLED}) 9c0102 9f38({CALLED_IN_BCD}))"));
    request(CAP_V4) + &components(&[&invoke(1, 0, &argument)])
}

fn going_on(context: &str) -> String {
    accept(context) + &components(&[&invoke(1, 31, "")])
}

#[test]
fn routes_and_rules_read_the_fields_of_inap_in_any_of_its_contexts() {
    let routes = "route = [
        { name = 'gold', context = 'inap-cs1', service_key = 100, pool = 'b', rewrite = [
            { field = 'initialDP.serviceKey', set = 7 },
        ] },
        { name = 'all', pool = 'all' },
    ]";
    virtual_scenario(&format!("{DECLARED}{routes}"), |rig| {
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
    virtual_scenario(routes, |rig| {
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
    virtual_scenario(&format!("{DECLARED}{route}"), |rig| {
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
    virtual_scenario(changes, |rig| {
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
    virtual_scenario(&format!("{DECLARED}{V4_BACKEND}"), |rig| {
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
    virtual_scenario("backend.scf-a.protocol = 'inap-cs1'", |rig| {
        let [switch, scf] = rig.peers([MSC, SCF_A]);
        switch.send(&begin("01", &trigger(CS1_PLUS, 100)));
        let id = scf.expect(&begin(ANY_ID, &trigger(CS1_PLUS, 100)));
        scf.send(&end(&id, &going_on(CS1_PLUS)));
        switch.expect(&end("01", &going_on(CS1_PLUS)));
    });
}

#[test]
fn the_switchs_context_outlasts_a_restart() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), &format!("{DECLARED}{V4_BACKEND}"));
    let [switch, scf] = switch_and_scf(&rig);
    switch.send(&begin("01", &trigger(VENDOR, 100)));
    let id = scf.expect(&begin(ANY_ID, &translated_trigger()));
    rig.end("TERM");

    let rig = start(folder.path(), V4_BACKEND);
    let [switch, scf] = switch_and_scf(&rig);
    scf.send(&end(&id, &going_on(CAP_V4)));
    switch.expect(&end("01", &going_on(VENDOR)));
}

#[test]
fn a_shadow_gets_a_translation_of_a_declared_context() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("differences.jsonl");
    let mirror = mirrored(&format!("shadow = 'scf-c', differences = '{}'", file.display()));
    scenario(&format!("{DECLARED}backend.scf-c.protocol = 'cap-v4'\n{mirror}"), |rig| {
        let [switch, live, shadow] = rig.peers([MSC, SCF_A, SCF_C]);
        switch.send(&begin("01", &trigger(VENDOR, 100)));
        let to_live = live.expect(&begin(ANY_ID, &trigger(VENDOR, 100)));
        let to_shadow = shadow.expect(&begin(ANY_ID, &translated_trigger()));
        shadow.send(&end(&to_shadow, &going_on(CAP_V4)));
        live.send(&end(&to_live, &going_on(VENDOR)));
        switch.expect(&end("01", &going_on(VENDOR)));
        rig.expect("shadow_dialogues_total agreed", 1);
    });
}

fn short_call(context: &str) -> tempfile::NamedTempFile {
    capture(&[
        sent(10, 30, &begin("01", &trigger(context, 100))),
        sent(30, 10, &end("01", &going_on(context))),
    ])
}

#[test]
fn replay_translates_both_ways() {
    let (folder, call) = (TempDir::new().unwrap(), short_call(VENDOR));
    fs::write(folder.path().join("gateway.toml"), config(&format!("{DECLARED}{V4_BACKEND}"))).unwrap();
    let mut replay = Command::new(CAPGATE);
    replay.args(["replay", "gateway.toml"]).arg(call.path()).args(["--write", "out.pcapng"]);
    assert!(replay.current_dir(&folder).output().unwrap().status.success());
    let lines = json_lines(&folder.path().join("out.pcapng"), "");
    let contexts = Vec::from_iter(lines.iter().map(|line| &line["tcap"]["dialogue_portion"]["context"]));
    assert_eq!(contexts, ["0.4.0.0.1.23.3.4", "2.999.1.0"]);
}

#[test]
fn decode_knows_the_dialects_and_takes_declarations() {
    let operations = |context, flags: &str| {
        let lines = json_lines(short_call(context).path(), flags);
        Vec::from_iter(lines.iter().map(|line| line["protocol"].as_str().unwrap_or("none").to_owned()))
    };
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("gateway.toml");
    fs::write(&file, config(DECLARED)).unwrap();
    assert_eq!(operations(VENDOR, ""), ["none"; 2]);
    assert_eq!(operations(VENDOR, "--context 2.999.1.0=cap-v2"), ["cap-v2"; 2]);
    assert_eq!(operations(VENDOR, &format!("--config {}", file.display())), ["inap-cs1"; 2]);
    assert_eq!(operations(Q1218, ""), ["inap-cs1"; 2]);
    let (tree, _) = decode(short_call(CS1_PLUS).path(), "--service-key 100");
    assert!(
        tree.contains("context inap-cs1plus (1.2.826.0.1249.51.1.1.1.0.1)") && tree.contains("initialDP"),
        "{tree}"
    );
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
