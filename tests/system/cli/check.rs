//! What `capgate check` prints.

use std::fs;
use std::process::Command;

use capgate_testkit::process::binary;

const EXAMPLE: &str = include_str!("../../../examples/gateway.toml");

fn check(config: &str, list: &[u8]) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("gateway.toml"), config)
        .and(fs::write(folder.path().join("trial-subscribers.csv"), list))
        .unwrap();
    let output =
        Command::new(binary()).current_dir(&folder).args(["check", "gateway.toml"]).output().unwrap();
    (output.status.success(), String::from_utf8([output.stderr, output.stdout].concat()).unwrap())
}

#[test]
fn the_examples_are_valid_and_draw_no_warning() {
    for example in ["gateway", "stp-pair"] {
        let output =
            Command::new(binary()).args(["check", &format!("examples/{example}.toml")]).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}

#[test]
fn a_damaged_imsi_is_refused_by_its_line_in_the_list() {
    let (is_valid, output) = check(EXAMPLE, b"\xef\xbb\xbfName;IMSI\r\nA;001010000000001\r\nB;2.34E+14\r\n");
    assert!(
        !is_valid && output.starts_with("error: trial-subscribers.csv:3:1: `2.34E+14` has lost its digits"),
        "{output}"
    );
}

#[test]
fn a_list_is_summed_up_and_a_short_entry_draws_a_warning() {
    let (is_valid, output) = check(EXAMPLE, b"IMSI\n001010000000001\n001010000000002\n2\n");
    assert!(
        is_valid && output.starts_with("warning: trial-subscribers.csv:4:1: this entry has only 1 digits"),
        "{output}"
    );
    assert!(
        output.contains("trial-subscribers.csv: 3 entries in column 1, 1 of 1 digits, 2 of 15 digits"),
        "{output}"
    );
}

#[test]
fn an_error_shows_neither_the_token_nor_the_password_of_a_store() {
    const SECRET: &str = "7654321987654321";
    let cluster = |keys: &str| format!("[cluster]\nnodes = '127.0.0.1:19147'\n{keys}");
    for section in [
        "[admin]\ntokn = \"SECRET\"".to_owned(),
        "[admin]\ntoken = '${SECRET}'".to_owned(),
        "[admin]\ntoken = SECRET".to_owned(),
        "[admin]\ntoken = xSECRET".to_owned(),
        "[admin]\n\"token\" = '$SECRET'".to_owned(),
        cluster("store = 'redis://:SECRET@127.0.0.1:port'"),
        cluster("store = 'capgate:SECRET@127.0.0.1'"),
        cluster("store = 'redis://calls'\nsentinel = 'redis://:SECRET@127.0.0.1'"),
        "[cluster]\nstore = 'redis://calls'\nnodes = 'redis://:SECRET@127.0.0.1'".to_owned(),
    ] {
        let (is_valid, output) =
            check(&format!("{EXAMPLE}\n{}\n", section.replace("SECRET", SECRET)), b"00101\n");
        assert!(!is_valid && output.contains("****") && !output.contains(SECRET), "{output}");
    }
}
