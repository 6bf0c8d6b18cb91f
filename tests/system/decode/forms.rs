//! What `capgate decode` prints: its three forms, hex, and bad input.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use capgate::decode::leaves;
use capgate_parser::cap::Protocol;
use capgate_testkit::decode::*;
use capgate_testkit::process::binary;
use capgate_testkit::wire::*;
use serde_json::{Value, json};

fn prepaid_call() -> Vec<String> {
    vec![
        sent(10, 100, &begin("0000000a", &any_call())),
        sent(201, 10, &continue_("0b", "0000000a", &grant())),
        sent(10, 201, &continue_("0000000a", "0b", &final_report())),
        sent(201, 10, &end("0000000a", &release())),
    ]
}

fn tree(messages: &[String]) -> String {
    decode(capture(messages).path(), "").0
}

fn run(arguments: &[&str]) -> (Option<i32>, String, String) {
    let output = Command::new(binary()).arg("decode").args(arguments).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|octets| String::from_utf8(octets).unwrap());
    (output.status.code(), out, err)
}

#[test]
fn the_tree_of_a_call() {
    let (out, err) = decode(capture(&prepaid_call()).path(), "");
    assert_eq!(out, include_str!("tree.txt"));
    assert_eq!(err, "4 messages, 1 dialogue, 0 faults\n");
}

#[test]
fn each_dialogue_has_its_own_ladder() {
    let mut messages = prepaid_call();
    let refused = begin("0c", &call("07", "001010000000002"));
    messages.insert(1, sent(11, 100, &refused));
    messages.insert(3, data(1, 100, 11, &udts(3, &address_of(11), &address_of(100), &refused)));
    assert_eq!(decode(capture(&messages).path(), "--ladder").0, include_str!("ladder.txt"));
}

#[test]
fn a_json_line_has_its_documented_keys() {
    let address =
        |title| json!({"global_title": title, "tt": 0, "np": 1, "nai": 4, "ssn": 146, "route_on": "gt"});
    let expected = json!({
        "type": "message", "frame": 2, "time": "2026-01-02T03:04:05.250000Z", "dialogue": 1,
        "protocol": "cap-v2", "protocol_from": "context",
        "mtp": {"opc": 201, "dpc": 10, "sls": 5, "ni": 2},
        "sccp": {
            "type": "UDT", "class": 1, "return_on_error": true,
            "calling": address("447700900201"), "called": address("447700900010"),
        },
        "tcap": {"type": "continue", "otid": "0b", "dtid": "0000000a", "dialogue_portion": {
            "type": "response", "context": "0.4.0.0.1.0.50.1", "context_name": "cap-v2-call",
            "accepted": true, "source": "user", "diagnostic": {"value": 0, "name": "null"},
        }},
        "components": [
            {"type": "invoke", "id": 1, "code": 23, "name": "requestReportBCSMEvent", "fields": {
                "requestReportBCSMEvent.bcsmEvents[1].eventTypeBCSM": {"value": 9, "name": "oDisconnect"},
                "requestReportBCSMEvent.bcsmEvents[1].monitorMode": {"value": 1, "name": "notifyAndContinue"},
            }},
            {"type": "invoke", "id": 2, "code": 35, "name": "applyCharging", "fields": {
                "applyCharging.maxCallPeriodDuration": {"value": 3000, "seconds": 300},
            }},
            {"type": "invoke", "id": 3, "code": 31, "name": "continue", "fields": {}},
        ],
        "hex": continue_("0b", "0000000a", &grant()),
    });
    assert_eq!(json_lines(capture(&prepaid_call()).path(), "")[1], expected);
}

#[test]
fn leaves_have_the_names_of_the_configuration() {
    let connect = invoke(1, 20, "300ca0060404031021f39f630101");
    let result = tlv("a2", &format!("020102{}", tlv("30", "0201308003002143")));
    let message = end("01", &components(&[&connect, &result, &invoke(3, 31, "")]));
    let found = leaves(&hex::decode(message).unwrap(), Protocol::CapV2);
    let found: Vec<_> = found.iter().map(|(name, text)| format!("{name}={text}")).collect();
    let expected = [
        "connect.destinationRoutingAddress=123 (national, isdn), end of pulsing",
        "connect.[99]=01",
        "promptAndCollectUserInformation.result.digitsResponse=1234",
        "continue=",
    ];
    assert_eq!(found, expected);
}

