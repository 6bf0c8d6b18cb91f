//! Formats the gateway's JSON answers for a person to read.

use capgate_engine::settings::NODE_NETWORK;
use serde_json::{Value, json};

const OCTETS_PER_LINE: usize = 16;

/// The heading of a column, and the JSON pointer of its cells.
type Column = (&'static str, &'static str);

pub(super) fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> String {
    match value {
        Value::Null | Value::Bool(false) => "-".to_owned(),
        Value::Bool(true) => "yes".to_owned(),
        Value::String(text) => text.clone(),
        Value::Object(members) => {
            Vec::from_iter(members.iter().map(|(name, it)| format!("{name} {}", text(it)))).join(", ")
        }
        other => other.to_string(),
    }
}

/// Formats a list as a table. Returns `None` if the list is empty.
fn table(list: &Value, columns: &[Column]) -> Option<String> {
    let cell = |item: &Value, pointer| text(item.pointer(pointer).unwrap_or(&Value::Null));
    let mut rows = vec![Vec::from_iter(columns.iter().map(|(heading, _)| heading.to_uppercase()))];
    rows.extend(items(list).map(|item| columns.iter().map(|(_, pointer)| cell(item, pointer)).collect()));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..columns.len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  "));
        String::from_iter(cells).trim_end().to_owned()
    };
    (rows.len() > 1).then(|| Vec::from_iter(rows.iter().map(line)).join("\n"))
}

pub(super) fn status(status: &Value) -> String {
    const NETWORKS: &[Column] = &[
        ("network", "/name"),
        ("variant", "/variant"),
        ("point code", "/point_code"),
        ("global title", "/global_title"),
        ("links", "/links"),
        ("links up", "/links_up"),
    ];
    const TABLES: [(&str, &[Column]); 7] = [
        (
            "links",
            &[
                ("link", "/name"),
                ("peers", "/associations"),
                ("in", "/received"),
                ("out", "/sent"),
                ("queued", "/queued_bytes"),
                ("socket", "/socket"),
                ("role", "/role"),
                ("state", "/state"),
                ("since", "/since"),
            ],
        ),
        (
            "backends",
            &[
                ("backend", "/name"),
                ("state", "/state"),
                ("cause", "/cause"),
                ("share %", "/share_percent"),
                ("open", "/open"),
                ("dialogues", "/dialogues"),
                ("not served", "/not_served"),
                ("removed", "/removed"),
            ],
        ),
        ("pools", &[("pool", "/name"), ("weights", "/weights")]),
        (
            "routes",
            &[
                ("route", "/name"),
                ("pool", "/pool"),
                ("open", "/open"),
                ("dialogues", "/dialogues"),
                ("fallbacks", "/fallbacks"),
                ("removed", "/removed"),
            ],
        ),
        (
            "mirrors",
            &[
                ("mirror", "/name"),
                ("kind", "/kind"),
                ("dialogues", "/dialogues"),
                ("dropped", "/dropped"),
                ("verdicts", "/verdicts"),
            ],
        ),
        ("drops", &[("dropped for", "/name"), ("messages", "/count")]),
        ("losses", &[("mediation of", "/name"), ("lost", "/lost"), ("refused", "/refused")]),
    ];
    let uptime = std::time::Duration::from_secs(status["uptime_seconds"].as_f64().unwrap_or(0.0) as u64);
    let latest =
        items(&status["history"]).last().map_or(0, |sample| sample["dialogues"].as_u64().unwrap_or(0));
    let head = format!(
        "capgate {} at point code {}, up for {}, reloads: {}\n\
         {} open dialogues, {latest} new in the last second",
        text(&status["version"]),
        status["point_code"],
        humantime::format_duration(uptime),
        status["reloads"],
        status["open_dialogues"],
    );
    let refusal =
        status["reload_error"].as_str().map(|error| format!("The last reload was refused:\n{error}"));
    let has_networks = items(&status["networks"]).count() > 1;
    let networks = table(&status["networks"], NETWORKS).filter(|_| has_networks);
    let mut tables = TABLES.iter().map(|&(list, columns)| {
        let mut columns = columns.to_vec();
        if has_networks && status[list][0]["network"].is_string() {
            columns.insert(1, ("network", "/network"));
        }
        table(&status[list], &columns)
    });
    let links = [tables.next().flatten(), associations(&status["links"]), link_errors(&status["links"])];
    let tables = [networks].into_iter().chain(links).chain(tables).flatten();
    let raised = status["log"]["raised_for_seconds"].as_u64().map(|_| log(&status["log"]));
    let persistence = status["node"]["keeps_dialogues"].as_str().map(|_| node(&status["node"]));
    Vec::from_iter([head].into_iter().chain(persistence).chain(raised).chain(refusal).chain(tables))
        .join("\n\n")
}

