//! Keys, passwords and certificates read alike however their files were saved.

use capgate::config::{Cluster, Config};
use capgate_testkit::rig::config;

fn load(key: &str, content: &[u8]) -> Result<Cluster, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("file"), content).unwrap();
    let cluster =
        format!("cluster = {{ nodes = '127.0.0.1:19147', store = 'rediss://127.0.0.1', {key} = 'file' }}");
    let loaded = Config::parse(&config(&cluster), &folder.path().join("gateway.toml"));
    loaded.map(|config| config.process.cluster.unwrap()).map_err(|error| error.to_string())
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn as_editors_save(text: &str) -> [Vec<u8>; 6] {
    let dos = format!("{text}\n").replace('\n', "\r\n");
    [
        text.into(),
        format!("\u{feff}{dos}").into(),
        utf16(&format!("\u{feff}{dos}")),
        utf16(&dos),
        format!("{dos}\u{1a}").into(),
        format!("{text}\n\n").replace('\n', " \n").into(),
    ]
}

#[test]
fn a_key_is_its_text_or_else_its_octets() {
    for key in ["0123456789abcdef", "0123456789abcdef\nwrapped=="] {
        for saved in as_editors_save(key) {
            assert_eq!(load("secret_file", &saved).unwrap().secret, key.as_bytes(), "{saved:02x?}");
        }
    }
    let binary = b"\x80\x81\r\n\x82\x83 \n\x84\x85\x86\x87\x88\x89\x8a\x8b";
    assert_eq!(load("secret_file", binary).unwrap().secret, binary);
}

#[test]
fn a_password_and_a_certificate_are_their_text() {
    for saved in as_editors_save("zwölf Boxkämpfer") {
        let password = load("store_password_file", &saved).unwrap().store.password;
        assert_eq!(password.as_deref(), Some("zwölf Boxkämpfer"), "{saved:02x?}");
    }
    for saved in as_editors_save("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----") {
        let pem = load("store_ca_file", &saved).unwrap().store.authorities.unwrap();
        assert!(pem.starts_with(b"-----BEGIN CERTIFICATE-----"), "{saved:02x?}");
    }
}

#[test]
fn a_file_that_cannot_be_meant_is_refused_without_showing_it() {
    for (key, content, cause) in [
        ("secret_file", utf16("\u{feff}hunter2\r\n"), "a key has 16 to 4096 octets"),
        ("secret_file", b"hunter2".repeat(600), "has more than 4096 octets"),
        ("store_password_file", b"\xef\xbb\xbf\r\n".into(), "this file is empty"),
        ("store_password_file", b"# the store\nhunter2\n".into(), "more than one line"),
        ("store_password_file", b"hunter2\xe4".into(), "not text in UTF-8"),
    ] {
        let error = load(key, &content).unwrap_err();
        assert!(error.contains(cause) && !error.contains("hunter2"), "{error}");
    }
}
