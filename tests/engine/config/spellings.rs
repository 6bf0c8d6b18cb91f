//! Values as engineers spell them give the same configuration as the plain ones, or an error that names the cause.

use std::path::Path;

use capgate::config::Config;
use capgate_engine::settings::Settings;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

fn load(changes: &str) -> Config {
    Config::parse(&config(changes), Path::new("gateway.toml")).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn each_spelling_means_what_the_plain_one_does() {
    let in_route = |keys: &str| format!("route = [{{ name = 'all', pool = 'all', {keys} }}]");
    let described = |changes: &str| {
        let Config { settings, process, .. } = load(changes);
        let Settings { node, networks, dialogues, links, backends, pools, routes, mirrors, .. } = settings;
        format!(
            "{:?}",
            (
                node,
                networks,
                process.pin_workers,
                process.log,
                dialogues,
                links,
                backends,
                pools,
                routes,
                mirrors
            )
        )
    };
    let keys = [
        ("node.point_code", "100", &["'0.12.4'", "'0x64'", "100.0"][..]),
        (
            "node.global_title",
            "'447700900100'",
            &["'+44 7700 900100'", "'+44-7700-900100'", "'447700-900100'"],
        ),
        ("node.ssn", "146", &["'0x92'"]),
        ("node.variant", "'ansi'", &["'ANSI'"]),
        ("node.pin_workers", "false", &["'false'", "'No'"]),
        ("log.level", "'warn'", &["'WARN'", "'Warning'"]),
        ("dialogues.max_open", "2000000", &["'2,000,000'", "'2 000 000'", "'2_000_000'", "2e6"]),
        ("pool.all.answer_timeout", "'2s'", &["'2S'", "'2 Seconds'", "'2000MS'"]),
        ("link.msc.heartbeat", "'off'", &["'OFF'", "false"]),
        ("link.msc.listen", "'tcp://127.0.0.1:12905'", &["'TCP://127.0.0.1:12905'"]),
        ("link.msc.send_queue_bytes", "8388608", &["'8MiB'", "'8 M'"]),
        ("health.failure_percent", "25", &["'25%'"]),
        ("backend.scf-a.protocol", "'cap-v4'", &["'CAPv4'", "'CAP_V4'"]),
        ("backend.scf-a.quirks", "['wants-phases']", &["'Wants-Phases'"]),
        ("mirror.m.capture = 'm'\nmirror.m.percent", "0.5", &["'0.5'", "'0.5 %'"]),
    ];
    for (key, plain, spellings) in keys {
        let expected = described(&format!("{key} = {plain}"));
        for spelling in spellings {
            assert_eq!(described(&format!("{key} = {spelling}")), expected, "{key} = {spelling}");
        }
    }
    for (plain, spelling) in [
        ("service_key = '200-299'", "service_key = '200 \u{2013} 299'"),
        ("service_key = '200-299'", "service_key = '200..299'"),
        ("called_gt = '447700900'", "called_gt = '\u{202a}+44 (7700) 900\u{202c}'"),
        ("fallback = 'release'", "fallback = 'Release'"),
        ("ip_capabilities = '0a01'", "ip_capabilities = '0x0A 01'"),
    ] {
        assert_eq!(described(&in_route(spelling)), described(&in_route(plain)), "{spelling}");
    }
}

#[test]
fn a_name_is_the_same_however_its_accents_are_encoded() {
    let (composed, decomposed) = ("pr\u{e9}pay\u{e9}", "pre\u{301}paye\u{301}");
    for [defined, used] in [[composed, decomposed], [decomposed, composed]] {
        let config = load(&format!(
            "pool.'{defined}'.backends = 'scf-a'\nroute = [{{ name = '{used}', pool = '{used}' }}]"
        ));
        assert_eq!(
            [&config.settings.routes[0].name, &config.settings.pools[config.settings.routes[0].pool].name],
            [composed; 2]
        );
    }
    let both =
        config(&format!("pool.'{composed}'.backends = 'scf-a'\npool.'{decomposed}'.backends = 'scf-a'"));
    assert!(Config::parse(&both, Path::new("")).unwrap_err().to_string().contains("stands here twice"));
}

#[test]
fn what_is_not_toml_is_refused_by_its_cause() {
    for (line, expected) in [
        ("```toml", "is Markdown"),
        ("name = \u{201c}gold\u{201d}", "typographic quotes"),
        ("\u{200b}name = 'gold'", "invisible character U+200B"),
        ("strict = True", "`True` has capitals"),
        ("point_code = 0.12.4", "needs quotes"),
        ("answer_timeout = 5s", "needs quotes"),
        ("global_title = +44 7700 900100", "needs quotes"),
        ("node.point_code = '10, 20'", "several values in one"),
        ("node.point_code = 0.5", "put the value in quotes"),
        ("node.state_dir = \"C:\\new\"", "control character U+000A"),
    ] {
        let text = format!("{line}\nlink = {{}}\n");
        let error = Config::parse(&text, Path::new("")).unwrap_err().to_string();
        assert!(error.contains(expected), "{line}: {error}");
    }
}

#[test]
fn a_number_with_one_hyphen_takes_in_no_stranger() {
    let routes = "route = [
        { name = 'it', calling_number = ['+447700-900000', '+447700-900002'], pool = 'b' },
        { name = 'all', pool = 'all' },
    ]";
    scenario(routes, |rig| {
        let [switch, other, chosen] = rig.peers([MSC, SCF_A, SCF_B]);
        switch.call("01", &other);
        let listed = any_call().replace("447700090010", "447700090020");
        switch.send(&begin("02", &listed));
        chosen.expect(&begin(ANY_ID, &listed));
    });
}

