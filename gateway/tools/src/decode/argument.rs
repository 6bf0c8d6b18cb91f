//! Decodes an operation's argument that was pasted without the component around it.
//!
//! Nothing in an argument names its operation, so the argument is put into an Invoke of each operation to see
//! which one fits.

use std::cmp::Reverse;

use capgate_parser::ber::{Class, Tag, Tlv, Writer};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::OperationType;

use super::error::{DecodeError, DecodeErrorKind};
use super::transaction::Transaction;
use super::truncated;
use super::version::{self, Fit, GUESSES, Version, VersionSource};

/// If an argument is valid for several operations, they are preferred in this order. An operation that
/// accepts few arguments comes before one that accepts many.
const PREFERRED: [Operation; 9] = [
    Operation::EVENT_REPORT_BCSM,
    Operation::REQUEST_REPORT_BCSM_EVENT,
    Operation::APPLY_CHARGING,
    Operation::APPLY_CHARGING_REPORT,
    Operation::FURNISH_CHARGING_INFORMATION,
    Operation::RESET_TIMER,
    Operation::INITIAL_DP,
    Operation::CONNECT,
    Operation::RELEASE_CALL,
];
const INVOKE: Tag = Tag::context(1).constructed();
/// This is more than the header, id and code of an Invoke and the header of a SEQUENCE need together.
const WRAPPING_LEN: usize = 32;

/// How the operation of a bare argument was chosen.
pub(super) enum OperationSource {
    /// The user has named the operation with `--operation`.
    Flag,
    /// The operation is a guess. The list names the other operations that the argument is valid for.
    Guess(Vec<&'static str>),
    /// No operation fits, so the argument is shown as plain BER.
    None,
}

#[derive(Clone, Copy)]
struct Candidate {
    operation: &'static OperationType,
    protocol: Protocol,
    /// Whether the argument lacks its header. Wireshark copies the members of an argument without the
    /// SEQUENCE around them.
    lacks_header: bool,
}

impl Candidate {
    fn invoke(self, argument: &[u8]) -> Vec<u8> {
        let mut buffer = vec![0; argument.len() + WRAPPING_LEN];
        let mut writer = Writer::new(&mut buffer);
        writer.nested(INVOKE, |invoke| {
            invoke.integer(Tag::INTEGER, 0);
            invoke.integer(Tag::INTEGER, self.operation.operation().0.into());
            if self.lacks_header { invoke.octets(Tag::SEQUENCE, argument) } else { invoke.raw(argument) }
        });
        writer.finish().unwrap_or_default().to_vec()
    }
}

/// Decodes a bare argument. `protocol` and `operation` come from the user's flags. `buffer` receives the
/// Invoke that is made up around the argument.
pub(super) fn read<'a>(
    data: &'a [u8],
    protocol: Option<Protocol>,
    operation: Option<Operation>,
    buffer: &'a mut Vec<u8>,
) -> (Transaction<'a>, Version) {
    let mut argument = data.to_vec();
    let error = Tlv::parse(data).err().map(|error| {
        let offset = truncated::repair(data, &mut argument);
        DecodeError { offset, cause: DecodeErrorKind::Encoding(error.kind()) }
    });
    let Some((best, choice)) = choose(&argument, protocol, operation) else {
        let mut transaction = Transaction::of_ber(data);
        transaction.argument = Some(OperationSource::None);
        return (transaction, Version::Unknown);
    };
    *buffer = best.invoke(&argument);
    // Offsets are relative to the pasted octets, not to the Invoke around them.
    let octets = &buffer[buffer.len().saturating_sub(argument.len())..];
    let transaction =
        Transaction { octets, error, argument: Some(choice), ..Transaction::of_components(buffer) };
    (
        transaction,
        Version::Cap(
            best.protocol,
            if protocol.is_some() { VersionSource::Flag } else { VersionSource::Guess },
        ),
    )
}

fn choose(
    argument: &[u8],
    protocol: Option<Protocol>,
    operation: Option<Operation>,
) -> Option<(Candidate, OperationSource)> {
    let is_one_element = matches!(Tlv::parse(argument), Ok((_, [])));
    let has_header = Tlv::parse(argument).is_ok_and(|(first, _)| first.tag().class() == Class::Universal);
    let forms = [is_one_element.then_some(false), (!has_header).then_some(true)];
    let mut ranked = Vec::new();
    for protocol in GUESSES.into_iter().filter(|&guess| protocol.is_none_or(|flag| flag == guess)) {
        let is_wanted = |it: &&OperationType| operation.is_none_or(|flag| flag == it.operation());
        for operation in OperationType::all(protocol).filter(is_wanted).filter(|it| it.argument().is_some()) {
            for lacks_header in forms.into_iter().flatten() {
                let candidate = Candidate { operation, protocol, lacks_header };
                let invoke = candidate.invoke(argument);
                let is_valid = version::validates(&invoke, protocol);
                ranked.push((candidate, is_valid, Fit::of(&Transaction::of_components(&invoke), protocol)));
            }
        }
    }
    ranked.sort_by_key(|(candidate, is_valid, fit)| {
        let rank = PREFERRED.iter().position(|&it| it == candidate.operation.operation());
        // Core INAP leaves the content of several arguments to the operator, so nearly anything is valid in
        // it.
        let is_inap = candidate.protocol == Protocol::InapCs1;
        (!is_valid, Reverse(fit.score()), is_inap, rank.unwrap_or(PREFERRED.len()))
    });
    let &(best, is_valid, fit) = ranked.first()?;
    if operation.is_some() {
        return Some((best, OperationSource::Flag));
    }
    let mut others = Vec::new();
    let is_rival = |it: &Candidate| it.protocol != Protocol::InapCs1 || best.protocol == Protocol::InapCs1;
    for name in ranked
        .iter()
        .filter(|(it, is_valid, _)| *is_valid && is_rival(it))
        .map(|(it, ..)| it.operation.name())
    {
        if name != best.operation.name() && !others.contains(&name) {
            others.push(name);
        }
    }
    (is_valid || fit.is_plausible()).then_some((best, OperationSource::Guess(others)))
}
