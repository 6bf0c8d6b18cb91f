//! The common case of sending a message on a leg: one UDT or XUDT on a path that is known to work.

use capgate_parser::ber::Tlv;
use capgate_parser::edit::Edited;
use capgate_parser::sccp::{Delivery, Envelope, Format};
use capgate_parser::tcap::{Message, TransactionId};

use super::forward::{ReceivedMessage, onward_hops};
use crate::base::{Side, StoredAddress};
use crate::dialogue::{Dialogue, PathState};
use crate::m3ua::AssociationId;
use crate::mtp::Path;
use crate::mtp::completion::Counters;
use crate::observe::Env;
use crate::sccp::{Sccp, Udt, Unitdata, is_bare_xudt};
use crate::tcap::{Outgoing, Recipient};
use crate::transform::has_rule_for;

/// A dialogue, the side that a message goes to, and the own title of that leg.
type OutgoingLeg<'a> = (&'a Dialogue, Side, Option<&'a StoredAddress>);

/// Queues the frame that [`send_on_leg`](super::forward::send_on_leg) would queue, for a third of the instructions.
/// The caller keeps the original and updates the state of the call.
///
/// Returns false, and does nothing, unless the dialogue has no mediation or mirrors, no rule is for the message, the
/// peers' ids have four octets, the path is known to work, and the message fits that path as a UDT or as an XUDT
/// without options.
#[inline(always)]
pub(super) fn send_plain(
    env: &Env<'_>,
    sccp: &mut Sccp,
    leg @ (dialogue, to, own_title): OutgoingLeg<'_>,
    (unitdata, message): ReceivedMessage<'_>,
    envelope: &Envelope<'_>,
) -> bool {
    if dialogue.is_mediated()
        || dialogue.mirror(to).is_some()
        || (env.generations.get(dialogue.generation()).has_rewrites()
            && may_be_rewritten(env, dialogue, message))
    {
        return false;
    }
    match (envelope.format, to) {
        (Format::Unitdata, Side::Network) if own_title.is_none() => {
            send_udt::<false>(env, sccp, dialogue, unitdata, message, envelope.delivery)
        }
        (Format::Unitdata, Side::Service) => {
            send_udt::<true>(env, sccp, dialogue, unitdata, message, envelope.delivery)
        }
        _ => send_other(env, sccp, leg, (unitdata, message), envelope),
    }
}

#[inline(never)]
fn may_be_rewritten(env: &Env<'_>, dialogue: &Dialogue, message: &Message<'_>) -> bool {
    let rules = env
        .generations
        .get(dialogue.generation())
        .rewrites_of(dialogue.attributes().route, dialogue.backend());
    dialogue.protocol().is_some_and(|protocol| has_rule_for(rules, protocol, message))
}

/// The peer on one leg of a dialogue, as the receiver of a message that has come on the other.
pub(super) struct ToLeg<'a> {
    pub env: &'a Env<'a>,
    pub dialogue: &'a Dialogue,
    pub to: Side,
    pub own_title: Option<&'a StoredAddress>,
    pub received: ReceivedMessage<'a>,
    pub envelope: &'a Envelope<'a>,
}

impl ToLeg<'_> {
    #[inline(always)]
    pub(super) fn path(&self) -> Path {
        Path { priority: self.received.0.origin.label.priority, ..self.dialogue.path(self.to) }
    }
}

impl Recipient for ToLeg<'_> {
    /// Queues a changed message as [`send_plain`] queues an unchanged one.
    #[inline(always)]
    fn send_plain(&self, sccp: &mut Sccp, data: &Edited<'_>) -> Option<AssociationId> {
        let Self { env, dialogue, to, own_title, received: (unitdata, message), envelope } = *self;
        if dialogue.mirror(to).is_some() {
            return None;
        }
        let form = (unitdata, envelope.delivery, plain_hops(message, envelope)?);
        let room = start_udt(env, sccp, (dialogue, to, own_title), form, data.encoded_len())?;
        data.write(room).expect("the room has the length of the data");
        Some(dialogue.path(to).via)
    }

    #[inline(never)]
    fn outgoing(&self) -> Outgoing<'_> {
        let Self { env, dialogue, to, own_title, received: (_, message), .. } = *self;
        let mut envelope = *self.envelope;
        (envelope.called, envelope.calling) = (
            dialogue.leg(to).peer().address.as_slice(),
            own_address(env, (dialogue, to, own_title)).as_slice(),
        );
        envelope.hops = onward_hops(message, &envelope);
        Outgoing { path: self.path(), envelope, mirror: dialogue.mirror(to) }
    }
}

