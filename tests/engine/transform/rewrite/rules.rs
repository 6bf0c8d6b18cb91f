//! Rewrite rules, and conditions on fields.

use capgate_testkit::fixtures::rewriting::{CALLING, IMSI, assert_triggers, route, table, trigger};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// The components of each End from the SCF have to reach the switch as the components beside them.
fn assert_answers(rules: &str, cases: &[(&str, String, String)]) {
    scenario(&route(rules), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        // tshark 4.0 takes the parameter of taskRefused for excess; pycrate reads it.
        if cases.iter().any(|(_, _, after)| after.starts_with("a3")) {
            rig.tshark_options.set(None);
        }
        for (context, before, after) in cases {
            msc.send(&begin("01", &trigger(context, "800101")));
            scf.send(&end(
                &scf.expect(&begin(ANY_ID, &trigger(context, "800101"))),
                &(accept(context) + &components(&[before])),
            ));
            msc.expect(&end("01", &(accept(context) + &components(&[after]))));
        }
    });
}

fn unchanged(members: &str) -> (String, String) {
    (members.to_owned(), members.to_owned())
}

#[test]
fn absent_members_are_inserted_in_the_order_of_the_standard() {
    let rules = "{ field = 'initialDP.callForwardingSS-Pending', set = true },
        { field = 'initialDP.locationInformation.vlr-number', set = '+447700900010' },
        { field = 'initialDP.locationInformation.ageOfLocationInformation', set = '2m' },
        { field = 'initialDP.callingPartysCategory', set = 13 },
        { field = 'initialDP.calledPartyNumber', set = '121', nature = 'unknown' },
        { field = 'initialDP.eventTypeBCSM', set = 'termAttemptAuthorized' }";
    let location = "bf340c020102810791447700090001";
    assert_triggers(
        rules,
        &[(format!("800101{IMSI}"), format!("80010182048210210185010d9c010c{IMSI}{location}9f3a00"))],
    );
}

#[test]
fn rules_see_what_earlier_ones_did() {
    let rules = "{ field = 'initialDP.originalCalledPartyID', copy = 'initialDP.calledPartyBCDNumber' },
        { field = 'initialDP.calledPartyBCDNumber', strip_prefix = '00', nature = 'international' },
        { field = 'initialDP.calledPartyBCDNumber', replace_prefix = { from = '0', to = '44' }, \
          nature = 'international' },
        { field = 'initialDP.calledPartyNumber', copy = 'initialDP.calledPartyBCDNumber', add_prefix = 'D1' },
        { field = 'initialDP.serviceKey', set = 2, when = { initialDP.calledPartyNumber = 'D144' } }";
    let after = |original| format!("800102820904101d447700095055{original}9f380791447700095055");
    assert_triggers(
        rules,
        &[
            ("8001019f3807817007900055f5".into(), after("8c088210700790005505")),
            ("8001019f38088100447700095055".into(), after("8c09021000447700095055")),
            unchanged("800101"),
        ],
    );
}

#[test]
fn conditions_choose_the_messages() {
    let when = "{ initialDP.serviceKey = [1, '5-9'], \
        'initialDP.callingPartyNumber.nature' = 'international', initialDP.iMSI.present = false }";
    let rules = format!(
        "{{ field = 'initialDP.callingPartyNumber', presentation = 'restricted', when = {when}, \
            unless = {{ initialDP.eventTypeBCSM = 'collectedInfo' }} }}"
    );
    assert_triggers(
        &rules,
        &[
            (format!("800107{CALLING}9c010c"), "800107830804174477000900109c010c".into()),
            unchanged(&format!("800107{CALLING}9c0102")),
            unchanged(&format!("800102{CALLING}")),
            unchanged(&format!("800101{CALLING}{IMSI}")),
            unchanged("80010183080313447700090010"),
        ],
    );
}

#[test]
fn a_list_of_both_truths_always_holds() {
    for field in ["iMSI.present", "callForwardingSS-Pending"] {
        for list in ["[true, false]", "[false, true]"] {
            let rule =
                format!("{{ field = 'initialDP.serviceKey', set = 2, when.initialDP.{field} = {list} }}");
            let case = |rest| (format!("800101{rest}"), format!("800102{rest}"));
            assert_triggers(&rule, &[case(""), case(&format!("{IMSI}9f3a00"))]);
        }
    }
}

