//! Warnings of rules that are valid but harm calls, and the manual's own example.

use std::path::Path;

use capgate::config::Config;
use capgate_testkit::fixtures::rewriting::route;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const PERIOD: &str = "field = 'applyCharging.maxCallPeriodDuration'";
const RELEASE: &str = "applyCharging.releaseIfdurationExceeded";
const LONG: &str = "applyCharging.maxCallPeriodDuration = '6001-864000'";

fn warns(changes: &str, text: &str) -> bool {
    let config = Config::parse(&config(changes), Path::new("gateway.toml")).unwrap();
    config.warnings.iter().any(|warning| warning.summary().contains(text))
}

#[test]
fn each_rule_that_can_cut_a_call_with_credit_draws_a_warning() {
    let cap = |conditions: &str| format!("{{ {PERIOD}, set = '10m', {conditions} }}");
    let capped = cap(&format!("when = {{ {LONG} }}"));
    let clear = format!("{{ field = '{RELEASE}', set = false, when = {{ {LONG} }} }}");
    for (rules, is_harmful) in [
        (capped.clone(), true),
        (format!("{{ {PERIOD}, set_hex = '64' }}"), true),
        (format!("{{ field = '{RELEASE}', set = true }}"), true),
        ("{ field = 'applyCharging.timeDurationCharging', set_hex = '800164' }".to_owned(), true),
        ("{ field = 'applyCharging', set_hex = '8005a003800164' }".to_owned(), true),
        (cap(&format!("when = {{ {RELEASE} = true }}")), true),
        (cap(&format!("unless = {{ {RELEASE} = true, {LONG} }}")), true),
        (cap(&format!("unless = {{ {RELEASE}.tone = true }}")), true),
        (format!("{capped}, {clear}"), true),
        (format!("{clear}, {}", cap("name = 'all'")), true),
        (format!("{}, {capped}", clear.replace("set =", "protocol = 'cap-v4', set =")), true),
        (format!("{clear}, {capped}"), false),
        (format!("{capped}, {{ field = '{RELEASE}', remove = true }}"), false),
        (cap(&format!("unless = {{ {RELEASE} = true }}")), false),
        (cap(&format!("when = {{ {RELEASE} = false, {LONG} }}")), false),
        (cap(&format!("when = {{ {RELEASE}.present = false }}")), false),
        (format!("{{ field = '{RELEASE}.tone', set = true }}"), false),
    ] {
        for changes in [route(&rules), format!("backend.scf-a.rewrite = [{rules}]")] {
            assert_eq!(warns(&changes, "a call that has credit"), is_harmful, "{changes}");
        }
    }
}

#[test]
fn the_first_example_of_the_manual_leaves_a_last_grant_alone() {
    let example = include_str!("../../../docs/services/rewriting.md").split("```").nth(1).unwrap();
    let changes = example.replacen("toml", "[[route]]\nname = 'all'\npool = 'all'", 1);
    assert!(!warns(&changes, "credit"));
    scenario(&changes, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let call = |context| request(context) + &components(&[&invoke(1, 0, "3003800101")]);
        for (context, release, period) in [
            (CAP_V2, "", "1770"),
            (CAP_V2, "a100", "3a98"),
            (CAP_V4, "810100", "1770"),
            (CAP_V4, "8101ff", "3a98"),
        ] {
            let grant = |period| {
                let characteristics = tlv("80", &tlv("a0", &(tlv("80", period) + release)));
                accept(context) + &components(&[&invoke(1, 35, &tlv("30", &characteristics))])
            };
            msc.send(&begin("01", &call(context)));
            scf.send(&continue_("5c", &scf.expect(&begin(ANY_ID, &call(context))), &grant("3a98")));
            msc.expect(&continue_(ANY_ID, "01", &grant(period)));
        }
    });
}

#[test]
fn a_forwarded_call_gap_draws_a_warning_if_rules_change_its_criteria() {
    let (key, forward) =
        ("{ field = 'initialDP.serviceKey', set = 7 }", "\nbackend.scf-a.call_gap = 'forward'");
    let back = "{ field = 'callGap.gapCriteria.basicGapCriteria.gapOnService.serviceKey', set = 100 }";
    let warns = |changes: String| warns(&changes, "CallGap");
    assert!(warns(route(key) + forward));
    assert!(!warns(route(key)) && !warns(route(&format!("{key}, {back}")) + forward));
    assert!(!warns(route("{ field = 'initialDP.iMSI', remove = true }") + forward));
}
