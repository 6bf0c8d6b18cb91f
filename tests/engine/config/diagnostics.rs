//! An error in the configuration gives the file, the line, the cause and a likely fix.

use std::fs;

use capgate::config::Config;

const EXAMPLE: &str = include_str!("../../../examples/gateway.toml");

/// Returns `true` for a valid configuration, with its warnings, or `false` with its error. `list` is the
/// content of the example's file of subscribers.
fn check(config: &str, list: &[u8]) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("gateway.toml");
    fs::write(&path, config).and(fs::write(folder.path().join("trial-subscribers.csv"), list)).unwrap();
    let (is_valid, diagnostics) = match Config::load(&path) {
        Ok(config) => (true, config.warnings),
        Err(error) => (false, vec![error]),
    };
    let text = String::from_iter(diagnostics.iter().map(|diagnostic| diagnostic.in_full() + "\n"));
    (is_valid, text.replace(&format!("{}/", folder.path().display()), ""))
}

#[test]
fn keys_of_a_link_that_do_not_fit_together_are_refused() {
    let seventeen = format!("link.msc.routing_context = {:?}", Vec::from_iter(1..=17));
    for (changes, cause) in [
        ("node.stored_format = 1\nlink.msc.routing_context = [7, 8]", "stored format 1 cannot say"),
        ("link.msc = { role = 'asp', register = true, routing_context = [7, 8] }", "one routing key"),
        (
            "link.msc = { role = 'ipsp-double', routing_context = [7, 8], peer_routing_context = [1, 2, 3] }",
            "differ in length",
        ),
        (&seventeen, "at most 16 routing contexts"),
    ] {
        let (is_valid, output) = check(&capgate_testkit::rig::config(changes), b"");
        assert!(!is_valid && output.contains(cause), "{output}");
    }
}

