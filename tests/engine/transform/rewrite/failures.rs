//! Rules that meet what callers can dial, and what becomes of a message when a rule fails.

use capgate_testkit::fixtures::rewriting::{CALLING, route, table, trigger};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// Each of these rules fails on a number of 12 digits or more.
const LONG_CALLING: &str = "name = 'long', field = 'initialDP.callingPartyNumber', add_prefix = '12345'";
const LONG_CONNECT: &str =
    "name = 'connect', field = 'connect.destinationRoutingAddress', add_prefix = '123456789'";

fn dialled(lead: &str, digits: &str) -> String {
    tlv("9f38", &(lead.to_owned() + &packed(digits, 'f')))
}

fn connect() -> String {
    invoke(1, 20, "300ca00a04080410447700095055")
}

fn releasing_route(rules: &str) -> String {
    route(rules).replace("pool = 'all'", "pool = 'all', fallback = 'release'")
}

#[test]
fn no_digit_and_no_type_of_number_makes_a_rule_fail() {
    let rules = "{ field = 'initialDP.serviceKey', set = 7 },
        { field = 'initialDP.calledPartyBCDNumber', strip_prefix = '00', on_failure = 'fallback' },
        { field = 'initialDP.calledPartyNumber', copy = 'initialDP.calledPartyBCDNumber', \
          on_failure = 'fallback' }";
    scenario(&route(rules), |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for (lead, digits, rest, isup) in [
            ("81", "00a12b", "a12b", "820402101bc2"),
            ("81", "cde", "cde", "82048210da0e"),
            ("81", "00", "00", "8203021000"),
            ("c1", "0012", "12", "8203021021"),
            ("d1", "0012", "12", "8203021021"),
            ("f8", "0012", "12", "8203020021"),
            ("a2", "0012", "12", "8203030021"),
            ("81", "", "", ""),
            ("", "", "", ""),
        ] {
            msc.send(&begin("01", &trigger(CAP_V2, &format!("800101{}", dialled(lead, digits)))));
            scf.expect(&begin(ANY_ID, &trigger(CAP_V2, &format!("800107{isup}{}", dialled(lead, rest)))));
        }
        rig.expect("rewrites_total failed", 0);
    });
}

#[test]
fn star_and_hash_mean_the_keys_in_an_isup_number() {
    let codes = table("*12#,5\n");
    let rules = format!(
        "{{ field = 'initialDP.serviceKey', \
            lookup = {{ file = '{}', key = 'initialDP.calledPartyNumber' }} }},
        {{ field = 'initialDP.calledPartyNumber', replace_prefix = {{ from = '*', to = '#' }}, \
           when = {{ initialDP.calledPartyNumber = '*1' }} }}",
        codes.path().display()
    );
    scenario(&route(&rules), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send(&begin("01", &trigger(CAP_V2, "800101820402101bc2")));
        scf.expect(&begin(ANY_ID, &trigger(CAP_V2, "800105820402101cc2")));
    });
}

#[test]
fn routes_read_whatever_was_dialled() {
    // More than 8 routes are narrowed down by an index first.
    for count in [0, 9] {
        let others = "{ name = 'N', called_number = '9N', pool = 'all' },";
        let others: String = (0..count).map(|index| others.replace('N', &index.to_string())).collect();
        let routes = format!(
            "route = [{others} {{ name = 'codes', called_number = ['*12#', '77', 'C1'], pool = 'b' }}, \
             {{ name = 'all', pool = 'all' }}]"
        );
        scenario(&routes, |rig| {
            rig.tshark_options.set(None);
            let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            for (numbers, scf) in [
                (dialled("81", "a12b"), &b),
                (dialled("81", "b12c"), &a),
                ("820402101bc2".to_owned(), &b),
                ("820402101ab2".to_owned(), &b),
                ("820302101c".to_owned(), &b),
                (dialled("d1", "77"), &b),
                (format!("82020210{}", dialled("81", "77")), &b),
                (dialled("81", &"7".repeat(80)), &b),
                (dialled("", ""), &a),
            ] {
                let call = trigger(CAP_V2, &format!("800101{numbers}"));
                msc.send(&begin("01", &call));
                scf.expect(&begin(ANY_ID, &call));
            }
        });
    }
}

#[test]
fn a_rule_that_fails_is_skipped_alone_and_counted() {
    let rules = format!(
        "{{ field = 'initialDP.serviceKey', set = 2 }}, {{ {LONG_CALLING} }},
        {{ name = 'copy', field = 'initialDP.calledPartyNumber', copy = 'initialDP.calledPartyBCDNumber' }}"
    );
    let backend = "backend.scf-a.rewrite = [{ field = 'initialDP.callingPartysCategory', set = 13 }]";
    scenario(&format!("{}\n{backend}", route(&rules)), |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for (calling, called) in [(CALLING, dialled("81", &"7".repeat(21))), ("830104", String::new())] {
            msc.send(&begin("01", &trigger(CAP_V2, &format!("800101{calling}{called}"))));
            scf.expect(&begin(ANY_ID, &trigger(CAP_V2, &format!("800102{calling}85010d{called}"))));
        }
        rig.expect("rewrites_total long failed", 2);
        rig.expect("rewrites_total copy failed", 1);
        rig.expect("rewrites_total applied", 4);
    });
}

#[test]
fn a_skipped_rule_leaves_none_of_its_edits_and_a_bad_component_voids_no_rule() {
    scenario(&route(&format!("{{ {LONG_CONNECT} }}")), |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (short, bad) = (invoke(2, 20, "3007a0050403041021"), "a100");
        let lengthened = invoke(2, 20, "300ca00a04088410214365871902");
        for (before, after) in [(&*connect(), &short), (bad, &lengthened)] {
            scf.send(&end(&msc.call("01", &scf), &components(&[&short, before])));
            msc.expect(&end("01", &components(&[after, before])));
        }
        rig.expect("rewrites_total connect failed", 1);
    });
}

