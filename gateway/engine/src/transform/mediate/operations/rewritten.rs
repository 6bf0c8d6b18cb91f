//! A route's rules lie between translation and the switch, so the switch may send or get other values than
//! translation sees. Where capgate acts in the switch's place, its memory has to hold the switch's own.

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::Field;
use capgate_parser::tcap::{Code, Component, Message};

use super::apply_charging::period_before_release;
use super::connect::called_number_in;
use crate::transform::mediate::memory::{ChargingAddress, MediationState};

impl MediationState {
    /// Takes the dialled number from `begin` as the switch sent it, for a Connect that stands for a Continue.
    /// The number for Core INAP's calledAddress goes to the SCF, and stays as the rules made it.
    pub fn note_trigger_of_switch(&mut self, begin: &Message<'_>) {
        if self.call.is_at_trigger && self.backend_context.protocol() != Protocol::InapCs1 {
            let mut triggers = arguments(begin, Operation::INITIAL_DP, self.switch_context.protocol());
            let number = triggers.next().and_then(|(_, trigger)| called_number_in(&trigger));
            self.call.called_number = number.unwrap_or_default();
        }
    }

    /// Takes from `sent`, as the switch got it, the periods at whose end a v2 switch will release.
    pub fn note_grants_to_switch(&mut self, sent: &Message<'_>) {
        if self.switch_context.protocol() != Protocol::CapV2 {
            return;
        }
        for (id, grant) in arguments(sent, Operation::APPLY_CHARGING, Protocol::CapV2) {
            let address = self.invokes[Self::OF_SCF].known_as(id).and_then(|invoke| {
                self.call.periods.iter().find_map(|periods| periods.address_of(invoke.original))
            });
            if let Some(address) = address {
                self.call.emulation.release_after[usize::from(address == ChargingAddress::SrfConnection)] =
                    period_before_release(&grant).unwrap_or(0);
            }
        }
    }
}

/// Whether translation has made a Connect of another operation. Its number is the one that was dialled,
/// which no rule for the destinations that an SCF chooses may change.
pub fn has_added_connect(received: &Message<'_>, translated: &Message<'_>) -> bool {
    let has_connect = |message: &Message<'_>| {
        message.components().flatten().any(|component| invoke_id(&component, Operation::CONNECT).is_some())
    };
    has_connect(translated) && !has_connect(received)
}

/// The id and the argument of each Invoke of `operation`.
fn arguments<'a>(
    message: &Message<'a>,
    operation: Operation,
    protocol: Protocol,
) -> impl Iterator<Item = (i32, Field<'a>)> + use<'a> {
    message.components().flatten().filter_map(move |component| {
        Some((invoke_id(&component, operation)?, Field::of(&component, protocol).ok()??))
    })
}

fn invoke_id(component: &Component<'_>, operation: Operation) -> Option<i32> {
    match component {
        Component::Invoke(invoke) if invoke.operation == Code::Local(operation.0) => Some(invoke.id),
        _ => None,
    }
}