#[test]
fn each_mistake_is_located_and_explained() {
    for (old, new, cause, fix) in [
        ("balance =", "ballance =", "unknown key `ballance`", "did you mean `balance`?"),
        ("\"imsi-hash\"", "\"imsi_hash\"", "unknown value `imsi_hash`", "did you mean `imsi-hash`?"),
        ("pool = \"trial\"", "pool = \"trail\"", "unknown pool `trail`", "`trial`"),
        ("[\"scf-b\"]", "[\"scf-d\"]", "unknown backend `scf-d`", "did you mean"),
        ("point_code = 100", "point_code = 20000", "20000", "0-12-4"),
        ("point_code = 202", "point_code = 209", "no link leads to point code 209", "`point_codes`"),
        ("127.0.0.1:2905", "0.0.0.0:2905", "needs an `allow` list", "allow = ["),
        ("127.0.0.1:2907", "127.0.0.1:2906", "link `scf-a` listens here too", "its own port"),
        ("tcp://127.0.0.1:2905", "127.0.0.1:2905", "127.0.0.1:2905", "tcp://"),
        ("\"200-299\"", "\"299-200\"", "`299-200` runs backwards", "lower end first"),
        ("service_key = [100, \"200-299\"]", "imsi = [00101]", "zero", "in quotes"),
        (
            "service_key = [100, \"200-299\"]",
            "operation = \"initalDP\"",
            "unknown operation",
            "did you mean `initialDP`?",
        ),
        ("balance = \"imsi-hash\"", "answer_timeout = 5", "`5` is not a duration", "5s"),
        ("point_code = 100", "point_code = 0-12-4", "needs quotes", "\"0-12-4\""),
        ("service_key = [100, \"200-299\"]", "called_gt = \"44*\"", "no wildcard", "prefix"),
        ("service_key = [100, \"200-299\"]", "event_type = \"DP2\"", "unknown event type", "choose from"),
        ("point_codes = [10]", "role = \"sgp\"\npoint_codes = [10]", "unknown value `sgp`", "`server`"),
        (
            "point_codes = [10]",
            "register = true\npoint_codes = [10]",
            "only an ASP registers",
            "role = \"asp\"",
        ),
        (
            "point_codes = [10]",
            "asp_identifier = 1\npoint_codes = [10]",
            "not for a server",
            "role = \"asp\"",
        ),
        (
            "point_codes = [10]",
            "peer_routing_context = 2\npoint_codes = [10]",
            "double exchange",
            "ipsp-double",
        ),
        (
            "point_codes = [10]",
            "ack_timeout = \"1m\"\npoint_codes = [10]",
            "not a duration in range",
            "\"10s\"",
        ),
        (
            "point_codes = [10]",
            "routing_keys = { 9 = 10 }\npoint_codes = [10]",
            "this routing context",
            "{ 8 =",
        ),
        (
            "point_codes = [10]",
            "routing_keys = { 1 = 11 }\nrouting_context = 1\npoint_codes = [10]",
            "this point code",
            "`point_codes`",
        ),
        (
            "point_codes = [10]",
            "routing_context = [7, 7]\npoint_codes = [10]",
            "in the list twice",
            "remove one",
        ),
        (
            "point_codes = [10]",
            "routing_context = \"7, 8\"\npoint_codes = [10]",
            "several values in one",
            "write a list",
        ),
        ("point_codes = [10]", "outage_wait = 0\npoint_codes = [10]", "no time to wait", "\"off\""),
        (
            "point_codes = [10]",
            "tcp.keepalive = \"10ms\"\npoint_codes = [10]",
            "not a duration in range",
            "\"1s\"",
        ),
        (
            "point_codes = [10]",
            "tcp.keep_alive = \"5s\"\npoint_codes = [10]",
            "unknown key",
            "did you mean `keepalive`?",
        ),
        (
            "listen = \"tcp://127.0.0.1:2905\"",
            "listen = \"tcp://127.0.0.1:2905\"\nsctp = {}",
            "another transport",
            "sctp://",
        ),
        (
            "listen = \"tcp://127.0.0.1:2905\"",
            "sctp.rto_min = \"2s\"\nlisten = \"sctp://127.0.0.1:2905\"",
            "above `rto_max` of 1s",
            "set both",
        ),
        ("pool = \"trial\"", "standby = 'trial'\npool = 'trial'", "in its standby pool", "of its own"),
        ("pool = \"trial\"", "release_cause = 128\npool = 'trial'", "128", "1 to 127"),
        ("pool = \"trial\"", "call_gap.interval = '2m'\npool = 'trial'", "cannot say `2m`", "milliseconds"),
        ("pool = \"trial\"", "limits.max_open = 9\nmode = 'relay'\npool = 'trial'", "relay", "`max_rate`"),
        ("point_code = 202", "limits.burst = 5\npoint_code = 202", "no rate", "`max_rate`"),
        ("point_code = 202", "health.slowstart = 'off'\npoint_code = 202", "unknown key", "`slow_start`"),
        ("trial-subscribers.csv", "none.csv", "there is no file", "relative to the configuration"),
    ] {
        let line = 1 + EXAMPLE[..EXAMPLE.find(old).unwrap()].matches('\n').count();
        let (is_valid, output) = check(&EXAMPLE.replacen(old, new, 1), b"00101\n");
        let (first, last) = (output.lines().next().unwrap(), output.lines().last().unwrap());
        assert!(
            !is_valid
                && first.starts_with(&format!("error: gateway.toml:{line}:"))
                && first.contains(cause)
                && last.contains(fix),
            "{output}"
        );
    }
}

#[test]
fn a_route_that_is_never_reached_draws_a_warning() {
    let (is_valid, output) =
        check(&format!("{EXAMPLE}\n[[route]]\nname = \"late\"\npool = \"trial\"\n"), b"00101\n");
    assert!(
        is_valid && output.starts_with("warning: ") && output.contains("route `late` is never reached"),
        "{output}"
    );
}

#[test]
fn a_quirk_that_is_idle_or_missing_draws_a_warning() {
    let with = |keys: &str| {
        let config =
            EXAMPLE.replace("[backend.scf-b]", &format!("[backend.scf-b]\n{}", keys.replace("; ", "\n")));
        let (is_valid, output) = check(&config, b"00101\n");
        assert!(is_valid, "{output}");
        output
    };
    for (keys, cause) in [
        ("quirks = ['wants-phases']", "`wants-phases` does nothing without `protocol`"),
        ("protocol = 'cap-v2'; quirks = ['wants-phases']", "does nothing for a backend that speaks cap-v2"),
        ("protocol = 'cap-v2'; quirks = ['cut-free-format']", "a route's `switch_quirks`"),
        ("protocol = 'inap-cs1'", "every ApplyCharging of this backend to a CAP switch is refused"),
    ] {
        let output = with(keys);
        assert!(output.matches("warning: ").count() == 1 && output.contains(cause), "{keys}: {output}");
    }
    for keys in [
        "protocol = 'cap-v4'; quirks = ['wants-phases']",
        "protocol = 'cap-v1'; quirks = ['analyzed-as-collected']",
        "protocol = 'cap-v3'; quirks = ['takes-sai-present', 'information-on-caller', 'times-each-period']",
        "protocol = 'inap-cs1'; quirks = ['cap-charging', 'times-resources']",
    ] {
        let output = with(keys);
        assert!(!output.contains("warning"), "{keys}: {output}");
    }
}

