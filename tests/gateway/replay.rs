//! `capgate replay`.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::corpus;
use crate::support::process::CAPGATE;
use crate::support::rig::{MSC, config};
use crate::support::tshark;
use crate::support::wire::*;

const OLD_SCF: &str = "447700900300";

const RULES: &str = "pool.all.answer_timeout = '5s'
    route = [
        { name = 'gold', service_key = 5, pool = 'b', fallback = 'release', rewrite = [
            { field = 'initialDP.serviceKey', set = 70000 },
            { field = 'initialDP.eventTypeBCSM', remove = true },
            { field = 'applyCharging.maxCallPeriodDuration', set = '1m' },
            { field = 'applyCharging.tariffSwitchInterval', set = 30 },
        ] },
        { name = 'relay', service_key = 6, pool = 'all', mode = 'relay' },
        { name = 'all', service_key = 100, pool = 'all' },
    ]";

/// From a switch to an SCF that the configuration does not know.
fn up(switch: &str, tcap: &str) -> String {
    data(1, 10, 30, &udt(RETURN_ON_ERROR, &title(OLD_SCF, 146), &title(switch, 146), tcap))
}

fn down(switch: &str, tcap: &str) -> String {
    data(1, 30, 10, &udt(RETURN_ON_ERROR, &title(switch, 146), &title(OLD_SCF, 146), tcap))
}

fn whole_call(switch: &str, service_key: &str, scf_id: &str) -> [String; 4] {
    [
        up(switch, &begin("01", &call(service_key, "001010000000001"))),
        down(switch, &continue_(scf_id, "01", &grant())),
        up(switch, &continue_("01", scf_id, &final_report())),
        down(switch, &end("01", &release())),
    ]
}

/// Runs in a new folder, with each frame at its second. Gives the folder, the success and the output.
fn replay(changes: &str, frames: &[(u32, String)], flags: &str) -> (tempfile::TempDir, bool, String) {
    let folder = tempfile::tempdir().unwrap();
    let timed = frames.iter().map(|(second, frame)| (1_700_000_000 + second, hex::decode(frame).unwrap()));
    fs::write(folder.path().join("in.pcap"), tshark::capture(timed))
        .and(fs::write(folder.path().join("gateway.toml"), config(changes)))
        .unwrap();
    let output = Command::new(CAPGATE)
        .args(["replay", "gateway.toml", "in.pcap"])
        .args(flags.split_whitespace())
        .current_dir(&folder)
        .output()
        .unwrap();
    let text = if output.status.success() { output.stdout } else { output.stderr };
    (folder, output.status.success(), String::from_utf8(text).unwrap())
}

fn at_once(frames: impl IntoIterator<Item = String>) -> Vec<(u32, String)> {
    frames.into_iter().map(|frame| (0, frame)).collect()
}

fn lines(output: &str) -> (Vec<Value>, Value) {
    let mut lines: Vec<Value> = output
        .lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{output}")))
        .collect();
    let totals = lines.pop().unwrap()["totals"].take();
    (lines, totals)
}

#[test]
fn it_shows_route_backend_changes_and_totals_and_writes_what_would_be_sent() {
    let (folder, _, output) = replay(RULES, &at_once(whole_call(MSC.3, "05", "5c")), "--write out.pcapng");
    let expected =
        "frame 1, dialogue 1, cap-v2, service key 5, IMSI 001010000000001, route gold, backend scf-b
  ~ initialDP.serviceKey: 5 -> 70000
  - initialDP.eventTypeBCSM: collectedInfo
frame 2, dialogue 1
  ~ applyCharging.maxCallPeriodDuration: 300 s -> 60 s
  + applyCharging.tariffSwitchInterval: 30 s

messages replayed: 4
dialogues: 1
";
    assert!(
        output.starts_with(expected)
            && output.contains("1  end_by_backend")
            && output.contains("1  route.gold.4"),
        "{output}"
    );

    let fields = "frame.time_epoch frame.interface_name m3ua.protocol_data_dpc camel.local camel.serviceKey \
        camel.maxCallPeriodDuration";
    let Some(sent) = tshark::read(&folder.path().join("out.pcapng"), "", "!_ws.malformed", fields) else {
        return;
    };
    let expected =
        ["scf-b\t202\t0\t70000\t", "msc\t10\t23,35,31\t\t600", "scf-b\t202\t36,24\t\t", "msc\t10\t22\t\t"];
    assert_eq!(sent, expected.map(|line| format!("1700000000.000000000\t{line}")));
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
fn it_shows_what_mediation_would_change_lose_and_refuse() {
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

#[test]
fn the_calls_of_the_corpus_pass_with_their_operations_unchanged() {
    let Some(corpus) = corpus::folder() else { return };
    // The last two messages of the first belong to a call whose Begin was not captured.
    for (name, count) in [("camel.pcap", 3), ("camel2.pcap", 4)] {
        let (folder, capture) = (tempfile::tempdir().unwrap(), corpus.join("captures").join(name));
        fs::write(folder.path().join("gateway.toml"), config("")).unwrap();
        let mut command = Command::new(CAPGATE);
        let output = command
            .args(["replay", "--write", "out.pcapng", "gateway.toml"])
            .arg(&capture)
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        let operations =
            |capture: &Path| tshark::read(capture, "-o camel.tcap.ssn:146,152,200", "camel", "camel.local");
        assert_eq!(
            operations(&folder.path().join("out.pcapng")),
            operations(&capture).map(|all| all[..count].to_vec()),
            "{name}"
        );
    }
}
