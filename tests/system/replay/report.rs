//! `capgate replay`.

use capgate_testkit::replay::{RULES, at_once, down, replay, up, whole_call};
use capgate_testkit::rig::MSC;
use capgate_testkit::wire::*;
use serde_json::{Value, json};

fn lines(output: &str) -> (Vec<Value>, Value) {
    let mut lines: Vec<Value> = output
        .lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{output}")))
        .collect();
    let totals = lines.pop().unwrap()["totals"].take();
    (lines, totals)
}

#[test]
fn switches_that_share_an_id_and_messages_seen_twice_are_told_apart() {
    let (gold, plain) = (whole_call(MSC.3, "05", "5c"), whole_call("447700900011", "64", "5d"));
    let again = |frame: &String| {
        frame.replace("0000000a0000001e", "000000010000001e").replace("0000001e0000000a", "000000010000000a")
    };
    let frames = gold.iter().zip(&plain).flat_map(|(gold, plain)| [gold.clone(), again(gold), plain.clone()]);
    let (steps, totals) = lines(&replay(RULES, &at_once(frames), "--json").2);
    let dialogues: Vec<_> = steps
        .iter()
        .map(|step| (step["dialogue"].as_u64().unwrap(), step["changes"].as_array().unwrap().len()))
        .collect();
    assert_eq!(dialogues, [(1, 2), (2, 0), (1, 2)]);
    assert_eq!(
        steps[0]["changes"][0],
        json!({ "field": "initialDP.serviceKey", "from": "5", "to": "70000" })
    );
    assert_eq!(
        [&totals["endings"], &totals["not_replayed"], &totals["dropped"]],
        [&json!({ "end_by_backend": 2 }), &json!({ "duplicate": 4 }), &json!({})]
    );
}

#[test]
fn what_is_relayed_refused_late_or_without_a_begin_is_accounted_for() {
    let mut frames = at_once([whole_call(MSC.3, "06", "5c"), whole_call(MSC.3, "07", "5d")].concat());
    frames.extend([(1, down(MSC.3, &end("99", ""))), (1, data(1, 10, 30, "0981030e"))]);
    frames.extend([1, 9].into_iter().zip(whole_call(MSC.3, "64", "5e")));
    let (steps, totals) = lines(&replay(RULES, &frames, "--json").2);
    let outcomes: Vec<_> = steps
        .iter()
        .map(|step| [&step["route"], &step["dropped"]].map(|value| value.as_str().unwrap_or("-")))
        .collect();
    assert_eq!(outcomes, [["relay", "-"], ["-", "no_route"], ["all", "-"], ["-", "unknown_transaction"]]);
    assert_eq!(totals["endings"], json!({ "relayed": 1, "timeout": 1 }));
    assert_eq!(totals["not_replayed"], json!({ "not_proxied": 6, "begin_not_replayed": 1, "malformed": 1 }));
}

#[test]
fn an_end_that_comes_again_and_again_is_accounted_for() {
    const REPEATS: usize = 5000;
    let call = whole_call(MSC.3, "64", "5c");
    let frames = call.iter().chain([&call[3]; REPEATS]).cloned();
    let (_, totals) = lines(&replay(RULES, &at_once(frames), "--json --totals").2);
    assert_eq!(totals["dropped"], json!({ "unknown_transaction": REPEATS }));
}

#[test]
fn a_link_can_be_left_down_and_a_failed_rule_is_shown() {
    let frames = at_once(whole_call(MSC.3, "05", "5c"));
    assert!(replay(RULES, &frames, "--down scf-b").2.contains("route gold, not forwarded: no_backend"));
    let rule = "backend.scf-a.rewrite = [{ name = 'long', field = 'initialDP.callingPartyNumber', \
        add_prefix = '12345' }]";
    assert!(replay(rule, &frames, "").2.contains("! rule long failed: the value does not fit"));
}

#[test]
fn replay_shows_what_mediation_would_change_lose_and_refuse() {
    let call = |id, members: &str| {
        let trigger = invoke(1, 0, &tlv("30", &format!("800164{members}")));
        up(MSC.3, &begin(id, &(request(CAP_V4) + &components(&[&trigger]))))
    };
    let (with_cause, at_busy) = (call("01", "9c010291028090"), call("02", "9c010d"));
    let to_v2 = "backend.scf-b.protocol = 'cap-v2'\nroute = [{ name = 'old', pool = 'b' }]";
    let (steps, totals) = lines(&replay(to_v2, &at_once([with_cause, at_busy]), "--json").2);
    assert_eq!(
        [&steps[0]["translated_to"], &steps[0]["lost"], &steps[1]["refused"]],
        [&json!("cap-v2"), &json!(["initialDP.cause"]), &json!("initialDP.eventTypeBCSM")]
    );
    assert_eq!(steps[0]["changes"][0]["field"], "initialDP.cause");
    assert_eq!(totals["endings"], json!({ "untranslatable": 1 }));

    let frames = at_once(whole_call(MSC.3, "64", "5c"));
    let (steps, totals) = lines(&replay("backend.scf-a.protocol = 'cap-v4'", &frames, "--json").2);
    assert_eq!(
        (&steps[0]["translated_to"], &totals["endings"]),
        (&json!("cap-v4"), &json!({ "end_by_backend": 1 }))
    );
}

#[test]
fn mistakes_are_refused() {
    let frames = at_once(whole_call(MSC.3, "05", "5c"));
    for (frames, flags, cause) in [
        (&frames[..], "--down scf-x", "no link `scf-x`"),
        (&frames, "--write ./in.pcap", "would overwrite"),
        (&frames[1..], "", "no message"),
    ] {
        let (_, is_success, output) = replay("", frames, flags);
        assert!(!is_success && output.contains(cause), "{output}");
    }
}