#[test]
fn a_call_gap_that_would_stop_more_than_its_route_draws_a_warning() {
    let config = EXAMPLE.replacen("pool = \"trial\"", "pool = 'trial'\ncall_gap.interval = '1s'", 1);
    let (is_valid, output) = check(&config, b"00101\n");
    assert!(
        is_valid && output.starts_with("warning: ") && output.contains("CallGap stops other"),
        "{output}"
    );
}

fn with_rule(keys: &str) -> String {
    format!("{EXAMPLE}\n[[route.rewrite]]\n{}\n", keys.replace("; ", "\n"))
}

#[test]
fn a_wrong_rule_is_refused_at_its_last_line_or_its_field() {
    for (keys, cause, fix) in [
        ("set = 1; field = 'initialDP.serviceKy'", "unknown field `serviceKy`", "did you mean `serviceKey`?"),
        ("set = 1; field = 'initalDP.serviceKey'", "`initalDP`", "did you mean `initialDP`?"),
        ("set = 1; field = 'applyCharging.maxCallPeriod'", "unknown field", "maxCallPeriodDuration"),
        (
            "set = '1'; field = 'initialDP.vlr-number'",
            "unknown field",
            "did you mean `initialDP.locationInformation.vlr-number`?",
        ),
        ("set = 1; field = 'initialDP.serviceKey.value'", "has no members", "remove `.value`"),
        ("field = 'initialDP.serviceKey'; set = -1", "`-1` is not allowed", "0 to 2147483647"),
        ("field = 'initialDP.serviceKey'; set = 'gold'", "`gold` is not allowed", "whole number"),
        (
            "field = 'applyCharging.maxCallPeriodDuration'; set = '50ms'",
            "`50ms`",
            "1 to 864000, in steps of 100ms",
        ),
        (
            "field = 'initialDP.eventTypeBCSM'; set = 'colectedInfo'",
            "unknown value",
            "did you mean `collectedInfo`?",
        ),
        (
            "field = 'initialDP.callingPartyNumber'; set = '12345678901234567'",
            "17 digits",
            "check the number",
        ),
        ("field = 'initialDP.locationNumber'; set = '12 x'", "is not a digit", "digits alone"),
        ("field = 'initialDP.bearerCapability'; set = 1", "a group of fields", "one of its members"),
        (
            "field = 'initialDP.callReferenceNumber'; set_hex = '000000000000000000'",
            "9 octets",
            "1 to 8 octets",
        ),
        ("field = 'initialDP.serviceKey'; copy = 'initialDP.iMSI'", "a number with digits", "same kind"),
        ("field = 'initialDP.iMSI'; nature = 'national'", "no place", "remove it"),
        (
            "field = 'initialDP.calledPartyNumber'; nature = 'nationl'",
            "unknown nature",
            "did you mean `national`?",
        ),
        ("add_prefix = '1'; field = 'initialDP.serviceKey'", "no digits to edit", "use `set`"),
        ("remove = true; field = 'applyCharging.maxCallPeriodDuration'", "mandatory", "another value"),
        ("remove = true; set = 1; field = 'initialDP.iMSI'", "both `set` and `remove`", "keep one"),
        ("field = 'initialDP.iMSI'", "does nothing", "add `set`"),
        (
            "field = 'connect.callingPartysCategory'; set = 1; when.initialDP.serviceKey = 1",
            "never in the same message",
            "a route",
        ),
        (
            "field = 'connect.originalCalledPartyID'; copy = 'initialDP.callingPartyNumber'",
            "never in the same message",
            "a route",
        ),
        ("field = 'initialDP.callingPartyNumber'; strip_prefix = '+44'", "no digit", "`.nature`"),
        ("field = 'initialDP.iMSI'; set = '*100#'", "'*' in `*100#` is not a digit", "digits alone"),
        ("field = 'initialDP.iMSI'; set = '0010100000000012'", "15 decimal digits", "check the number"),
        (
            "field = 'initialDP.iMSI'; remove = true; \
             when.initialDP.calledPartyNumber.presentation = 'allowed'",
            "no place",
            "remove it",
        ),
        ("remove = true; field = 'connect.destinationRoutingAddress[*]'", "mandatory", "another value"),
        ("set = '1'; field = 'connect.genericNumbers[6]'", "never has that many", "count from 1"),
        (
            "field = 'initialDP.locationInformation.extensionContainer'; set_hex = 'ff'",
            "not a value",
            "content",
        ),
        (
            "field = 'initialDP.iMSI'; remove = true; when.initialDP.serviceKey = 1; \
             when.initialDP.imsy = '1'",
            "`imsy`",
            "did you mean `iMSI`?",
        ),
        (
            "field = 'initialDP.iMSI'; remove = true; when = { initialDP.eventTypeBCSM = [2, 'busy'] }",
            "`busy`",
            "did you mean `tBusy`?",
        ),
    ] {
        let config = with_rule(keys);
        let (is_valid, output) = check(&config, b"00101\n");
        let (first, last) = (output.lines().next().unwrap(), output.lines().last().unwrap());
        let place = format!("error: gateway.toml:{}:", config.lines().count());
        assert!(
            !is_valid && first.starts_with(&place) && first.contains(cause) && last.contains(fix),
            "{keys}: {output}"
        );
    }
}

