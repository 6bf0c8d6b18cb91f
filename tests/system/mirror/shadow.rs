//! A shadow SCF: its own dialogue, and the comparison with the live one.

use std::fs;

use capgate_testkit::fixtures::mirrors::mirrored;
use capgate_testkit::load::{EVERY_KIND, assert_completed};
use capgate_testkit::mediation::*;
use capgate_testkit::process::Daemon;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use serde_json::{Value, json};

struct Stage<'a> {
    rig: &'a Rig,
    switch: Peer<'a>,
    live: Peer<'a>,
    shadow: Peer<'a>,
    file: &'a std::path::Path,
}

fn portion(notation: &str) -> String {
    tlv("6c", &ber(notation))
}

fn stage(keys: &str, changes: &str, script: impl Fn(&Stage)) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("differences.jsonl");
    let mirror = mirrored(&format!("shadow = 'scf-c', differences = '{}' {keys}", file.display()));
    real_scenario(&(mirror + changes), |rig| {
        fs::write(&file, "").unwrap();
        let [switch, live, shadow] = rig.peers([MSC, SCF_A, SCF_C]);
        script(&Stage { rig, switch, live, shadow, file: &file });
    });
}

impl Stage<'_> {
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

#[test]
fn a_shadow_that_differs_on_a_known_share_is_reported_at_exactly_that_share() {
    let changes = mirrored("shadow = 'scf-c'") + "node.workers = 2\nbackend.scf-c.protocol = 'cap-v4'";
    let daemon = Daemon::start(&config(&changes));
    let (_live, shadow) = (daemon.scf('a'), daemon.scf_with('c', "--misgrant-every 40"));
    assert_completed(&daemon.switch("--cap v2,v3,v4 --calls 1000").report(), 1000);
    assert_completed(
        &daemon.switch(&format!("{EVERY_KIND} --imsi 001010000000001 --subscribers 39 --calls 240")).report(),
        240,
    );
    daemon.await_metric("shadow_dialogues_total", 1240);
    assert_eq!(
        ["agreed", "differed"].map(|it| daemon.metric(&format!("shadow_dialogues_total {it}"))),
        [1215, 25]
    );
    assert_eq!(
        ["live", "shadow"].map(|it| daemon.metric(&format!("shadow_answer_seconds_count {it}"))),
        [1240; 2]
    );
    assert_completed(&shadow.stop_and_report(), 1240);

    let file = daemon.folder.path().join("m-differences.jsonl");
    assert_eq!(
        std::os::unix::fs::PermissionsExt::mode(&fs::metadata(&file).unwrap().permissions()) & 0o777,
        0o600
    );
    let lines = fs::read_to_string(file).unwrap();
    let mut lines: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    lines.sort_by_key(|line| line["imsi"].to_string());
    for (line, imsi) in lines.iter().zip((1_010_000_000_000u64..).step_by(40)) {
        let [live, shadow] = [imsi, imsi + 10].map(|imsi| format!("{} s", (600 + imsi % 2401) as f64 / 10.0));
        let difference =
            json!([{ "field": "applyCharging.maxCallPeriodDuration", "live": live, "shadow": shadow }]);
        assert_eq!((&line["imsi"], &line["differences"]), (&json!(format!("{imsi:015}")), &difference));
    }
    assert_eq!((lines.len(), &lines[0]["route"], &lines[0]["service_key"]), (25, &json!("all"), &json!(100)));
}

#[test]
fn messages_wait_for_the_shadows_id_and_nothing_of_its_reaches_the_switch() {
    stage("", "backend.scf-c.calling_address = 'switch'", |Stage { rig, switch, live, shadow, .. }| {
        let ids = switch.establish("01", live);
        let id = shadow.expect(&begin(ANY_ID, &any_call()));
        switch.hang_up("01", live, &ids);
        assert_eq!(shadow.drain(), [""; 0]);

        let mut responder = shadow.clone();
        responder.address = title("447700900233", 146);
        responder.send(&continue_("77", &id, &grant()));
        responder.expect(&continue_(&id, "77", &final_report()));
        responder.send(&end(&id, &release()));
        rig.expect("shadow_dialogues_total agreed", 1);

        // The shadow is in no pool, so a call of its own goes nowhere either.
        shadow.send(&begin("78", &(request(CAP_V4) + &components(&[&invoke(1, 32, "3000")]))));
        shadow.expect_answer(&provider_abort("78", 4));
        rig.expect("link_drops_total from_mirror", 1);
    });
}

