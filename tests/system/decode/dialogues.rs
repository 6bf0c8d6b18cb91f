//! How `capgate decode` follows dialogues and their versions, and filters them.

use capgate_testkit::decode::*;
use capgate_testkit::wire::*;

/// A grant that releases at expiry, in the form of v3 and v4. v2 has a SEQUENCE under that tag.
fn later_charging() -> String {
    components(&[&invoke(1, 35, "300b8009a00780020bb88101ff")])
}

/// The dialogue, the protocol and its source of each message that is shown.
fn followed(messages: &[String], flags: &str) -> Vec<String> {
    let lines =
        json_lines(capture(messages).path(), flags).into_iter().filter(|line| line["type"] == "message");
    let describe = |line: serde_json::Value| {
        let [protocol, source] = ["protocol", "protocol_from"].map(|key| line[key].as_str().unwrap_or("-"));
        format!("{} {protocol} {source}", line["dialogue"])
    };
    lines.map(describe).collect()
}

const FIRST_V2: &str = "1 cap-v2 context";
const SECOND_V4: &str = "2 cap-v4 context";

#[test]
fn nodes_that_choose_the_same_ids_are_kept_apart() {
    let messages = [
        sent(10, 100, &begin("01", &call_in(CAP_V2))),
        sent(11, 100, &begin("01", &call_in(CAP_V4))),
        // Each answer comes from another address than the one that was called.
        sent(201, 10, &continue_("01", "01", "")),
        sent(202, 11, &continue_("01", "01", "")),
        sent(10, 201, &continue_("01", "01", &final_report())),
        sent(201, 12, &end("01", "")),
        sent(10, 201, &end("01", "")),
        sent(202, 11, &end("01", "")),
    ];
    let expected = [FIRST_V2, SECOND_V4, FIRST_V2, SECOND_V4, FIRST_V2, "3 - -", FIRST_V2, SECOND_V4];
    assert_eq!(followed(&messages, ""), expected);
}

#[test]
fn an_id_that_is_used_again_opens_a_new_dialogue() {
    let messages = [
        sent(10, 201, &begin("01", &call_in(CAP_V2))),
        sent(201, 10, &continue_("02", "01", "")),
        sent(10, 201, &begin("01", &call_in(CAP_V4))),
        sent(201, 10, &end("01", &later_charging())),
        sent(10, 201, &begin("01", &call_in(CAP_V4))),
    ];
    assert_eq!(followed(&messages, ""), [FIRST_V2, FIRST_V2, SECOND_V4, SECOND_V4, "3 cap-v4 context"]);
}

#[test]
fn the_legs_of_a_proxy_are_two_dialogues() {
    let messages = [
        sent(10, 100, &begin("01", &call_in(CAP_V2))),
        sent(100, 201, &begin("01", &call_in(CAP_V4))),
        sent(201, 100, &continue_("07", "01", "")),
        sent(100, 10, &continue_("07", "01", "")),
        sent(10, 100, &end("07", "")),
        sent(100, 201, &end("07", "")),
    ];
    assert_eq!(followed(&messages, ""), [FIRST_V2, SECOND_V4, SECOND_V4, FIRST_V2, FIRST_V2, SECOND_V4]);
}

#[test]
fn copies_on_both_sides_of_an_stp_and_returns_stay_in_their_dialogue() {
    const STP: u32 = 50;
    let (first, last) = (begin("01", &call_in(CAP_V2)), end("01", &release()));
    let national = title("07700900010", 146);
    let messages = [
        data(1, 10, STP, &udt(0, &address_of(100), &address_of(10), &first)),
        data(1, STP, 201, &udt(0, "4292", &address_of(10), &first)),
        data(1, 201, STP, &udt(0, &address_of(10), &address_of(201), &last)),
        data(1, STP, 10, &udt(0, &national, &address_of(201), &last)),
        data(1, STP, 201, &udts(3, &address_of(201), &address_of(10), &last)),
    ];
    assert_eq!(followed(&messages, ""), [FIRST_V2; 5]);
}

