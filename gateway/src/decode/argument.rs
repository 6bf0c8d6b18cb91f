//! An operation's argument that was pasted without the component around it.
//!
//! Nothing in it names its operation, so it is put into an Invoke of each operation to see which one fits.

use std::cmp::Reverse;

use capgate_parser::ber::{Class, Tag, Tlv, Writer};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::OperationType;

use super::flaw::{Cause, Flaw};
use super::salvage;
use super::transaction::Transaction;
use super::version::{self, Basis, Fit, GUESSES, Version};

/// These are preferred in this order, where an argument is valid for several operations.
/// One that accepts little stands before one that accepts much.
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
/// More than the Invoke's header, id and code and a SEQUENCE's header take.
const WRAPPING_LEN: usize = 32;

/// How the operation of a bare argument was chosen.
pub(super) enum Choice {
    Flag,
    /// With the names of the other operations that it is valid for.
    Guess(Vec<&'static str>),
    /// No operation fits, so it is shown as plain BER.
    None,
}

#[derive(Clone, Copy)]
struct Candidate {
    operation: &'static OperationType,
    protocol: Protocol,
    /// Wireshark copies the members of an argument without the SEQUENCE around them.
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

/// `protocol` and `operation` are what the user has said. `spare` takes the Invoke.
pub(super) fn read<'a>(
    data: &'a [u8],
    protocol: Option<Protocol>,
    operation: Option<Operation>,
    spare: &'a mut Vec<u8>,
) -> (Transaction<'a>, Version) {
    let mut argument = data.to_vec();
    let flaw = Tlv::parse(data).err().map(|error| {
        let offset = salvage::mend(data, &mut argument);
        Flaw { offset, cause: Cause::Encoding(error.kind()) }
    });
    let Some((best, choice)) = choose(&argument, protocol, operation) else {
        let mut transaction = Transaction::of_ber(data);
        transaction.argument = Some(Choice::None);
        return (transaction, Version::Unknown);
    };
    *spare = best.invoke(&argument);
    // Offsets count in what was pasted.
    let octets = &spare[spare.len().saturating_sub(argument.len())..];
    let transaction =
        Transaction { octets, flaw, argument: Some(choice), ..Transaction::of_components(spare) };
    (transaction, Version::Cap(best.protocol, if protocol.is_some() { Basis::Flag } else { Basis::Guess }))
}

fn choose(
    argument: &[u8],
    protocol: Option<Protocol>,
    operation: Option<Operation>,
) -> Option<(Candidate, Choice)> {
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
        let place = PREFERRED.iter().position(|&it| it == candidate.operation.operation());
        // Core INAP leaves the content of several arguments to the operator, so nearly anything is valid in it.
        let is_inap = candidate.protocol == Protocol::InapCs1;
        (!is_valid, Reverse(fit.score()), is_inap, place.unwrap_or(PREFERRED.len()))
    });
    let &(best, is_valid, fit) = ranked.first()?;
    if operation.is_some() {
        return Some((best, Choice::Flag));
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
    (is_valid || fit.is_plausible()).then_some((best, Choice::Guess(others)))
}