#[test]
fn answers_aborts_returns_and_management_are_named() {
    let answers = [
        "a203020101",
        "a30902010202010c0a0101",
        "a406020103810102",
        "a4050500800101",
        "a10902010480010102011f",
    ];
    let reason = dialogue(&tlv("64", "800100be10280e060704000001010202a0030a0105"));
    let management = title("447700900010", 1);
    let out = tree(&[
        sent(10, 201, &begin("01", &any_call())),
        sent(201, 10, &continue_("02", "01", &components(&answers))),
        sent(201, 10, &abort("01", &reason)),
        sent(201, 10, &provider_abort("07", 1)),
        sent(201, 10, &abort("08", &refuse_context(CAP_V2))),
        data(1, 201, 10, &udts(1, &address_of(10), &address_of(201), &end("02", &release()))),
        data(1, 201, 10, &udt(0, &management, &management, "0292c90000")),
    ]);
    let expected = [
        "result id 1\n",
        "error id 2\n      taskRefused: unobtainable\n",
        "reject id 3, invoke problem mistypedParameter\n",
        "reject without id, general problem mistypedComponent\n",
        "invoke id 4, linked to 1\n      continue\n",
        "dialogue abort by the user, reason congestion\n",
        "Abort, dtid 07, by the provider: unrecognizedTransactionID\n",
        "refused by the user: application-context-name-not-supported\n",
        "UDTS, RETURNED: no translation for this specific address\n",
        "management SSP, SSN 146 at PC 201\n",
    ];
    assert_has(&out, &expected);
    assert!(!out.contains("FAULT"), "{out}");
}

#[test]
fn what_the_schema_lacks_is_shown_by_its_tags() {
    let map = request(MAP_ANY_TIME_INFO) + &components(&[&invoke(1, 22, "300ba003800107810281ff0500")]);
    let odd_charging =
        invoke(1, 35, &tlv("30", &(tlv("80", "a00780020bb88901aa") + "9f630101" + "9f630102")));
    let out = tree(&[
        sent(10, 201, &begin("01", &map)),
        sent(201, 10, &continue_("02", "03", &(accept(CAP_V2) + &components(&[&odd_charging])))),
        sent(10, 201, "e205c703010203"),
    ]);
    let expected = [
        "not CAP\n",
        "      operation(22)
        SEQUENCE
          [0]
            [0]: 07
          [1]: 81ff
          NULL: (empty)\n",
        "aChBillingChargingCharacteristics.timeDurationCharging.[9]: aa
        [99]: 01
        [99]#2: 02\n",
        "not ITU TCAP\n    [PRIVATE 2]\n      [PRIVATE 7]: 010203\n",
    ];
    assert_has(&out, &expected);
}

#[test]
fn a_bad_message_is_shown_as_far_as_it_goes_and_the_rest_follows() {
    let whole = begin("01", &any_call());
    let bad =
        [invoke(1, 0, "300783020413800501"), "a903020101".to_owned(), invoke(3, 33, "30068101058101ff")];
    let file = capture(&[
        sent(10, 201, &whole[..whole.len() - 6]),
        sent(10, 201, &begin("02", &(request(CAP_V2) + &components(&bad.each_ref().map(String::as_str))))),
        "0100010100000008".to_owned(),
        sent(10, 201, &begin("03", &any_call())),
    ]);
    let lines = json_lines(file.path(), "");
    assert_eq!(lines[0]["components"][0]["fields"]["initialDP.iMSI"]["digits"], "001010000000001");
    let fault = |line: &Value| json!([line["frame"], line["offset"], line["field"], line["cause"]]);
    let faults: Vec<_> = lines.iter().filter(|line| line["type"] == "fault").map(fault).collect();
    let expected = [
        json!([1, len(&whole) - 10, null, "truncated"]),
        json!([2, 53, "initialDP", "truncated"]),
        json!([2, 56, null, "unknown type"]),
        json!([2, 74, "resetTimer", "repeated member"]),
    ];
    assert_eq!((&faults[..4], &faults[4][0], faults.len()), (&expected[..], &json!(3), 5));
    assert_eq!(lines.last().unwrap()["frame"], 4);
    let (out, err) = decode(file.path(), "");
    assert_has(&out, &["unreadable: 800501\n", "FAULT at offset 53: truncated\n", "frame 3  FAULT in "]);
    for err in [err, decode(file.path(), "--ladder").1] {
        assert_eq!(err, "3 messages, 3 dialogues, 5 faults\n");
    }
}

