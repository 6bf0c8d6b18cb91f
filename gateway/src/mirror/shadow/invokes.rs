//! The switch answers the live SCF's invokes. The shadow has given its own the same meaning, but other ids.

use capgate_parser::ber::Tlv;
use capgate_parser::cap::Operation;
use capgate_parser::edit::Splices;
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{COMPONENT_PORTION, Code, Component, Components, Invoke, Problem};

use super::comparison::Scf;

const MAX_KEPT: usize = 32;

#[derive(Debug)]
struct Pair {
    operation: i32,
    /// By [`Scf`].
    ids: [Option<i8>; 2],
}

/// The oldest first.
#[derive(Debug, Default)]
pub(super) struct Invokes(Vec<Pair>);

pub(super) enum Renumbered {
    Message(Vec<u8>),
    /// It answers an invoke that the shadow has yet to make.
    Early,
}

/// Each SCF has its own, on its own timer.
pub(super) fn is_activity_test(invoke: &Invoke<'_>) -> bool {
    let Code::Local(code) = invoke.operation else { return false };
    matches!(Operation(code), Operation::ACTIVITY_TEST | Operation::ACTIVITY_TEST_GPRS)
}

impl Invokes {
    pub(super) fn note(&mut self, from: Scf, invoke: &Invoke<'_>) {
        let (Code::Local(operation), Ok(id)) = (invoke.operation, i8::try_from(invoke.id)) else { return };
        if from == Scf::Live {
            self.0.retain(|pair| pair.ids[Scf::Live as usize] != Some(id));
        }
        let lacks_it = |pair: &&mut Pair| pair.operation == operation && pair.ids[from as usize].is_none();
        if let Some(pair) = self.0.iter_mut().find(lacks_it) {
            pair.ids[from as usize] = Some(id);
        } else if !is_activity_test(invoke) {
            self.0.drain(..self.0.len().saturating_sub(MAX_KEPT - 1));
            self.0.push(Pair {
                operation,
                ids: [Scf::Live, Scf::Shadow].map(|scf| (scf == from).then_some(id)),
            });
        }
    }

    /// Gives a message of the switch the shadow's ids, and leaves out the answers to what that has not asked.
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
        let (mut renamed, mut removed, mut count) = (Vec::new(), Vec::new(), 0);
        for element in portion.children().flatten() {
            count += 1;
            let Some((id, position)) = Components::new(element.raw()).flatten().find_map(answered_id) else {
                continue;
            };
            let pair = self.0.iter().find(|pair| pair.ids[Scf::Live as usize].map(i32::from) == Some(id));
            match (
                pair.map(|pair| pair.ids[Scf::Shadow as usize]),
                element.children().flatten().nth(position),
            ) {
                (Some(Some(own)), Some(place)) => renamed.push((place, own as u8)),
                (Some(None), _) if may_wait => return Ok(Renumbered::Early),
                _ => removed.push(element),
            }
        }
        if removed.len() == count {
            removed = vec![portion];
        }
        renamed.into_iter().try_for_each(|(place, id)| editor.set_content(place, &[id]))?;
        removed.into_iter().try_for_each(|element| editor.remove(element))?;
        Ok(Renumbered::Message(editor.finish()?.write(&mut [0; MAX_DATA_LEN])?.to_vec()))
    }
}

/// The id of the SCF's invoke that a component names, and which of its elements holds that.
fn answered_id(component: Component<'_>) -> Option<(i32, usize)> {
    match component {
        Component::Invoke(invoke) => Some((invoke.linked_id?, 1)),
        Component::ReturnResult(result) => Some((result.id, 0)),
        Component::ReturnError(error) => Some((error.id, 0)),
        Component::Reject(reject) => Some((
            reject.id.filter(|_| matches!(reject.problem, Problem::General(_) | Problem::Invoke(_)))?,
            0,
        )),
    }
}
