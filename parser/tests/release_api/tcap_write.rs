//! The public items of `capgate_parser::tcap::write` in the release.

use capgate_parser::tcap::write::{
    abort, abort_cause, begin, components, continue_, dialogue_abort, dialogue_abort_with, dialogue_accept,
    dialogue_accept_with, dialogue_request, end, external, invoke, reject,
};
use capgate_parser::{ber, tcap};

functions! {
    abort(writer: &mut ber::Writer<'a>, dtid: tcap::TransactionId, reason: impl FnOnce(&mut ber::Writer<'a>));
    abort_cause(writer: &mut ber::Writer<'_>, cause: tcap::AbortCause);
    begin(
        writer: &mut ber::Writer<'a>, otid: tcap::TransactionId, portions: impl FnOnce(&mut ber::Writer<'a>)
    );
    components(writer: &mut ber::Writer<'a>, content: impl FnOnce(&mut ber::Writer<'a>));
    continue_(
        writer: &mut ber::Writer<'a>, otid: tcap::TransactionId, dtid: tcap::TransactionId, portions: impl
        FnOnce(&mut ber::Writer<'a>)
    );
    dialogue_abort(writer: &mut ber::Writer<'_>, source: tcap::Source);
    dialogue_abort_with(
        writer: &mut ber::Writer<'a>, source: tcap::Source, information: impl FnOnce(&mut ber::Writer<'a>)
    );
    dialogue_accept(writer: &mut ber::Writer<'_>, context: ber::Oid<'_>);
    dialogue_accept_with(
        writer: &mut ber::Writer<'a>, context: ber::Oid<'_>, information: impl FnOnce(&mut ber::Writer<'a>)
    );
    dialogue_request(writer: &mut ber::Writer<'_>, context: ber::Oid<'_>);
    end(writer: &mut ber::Writer<'a>, dtid: tcap::TransactionId, portions: impl FnOnce(&mut ber::Writer<'a>));
    external(writer: &mut ber::Writer<'a>, syntax: &[u8], value: impl FnOnce(&mut ber::Writer<'a>));
    invoke(writer: &mut ber::Writer<'a>, id: i8, operation: i32, argument: impl FnOnce(&mut ber::Writer<'a>));
    reject(writer: &mut ber::Writer<'_>, value: tcap::Reject);
}
