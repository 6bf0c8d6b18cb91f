//! Corrects a dialogue's state for the rewrite rules of its route.
//!
//! Those rules lie between the translation and the switch, so the switch may send or get other values than
//! the translation sees. Where capgate acts in the switch's place, it needs the switch's own values.

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::Field;
use capgate_parser::tcap::{Code, Component, Message};

use super::operations::{called_number_in, period_before_release};
use super::state::MediationState;
use super::translation::Captures;

impl MediationState {
    /// Takes the dialled number from `begin` as the switch sent it, for a Connect that stands for a Continue.
    /// The number for Core INAP's calledAddress goes to the SCF, and stays as the rules made it.
    pub fn note_trigger_of_switch(&mut self, begin: &Message<'_>) {
        let [switch, backend] = self.contexts();
        if self.call.is_at_trigger && backend.protocol() != Protocol::InapCs1 {
            let mut triggers = arguments(begin, Operation::INITIAL_DP, switch.protocol());
            let number = triggers.next().and_then(|(_, trigger)| called_number_in(&trigger));
            self.call.called_number = number.unwrap_or_default();
        }
    }

    /// Takes from `sent`, as the switch got it, the periods at whose end a v2 switch will release.
    pub fn note_grants_to_switch(&mut self, sent: &Message<'_>) {
        let [switch, _] = self.contexts();
        if switch.protocol() != Protocol::CapV2 {
            return;
        }
        for (id, grant) in arguments(sent, Operation::APPLY_CHARGING, Protocol::CapV2) {
            let address = self.invokes.of_scf.known_as(id).and_then(|invoke| {
                self.call.periods.iter().find_map(|periods| periods.address_of(invoke.original))
            });
            if let Some(address) = address {
                *self.call.emulation.release_after_mut(address) =
                    period_before_release(&Captures::NONE, &grant).unwrap_or(0);
            }
        }
    }
}

/// True if the translation has made a Connect of another operation.
///
/// Its destination is the dialled number, so the rules for destinations that an SCF chooses must not change it.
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