#[test]
fn tables_port_numbers_and_map_imsis() {
    let ported = table("\u{feff}Number;Operator;Routing number\r\n4477009005;B;D1\r\n447700900555;C;D22\r\n");
    let imsis = table("001020000000001,001010000000001\n");
    let [ported_path, imsis_path] = [&ported, &imsis].map(|file| file.path().display());
    let rules = format!(
        "{{ field = 'initialDP.calledPartyNumber', \
            lookup = {{ file = '{ported_path}', key_column = 1, value_column = 'routing number', \
            longest_prefix = true, as_prefix = true }} }},
        {{ field = 'initialDP.iMSI', lookup = {{ file = '{imsis_path}' }} }}"
    );
    assert_triggers(
        &rules,
        &[
            (
                "800101820804104477000950559f320800010200000000f1".into(),
                format!("800101820a84102d42740790005505{IMSI}"),
            ),
            ("80010182080410447700095065".into(), "800101820904101d447700095065".into()),
            unchanged("800101820804104477000960559f320800010200000000f2"),
        ],
    );
}

#[test]
fn a_grant_is_capped_in_each_versions_own_form() {
    let rules = "{ field = 'applyCharging.maxCallPeriodDuration', set = '10s', \
        when = { applyCharging.maxCallPeriodDuration = '101-864000' } },
        { field = 'applyCharging.releaseIfdurationExceeded', set = true, \
          when = { applyCharging.tariffSwitchInterval.present = false } },
        { field = 'applyCharging.releaseIfdurationExceeded.tone', set = true }";
    let charge = |members: &str| invoke(1, 35, &tlv("30", &tlv("80", &tlv("a0", members))));
    assert_answers(
        rules,
        &[
            (CAP_V2, charge("80020bb8"), charge("800164a1030101ff")),
            (CAP_V4, charge("80020bb8810100"), charge("8001648101ff")),
            // A tone must not bring v2's release with it.
            (CAP_V2, charge("800132820105"), charge("800132820105")),
        ],
    );
}

#[test]
fn causes_results_and_errors_are_rewritten() {
    let rules = "{ field = 'releaseCall.allCallSegments', set = 21, \
        when = { releaseCall.allCallSegments = '30-31' } },
        { field = 'taskRefused', set = 'congestion' },
        { field = 'promptAndCollectUserInformation.result.digitsResponse', add_prefix = '9' }";
    let result = |digits| tlv("a2", &format!("020101{}", tlv("30", &format!("020130{}", tlv("80", digits)))));
    assert_answers(
        rules,
        &[
            (CAP_V2, invoke(1, 22, "0402849f"), invoke(1, 22, "04028095")),
            (CAP_V4, invoke(1, 22, "04028090"), invoke(1, 22, "04028090")),
            (CAP_V2, "a30902010102010c0a0100".into(), "a30902010102010c0a0102".into()),
            (CAP_V4, result("0021"), result("201902")),
        ],
    );
}

#[test]
fn the_forms_of_early_v3_are_met() {
    let rules = "{ field = 'continueWithArgument.callingPartysCategory', set = 13 }, \
        { field = 'connect.naOliInfo', set_hex = '3d' }";
    scenario(&route(rules), |rig| {
        // tshark knows neither of these forms.
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let with_na_info = invoke(1, 20, "300da0050403041021bf3903810100");
        for (before, after) in
            [(invoke(1, 56, "3000"), invoke(1, 56, "30038c010d")), (with_na_info.clone(), with_na_info)]
        {
            msc.send(&begin("01", &trigger(CAP_V3, "800101")));
            scf.send(&end(&scf.expect(&begin(ANY_ID, &trigger(CAP_V3, "800101"))), &components(&[&before])));
            msc.expect(&end("01", &components(&[&after])));
        }
        rig.expect("rewrites_total route.all.2 failed", 1);
    });
}

