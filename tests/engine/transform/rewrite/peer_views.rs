//! With rules, each peer knows a call by its own values. A feature has to read those of the peer it concerns.

use capgate_testkit::fixtures::rewriting::{route, table, trigger};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// A CallGap that stops every call that meets `criteria` for a minute.
fn gap(criteria: &str) -> String {
    invoke(9, 41, &tlv("30", &(tlv("a0", criteria) + "a10680013c8101ff")))
}

fn address(tag: &str, digits: &str) -> String {
    tlv(tag, &format!("00{:02x}13{}", 4 + 0x80 * (digits.len() % 2), packed(digits, '0')))
}

/// Has scf-a answer a call with a CallGap, and checks whether a second call with the same members is gapped.
fn assert_gapped(changes: &str, members: &str, criteria: &str, is_gapped: bool) {
    scenario(changes, |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let call = begin("01", &trigger(CAP_V2, members));
        msc.send(&call);
        let frame = a.read().unwrap();
        let id = &frame[frame.find("4804").unwrap() + 4..][..8];
        a.send(&end(id, &components(&[&gap(criteria)])));
        msc.drain();
        msc.send(&call);
        assert_eq!(
            [a.drain().len(), b.drain().len()],
            [!is_gapped, is_gapped].map(usize::from),
            "{criteria}"
        );
        rig.expect("backend_call_gaps_total scf-a applied", 1);
    });
}

#[test]
fn a_call_gap_meets_calls_as_its_backend_sees_them() {
    let rules = "{ field = 'initialDP.serviceKey', set = 7 },
        { field = 'initialDP.calledPartyBCDNumber', replace_prefix = { from = '0', to = '+44' } },
        { field = 'initialDP.callingPartyNumber', replace_prefix = { from = '44', to = '0' } },
        { field = 'initialDP.redirectingPartyID', add_prefix = '9' }";
    let call = |redirecting| format!("80016483080413447700090010{redirecting}9f3807817007900055f5");
    let with_key = |tag, digits, key| tlv(tag, &(address("80", digits) + &tlv("81", key)));
    for changes in [route(rules), format!("backend.scf-a.rewrite = [{rules}]")] {
        for (members, as_scf_sees, as_switch_sent) in [
            (call(""), "a203800107".to_owned(), "a203800164".to_owned()),
            (call(""), address("80", "4477"), address("80", "077")),
            (call(""), with_key("bd", "4477", "07"), with_key("bd", "4477", "64")),
            (call(""), with_key("be", "077", "07"), with_key("be", "4477", "07")),
            (call("9d03041021"), with_key("be", "912", "07"), with_key("be", "12", "07")),
        ] {
            assert_gapped(&changes, &members, &as_scf_sees, true);
            assert_gapped(&changes, &members, &as_switch_sent, false);
        }
    }
}

#[test]
fn a_call_gap_knows_translation_and_the_codes_of_star_and_hash() {
    let inap = "backend.scf-a = { protocol = 'inap-cs1', \
        rewrite = [{ field = 'initialDP.calledPartyNumber', add_prefix = '9' }] }";
    assert_gapped(inap, "8001649f38028121", &address("80", "912"), true);
    assert_gapped("", "8001649f3803811ab2", &address("80", "b12c"), true);
    assert_gapped("", "8001649f3803811bb2", &address("80", "b1"), false);
}

