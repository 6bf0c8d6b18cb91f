//! Mistakes in the keys for own titles and for a route's timeouts.

use std::path::Path;

use capgate::config::Config;
use capgate_testkit::rig::*;

#[test]
fn titles_and_timeouts_that_cannot_work_are_refused_with_their_cause() {
    const FORMAT_1: &str = "node = { state_dir = 'state', stored_format = 1 }";
    let route = |keys: &str| format!("route = [{{ name = 'r', pool = 'b', {keys} }}]\n");
    let shared = "backend.scf-b = { shared_point_code = true, outbound_title = '447700900202' }";
    for (changes, cause) in [
        (route("answer_from = 'caller'"), "no title to answer from"),
        (route("answer_from = '4477*'"), "decimal digits only"),
        (route("answer_from = 'Called'") + FORMAT_1, "format 1 cannot hold"),
        (format!("backend.scf-a.outbound_title = 447700900555\n{FORMAT_1}"), "format 1 cannot hold"),
        (route("keep_called_address = 'yes'"), "only a relay route"),
        (route("mode = 'relay', keep_called_address = true") + shared, "back to capgate"),
        (shared.to_owned(), "no answer would reach capgate"),
        (route("mode = 'relay', idle_timeout = '1h'"), "no open dialogues to expire"),
    ] {
        let error =
            Config::parse(&config(&changes), Path::new("gateway.toml")).map(drop).unwrap_err().to_string();
        assert!(error.contains(cause), "{changes}: {error}");
    }
}