#[test]
fn a_value_that_only_some_versions_take_draws_a_warning() {
    let keys = "field = 'connect.destinationRoutingAddress'; set = '123456789012345678901'";
    let (is_valid, output) = check(&with_rule(keys), b"00101\n");
    assert!(
        is_valid && output.starts_with("warning: ") && output.contains("in cap-v2, a number of 21 digits"),
        "{output}"
    );
    assert!(
        !check(&with_rule(&format!("{keys}; protocol = ['cap-v3', 'cap-v4']")), b"00101\n")
            .1
            .contains("warning")
    );
}

#[test]
fn a_field_that_only_some_versions_have_draws_a_warning() {
    let (is_valid, output) = check(&with_rule("field = 'applyCharging.tone'; set = true"), b"00101\n");
    assert!(is_valid && output.contains("does nothing in cap-v2 and cap-v4"), "{output}");
}

#[test]
fn a_damaged_lookup_table_is_refused_by_line() {
    let config = with_rule("field = 'initialDP.iMSI'; lookup = { file = 'trial-subscribers.csv' }")
        .replace("imsi_file", "# imsi_file");
    for (table, expected) in [
        ("from,to\n001010000000001,2.34E+14\n", "2:1: `2.34E+14` has lost its digits"),
        ("001010000000001,1010000000002\n", "1:1: `1010000000002` has lost its leading zeros"),
        ("00101,00102\n00101,00103\n", "2:1: `00101` has another value"),
        ("00101,00102\n00103,\n", "2:1: column 2 is empty"),
        ("00101,00102,00103\n", "1:1: this table has more than two columns"),
    ] {
        let (is_valid, output) = check(&config, table.as_bytes());
        assert!(
            !is_valid && output.starts_with(&format!("error: trial-subscribers.csv:{expected}")),
            "{output}"
        );
    }
}

#[test]
fn a_lookup_table_with_headings_draws_a_warning_until_a_column_is_named() {
    let warns = |keys: &str, table: &str| {
        let rule = format!("field = 'initialDP.iMSI'; lookup = {{ file = 'trial-subscribers.csv'{keys} }}");
        let (is_valid, output) =
            check(&with_rule(&rule).replace("imsi_file", "# imsi_file"), table.as_bytes());
        assert!(is_valid, "{output}");
        output.contains("is taken for the keys only because it comes first")
    };
    let rows = "001020000000001,001010000000001\n";
    assert!(warns("", &format!("home,visited\n{rows}")));
    assert!(!warns(", key_column = 'visited'", &format!("home,visited\n{rows}")) && !warns("", rows));
}

#[test]
fn a_name_with_a_character_that_does_not_show_is_refused_by_its_number() {
    let (is_valid, output) = check(&EXAMPLE.replace("name = \"trial", "name = \"e\u{200b}"), b"00101\n");
    assert!(!is_valid && output.contains("it has the character U+200B"), "{output}");
}