#[test]
fn a_condition_in_a_list_means_the_same_element() {
    let events = "requestReportBCSMEvent.bcsmEvents";
    let rules = format!(
        "{{ field = '{events}.dpSpecificCriteria.applicationTimer', set = 20, \
            when = {{ {events}.eventTypeBCSM = 'oNoAnswer' }} }},
        {{ field = '{events}[*]', remove = true, when = {{ {events}.eventTypeBCSM = 'oAbandon' }} }},
        {{ field = 'connect.destinationRoutingAddress', strip_digits = 2, nature = 'national' }},
        {{ field = 'connect.genericNumbers[*]', remove = true, \
          when = {{ connect.genericNumbers.qualifier = 6 }} }}"
    );
    let arm = |events: &str| invoke(1, 23, &tlv("30", &tlv("a0", events)));
    let (no_answer, answer, abandon) = ("3006800106810100", "3006800107810101", "300680010a810101");
    let connect = |members: &str| invoke(2, 20, &tlv("30", members));
    assert_answers(
        &rules,
        &[
            (
                CAP_V2,
                arm(&[abandon, no_answer, answer].concat()),
                arm(&["300b800106810100be03810114", answer].concat()),
            ),
            (CAP_V2, connect("a00a04080410447700095055ae06040406041321"), connect("a009040703107700095055")),
        ],
    );
}

#[test]
fn a_relayed_begin_gets_a_new_service_key_and_other_tcap_is_left_alone() {
    scenario(
        &route("{ field = 'initialDP.serviceKey', set = 70000 }")
            .replace("pool = 'all'", "pool = 'all', mode = 'relay'"),
        |rig| {
            let [msc, mut scf] = rig.peers([MSC, SCF_A]);
            scf.gateway = msc.address.clone();
            for (before, after) in
                [(any_call(), call("011170", "001010000000001")), (map_query(), map_query())]
            {
                msc.send(&begin("01", &before));
                scf.expect(&begin("01", &after));
            }
        },
    );
}

#[test]
fn a_message_that_a_rewrite_makes_too_long_is_segmented_or_sent_as_ludt() {
    let data = "5a".repeat(160);
    let rules = format!(
        "{{ field = 'furnishChargingInformation.freeFormatData', protocol = 'cap-v4', set = '{data}' }}"
    );
    let furnish = |data: &str| {
        accept(CAP_V4) + &components(&[&invoke(1, 34, &tlv("04", &tlv("a0", &tlv("80", data)))).repeat(2)])
    };
    for is_ludt in [false, true] {
        scenario(&format!("link.msc.ludt = {is_ludt}\n{}", route(&rules)), |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            msc.send(&begin("01", &trigger(CAP_V4, "800101")));
            scf.send(&end(&scf.expect(&begin(ANY_ID, &trigger(CAP_V4, "800101"))), &furnish("00")));
            let whole = end("01", &furnish(&data));
            let parts = if is_ludt {
                vec![ludt(&msc.address, &msc.gateway, &whole)]
            } else {
                segments(2, "??????", &msc.address, &msc.gateway, &whole)
            };
            parts.iter().for_each(|part| drop(msc.expect_sccp(part)));
        });
    }
}

#[test]
fn a_route_matches_on_any_field() {
    let when = "{ initialDP.locationInformation.vlr-number = '44770090001', \
        initialDP.callForwardingSS-Pending = false, initialDP.bearerCapability.bearerCap = '8090' }";
    scenario(
        &format!("route = [{{ name = 'it', when = {when}, pool = 'b' }}, {{ name = 'all', pool = 'all' }}]"),
        |rig| {
            let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            let members = "800101bb0580038090a3bf3409810791447700090001";
            for (portions, scf) in [
                (trigger(CAP_V2, members), &b),
                (trigger(CAP_V4, members), &b),
                (trigger(CAP_V2, &format!("{members}9f3a00")), &a),
                (trigger(CAP_V2, &members.replace("090001", "090002")), &a),
                (trigger(CAP_V2, &members.replace("8090a3", "8890a3")), &a),
                (map_query(), &a),
            ] {
                msc.send(&begin("01", &portions));
                scf.expect(&begin(ANY_ID, &portions));
            }
            msc.send(&begin("01", &trigger(CAP_V2, "800101bb7f")));
            msc.expect_answer(&end("01", &(accept(CAP_V2) + &components(&["a406020101810102"]))));
        },
    );
}

