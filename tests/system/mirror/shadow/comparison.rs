//! Which differences between a shadow's answers and the live ones are reported.

use capgate_testkit::fixtures::mirrors::mirrored;
use capgate_testkit::load::{EVERY_KIND, assert_completed, one_at_a_time};
use capgate_testkit::mediation::*;
use capgate_testkit::process::Daemon;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use serde_json::{Value, json};
use std::fs;

use super::{ShadowRig, portion, shadow_scenario};

#[test]
fn a_shadow_that_differs_on_a_known_share_is_reported_at_exactly_that_share() {
    let _turn = one_at_a_time();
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
fn ids_order_encoding_defaults_and_listed_fields_make_no_difference() {
    shadow_scenario(
        ", ignore = ['furnishChargingInformation', 'applyCharging.tariffSwitchInterval']",
        "",
        |setup| {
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
            assert_eq!(setup.compare(&live, &shadow.concat()), json!([]));
            assert_eq!(
                setup.compare(&op(1, RELEASE_CALL, "04(8090)"), &op(2, RELEASE_CALL, "04(8290)")),
                json!([])
            );
            setup.rig.expect("shadow_dialogues_total agreed", 2);
        },
    );
}

#[test]
fn operation_destination_time_release_cause_and_events_each_make_a_difference() {
    shadow_scenario("", "", |setup| {
        let connect = |number: &str| op(1, CONNECT, &format!("30(a0(04({number})))"));
        let found = setup.compare(&connect(CALLED), &connect("0410447700095065"));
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
            assert_eq!(sorted(setup.compare(&live, &shadow)), sorted(differences));
        }
    });
}

#[test]
fn a_shadow_of_another_version_is_compared_by_what_the_switch_would_have_been_told() {
    let changes = "backend.scf-c.protocol = 'cap-v4'\n\
        backend.scf-c.rewrite = [{ field = 'initialDP.serviceKey', set = 7 }]";
    shadow_scenario("", changes, |setup @ ShadowRig { rig, switch, live, shadow, .. }| {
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
            setup.lines()[0]["differences"],
            json!([{ "field": "disconnectLeg", "live": null, "shadow": "refused by mediation" }])
        );
        assert_eq!(
            (rig.metric("mediation_refusals_total"), rig.metric("rewrites_total")),
            (0, 0),
            "these count live traffic"
        );
    });
}