#[test]
fn a_doubtful_hyphen_draws_a_warning_under_every_key_that_takes_numbers() {
    let in_route = |keys: &str| format!("route = [{{ name = 'all', pool = 'all', {keys} }}]");
    let warnings = |changes: &str| {
        load(changes).warnings.iter().filter(|it| it.to_string().contains("is read as")).count()
    };
    for changes in [
        in_route("imsi = '001-019'"),
        in_route("called_number = ['44', '030-123']"),
        "mirror.m = { capture = 'm', calling_gt = '030-123' }".to_owned(),
        in_route("when.initialDP.iMSI = '001-019'"),
        in_route(
            "rewrite = [{ field = 'initialDP.serviceKey', set = 1, unless.initialDP.iMSI = '001-019' }]",
        ),
        "switch.s.calling_gt = '030-123'".to_owned(),
        "outbound = [{ called_gt = '030-123', point_codes = 10 }]".to_owned(),
    ] {
        assert_eq!(
            (warnings(&changes), warnings(&changes.replace("-019", "..019").replace("-123", "..123"))),
            (1, 0),
            "{changes}"
        );
    }
}

#[test]
fn rules_and_their_tables_take_numbers_with_punctuation() {
    let folder = tempfile::tempdir().unwrap();
    let table = folder.path().join("ported.csv");
    // Excel's code page has a no-break space at A0 and a dash at 96.
    let rows = b"Exported;02.01.2026\nold;new\n+44\xa07700\x96900001;+44 (0)7700-900002\nTotal;1\n";
    std::fs::write(&table, rows).unwrap();
    let route = format!(
        "route = [{{ name = 'all', pool = 'all', rewrite = [
            {{ field = 'initialDP.callingPartyNumber', lookup = {{ file = '{}', key_column = 'old' }} }},
            {{ field = 'initialDP.iMSI', set = '001-01-0000000002' }},
        ] }}]",
        table.display()
    );
    scenario(&route, |rig| {
        let [switch, scf] = rig.peers([MSC, SCF_A]);
        switch.send(&begin("01", &any_call()));
        scf.expect(&begin(ANY_ID, &call("64", "001010000000002").replace("447700090010", "447700090020")));
    });
}
