//! The addresses that capgate sends from when a route or a backend gives it another title than its network's.

use capgate_parser::sccp::Address;

use super::addressing::ssn_or_own;
use super::unitdata::Unitdata;
use crate::base::{Number, StoredAddress, title_of};
use crate::observe::Env;
use crate::routing::Condition;
use crate::settings::AnswerFrom;

/// Returns the address from which the sender of `unitdata` is answered, or `None` for capgate's address in that
/// network.
#[inline(never)]
pub(crate) fn answering_address(
    env: &Env<'_>,
    unitdata: &Unitdata<'_>,
    called: &Address<'_>,
    answer_from: AnswerFrom,
) -> Option<StoredAddress> {
    let ssn = ssn_or_own(env, called, unitdata.origin.network());
    match answer_from {
        AnswerFrom::Gateway => None,
        AnswerFrom::Title(title) => Some(unitdata.network(env).address_with(title, ssn).stored()),
        AnswerFrom::Called => {
            title_of(called).filter(|title| !title.is_empty())?;
            // The STP that has translated the title last may have set the routing indicator and a point code.
            let mut address = *called;
            (address.route_on_ssn, address.point_code, address.ssn) = (false, None, Some(ssn));
            StoredAddress::encode(&address)
        }
    }
}

/// Whether a dialogue of the message's sender can have `title` as capgate's own.
pub(crate) fn can_be_own_title(env: &Env<'_>, unitdata: &Unitdata<'_>, title: Number) -> bool {
    let own_titles = &env.topology.own_titles;
    own_titles.names(unitdata.origin.network(), title)
        || own_titles.answering_routes.iter().any(|&route| may_take(env, route, unitdata, title))
}

/// Whether `route` can take a Begin to `title` that comes the same way as `unitdata`.
pub(crate) fn may_take(env: &Env<'_>, route: u16, unitdata: &Unitdata<'_>, title: Number) -> bool {
    env.route(route).conditions.iter().all(|condition| match condition {
        Condition::CalledGt(titles) => titles.contains(title),
        Condition::Network(networks) => networks.contains(&unitdata.origin.network()),
        _ => true,
    })
}