#[test]
fn a_shadow_that_names_a_live_id_does_not_touch_that_call() {
    stage("", "", |Stage { rig, switch, live, shadow, .. }| {
        let ids = switch.establish("01", live);
        shadow.expect(&begin(ANY_ID, &any_call()));
        shadow.send(&end(&ids.1, &release()));
        shadow.send(&end(&ids.0, ""));
        let returned = continue_(&ids.0, "01", &grant());
        shadow.send_sccp(&udts(1, &shadow.gateway, &shadow.address, &returned));
        shadow.send(&continue_("5c", &ids.1, &release()));
        shadow.expect_answer(&provider_abort("5c", 1));
        rig.expect("link_drops_total from_mirror", 4);
        switch.hang_up("01", live, &ids);
    });
}

#[test]
fn what_a_shadow_adds_after_the_live_end_still_counts() {
    stage(", answer_timeout = '1m'", "", |stage @ Stage { switch, live, shadow, .. }| {
        let (ids, id) = stage.establish();
        live.send(&end(&ids.1, ""));
        switch.expect(&end("01", ""));
        shadow.send(&continue_("77", &id, &portion(&op(8, RESET_TIMER, "30(81010a)"))));
        shadow.send(&end(&id, &release()));
        stage.expect_difference(1, "releaseCall", "present");

        let (ids, id) = stage.establish();
        stage.report(&ids, &id);
        switch.send(&end(&ids.0, ""));
        live.expect(&end("5c", ""));
        shadow.expect(&end("77", ""));
        shadow.send(&end(&id, &release()));
        stage.expect_difference(2, "releaseCall", "present");
    });
}

#[test]
fn the_switchs_end_waits_for_a_shadow_that_is_behind() {
    stage(", answer_timeout = '1m'", "", |stage @ Stage { rig, switch, live, shadow, .. }| {
        let ids = switch.establish("01", live);
        let id = shadow.expect(&begin(ANY_ID, &any_call()));
        switch.send(&continue_("01", &ids.0, &final_report()));
        live.expect(&continue_(&ids.1, "5c", &final_report()));
        live.send(&continue_("5c", &ids.1, &release()));
        switch.expect(&continue_(&ids.0, "01", &release()));
        switch.send(&end(&ids.0, ""));
        live.expect(&end("5c", ""));

        shadow.send(&continue_("77", &id, &grant()));
        shadow.expect(&continue_(&id, "77", &final_report()));
        // The shadow's next message belongs to a later call.
        stage.call();
        shadow.send(&continue_("77", &id, &release()));
        shadow.expect(&end("77", ""));
        rig.expect("shadow_dialogues_total agreed", 1);
    });
}

#[test]
fn a_shadow_that_leaves_before_the_bill_or_sends_a_malformed_message_differs() {
    stage(", answer_timeout = '1m'", "", |stage @ Stage { switch, live, shadow, .. }| {
        let hang_up = |ids: &(String, String)| {
            switch.send(&end(&ids.0, &final_report()));
            live.expect(&end("5c", &final_report()));
        };
        let ids = switch.establish("01", live);
        shadow.send(&end(&shadow.expect(&begin(ANY_ID, &any_call())), &grant()));
        hang_up(&ids);
        stage.expect_difference(1, "end", "before the switch's last report");

        let (ids, id) = stage.establish();
        stage.report(&ids, &id);
        shadow.send(&provider_abort(&id, 1));
        live.send(&end(&ids.1, ""));
        switch.expect(&end("01", ""));
        stage.expect_difference(2, "end", "before the switch's last report");

        let (ids, id) = stage.establish();
        shadow.send(&continue_("77", &id, "6c7f00"));
        shadow.expect(&abort("77", &user_abort()));
        hang_up(&ids);
        stage.expect_difference(3, "message", "malformed");
    });
}