#[test]
fn no_cut_and_no_changed_octet_stops_any_form() {
    let sound =
        [begin("01", &any_call()), continue_("02", "01", &grant()), continue_("01", "02", &final_report())];
    let mut messages = Vec::new();
    for message in &sound {
        for at in (0..message.len()).step_by(2) {
            let changed = |octet| format!("{}{octet}{}", &message[..at], &message[at + 2..]);
            messages.extend(["00", "1f", "30", "7f", "80", "84", "ff"].map(changed));
            messages.push(message[..at + 2].to_owned());
        }
    }
    let file = capture(&messages.iter().map(|tcap| sent(10, 201, tcap)).collect::<Vec<_>>());
    let lines = json_lines(file.path(), "");
    assert_eq!(lines.iter().filter(|line| line["type"] == "message").count(), messages.len());
    let faults = format!(" {} faults\n", lines.len() - messages.len());
    ["", "--ladder"].into_iter().for_each(|form| assert_has(&decode(file.path(), form).1, &[&faults]));
}

#[test]
fn text_from_the_wire_cannot_steer_a_terminal() {
    let text = tlv("a1", &tlv("80", &hex::encode("\x1b[2J\"\x7f\n")));
    let announcement = invoke(1, 47, &tlv("30", &tlv("a0", &tlv("a0", &tlv("a0", &text)))));
    let file = capture(&[sent(201, 10, &end("01", &(accept(CAP_V4) + &components(&[&announcement]))))]);
    for (form, shown) in [("", r#"\u{1b}[2J"\u{7f}\n"#), ("--json", r#""\u001b[2J\"\u007f\u000a""#)] {
        let (out, _) = decode(file.path(), form);
        assert_has(&out, &[shown]);
        assert!(!out.contains(|letter: char| letter.is_control() && letter != '\n'));
    }
}

#[test]
fn hex_may_start_at_any_layer() {
    let tcap = begin("01", &any_call());
    let sccp = udt(0, &address_of(201), &address_of(10), &tcap);
    for hex in [initial_dp("64", "001010000000001"), tcap, sccp.clone(), data(1, 10, 201, &sccp)] {
        let (status, out, _) = run(&["--hex", &hex]);
        assert_eq!(status, Some(0));
        assert_has(&out, &["cap-v2", "iMSI: 001010000000001\n"]);
    }
}

#[test]
fn the_variant_sets_the_layout_of_addresses() {
    let address = "c392030201";
    let file = capture(&[data(1, 10, 201, &udt(0, address, address, &begin("01", &any_call())))]);
    assert_has(&decode(file.path(), "--variant ansi").0, &["called  PC 66051, SSN 146, routed on SSN\n"]);
}

#[test]
fn a_bare_argument_is_shown_as_that_of_the_operation_that_fits() {
    let members = "800164830804134477000900109c01029f320800010100000000f1";
    for (argument, shown) in [
        (tlv("30", members), "  initialDP\n      serviceKey: 100\n"),
        (members.to_owned(), "iMSI: 001010000000001\n"),
        (tlv("30", &format!("{members}9f630101")), "iMSI: 001010000000001\n      [99]: 01\n"),
        (tlv("30", members)[..40].to_owned(), "FAULT at offset 18: truncated\n"),
        ("3008800109a403800101".to_owned(), "eventTypeBCSM: oDisconnect\n"),
        ("30088006a00480020bb8".to_owned(), "maxCallPeriodDuration: 300 s\n"),
        ("0410a00ea003810101a10480020bb8820100".to_owned(), "  applyChargingReport\n"),
        ("0402809f".to_owned(), "releaseCall\n      allCallSegments: 31 normal"),
        ("3006020101020102".to_owned(), "fits no operation\n    SEQUENCE\n      INTEGER: 01\n"),
    ] {
        let (_, out, err) = run(&["--hex", &argument]);
        assert_has(&out, &[shown]);
        assert_has(&err, &["--operation names it"]);
    }
}

#[test]
fn a_bare_argument_is_checked_as_that_of_the_named_operation() {
    let (_, out, _) = run(&["--hex", "30", "03", "80", "01", "07"]);
    assert_has(&out, &["also valid for initialDP, ", "eventTypeBCSM: oAnswer\n"]);
    let (_, out, _) = run(&["--json", "--operation", "initialdp", "--hex", "3003800107"]);
    let expected = json!([{
        "type": "argument", "name_from": "flag", "code": 0, "name": "initialDP",
        "fields": {"initialDP.serviceKey": 7},
    }]);
    assert_eq!(serde_json::from_str::<Value>(&out).unwrap()["components"], expected);
    let (_, out, _) = run(&["--operation", "20", "--hex", "3003800107"]);
    assert_has(&out, &["connect\n", "FAULT at offset 2"]);
}

#[test]
fn a_message_that_is_valid_in_no_version_gets_its_fault_or_a_hint() {
    let connect = invoke(1, 20, "3011a00a04080490447700094065ae03040106");
    let (_, out, _) = run(&["--hex", &end("01", &components(&[&connect]))]);
    assert_has(&out, &["(a guess)", "genericNumbers", "FAULT at offset 33: truncated"]);
    let (_, out, err) = run(&["--hex", &end("01", &components(&[&invoke(1, 20, "3003040191")]))]);
    assert_has(&(out + &err), &["operation(20)", "no version of CAP fits; --protocol sets one"]);
}

#[test]
fn the_summary_counts_the_text_that_was_ignored() {
    let (status, _, err) = run(&["--hex", &format!("Hello,\n{}\nThanks", begin("01", &any_call()))]);
    let summary = "1 message, 1 dialogue, 0 faults\n2 lines of text without a message ignored\n";
    assert_eq!((status, err.as_str()), (Some(0), summary));
    assert_has(&run(&["0402809f"]).2, &["give a message in hex with --hex"]);
}

#[test]
fn a_dialogue_goes_on_in_the_next_file_and_past_one_that_cannot_be_read() {
    let call = prepaid_call();
    let files = [capture(&call[..1]), capture(&call[1..])];
    let [first, second] = files.each_ref().map(|file| file.path().to_str().unwrap());
    let (status, out, err) = run(&[first, &format!("{first}.absent"), second]);
    assert_eq!(status, Some(1));
    assert_has(&out, &[&format!("frame 3 of {second}  ")]);
    assert_has(&err, &["error: cannot read ", "4 messages, 1 dialogue, 0 faults\n"]);
}

#[test]
fn wrong_arguments_are_refused() {
    let cases: [(&[&str], _); 7] = [
        (&[], "required"),
        (&["x", "--json", "--ladder"], "cannot be used with"),
        (&["x", "--imsi", "00102-0010"], "differ in length"),
        (&["x", "--service-key", "9-1"], "runs backwards"),
        (&["x", "--operation", "idp"], "as in initialDP or 0"),
        (&["x", "--operation", "continue"], "has no argument"),
        (&["x", "--protocol", "v2"], "cap-v2"),
    ];
    for (arguments, complaint) in cases {
        let (status, _, err) = run(arguments);
        assert_eq!(status, Some(2));
        assert_has(&err, &[complaint]);
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let file = capture(&vec![prepaid_call(); 500].concat());
    let mut command = Command::new(binary());
    let mut child =
        command.arg("decode").arg(file.path()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}