#[test]
fn a_begin_without_a_context_is_told_by_its_initial_dp() {
    let messages = [
        sent(10, 201, &begin("01", &components(&[&initial_dp("64", "001010000000001")]))),
        sent(10, 201, &begin("02", &components(&[&invoke(1, 0, "30068001649c0102")]))),
        sent(201, 10, &end("02", &release())),
        data(1, 10, 201, &udt(0, "4206", "4208", &begin("03", &release()))),
    ];
    let expected = ["1 cap-v2 initialDP", "2 inap-cs1 initialDP", "2 inap-cs1 initialDP", "3 - -"];
    assert_eq!(followed(&messages, "--protocol cap-v4"), expected);
}

#[test]
fn a_begin_that_is_cut_off_before_tag_50_is_not_taken_for_core_inap() {
    let whole = begin("01", &components(&[&initial_dp("64", "001010000000001")]));
    let cut = &whole[..whole.find("9f32").unwrap()];
    assert_eq!(followed(&[sent(10, 201, cut)], ""), ["1 cap-v2 guess"]);
}

#[test]
fn without_its_start_a_dialogue_has_the_flags_version_or_a_guess() {
    let messages = [
        sent(201, 10, &continue_("02", "01", &later_charging())),
        sent(201, 10, &end("01", &release())),
        sent(201, 10, &end("03", &release())),
        sent(201, 10, &continue_("05", "04", &grant())),
    ];
    let guessed = ["1 cap-v3 guess", "1 cap-v3 guess", "2 cap-v2 guess", "3 cap-v2 context"];
    assert_eq!(followed(&messages, ""), guessed);
    let told = ["1 cap-v4 flag", "1 cap-v4 flag", "2 cap-v4 flag", "3 cap-v2 context"];
    assert_eq!(followed(&messages, "--protocol cap-v4"), told);
    let (out, err) = decode(capture(&messages).path(), "");
    assert!(
        out.contains("cap-v3 (a guess)\n") && err.contains("3 messages shown in a guessed version"),
        "{err}"
    );
}

#[test]
fn filters_choose_whole_dialogues() {
    let file = capture(&[
        sent(10, 201, &begin("01", &call("64", "001010000000001"))),
        sent(10, 201, &begin("02", &call("07", "001010000000250"))),
        // The trigger of this dialogue comes only after the answer.
        sent(10, 201, &begin("03", &request(CAP_V3_SMS))),
        sent(201, 10, &continue_("13", "03", &accept(CAP_V3_SMS))),
        sent(10, 201, &continue_("03", "13", &components(&[&initial_dp_sms()]))),
        sent(201, 10, &end("02", &release())),
        sent(201, 10, &end("01", &release())),
        sent(201, 10, &end("09", &release())),
    ]);
    let cases: [(_, &[u64]); 6] = [
        ("--imsi 0010100000002", &[2, 6]),
        ("--imsi 00102,001010000000100-001010000000299", &[2, 6]),
        ("--service-key 1,50-100", &[1, 7]),
        ("--number +447700900555 --service-key 7", &[2, 6]),
        ("--number 447700900001", &[1, 2, 6, 7]),
        ("--imsi 001010000000001 --service-key 7", &[3, 4, 5]),
    ];
    for (flags, frames) in cases {
        let shown: Vec<_> =
            json_lines(file.path(), flags).iter().map(|line| line["frame"].as_u64().unwrap()).collect();
        assert_eq!(shown, frames, "{flags}");
    }
    let (out, err) = decode(file.path(), "--ladder --service-key 100");
    assert_eq!(out.matches("dialogue ").count(), 1);
    assert!(
        err.contains("6 messages left out by the filter\n1 message of those from dialogues whose start"),
        "{err}"
    );
}

#[test]
fn an_ended_ladder_does_not_wait_for_an_older_open_one() {
    let short_call = |id: u32| {
        let id = format!("{id:04x}");
        [sent(10, 201, &begin(&id, &any_call())), sent(201, 10, &end(&id, &release()))]
    };
    let messages: Vec<_> =
        [sent(10, 201, &begin("01", &any_call()))].into_iter().chain((0..200).flat_map(short_call)).collect();
    let (out, _) = decode(capture(&messages).path(), "--ladder");
    assert!(out.starts_with("dialogue 2 ") && out.contains("\ndialogue 1 "));
    assert_eq!(out.matches("dialogue ").count(), 201);
}