#[test]
fn a_lost_answer_or_a_live_scf_that_loses_the_dialogue_gives_no_verdict_on_the_shadow() {
    stage(", answer_timeout = '1m'", "", |stage @ Stage { rig, switch, live, shadow, .. }| {
        let (ids, id) = stage.establish();
        let parts = segments(
            3,
            "000001",
            &shadow.gateway,
            &shadow.address,
            &continue_("77", &id, &tlv("6c", &bulk(3))),
        );
        shadow.send_sccp(&parts[0].replacen("1181", "1101", 1));
        shadow.send_sccp(&parts[2]);
        shadow.expect(&abort("77", &user_abort()));
        switch.hang_up("01", live, &ids);
        rig.expect("shadow_dialogues_total abandoned", 1);

        let (ids, id) = stage.establish();
        stage.report(&ids, &id);
        live.send(&provider_abort(&ids.1, 1));
        switch.expect(&provider_abort("01", 1));
        shadow.expect(&abort("77", &user_abort()));
        rig.expect("shadow_dialogues_total live_failed", 1);
    });
}

#[test]
fn the_legs_are_told_apart_when_both_peers_have_the_same_bare_address() {
    stage("", "", |Stage { rig, switch, live, shadow, .. }| {
        let [mut switch, mut responder] = [switch.clone(), live.clone()];
        (switch.address, responder.address) = ("4292".to_owned(), "4292".to_owned());
        let to_live = switch.call("01", live);
        responder.send(&continue_("5c", &to_live, &grant()));
        let (to_switch, id) =
            (switch.expect(&continue_(ANY_ID, "01", &grant())), shadow.expect(&begin(ANY_ID, &any_call())));
        shadow.send(&continue_("77", &id, &grant()));
        switch.hang_up("01", &responder, &(to_switch, to_live));
        shadow.expect(&continue_(&id, "77", &final_report()));
        shadow.send(&end(&id, &release()));
        rig.expect("shadow_dialogues_total agreed", 1);
    });
}

#[test]
fn the_shadows_dialogue_is_closed_however_the_live_one_ends() {
    stage(", answer_timeout = '1s'", "", |stage @ Stage { rig, switch, live, shadow, .. }| {
        let ((to_switch, _), _) = stage.establish();
        switch.send(&end(&to_switch, &final_report()));
        live.expect(&end("5c", &final_report()));
        shadow.expect(&end("77", &final_report()));

        let ((_, to_live), _) = stage.establish();
        live.send(&end(&to_live, ""));
        switch.expect(&end("01", ""));
        shadow.expect(&abort("77", &user_abort()));
        rig.expect("shadow_dialogues_total agreed", 2);

        let (ids, id) = stage.establish();
        switch.hang_up("01", live, &ids);
        shadow.expect(&continue_(&id, "77", &final_report()));
        shadow.expect(&abort("77", &user_abort()));
        rig.expect("shadow_dialogues_total differed", 1);
        assert_eq!(
            stage.lines()[0]["differences"],
            json!([{ "field": "releaseCall", "live": "present", "shadow": null }])
        );
    });
}

