//! Dialects of INAP, and contexts that the configuration declares to be a protocol.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use std::fs;
use std::process::Command;

use capgate_testkit::decode::{capture, decode, json_lines, sent};
use capgate_testkit::fixtures::contexts::{
    CS1_PLUS, DECLARED, Q1218, V4_BACKEND, VENDOR, going_on, translated_trigger, trigger,
};
use capgate_testkit::fixtures::mirrors::mirrored;
use capgate_testkit::fixtures::state::{start, switch_and_scf};
use capgate_testkit::process::binary;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use tempfile::TempDir;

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
    real_scenario(&format!("{DECLARED}backend.scf-c.protocol = 'cap-v4'\n{mirror}"), |rig| {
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
    let mut replay = Command::new(binary());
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