/// Formats a row for each routing context of each association.
fn associations(links: &Value) -> Option<String> {
    const COLUMNS: &[Column] = &[
        ("association with", "/of/peer"),
        ("link/slot", "/name"),
        ("context", "/context"),
        ("state", "/of/state"),
        ("since", "/of/since"),
        ("last error", "/of/last_error/kind"),
    ];
    let row = |link: &Value, it: &Value| {
        let (own, peer) = (&it["routing_context"], &it["peer_routing_context"]);
        let context = if own == peer { text(own) } else { format!("{} in, {} out", text(own), text(peer)) };
        json!({ "name": format!("{}/{}", text(&link["name"]), it["slot"]), "context": context, "of": it })
    };
    let rows = items(links).flat_map(|link| items(&link["association_states"]).map(move |it| row(link, it)));
    table(&rows.collect(), COLUMNS)
}

/// Says for each link that is down, and each association that is not active, what is wrong and who has to act.
fn link_errors(links: &Value) -> Option<String> {
    let explain = |place: String, error: &Value| {
        let (cause, remedy) = (error["cause"].as_str()?, text(&error["remedy"]));
        Some(format!("{place}, at {}: {cause}\n  {remedy}", text(&error["time"])))
    };
    let mut lines = Vec::new();
    for link in items(links).filter(|link| link["state"] != "drained") {
        let (name, before) = (text(&link["name"]), lines.len());
        for it in items(&link["association_states"]).filter(|it| it["state"] != "active") {
            let context = it["routing_context"].as_u64().map(|it| format!(", routing context {it}"));
            let place = format!("link {name}/{}{}", it["slot"], context.unwrap_or_default());
            lines.extend(explain(place, &it["last_error"]));
        }
        if link["state"] == "down" && lines.len() == before {
            lines.extend(explain(format!("link {name}"), &link["last_error"]));
        }
    }
    (!lines.is_empty()).then(|| lines.join("\n"))
}

pub(super) fn link(link: &Value) -> String {
    format!("link {} is {}", text(&link["name"]), text(&link["state"]))
}

/// The link has had no time to come up yet, so its state would say nothing.
pub(super) fn enabled_link(link: &Value) -> String {
    format!("link {} is enabled", text(&link["name"]))
}

pub(super) fn log(log: &Value) -> String {
    let time = log["raised_for_seconds"].as_u64().map(std::time::Duration::from_secs);
    let how =
        time.map_or(", as configured".to_owned(), |it| format!(" for {}", humantime::format_duration(it)));
    format!("the log level is {}{how}", text(&log["level"]))
}

