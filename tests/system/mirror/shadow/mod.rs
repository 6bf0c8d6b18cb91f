//! A shadow SCF: its own dialogue, and the comparison with the live one.

mod comparison;
mod dialogue;

use std::fs;

use capgate_testkit::fixtures::mirrors::mirrored;
use capgate_testkit::mediation::*;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use serde_json::{Value, json};

struct ShadowRig<'a> {
    rig: &'a Rig,
    switch: Peer<'a>,
    live: Peer<'a>,
    shadow: Peer<'a>,
    file: &'a std::path::Path,
}

fn portion(notation: &str) -> String {
    tlv("6c", &ber(notation))
}

fn shadow_scenario(keys: &str, changes: &str, script: impl Fn(&ShadowRig)) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("differences.jsonl");
    let mirror = mirrored(&format!("shadow = 'scf-c', differences = '{}' {keys}", file.display()));
    real_scenario(&(mirror + changes), |rig| {
        fs::write(&file, "").unwrap();
        let [switch, live, shadow] = rig.peers([MSC, SCF_A, SCF_C]);
        script(&ShadowRig { rig, switch, live, shadow, file: &file });
    });
}

impl ShadowRig<'_> {
    /// Opens a call. Returns capgate's ids towards the live SCF and the shadow.
    fn call(&self) -> (String, String) {
        (self.switch.call("01", &self.live), self.shadow.expect(&begin(ANY_ID, &any_call())))
    }

    /// Has each SCF end a new call with these components. Returns the differences.
    #[track_caller]
    fn compare(&self, by_live: &str, by_shadow: &str) -> Value {
        let ((to_live, to_shadow), before) = (self.call(), self.rig.metric("shadow_dialogues_total"));
        fs::write(self.file, "").unwrap();
        self.shadow.send(&end(&to_shadow, &(accept(CAP_V2) + &portion(by_shadow))));
        self.live.send(&end(&to_live, &(accept(CAP_V2) + &portion(by_live))));
        self.switch.expect(&end("01", &(accept(CAP_V2) + &portion(by_live))));
        self.rig.expect("shadow_dialogues_total", before + 1);
        let triple = |it: &Value| json!([it["field"], it["live"], it["shadow"]]);
        self.lines()
            .iter()
            .flat_map(|line| line["differences"].as_array().unwrap().iter().map(triple))
            .collect()
    }

    /// Opens a call that both SCFs supervise. Returns capgate's ids towards the switch and the live SCF, and
    /// its id towards the shadow.
    fn establish(&self) -> ((String, String), String) {
        let (ids, id) =
            (self.switch.establish("01", &self.live), self.shadow.expect(&begin(ANY_ID, &any_call())));
        self.shadow.send(&continue_("77", &id, &grant()));
        (ids, id)
    }

    /// Has the switch send a report, which both SCFs get.
    fn report(&self, ids: &(String, String), id: &str) {
        self.switch.send(&continue_("01", &ids.0, &final_report()));
        self.live.expect(&continue_(&ids.1, "5c", &final_report()));
        self.shadow.expect(&continue_(id, "77", &final_report()));
    }

    #[track_caller]
    fn expect_difference(&self, count: usize, field: &str, shadow: &str) {
        self.rig.expect("shadow_dialogues_total", count as u64);
        let found = self.lines().get(count - 1).map(|line| line["differences"].clone());
        assert_eq!(found, Some(json!([{ "field": field, "live": null, "shadow": shadow }])));
    }

    fn lines(&self) -> Vec<Value> {
        fs::read_to_string(self.file)
            .unwrap()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}