#[test]
fn a_message_that_grows_too_long_loses_only_the_rule_that_adds_the_most() {
    let rules = format!(
        "{{ name = 'data', field = 'furnishChargingInformation.freeFormatData', protocol = 'cap-v4', \
            set = '{}' }},
        {{ field = 'connect.destinationRoutingAddress', add_prefix = '12' }}",
        "5a".repeat(160)
    );
    scenario(&format!("link.msc.ludt = true\nlink.scf-a.ludt = true\n{}", route(&rules)), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let records = invoke(2, 34, "0405a003800100").repeat(30);
        let answer = |connect: &str| accept(CAP_V4) + &components(&[&records, connect]);
        msc.send(&begin("01", &call_in(CAP_V4)));
        let id = scf.expect(&begin(ANY_ID, &call_in(CAP_V4)));
        scf.send_sccp(&ludt(&scf.gateway, &scf.address, &end(&id, &answer(&connect()))));
        let rewritten = answer(&invoke(1, 20, "300da00b0409041021447700095055"));
        msc.expect_sccp(&ludt(&msc.address, &msc.gateway, &end("01", &rewritten)));
        rig.expect("rewrites_total data failed", 1);
        rig.expect("rewrites_total failed", 1);
    });
}

#[test]
fn a_begin_gets_the_fallback_and_no_other_backend() {
    let rule = format!("{{ {LONG_CALLING}, on_failure = 'fallback' }}");
    let of_backend = format!("{}\nbackend.scf-a.rewrite = [{rule}]", releasing_route(""));
    let mediated = "\nbackend.scf-a.protocol = 'cap-v4'";
    for changes in [
        releasing_route(&rule),
        releasing_route(&rule).replace("pool = 'all'", "pool = 'all', mode = 'relay'"),
        releasing_route(&rule) + mediated,
        of_backend.clone(),
        of_backend + mediated,
    ] {
        scenario(&changes, |rig| {
            let [msc, _a, _b] = rig.peers([MSC, SCF_A, SCF_B]);
            msc.send(&begin("01", &any_call()));
            msc.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
            rig.expect("rewrites_total long failed", 1);
            rig.expect("route_endings_total rewrite_failed", 1);
            rig.expect("link_drops_total rewrite_failed", 1);
        });
    }
}

#[test]
fn a_later_message_ends_the_dialogue_at_both_peers() {
    let rules = format!(
        "{{ {LONG_CONNECT}, on_failure = 'fallback' }},
        {{ field = 'applyChargingReport.timeInformation.timeIfNoTariffSwitch', set = 0, \
           on_failure = 'fallback' }}"
    );
    let of_backend = format!("{}\nbackend.scf-a.rewrite = [{rules}]", releasing_route(""));
    for changes in [releasing_route(&rules), of_backend] {
        scenario(&changes, |rig| {
            rig.tshark_options.set(None);
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            let (release, unfit) = (components(&[&invoke(127, 22, "0402809f")]), components(&[&connect()]));
            let unreadable = components(&[&invoke(2, 36, "0402a07f")]);

            scf.send(&continue_("5c", &msc.call("01", &scf), &(accept(CAP_V2) + &unfit)));
            msc.expect_answer(&end("01", &(accept(CAP_V2) + &release)));
            scf.expect_answer(&abort("5c", &user_abort()));

            scf.send(&end(&msc.establish("02", &scf).1, &unfit));
            msc.expect_answer(&end("02", &release));

            msc.send(&continue_("03", &msc.establish("03", &scf).0, &unreadable));
            msc.expect_answer(&end("03", &release));
            scf.expect_answer(&abort("5c", &user_abort()));
            rig.expect("route_endings_total rewrite_failed", 3);

            // The call is over, and the SCF still has to bill it.
            msc.send(&end(&msc.establish("04", &scf).0, &unreadable));
            scf.expect(&end("5c", &unreadable));
        });
    }
}

#[test]
fn a_mediated_answer_gets_the_fallback_from_either_set_of_rules() {
    let rule = format!("{{ {LONG_CONNECT}, on_failure = 'fallback' }}");
    let of_backend = format!("{}\nbackend.scf-a.rewrite = [{rule}]", releasing_route(""));
    // The number outgrows CAP v2 in the first case, and v4 in the second.
    for changes in [releasing_route(&rule), of_backend.replace("123456789", &"1".repeat(21))] {
        scenario(&format!("{changes}\nbackend.scf-a.protocol = 'cap-v4'"), |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            msc.send(&begin("01", &any_call()));
            let id = scf.expect(&begin(ANY_ID, &call_in(CAP_V4)));
            scf.send(&continue_("5c", &id, &(accept(CAP_V4) + &components(&[&connect()]))));
            msc.expect_answer(&end("01", &(accept(CAP_V2) + &components(&[&invoke(127, 22, "0402809f")]))));
            scf.expect_answer(&abort("5c", &user_abort()));
            rig.expect("route_endings_total rewrite_failed", 1);
        });
    }
}

#[test]
fn a_release_is_never_withheld() {
    let changes = route(&format!("{{ {LONG_CONNECT}, on_failure = 'fallback' }}"));
    scenario(&changes.replace("pool = 'all'", "pool = 'all', fallback = 'continue'"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let answer = accept(CAP_V2) + &components(&[&connect(), &invoke(2, 22, "04028095")]);
        scf.send(&end(&msc.call("01", &scf), &answer));
        msc.expect(&end("01", &answer));
        rig.expect("rewrites_total connect failed", 1);
    });
}