#[test]
fn the_hash_takes_a_subscriber_as_the_scfs_know_it() {
    let imsi = |network: u8, index: usize| format!("0010{network}{index:010}");
    let rows = (0..20).map(|index| format!("{},{}\n", imsi(2, index), imsi(1, index)));
    let homes = table(&rows.collect::<String>());
    let rules = format!(
        "{{ field = 'initialDP.iMSI', lookup = {{ file = '{}' }} }},
        {{ field = 'initialDP.callingPartyNumber', replace_prefix = {{ from = '0', to = '+44' }} }}",
        homes.path().display()
    );
    scenario(&format!("pool.all.balance = 'imsi-hash'\n{}", route(&rules)), |rig| {
        let [msc, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        let chosen = |portions: String| {
            msc.send(&begin("01", &portions));
            [&a, &b, &c].iter().position(|scf| !scf.drain().is_empty()).unwrap()
        };
        let by_imsi =
            |network| Vec::from_iter((0..20).map(|index| chosen(call("64", &imsi(network, index)))));
        let by_number = |lead: &str, prefix: &str| {
            let number =
                |index| tlv("83", &format!("{lead}{}", packed(&format!("{prefix}77009001{index}"), '0')));
            Vec::from_iter((10..30).map(|index| chosen(trigger(CAP_V2, &format!("800164{}", number(index))))))
        };
        for (known, other) in [(by_imsi(1), by_imsi(2)), (by_number("0413", "44"), by_number("8313", "0"))] {
            assert!(known.iter().any(|&backend| backend != known[0]));
            assert_eq!(known, other);
        }
    });
}

#[test]
fn an_assist_is_awaited_under_the_id_that_the_switch_was_given() {
    let number = |digits| address("80", digits);
    let connection = |address, id: &str| invoke(7, 17, &tlv("30", &(number(address) + id)));
    let target = "establishTemporaryConnection.assistingSSPIPRoutingAddress";
    for (rule, before, after, id) in [
        (
            "field = 'establishTemporaryConnection.correlationID', add_prefix = '99'".to_owned(),
            connection("4400", "81020021"),
            connection("4400", "8103009921"),
            "9912",
        ),
        (
            format!("field = '{target}', replace_prefix = {{ from = '4400', to = '44009' }}"),
            connection("440012", ""),
            connection("4400912", ""),
            "912",
        ),
        (
            format!("field = '{target}', add_prefix = '33'"),
            connection("440012", ""),
            connection("33440012", ""),
            "12",
        ),
    ] {
        for (protocol, context) in [("cap-v2", CAP_V2), ("cap-v4", CAP_V4)] {
            let changes = format!(
                "backend.scf-b = {{ protocol = '{protocol}', assist_address = '4400n+' }}
                route = [{{ name = 'calls', service_key = 100, pool = 'b', rewrite = [{{ {rule} }}] }}, \
                    {{ name = 'all', pool = 'all' }}]"
            );
            scenario(&changes, |rig| {
                let [msc, _a, b] = rig.peers([MSC, SCF_A, SCF_B]);
                msc.send(&begin("01", &any_call()));
                let towards_scf = b.expect(&begin(ANY_ID, &call_in(context)));
                b.send(&continue_("5c", &towards_scf, &(accept(context) + &components(&[&before]))));
                msc.expect(&continue_(ANY_ID, "01", &(accept(CAP_V2) + &components(&[&after]))));
                let assist = invoke(1, 16, &tlv("30", &(number(id) + "820100")));
                msc.send(&begin("02", &(request(CAP_V2_ASSIST) + &components(&[&assist]))));
                assert_eq!(b.drain().len(), 1);
                rig.expect("assists_total matched", 1);
            });
        }
    }
}

#[test]
fn a_connect_in_place_of_a_continue_goes_to_the_number_that_was_dialled() {
    let rules = "{ field = 'initialDP.calledPartyBCDNumber', add_prefix = '99' },
        { field = 'connect.destinationRoutingAddress', strip_digits = 2 },
        { field = 'connect.callingPartysCategory', set = 13 }";
    let changes =
        route(rules).replace("pool = 'all'", "pool = 'all', switch_quirks = ['connects-unchanged']");
    scenario(&format!("{changes}\nbackend.scf-a.protocol = 'cap-v4'"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for answer in [invoke(1, 88, "30038c010a"), invoke(1, 20, "3009a00704050410992143")] {
            msc.send(&begin("01", &trigger(CAP_V2, "8001019f3803912143")));
            let id = scf.expect(&begin(ANY_ID, &trigger(CAP_V4, "8001019f380491992143")));
            scf.send(&end(&id, &components(&[&answer])));
            msc.expect(&end("01", &components(&[&invoke(1, 20, "300ba0060404041021439c010d")])));
        }
    });
}

#[test]
fn a_report_is_completed_from_the_grant_that_the_switch_got() {
    let (cap, release) = ("maxCallPeriodDuration', set = 50", "releaseIfdurationExceeded', set =");
    let grant = |period: &str, rest: &str| {
        components(&[&invoke(1, 35, &tlv("30", &(tlv("80", &tlv("a0", period)) + rest)))])
    };
    let report = |leg: &str, time: &str, rest: &str| {
        let members = format!("a0038101{leg}a1038001{time}820100{rest}");
        components(&[&invoke(2, 36, &tlv("04", &tlv("a0", &members)))])
    };
    for (rule, asked, given, leg, time, at_expiry) in [
        (cap.to_owned(), "8001648101ff", grant("800132a100", ""), "01", "32", "8300"),
        (format!("{release} true"), "800164", grant("800164a100", ""), "01", "64", "8300"),
        (format!("{release} false"), "8001648101ff", grant("800164", ""), "01", "64", ""),
        (
            "partyToCharge', set_hex = '800102'".to_owned(),
            "800164",
            grant("800164", "a203800102"),
            "02",
            "32",
            "",
        ),
    ] {
        let changes = route(&format!("{{ field = 'applyCharging.{rule} }}"));
        scenario(&format!("{changes}\nbackend.scf-a.protocol = 'cap-v4'"), |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            msc.send(&begin("01", &any_call()));
            let id = scf.expect(&begin(ANY_ID, &call_in(CAP_V4)));
            scf.send(&continue_("5c", &id, &(accept(CAP_V4) + &grant(asked, "bf3205a203800102"))));
            let towards_switch = msc.expect(&continue_(ANY_ID, "01", &(accept(CAP_V2) + &given)));
            msc.send(&end(&towards_switch, &report(leg, time, "")));
            scf.expect(&end("5c", &report(leg, time, &format!("{at_expiry}a505a203810102"))));
        });
    }
}

#[test]
fn a_dialogue_is_finished_when_the_switch_has_nothing_left_to_report() {
    let arm = |mode| invoke(1, 23, &format!("300aa00830068001098101{mode}"));
    for (protocol, context) in [("cap-v2", CAP_V2), ("cap-v4", CAP_V4)] {
        for (asked, given, open) in [("02", "01", 1), ("01", "02", 0)] {
            let rule =
                format!("{{ field = 'requestReportBCSMEvent.bcsmEvents.monitorMode', set_hex = '{given}' }}");
            scenario(&format!("backend.scf-a.protocol = '{protocol}'\n{}", route(&rule)), |rig| {
                let [msc, scf] = rig.peers([MSC, SCF_A]);
                let answer = |context, mode| accept(context) + &components(&[&arm(mode), &invoke(2, 31, "")]);
                msc.send(&begin("01", &any_call()));
                let id = scf.expect(&begin(ANY_ID, &call_in(context)));
                scf.send(&continue_("5c", &id, &answer(context, asked)));
                msc.expect(&continue_(ANY_ID, "01", &answer(CAP_V2, given)));
                rig.pass("1h");
                assert_eq!(rig.metric("route_open_dialogues"), open);
            });
        }
    }
}