#[test]
fn a_shadow_that_is_late_refuses_or_falls_too_far_behind_is_counted_apart() {
    stage(", answer_timeout = '1s'", "", |stage @ Stage { rig, switch, live, shadow, .. }| {
        let ids = switch.establish("01", live);
        let late = shadow.expect(&begin(ANY_ID, &any_call()));
        switch.hang_up("01", live, &ids);
        rig.expect("shadow_dialogues_total unanswered", 1);
        shadow.send(&continue_("77", &late, &grant()));
        shadow.expect(&provider_abort("77", 1));

        let ids = switch.establish("01", live);
        shadow.send(&abort(&shadow.expect(&begin(ANY_ID, &any_call())), &refuse_context(CAP_V2)));
        switch.hang_up("01", live, &ids);
        rig.expect("shadow_dialogues_total unanswered", 2);
        assert_eq!(stage.lines()[1]["verdict"], "unanswered");

        let (to_live, to_shadow) = stage.call();
        shadow.send(&end(&to_shadow, &(accept(CAP_V2) + &release())));
        live.send(&provider_abort(&to_live, 4));
        switch.expect_answer(&abort("01", &user_abort()));
        rig.expect("shadow_dialogues_total live_failed", 1);
    });
    stage(", answer_timeout = '1m', max_open = 1", "", |Stage { rig, switch, live, shadow, .. }| {
        let (ids, surplus) = (switch.establish("01", live), switch.establish("02", live));
        shadow.expect(&begin(ANY_ID, &any_call()));
        switch.hang_up("02", live, &surplus);
        for _ in 0..17 {
            switch.send(&continue_("01", &ids.0, &final_report()));
            live.expect(&continue_(&ids.1, "5c", &final_report()));
        }
        rig.expect("mirror_drops_total hold_limit", 17);
        switch.hang_up("01", live, &ids);
        rig.expect("shadow_dialogues_total abandoned", 2);
        rig.expect("mirror_drops_total max_open", 2);
    });
}

#[test]
fn the_switchs_answers_get_the_shadows_own_invoke_ids() {
    stage("", "", |stage @ Stage { rig, switch, live, shadow, .. }| {
        let (prompt, play) = ("30(a0(a0(810104)))", "30(a0(a0(a0(800105))))");
        let digits = |id: u8| format!("a2(0201{id:02x} 30(020130 80(002143))) ");
        let (to_live, to_shadow) = stage.call();
        let asked = accept(CAP_V2)
            + &portion(
                &(op(1, PLAY_ANNOUNCEMENT, play)
                    + &op(2, PROMPT_AND_COLLECT, prompt)
                    + &op(3, ACTIVITY_TEST, "")),
            );
        live.send(&continue_("5c", &to_live, &asked));
        let to_switch = switch.expect(&continue_(ANY_ID, "01", &asked));
        for answer in ["a2(020103)".to_owned(), linked(2, 1, RESOURCE_REPORT, "0500"), digits(2)] {
            switch.send(&continue_("01", &to_switch, &portion(&answer)));
            live.expect(&continue_(&to_live, "5c", &portion(&answer)));
        }

        let told = |components: &str| shadow.expect(&continue_(&to_shadow, "77", &portion(components)));
        shadow.send(&continue_(
            "77",
            &to_shadow,
            &(accept(CAP_V2) + &portion(&op(9, PLAY_ANNOUNCEMENT, play))),
        ));
        told(&linked(2, 9, RESOURCE_REPORT, "0500"));
        shadow.send(&continue_("77", &to_shadow, &portion(&op(7, ACTIVITY_TEST, ""))));
        told("a2(020107)");
        shadow.send(&continue_("77", &to_shadow, &portion(&op(1, PROMPT_AND_COLLECT, prompt))));
        told(&digits(1));

        shadow.send(&end(&to_shadow, &release()));
        live.send(&end(&to_live, &release()));
        switch.expect(&end("01", &release()));
        rig.expect("shadow_dialogues_total agreed", 1);
    });
}

#[test]
fn ids_order_encoding_defaults_and_listed_fields_make_no_difference() {
    stage(", ignore = ['furnishChargingInformation', 'applyCharging.tariffSwitchInterval']", "", |stage| {
        let (answer, disconnect) = (event(7, NOTIFY, 2), event(9, INTERRUPT, 1));
        let live = arm(1, &format!("{answer} {disconnect}"))
            + &op(2, APPLY_CHARGING, "30(80(a0(80020bb8 a1() 820105)))");
        let shadow = [
            op(7, FURNISH_CHARGING, "04(a0(80(aa)))"),
            op(8, APPLY_CHARGING, "3080 80(a0(8081020bb8 a1(010100))) a280 800101 0000 0000"),
            arm(9, &disconnect),
            arm(10, "30(800107 810101)"),
            op(11, RESET_TIMER, "30(81010a)"),
        ];
        assert_eq!(stage.compare(&live, &shadow.concat()), json!([]));
        assert_eq!(
            stage.compare(&op(1, RELEASE_CALL, "04(8090)"), &op(2, RELEASE_CALL, "04(8290)")),
            json!([])
        );
        stage.rig.expect("shadow_dialogues_total agreed", 2);
    });
}

