//! The status page, as headless Chromium builds it.

use std::process::Command;

use capgate_testkit::fixtures::mirrors::mirrored;
use capgate_testkit::load::assert_completed;
use capgate_testkit::process::{Daemon, eventually};
use capgate_testkit::rig::config;
use capgate_testkit::tools::has_tool;
use serde_json::Value;

/// The document once its script has run. No name resolves, so the page can have nothing from elsewhere.
fn document(daemon: &Daemon) -> String {
    let profile = tempfile::tempdir().unwrap();
    let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
        --disable-component-update --disable-sync --no-proxy-server --virtual-time-budget=2500 --dump-dom";
    let is_root = std::os::unix::fs::MetadataExt::uid(&profile.path().metadata().unwrap()) == 0;
    let output = Command::new("chromium")
        .args(flags.split_whitespace())
        .args(is_root.then_some("--no-sandbox"))
        .arg(format!("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {}", daemon.address))
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .arg(format!("http://{}/", daemon.config.admin.listen))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The text of each row of a table, with its cells apart.
fn rows(document: &str, id: &str) -> Vec<String> {
    let table =
        document.split(&format!("<table id=\"{id}\">")).nth(1).unwrap().split("</table>").next().unwrap();
    let cells = |row: &str| {
        Vec::from_iter(
            row.split('<').filter_map(|tag| Some(tag.split_once('>')?.1).filter(|it| !it.is_empty())),
        )
        .join("|")
    };
    table.split("</tr>").skip(1).map(cells).filter(|row| !row.is_empty()).collect()
}

#[test]
fn the_page_shows_the_gateway_at_a_glance_and_keeps_text_as_text() {
    if !has_tool(&["chromium", "--version"]) {
        return;
    }
    let daemon =
        Daemon::start(&config(&(mirrored("shadow = 'scf-c'") + "backend.scf-a.protocol = 'cap-v2'")));
    let _scfs = (daemon.scf('a'), daemon.scf_with('c', "--misgrant-every 8"));
    assert_completed(&daemon.switch("--calls 40 --rate 20").report(), 40);
    assert_completed(&daemon.switch("--calls 24 --cap v4 --scenario redirect").report(), 24);
    assert_eq!(daemon.switch("--calls 2 --scenario sms").report()["failed"], 2);
    daemon.await_metric("shadow_dialogues_total", 66);
    eventually("a history", || {
        let status: Value = serde_json::from_str(&daemon.ask("status --json").unwrap()).unwrap();
        let has_calls =
            |sample: &&Value| sample["dialogues"].as_u64() > Some(0) && sample["answer_p99_ms"].is_f64();
        (status["history"].as_array().unwrap().iter().filter(has_calls).count() >= 2).then_some(())
    });
    daemon.reload(&config("pool.all.balance = '<img src=x onerror=document.title=1>'")).unwrap_err();

    let page = document(&daemon);
    assert!(
        rows(&page, "backends")[0].starts_with("scf-a|● up|cap-v2|all: 1|")
            && rows(&page, "backends")[0].ends_with("|0|64|0"),
        "{page}"
    );
    assert!(rows(&page, "backends")[1].starts_with("scf-b|● down, unreachable|"));
    assert!(
        rows(&page, "links")[1].starts_with("scf-a|● up|1|") && page.contains("2 links and 1 backend down")
    );
    let associations = rows(&page, "associations");
    assert!(
        associations[1].starts_with("scf-a/0|127.") && associations[1].contains("|2|● active|20"),
        "{associations:?}"
    );
    assert!(
        associations[2].starts_with("scf-b|–|–|● down|") && associations[2].contains("the peer has to dial")
    );
    assert!(rows(&page, "routes")[0].ends_with("|0|66|2"));
    assert!(rows(&page, "mirrors")[0].ends_with("|5|0|92.18%"), "{:?}", rows(&page, "mirrors"));
    assert!(
        rows(&page, "drops")[0].starts_with("untranslatable|") && rows(&page, "drops")[0].ends_with("|2")
    );
    assert_eq!(rows(&page, "losses"), ["initialDP.initialDPArgExtension.supportedCamelPhases|24|0"]);
    let lines: Vec<_> = page.split("<path ").skip(1).map(|path| path.split('>').next().unwrap()).collect();
    assert!(
        lines.len() == 5 && lines.iter().all(|line| line.contains('L') && !line.contains("NaN")),
        "{lines:?}"
    );
    assert!(
        page.contains("&lt;img src=x") && !page.contains("<img") && page.contains("<title>capgate</title>")
    );
}

#[test]
fn the_page_asks_for_the_token_and_shows_nothing_without_it() {
    if !has_tool(&["chromium", "--version"]) {
        return;
    }
    let page = document(&Daemon::start(&config("admin.token = '0123456789abcdef'")));
    assert!(
        page.contains("<form id=\"login\">") && page.contains("token needed") && !page.contains("scf-a"),
        "{page}"
    );
}