#[inline(never)]
fn send_udt<const TO_SERVICE: bool>(
    env: &Env<'_>,
    sccp: &mut Sccp,
    dialogue: &Dialogue,
    unitdata: &Unitdata<'_>,
    message: &Message<'_>,
    delivery: Delivery,
) -> bool {
    let to = if TO_SERVICE { Side::Service } else { Side::Network };
    write(env, sccp, (dialogue, to, None), (unitdata, message), delivery, None).is_some() || rarely_false()
}

/// Sends an XUDT, or a message from an own title.
#[inline(never)]
fn send_other(
    env: &Env<'_>,
    sccp: &mut Sccp,
    leg: OutgoingLeg<'_>,
    received: ReceivedMessage<'_>,
    envelope: &Envelope<'_>,
) -> bool {
    plain_hops(received.1, envelope)
        .and_then(|hops| write(env, sccp, leg, received, envelope.delivery, hops))
        .is_some()
        || rarely_false()
}

/// Returns the hop counter of an XUDT without options, or that a UDT has none. `None` for any other message.
#[inline(always)]
fn plain_hops(message: &Message<'_>, envelope: &Envelope<'_>) -> Option<Option<u8>> {
    match envelope.format {
        Format::Unitdata => Some(None),
        _ => is_bare_xudt(envelope).then(|| Some(onward_hops(message, envelope))),
    }
}

#[inline(always)]
fn own_address<'a>(env: &Env<'a>, (dialogue, to, own_title): OutgoingLeg<'a>) -> &'a StoredAddress {
    match own_title {
        Some(address) => address,
        None => dialogue.usual_own_address(to, env),
    }
}

/// Without a call of this function the compiler takes every other message to fail each check, and so spends no
/// registers on the code behind the checks.
#[cold]
#[inline(never)]
fn rarely_false() -> bool {
    std::hint::black_box(false)
}

#[inline(always)]
fn write(
    env: &Env<'_>,
    sccp: &mut Sccp,
    outgoing @ (dialogue, to, _): OutgoingLeg<'_>,
    (unitdata, message): ReceivedMessage<'_>,
    delivery: Delivery,
    hops: Option<u8>,
) -> Option<()> {
    // A destination id is capgate's own, and so has four octets.
    debug_assert!(message.dtid().is_none_or(|id| id.octets().len() == 4));
    let leg = dialogue.leg(to);
    let is_full = |id: &Option<TransactionId>| id.as_ref().is_none_or(|id| *id == id.value().into());
    if !is_full(&message.otid()) || !is_full(&leg.peer().remote_tid) {
        return None;
    }
    let data = unitdata.data;
    let copy = start_udt(env, sccp, outgoing, (unitdata, delivery, hops), data.len())?;
    copy.copy_from_slice(data);
    replace_id(copy, data, message.otid_element(), Some(dialogue.own_tid(to)));
    replace_id(copy, data, message.dtid_element(), leg.peer().remote_tid);
    Some(())
}

/// Queues a frame for the peer on `to`, and returns the room for its `len` octets of TCAP. It is an XUDT if it
/// has `hops`.
#[inline(always)]
fn start_udt<'q>(
    env: &Env<'_>,
    sccp: &'q mut Sccp,
    outgoing @ (dialogue, to, _): OutgoingLeg<'_>,
    (unitdata, delivery, hops): (&Unitdata<'_>, Delivery, Option<u8>),
    len: usize,
) -> Option<&'q mut [u8]> {
    let leg = dialogue.leg(to);
    let (PathState::Confirmed, Delivery::Forward { in_sequence, return_on_error }) =
        (leg.path_state(), delivery)
    else {
        return None;
    };
    let path = || Path { priority: unitdata.origin.label.priority, ..dialogue.path(to) };
    let udt = Udt {
        in_sequence,
        return_on_error,
        hops,
        called: &leg.peer().address,
        calling: own_address(env, outgoing),
    };
    let counters = Counters::traffic(dialogue.attributes().route, dialogue.backend(), to);
    sccp.start_udt(path, udt, len.try_into().ok()?, counters)
}

/// Writes `new` over the four octets of `copy` at which `data` has the id `old`. Unlike
/// [`Edited::with_ids`], it needs nothing kept in registers while the frame is started.
#[inline(always)]
fn replace_id(copy: &mut [u8], data: &[u8], old: Option<Tlv<'_>>, new: Option<TransactionId>) {
    if let (Some(old), Some(new)) = (old, new) {
        let end = old.raw().as_ptr_range().end.addr() - data.as_ptr().addr();
        copy[end - 4..end].copy_from_slice(&new.value().to_be_bytes());
    }
}