#[test]
fn operation_destination_time_release_cause_and_events_each_make_one() {
    stage("", "", |stage| {
        let connect = |number: &str| op(1, CONNECT, &format!("30(a0(04({number})))"));
        let found = stage.compare(&connect(CALLED), &connect("0410447700095065"));
        assert!(
            found[0][0] == "connect.destinationRoutingAddress"
                && found[0][2].to_string().contains("447700900556"),
            "{found}"
        );
        let grant = |members| op(1, APPLY_CHARGING, &format!("30(80(a0({members})))"));
        let events = "requestReportBCSMEvent.bcsmEvents";
        for (live, shadow, differences) in [
            (
                connect(CALLED),
                op(1, CONTINUE, ""),
                json!([["connect", "present", null], ["continue", null, "present"]]),
            ),
            (
                grant("80020bb8"),
                grant("80020bb9"),
                json!([["applyCharging.maxCallPeriodDuration", "300 s", "300.1 s"]]),
            ),
            (
                grant("800101 a1()"),
                grant("800101"),
                json!([
                    ["applyCharging.releaseIfdurationExceeded", "true", null],
                    ["applyCharging.releaseIfdurationExceeded.tone", "false", null]
                ]),
            ),
            (
                op(1, RELEASE_CALL, "04(8090)"),
                op(1, RELEASE_CALL, "04(8091)"),
                json!([["releaseCall.allCallSegments", "16", "17"]]),
            ),
            (
                arm(1, &(event(9, NOTIFY, 1) + &event(9, NOTIFY, 2))),
                arm(1, &event(9, INTERRUPT, 1)),
                json!([
                    [format!("{events}[oDisconnect, leg 1].monitorMode"), "notifyAndContinue", "interrupted"],
                    [format!("{events}[oDisconnect, leg 2]"), "present", null],
                ]),
            ),
            (
                error(1, "020106"),
                error(1, "020107"),
                json!([["missingCustomerRecord", "present", null], ["missingParameter", null, "present"]]),
            ),
        ] {
            let sorted = |list: Value| {
                std::collections::BTreeSet::from_iter(list.as_array().unwrap().iter().map(Value::to_string))
            };
            assert_eq!(sorted(stage.compare(&live, &shadow)), sorted(differences));
        }
    });
}

#[test]
fn a_shadow_of_another_version_is_compared_by_what_the_switch_would_have_been_told() {
    let changes = "backend.scf-c.protocol = 'cap-v4'\n\
        backend.scf-c.rewrite = [{ field = 'initialDP.serviceKey', set = 7 }]";
    stage("", changes, |stage @ Stage { rig, switch, live, shadow, .. }| {
        let in_v2 = accept(CAP_V2)
            + &portion(&(op(1, APPLY_CHARGING, "30(80(a0(80020bb8 a1(0101ff))))") + &op(2, CONTINUE, "")));
        let in_v4 = op(1, APPLY_CHARGING, "30(80(a0(80020bb8 8101ff a3(0101ff))))")
            + &op(2, CONTINUE_WITH_ARGUMENT, "30()");
        for said in [in_v4.clone(), in_v4 + &op(3, 90, "30(a0(800103))")] {
            live.send(&end(&switch.call("01", live), &in_v2));
            switch.expect(&end("01", &in_v2));
            let id = shadow.expect(&begin(
                ANY_ID,
                &(request(CAP_V4) + &components(&[&initial_dp("07", "001010000000001")])),
            ));
            shadow.send(&end(&id, &(accept(CAP_V4) + &portion(&said))));
        }
        rig.expect("shadow_dialogues_total agreed", 1);
        rig.expect("shadow_dialogues_total differed", 1);
        assert_eq!(
            stage.lines()[0]["differences"],
            json!([{ "field": "disconnectLeg", "live": null, "shadow": "refused by mediation" }])
        );
        assert_eq!(
            (rig.metric("mediation_refusals_total"), rig.metric("rewrites_total")),
            (0, 0),
            "these count live traffic"
        );
    });
}