pub(super) fn node(node: &Value) -> String {
    let list = |key, words| {
        let numbers = Vec::from_iter(items(&node[key]).map(text)).join(", ");
        (!numbers.is_empty()).then(|| format!("{words} {numbers}"))
    };
    let who = node["cluster"]
        .as_str()
        .map_or("the node".to_owned(), |name| format!("node {} of {name}", node["number"]));
    let how = if node["failing"] == true { "FAILS to keep its dialogues" } else { "keeps its dialogues" };
    let location = if node["keeps_dialogues"] == "disk" { "on disk" } else { "in the store" };
    let parts = [
        Some(format!("{who} is {}", text(&node["state"]))),
        (node["state"] != "drained").then(|| format!("it {how} {location}")),
        list("peers", "it is linked to node"),
        list("unreachable", "it CANNOT REACH node"),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join("; ")
}

pub(super) fn backend(backend: &Value) -> String {
    let cause = backend["cause"].as_str().map(|cause| format!(" ({cause})")).unwrap_or_default();
    format!("{} is {}{cause}, with {}", text(&backend["name"]), text(&backend["state"]), load(backend))
}

/// Says what keeps a backend from being stopped.
pub(super) fn load(backend: &Value) -> String {
    let sessions = backend["gprs_sessions"].as_u64().filter(|&count| count > 0);
    let sessions = sessions.map(|count| format!(" and {count} GPRS sessions")).unwrap_or_default();
    format!("{} open dialogues{sessions}", backend["open"])
}

pub(super) fn pool(pool: &Value) -> String {
    format!("{}: {}", text(&pool["name"]), text(&pool["weights"]))
}

pub(super) fn reload(answer: &Value) -> String {
    String::from_iter(items(&answer["warnings"]).map(|warning| text(warning) + "\n")) + "reloaded"
}

pub(super) fn dialogues(answer: &Value) -> String {
    const COLUMNS: &[Column] = &[
        ("subscriber", "/subscriber"),
        ("route", "/route"),
        ("backend", "/backend"),
        ("protocol", "/protocol"),
        ("state", "/state"),
        ("age s", "/age_seconds"),
        ("idle s", "/idle_seconds"),
        ("switch", "/network_leg/global_title"),
        ("its id", "/network_leg/peer_id"),
        ("backend's id", "/backend_leg/peer_id"),
    ];
    let mut columns = COLUMNS.to_vec();
    if items(&answer["dialogues"])
        .any(|it| it["network_leg"]["network"].as_str().is_some_and(|name| name != NODE_NETWORK))
    {
        columns.insert(1, ("network", "/network_leg/network"));
    }
    let listed = table(&answer["dialogues"], &columns).map(|table| table + "\n").unwrap_or_default();
    format!("{listed}{} of {} listed", items(&answer["dialogues"]).count(), answer["count"])
}

pub(super) fn errors(answer: &Value) -> String {
    let shown = Vec::from_iter(items(&answer["errors"]).map(error));
    if shown.is_empty() { "no malformed message so far".to_owned() } else { shown.join("\n\n") }
}

/// Formats one malformed message in hex. The octet at fault is marked in the line below it.
fn error(error: &Value) -> String {
    let [time, link, reason, layer] = ["time", "link", "reason", "layer"].map(|key| text(&error[key]));
    let offset = error["offset"].as_u64().map(|offset| offset as usize);
    let cause =
        offset.map(|offset| format!(": {} at offset {offset}", text(&error["cause"]))).unwrap_or_default();
    let mut lines = vec![format!(
        "{time} link {link}, {reason}{cause}, in {} octets of {}",
        error["length"],
        layer.to_uppercase()
    )];
    let octets = hex::decode(text(&error["hex"])).unwrap_or_default();
    for (line, start) in octets.chunks(OCTETS_PER_LINE).zip((0..).step_by(OCTETS_PER_LINE)) {
        lines.push(format!(
            "{start:04x} {}",
            String::from_iter(line.iter().map(|octet| format!(" {octet:02x}")))
        ));
        let column =
            offset.and_then(|offset| offset.checked_sub(start)).filter(|&column| column < OCTETS_PER_LINE);
        lines.extend(column.map(|column| format!("{:width$}^^", "", width = 6 + 3 * column)));
    }
    lines.join("\n")
}
