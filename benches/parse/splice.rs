//! From SCCP octets to SCCP octets with a longer service key: a rewrite rule beside decoding and re-encoding.

mod harness;

use std::path::Path;

use capgate::config::Config;
use capgate_engine::transform::rewrite::{OperationSet, RewriteOptions, Rewriter, Rewrites};
use capgate_parser::cap::Protocol;

const CONFIG: &str = r#"
    node.point_code = 1
    link.l = { listen = "tcp://127.0.0.1:0", point_codes = 2 }
    backend.b = { point_code = 2, rewrite = [{ field = "initialDP.serviceKey", set = 70000 }] }
"#;

/// Gives the length of what it wrote.
fn by_splice(wire: &[u8], rules: &Rewrites, rewriter: &mut Rewriter, out: &mut [u8]) -> Option<usize> {
    let carrier = capgate_parser::sccp::Message::parse(wire).ok()?;
    let begin = capgate_parser::tcap::Message::parse(carrier.data()).ok()?;
    let passes = rules.passes(Protocol::CapV2, OperationSet::of(begin.components()));
    let written = rewriter.rewrite((carrier.data(), &begin), passes, &RewriteOptions::default(), |data| {
        data.write(carrier.envelope().write(out, data.encoded_len()).ok()?).ok()?;
        carrier.envelope().encoded_len(data.encoded_len())
    });
    written.emitted.ok()
}

fn by_re_encoding(wire: &[u8]) -> Option<Vec<u8>> {
    let sccp::SccpMessage::Udt(mut carrier) = sccp::SccpMessage::decode(wire).ok()? else { return None };
    let mut message = tcap::decode(&carrier.data).ok()?;
    let tcap::TcapMessage::Begin(begin) = &mut message else { return None };
    let tcap::Component::Invoke(invoke) = begin.components.as_mut()?.first_mut()? else { return None };
    let parameter = invoke.parameter.as_mut()?;
    let mut argument: gsm_cap::operations::InitialDpArg = gsm_cap::decode(parameter.as_bytes()).ok()?;
    argument.service_key = 70000.into();
    *parameter = gsm_cap::encode(&argument).ok()?.into();
    carrier.data = tcap::encode(&message).ok()?;
    carrier.encode().ok()
}

fn main() {
    let config = Config::parse(CONFIG, Path::new("")).unwrap();
    let (rules, mut rewriter, mut out) = (&config.settings.backends[0].rewrites, Rewriter::new(), [0; 512]);
    let messages = harness::messages();
    for wire in &messages {
        let len = by_splice(wire, rules, &mut rewriter, &mut out).unwrap();
        assert!(
            len > wire.len() && by_re_encoding(wire).as_deref() == Some(&out[..len]),
            "the two must agree"
        );
    }
    let splice = |wire: &[u8]| {
        std::hint::black_box(by_splice(wire, rules, &mut rewriter, std::hint::black_box(&mut out)))
    };
    harness::compare(&messages, ["splice", "re-encoding"], splice, by_re_encoding);
}