#[test]
fn a_condition_sees_the_default_of_an_absent_group() {
    let rules = "{ field = 'applyCharging.maxCallPeriodDuration', set = 1, \
        when = { applyCharging.partyToCharge.sendingSideID = 1 } }";
    let charge =
        |time: &str, leg| invoke(1, 35, &tlv("30", &(tlv("80", &tlv("a0", &tlv("80", time))) + leg)));
    let cases = [("", "01"), ("a203800101", "01"), ("a203800102", "7f")];
    assert_answers(rules, &cases.map(|(leg, time)| (CAP_V2, charge("7f", leg), charge(time, leg))));
}

#[test]
fn no_alternative_is_replaced_and_no_draft_member_added_but_a_list_can_grow() {
    let rules = "{ field = 'cancel.invokeID', set = 3 },
        { field = 'applyCharging.sendCalculationToSCPIndication', set = true },
        { field = 'requestReportBCSMEvent.bcsmEvents[2]', set_hex = '80010a810101' },
        { field = 'connect.genericNumbers', remove = true, when = { connect.genericNumbers.qualifier = 6 } }";
    let same = |component: String| (CAP_V2, component.clone(), component);
    let connect = |numbers: &str| invoke(1, 20, &tlv("30", &format!("a0050403041021{}", tlv("ae", numbers))));
    assert_answers(
        rules,
        &[
            same(invoke(1, 53, "8100")),
            same(invoke(1, 35, "30088006a00480020bb8")),
            (
                CAP_V2,
                invoke(1, 23, "300aa0083006800109810101"),
                invoke(1, 23, "3012a0103006800109810101300680010a810101"),
            ),
            (CAP_V2, connect("040406041321040401041321"), connect("040401041321")),
        ],
    );
}

#[test]
fn a_plus_makes_a_number_international_and_one_without_digits_counts_as_absent() {
    let rules = "{ field = 'initialDP.callingPartyNumber', replace_prefix = { from = '0', to = '+44' }, \
        when = { initialDP.callingPartyNumber.nature = 3 } },
        { field = 'initialDP.callingPartyNumber', add_prefix = '44', when = { initialDP.serviceKey = 2 } },
        { field = 'initialDP.callingPartyNumber', set = '447700900001', when = { initialDP.serviceKey = 3 } },
        { field = 'initialDP.callingPartyNumber', copy = 'initialDP.locationNumber' }";
    assert_triggers(
        rules,
        &[
            ("80010183088313700790000001".into(), format!("800101{CALLING}")),
            unchanged("8001028302000b"),
            ("80010383020417".into(), "80010383080417447700090010".into()),
            ("8001038302000b".into(), format!("800103{CALLING}")),
            unchanged(&format!("800101{CALLING}8a02000b")),
            ("80010183030411218a03039343".into(), "80010183030311438a03039343".into()),
        ],
    );
}

#[test]
fn a_table_may_have_its_columns_either_way_names_for_keys_and_a_plus() {
    let (numbers, keys) =
        (table("to,from\n+44,07700900001\n"), table("collectedInfo,7\ntermAttemptAuthorized,8\n"));
    let [numbers_path, keys_path] = [&numbers, &keys].map(|file| file.path().display());
    let rules = format!(
        "{{ field = 'initialDP.callingPartyNumber', strip_digits = 1, add_prefix = 'D1', \
            lookup = {{ file = '{numbers_path}', key_column = 'from', as_prefix = true }} }},
        {{ field = 'initialDP.serviceKey', \
          lookup = {{ file = '{keys_path}', key = 'initialDP.eventTypeBCSM' }} }}"
    );
    assert_triggers(
        &rules,
        &[("800101830883137007900000019c0102".into(), "800107830904131d4477000900109c0102".into())],
    );
}

#[test]
fn an_access_point_is_written_by_name() {
    let rules = "{ field = 'connectGPRS.accessPointName', set = 'a.example', \
        when = { connectGPRS.accessPointName = 'old' } }";
    let connect = |name| invoke(1, 74, &tlv("30", &tlv("80", name)));
    assert_answers(rules, &[(CAP_V3_GPRS, connect("036f6c64"), connect("0161076578616d706c65"))]);
}
