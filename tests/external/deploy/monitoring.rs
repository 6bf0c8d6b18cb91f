//! The alert rules and the dashboard, against promtool and a running gateway.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::process::Command;

use capgate_testkit::process::{Daemon, stdout_of};
use capgate_testkit::rig::config;
use capgate_testkit::tools::has_tool;
use serde_json::{Value, json};

const ALERTS: &str = include_str!("../../../deploy/alerts.yml");
const DASHBOARD: &str = include_str!("../../../deploy/dashboard.json");

/// The values of each label of each metric.
type Series<'a> = BTreeMap<&'a str, BTreeMap<&'a str, BTreeSet<&'a str>>>;

/// Each object of the dashboard that has a query.
fn queries(value: &Value) -> Vec<&Value> {
    match value {
        Value::Object(object) if object.contains_key("expr") => vec![value],
        Value::Object(object) => object.values().flat_map(queries).collect(),
        Value::Array(array) => array.iter().flat_map(queries).collect(),
        _ => Vec::new(),
    }
}

fn word(text: &str) -> &str {
    text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_').next().unwrap()
}

/// Each `capgate_name{label="value", ...}` in a query or on the metrics page.
fn selectors(text: &str) -> impl Iterator<Item = (&str, Vec<(&str, &str)>)> {
    text.match_indices("capgate_").map(|(start, _)| {
        let name = word(&text[start..]);
        let braces = text[start + name.len()..].strip_prefix('{').and_then(|rest| rest.split_once("\"}"));
        let labels = braces.into_iter().flat_map(|(labels, _)| labels.split("\","));
        (name, labels.map(|label| (word(label.trim()), label.split_once('"').unwrap().1)).collect())
    })
}

/// The metrics, labels and label values that a rule or a query names and `series` lacks.
fn unknown<'a>(series: &Series<'_>, text: &'a str) -> Vec<&'a str> {
    // Prometheus adds the label `instance`.
    let (mut unknown, mut labels) = (Vec::new(), BTreeSet::from(["instance"]));
    for (name, matchers) in selectors(text) {
        let Some(known) = series.get(name) else { return vec![name] };
        labels.extend(known.keys());
        for (label, values) in matchers.into_iter().filter(|&(label, _)| label != "instance") {
            match known.get(label) {
                Some(known) => unknown.extend(values.split('|').filter(|value| !known.contains(value))),
                None => unknown.push(label),
            }
        }
    }
    let after = |opening| text.split(opening).skip(1);
    let groupings = ["by (", "without (", "ignoring (", "on ("].into_iter().flat_map(after);
    let grouped = groupings.flat_map(|rest| rest.split(')').next().unwrap().split(", "));
    let shown = ["$labels.", "{{"].into_iter().flat_map(after).map(word).filter(|label| !label.is_empty());
    unknown.extend(grouped.chain(shown).filter(|label| !labels.contains(label)));
    unknown
}

#[test]
fn the_rules_and_the_dashboard_name_only_what_a_gateway_exports() {
    let daemon = Daemon::start(&config(
        "backend.scf-a.rewrite = [{ field = 'initialDP.iMSI', remove = true }]
         switch.all.limits.max_rate = 10
         mirror.trial.shadow = 'scf-c'
         route = [{ name = 'all', pool = 'b', mirror = 'trial' }]",
    ));
    let (page, mut series) = (daemon.get("/metrics", "").1, Series::new());
    for (name, labels) in page.lines().filter(|line| !line.starts_with('#')).flat_map(selectors) {
        let known = series.entry(name).or_default();
        for (label, value) in labels {
            known.entry(label).or_default().insert(value);
        }
    }
    let mistaken = r#"sum by (link, a) (capgate_link_drops_total{reason=~"loop|b", c="d"}) {{e}} $labels.f"#;
    assert_eq!(unknown(&series, mistaken), ["b", "c", "a", "f", "e"]);
    assert_eq!(unknown(&series, "capgate_links_up"), ["capgate_links_up"]);

    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let strings = |query: &Value| {
        query.as_object().unwrap().values().filter_map(Value::as_str).collect::<Vec<_>>().join(" ")
    };
    let mut texts: Vec<_> = ALERTS.split("- alert: ").map(str::to_owned).collect();
    texts.extend(queries(&dashboard).into_iter().map(strings));
    texts.push(dashboard["templating"].to_string());
    for text in &texts {
        assert_eq!(unknown(&series, text), [""; 0], "{text}");
    }
    assert_eq!(
        texts.concat().matches("capgate_").count(),
        [ALERTS, DASHBOARD].concat().matches("capgate_").count()
    );
}

#[test]
fn each_alert_fires_when_it_should() {
    if !has_tool(&["promtool", "--version"]) {
        return;
    }
    stdout_of(Command::new("promtool").args(["check", "rules", "--lint-fatal", "deploy/alerts.yml"]));
    stdout_of(Command::new("promtool").args(["test", "rules", "tests/external/deploy/alert_tests.yml"]));
    for name in ALERTS.split("- alert: ").skip(1).map(word) {
        assert!(include_str!("alert_tests.yml").contains(&format!("\"{name}\"")), "{name} has no test");
    }
}

#[test]
fn the_dashboards_queries_parse() {
    if !has_tool(&["promtool", "--version"]) {
        return;
    }
    let dashboard: Value = serde_json::from_str(&DASHBOARD.replace("$__rate_interval", "1m")).unwrap();
    let rules: Vec<_> =
        queries(&dashboard).iter().map(|query| json!({ "record": "query", "expr": query["expr"] })).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, json!({ "groups": [{ "name": "dashboard", "rules": rules }] }).to_string()).unwrap();
    let report = stdout_of(Command::new("promtool").args(["check", "rules", "--lint=none"]).arg(file.path()));
    assert!(report.contains(&format!(" {} rules found", DASHBOARD.matches("\"expr\"").count())), "{report}");
}
