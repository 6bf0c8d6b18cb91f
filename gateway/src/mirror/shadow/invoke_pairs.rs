//! Pairs the shadow's invokes with those of the live SCF.
//!
//! The switch answers the live SCF's invokes. The shadow has made the same ones under other ids, so the
//! switch's answers have to be renumbered for it.

use std::collections::VecDeque;

use capgate_engine::cap::{InvokeMap, MappedInvoke, answered_invoke};
use capgate_parser::ber::Tlv;
use capgate_parser::cap::Operation;
use capgate_parser::edit::Splices;
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{COMPONENT_PORTION, Code, Component, Components, Invoke};

use super::comparison::Scf;

/// The limit on pairs, and also on invokes that are not yet paired.
const MAX_INVOKES: usize = 32;

#[derive(Debug, Default)]
pub(super) struct InvokePairs {
    /// The shadow's invokes. The switch knows each of them under the id of the live SCF's.
    paired: InvokeMap<MAX_INVOKES>,
    /// The invokes that only one SCF has made so far, from the oldest to the latest.
    unpaired: VecDeque<Unpaired>,
}

#[derive(Debug)]
struct Unpaired {
    from: Scf,
    operation: i32,
    id: i8,
}

pub(super) enum Renumbered {
    Message(Vec<u8>),
    /// The message answers an invoke that the shadow has yet to make.
    TooEarly,
}

/// Each SCF sends its activity tests on its own timer, so they are never paired.
pub(super) fn is_activity_test(invoke: &Invoke<'_>) -> bool {
    let Code::Local(code) = invoke.operation else { return false };
    matches!(Operation(code), Operation::ACTIVITY_TEST | Operation::ACTIVITY_TEST_GPRS)
}

impl InvokePairs {
    /// Pairs `invoke` with the other SCF's oldest unpaired invoke of the same operation, if there is one.
    pub(super) fn add(&mut self, from: Scf, invoke: &Invoke<'_>) {
        let (Code::Local(operation), Ok(id)) = (invoke.operation, i8::try_from(invoke.id)) else { return };
        // From here on, the switch means the new invoke by this id.
        if from == Scf::Live {
            self.paired.forget(id);
            self.unpaired.retain(|other| (other.from, other.id) != (Scf::Live, id));
        }
        let partner =
            self.unpaired.iter().position(|other| other.from != from && other.operation == operation);
        if let Some(partner) = partner.and_then(|position| self.unpaired.remove(position)) {
            let (original, sent_as) = if from == Scf::Shadow { (id, partner.id) } else { (partner.id, id) };
            self.paired.insert(MappedInvoke { original, sent_as, ..MappedInvoke::default() });
        } else if !is_activity_test(invoke) {
            if self.unpaired.len() == MAX_INVOKES {
                self.unpaired.pop_front();
            }
            self.unpaired.push_back(Unpaired { from, operation, id });
        }
    }

    /// Gives a message of the switch the shadow's ids, and leaves out answers to what the shadow has not asked.
    ///
    /// With `may_wait`, an answer to an invoke that the shadow may still make holds up the whole message.
    pub(super) fn renumber(
        &self,
        data: &[u8],
        may_wait: bool,
        splices: &mut Splices,
    ) -> capgate_parser::Result<Renumbered> {
        let (mut editor, whole) = (splices.edit(data), Tlv::parse(data)?.0);
        let Some(portion) = whole.children().flatten().find(|portion| portion.tag() == COMPONENT_PORTION)
        else {
            return Ok(Renumbered::Message(data.to_vec()));
        };
        let (mut renumbered, mut removed, mut count) = (Vec::new(), Vec::new(), 0);
        for element in portion.children().flatten() {
            count += 1;
            let Some(Ok(component)) = Components::new(element.raw()).next() else { continue };
            let Some(id) = answered_invoke(&component) else { continue };
            // The linked id of an Invoke follows its own id. Any other component starts with the answered id.
            let id_element =
                element.children().flatten().nth(matches!(component, Component::Invoke(_)).into());
            match self.paired.known_as(id).zip(id_element) {
                Some((invoke, id_element)) => renumbered.push((id_element, invoke.original as u8)),
                None if may_wait && self.awaits_shadow(id) => return Ok(Renumbered::TooEarly),
                None => removed.push(element),
            }
        }
        if removed.len() == count {
            removed = vec![portion];
        }
        renumbered.into_iter().try_for_each(|(element, id)| editor.set_content(element, &[id]))?;
        removed.into_iter().try_for_each(|element| editor.remove(element))?;
        Ok(Renumbered::Message(editor.finish()?.write(&mut [0; MAX_DATA_LEN])?.to_vec()))
    }

    /// True if the live SCF has made an invoke with this id, and the shadow has not made its like.
    fn awaits_shadow(&self, id: i32) -> bool {
        self.unpaired.iter().any(|invoke| invoke.from == Scf::Live && i32::from(invoke.id) == id)
    }
}
