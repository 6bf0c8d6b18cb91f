//! What `check` says of networks, and of settings that would misroute.

use std::path::Path;

use capgate::config::Config;
use capgate_testkit::fixtures::networks::two_hosts;
use capgate_testkit::rig::config;

/// Returns the error, or else the warnings, behind the word for their severity.
fn verdict(changes: &str) -> String {
    match Config::parse(&config(changes), Path::new("gateway.toml")) {
        Ok(config) => config.warnings.iter().map(|it| format!("warning: {}\n", it.summary())).collect(),
        Err(error) => format!("error: {}", error.summary()),
    }
}

#[track_caller]
fn assert_verdicts(cases: &[(String, &str, &str)]) {
    for (changes, severity, text) in cases {
        let verdict = verdict(&format!("pool.b = 'unset'\n{changes}"));
        let is_right = verdict.starts_with(severity) && verdict.contains(text);
        assert!(is_right && verdict.is_empty() == severity.is_empty(), "{changes}\n{verdict}");
    }
}

#[test]
fn a_network_has_to_be_known_and_to_hold_its_point_codes() {
    assert_verdicts(&[
        (two_hosts("", ""), "", ""),
        ("link.msc.network = 'nort'".into(), "error", "unknown network `nort`"),
        ("network.node.point_code = 1".into(), "error", "that of the network of [node]"),
        ("network.east.point_code = 1".into(), "warning", "no link is in this network"),
        ("network.east.point_code = 16384".into(), "error", "not a point code"),
        ("network.east = { point_code = 65536, variant = 'japan' }".into(), "error", "not a point code"),
        (
            two_hosts("", "link.scf-a.network = 'north'"),
            "error",
            "no link leads to point code 201 in the network `node`",
        ),
        (
            two_hosts("", "outbound = [{ network = 'north', point_codes = 3000 }]"),
            "error",
            "capgate's own point code",
        ),
        (two_hosts("", "outbound = [{ network = 'north', point_codes = 100 }]"), "", ""),
        (two_hosts("", "node.stored_format = 1"), "error", "stored format 1 cannot"),
    ]);
}

#[test]
fn two_backends_at_one_point_code_must_not_each_have_a_link() {
    let both = "backend.scf-b.point_code = 201\nlink.scf-b.point_codes = [201]\n";
    assert_verdicts(&[
        (both.into(), "warning", "the links `scf-a` and `scf-b` each get the dialogues of both"),
        ("backend.scf-b.point_code = 201".into(), "", ""),
        (both.replace("[201]", "[2, 201]\nlink.scf-a.point_codes = [1, 201]"), "", ""),
        (
            two_hosts("", &format!("{both}backend.scf-b.network = 'north'\nlink.scf-b.network = 'north'")),
            "",
            "",
        ),
    ]);
}

#[test]
fn one_point_code_has_one_network_indicator() {
    let pair = |keys: &str, one: &str, other: &str| {
        let link = |name, port, own| {
            format!("link.{name} = {{ listen = 'tcp://127.0.0.1:{port}', {keys}, {own} }}\n")
        };
        link("x", 1, one) + &link("y", 2, other)
    };
    let (two, three) = ("network_indicator = 2", "network_indicator = 3");
    assert_verdicts(&[
        (
            pair("point_codes = 7", two, three),
            "warning",
            "link `x` leads to point code 7 too, with network indicator 2",
        ),
        (pair("default_route = true", two, three), "warning", "link `x` is a default route too"),
        (pair("point_codes = 7", two, two), "", ""),
        (
            two_hosts(two, &pair("point_codes = 7, network = 'south'", "ludt = true", three)),
            "error",
            "network indicator 2",
        ),
        (two_hosts(two, &pair("point_codes = 7", "network = 'south'", three)), "", ""),
    ]);
}

#[test]
fn two_links_do_not_have_the_same_ends() {
    let pair = |both: &str, other: &str| {
        let keys = format!("connect = 'tcp://192.0.2.1:2905', point_codes = 7{both}");
        format!("link.x = {{ {keys} }}\nlink.y = {{ {keys}{other} }}")
    };
    let bound = ", bind = 'tcp://192.0.2.2:2905'";
    assert_verdicts(&[
        (pair(bound, ", routing_context = 1"), "warning", "only one of the links can connect"),
        (two_hosts("", &pair(bound, ", network = 'north'")), "error", "only one of the links can connect"),
        (pair("", ""), "warning", "link `x` has the same two ends and routing context"),
        (two_hosts("", &pair("", ", network = 'north'")), "error", "one application server"),
        (two_hosts("", &pair("", ", network = 'north', routing_context = 1")), "", ""),
        (two_hosts("", &pair(", register = true", ", network = 'north'")), "", ""),
        (
            two_hosts(
                "",
                &pair("", ", network = 'north', routing_context = [1, 2]").replacen(
                    " }",
                    ", routing_context = [2, 3] }",
                    1,
                ),
            ),
            "error",
            "one application server",
        ),
        (
            "link.x = { connect = 'tcp://127.0.0.1:12905', point_codes = 7 }".into(),
            "warning",
            "own link `msc`",
        ),
    ]);
}

#[test]
fn a_route_crosses_only_where_its_addresses_can() {
    let route = |keys: &str| format!("route = [{{ name = 'all', pool = 'all', {keys} }}]\n");
    let (ansi, relay, shown) = (
        "variant = 'ansi'",
        route("mode = 'relay', network = 'south'"),
        "backend.scf-a.calling_address = 'switch'\n",
    );
    let back = "outbound = [{ network = 'south', point_codes = 1 }]\n";
    assert_verdicts(&[
        (two_hosts(ansi, &relay), "error", "cannot change the layout of its addresses"),
        (two_hosts(ansi, &route("mode = 'relay', link = 'msc'")), "", ""),
        (two_hosts("", &relay), "warning", "no [[outbound]] rule leads this route's relayed answers back"),
        (two_hosts("variant = 'japan'", &format!("{relay}{back}")), "", ""),
        (
            two_hosts(
                "",
                &(relay.clone() + &back.replace("[{", "[{ network = 'north', point_codes = 1 }, {")),
            ),
            "warning",
            "back to the network `south`",
        ),
        (
            two_hosts("", &(route("mode = 'relay', network = 'node'") + back)),
            "warning",
            "back to the network `node`",
        ),
        (
            two_hosts("", &format!("{relay}{back}backend.scf-a.global_title = 'unset'")),
            "error",
            "without a global title",
        ),
        (two_hosts(ansi, shown), "error", "the switch's address cannot be read"),
        (two_hosts(ansi, &(route("network = 'north'") + shown)), "", ""),
        (two_hosts("", &route("network = 'north', link = 'msc'")), "warning", "no link can bring this route"),
    ]);
}
