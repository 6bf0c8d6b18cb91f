//! What a refused file holds stays text, and its subscribers stay out of the log and the status page.

use std::fs;
use std::process::Command;

use capgate_testkit::process::binary;
use capgate_testkit::rig::*;

const TRICKS: &str = "x\\nFORGED \\u001b[2J\\u202e\\u0085";

#[track_caller]
fn assert_printable(text: &str) {
    let is_raw = |it: char| (it.is_control() && it != '\n') || it == '\u{202e}';
    assert!(!text.contains("\nFORGED") && !text.contains(is_raw), "{text:?}");
}

#[track_caller]
fn assert_anonymous(text: &str) {
    assert!(!["Ann", "0000001", "900001", "900 001"].iter().any(|part| text.contains(part)), "{text}");
}

/// Routes that are refused or draw a warning, with the lists that they name.
fn faulty_routes(folder: &std::path::Path) -> Vec<String> {
    let lists = [
        "Name,IMSI,MSISDN\nBob,001010000000002,447700900002\nAnn,0010100000000012,447700900001\n",
        "IMSI\n001010000000002\nAnn\n",
        "IMSI\n001010000000002\n\"\x1b[2J\u{202e}\nFORGED\"\n",
        "Name,IMSI\nBob,001010000000002\nAnn 447700900001,00101\nCy,001010000000003\n",
    ];
    let with_lists = lists.iter().enumerate().map(|(index, list)| {
        let path = folder.join(format!("{index}.csv"));
        fs::write(&path, list).unwrap();
        format!("imsi_file = '{}'", path.display())
    });
    let inline = [
        "imsi = ['001010000000001', '00101x']".to_owned(),
        "calling_number = '+44 7700 900 001x'".to_owned(),
        "calling_number = '447700-900001'".to_owned(),
        format!("standby = \"{TRICKS}\""),
        format!("imsi_file = \"{TRICKS}\""),
        format!("\"{TRICKS}\" = 1"),
    ];
    with_lists
        .chain(inline)
        .map(|keys| format!("route = [{{ name = 'all', pool = 'all', {keys} }}]"))
        .collect()
}

#[test]
fn a_reload_shows_neither_raw_text_nor_a_subscriber_anywhere() {
    let folder = tempfile::tempdir().unwrap();
    let rig = RealRig::new(&config(""));
    let routes = faulty_routes(folder.path());
    let mut refusals = 0;
    for changes in &routes {
        let answer = rig.reload(changes).unwrap_or_else(|error| {
            refusals += 1;
            error
        });
        for text in [answer, rig.ask("status").unwrap(), rig.ask("status --json").unwrap()] {
            assert_printable(&text);
            assert_anonymous(&text);
        }
    }
    let log = rig.end("TERM");
    assert_eq!((refusals, log.matches("stays as it was").count()), (routes.len() - 2, routes.len() - 2));
    assert!(log.contains("0.csv:3: `****************` is not an IMSI"), "{log}");
    assert_printable(&log);
    assert_anonymous(&log);
}

#[test]
fn only_check_shows_the_row_and_a_refused_start_does_not() {
    let folder = tempfile::tempdir().unwrap();
    let said = |command: &str, changes: &str| {
        fs::write(folder.path().join("gateway.toml"), config(changes)).unwrap();
        let output =
            Command::new(binary()).args([command, "gateway.toml"]).current_dir(&folder).output().unwrap();
        (output.status.success(), String::from_utf8([output.stderr, output.stdout].concat()).unwrap())
    };
    let routes = faulty_routes(folder.path());
    assert!(said("check", &routes[0]).1.contains("3 | Ann,0010100000000012,447700900001"));
    for changes in &routes {
        let (is_valid, checked) = said("check", changes);
        assert_printable(&checked);
        if !is_valid {
            let (_, log) = said("run", changes);
            assert_printable(&log);
            assert_anonymous(&log);
        }
    }
}
