//! Mistakes in `[mirror]` sections.

use std::path::Path;

use capgate::config::Config;
use capgate_testkit::fixtures::mirrors::mirrored;
use capgate_testkit::rig::*;

#[test]
fn mistakes_in_mirrors_are_refused_with_their_cause() {
    let relay = "mirror.m.capture = 'c'\nroute = [{ name = 'r', pool = 'b', mode = 'relay', mirror = 'm' }]"
        .to_owned();
    let twin =
        "backend.scf-c = { point_code = 201, global_title = '447700900201', shared_point_code = true }";
    for (changes, cause) in [
        (mirrored(""), "exactly one of"),
        (mirrored("capture = 'c', shadow = 'scf-b'"), "exactly one of"),
        (mirrored("capture = 'Cargo.toml'"), "not a folder"),
        (mirrored("capture = 'c', percent = 101"), "from 0 to 100"),
        (mirrored("capture = 'c', ignore = 'connect'"), "for a mirror with `shadow`"),
        (mirrored("capture = 'c', pseudonym_key_file = 'missing'"), "cannot read"),
        (mirrored("capture = 'c', imsy = 1"), "imsi"),
        (mirrored("copy = 'msc'"), "carries live traffic"),
        (mirrored("shadow = 'scf-a'"), "could get one call twice"),
        (mirrored("shadow = 'scf-x'"), "scf-x"),
        (mirrored("shadow = 'scf-c'") + "backend.scf-c.point_code = 201", "cannot be told from"),
        (mirrored("shadow = 'scf-c'") + twin, "cannot be told from"),
        (mirrored("shadow = 'scf-b', ignore = 'applyCharging.maxCallPeriod'"), "maxCallPeriodDuration"),
        ("mirror.trace.capture = 'c'".to_owned(), "is taken"),
        (relay, "sees only their Begin"),
    ] {
        let error =
            Config::parse(&config(&changes), Path::new("gateway.toml")).map(drop).unwrap_err().to_string();
        assert!(error.contains(cause), "{changes}: {error}");
    }
}
