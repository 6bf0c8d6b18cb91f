//! capgate's own CallGap, which asks a switch to hold back the calls that would only be shed.

use std::hash::BuildHasher;

use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::{Context as ApplicationContext, Operation, Service};
use capgate_parser::schema::argument_tag;
use capgate_parser::tcap::{TransactionId, write};
use foldhash::fast::FixedState;

use crate::base::Time;
use crate::observe::{Env, Event};
use crate::settings::{CallGap, Fallback, Route};
use crate::tcap::{IncomingBegin, MirroredLeg, Tcap};

/// The number of entries in a route's table. Two switches that hash to one entry get a CallGap more often
/// than they need.
const MAX_SWITCHES_TOLD: usize = 256;

/// The switches to which one worker has sent one route's CallGap. Each entry has a hash of the switch, and
/// the time at which its gap has to be renewed.
#[derive(Debug, Default)]
pub(crate) struct GapsSent(Vec<(u64, Time)>);

impl GapsSent {
    pub(crate) fn reconfigure(&mut self, route: &Route) {
        self.0.resize(if route.call_gap.is_some() { MAX_SWITCHES_TOLD } else { 0 }, (0, Time::ZERO));
    }

    fn renew(&mut self, now: Time, key: u64, until: Time) -> bool {
        let Some(entry) = self.0.get_mut(key as usize % MAX_SWITCHES_TOLD) else { return false };
        let is_due = entry.0 != key || entry.1 <= now;
        if is_due {
            *entry = (key, until);
        }
        is_due
    }

    /// Sends a CallGap, or returns `None` if none is due. A CallGap must not end its dialogue (TS 29.078
    /// 14.1.2.1.2), so it goes in a Continue that accepts the dialogue.
    pub(crate) fn send(
        &mut self,
        env: &Env<'_>,
        tcap: &mut Tcap,
        begin: &IncomingBegin<'_>,
        index: u16,
        mirror: Option<MirroredLeg>,
    ) -> Option<()> {
        let IncomingBegin { unitdata, message, fields, .. } = *begin;
        let (now, route) = (env.now, &env.config.routes[usize::from(index)]);
        let is_gappable = fields.known_context.is_some_and(|context| {
            fields.service() == Some(Service::Call)
                && [ApplicationContext::V3_CALL, ApplicationContext::V4_CALL].contains(&context)
        });
        let context = fields.context.filter(|_| is_gappable);
        let (Some(gap), Some(context), Some(id)) = (&route.call_gap, context, message.otid()) else {
            return None;
        };
        let Ok(Some(service_key)) = fields.service_key() else { return None };
        let sender = (unitdata.envelope.calling, unitdata.origin.opc(), service_key);
        // The id is shorter than any in the table, so an answer to it cannot land in a live dialogue.
        let Ok(own_id) = TransactionId::new(&id.value().to_be_bytes()[1..]) else { return None };
        if tcap.route_sets().is_congested(unitdata.origin.via)
            || !self.renew(now, FixedState::default().hash_one(sender), now + gap.duration / 2)
        {
            return None;
        }
        let cause = (route.fallback == Fallback::Release).then_some(route.release_causes.call);
        tcap.reply_on_route(env, (begin, index), mirror, |writer| {
            write::continue_(writer, own_id, id, |portions| {
                write::dialogue_accept(portions, context);
                write::components(portions, |w| {
                    write::invoke(w, 1, Operation::CALL_GAP.0, |w| write_argument(w, gap, service_key, cause))
                });
            });
        });
        env.stats.routes[usize::from(index)].call_gaps.increment();
        env.log(Event::CallGapSent { route: index, service_key });
        Some(())
    }
}

fn write_argument(writer: &mut Writer<'_>, gap: &CallGap, service_key: u32, cause: Option<u8>) {
    const fn member(name: &str) -> Tag {
        Tag::context(argument_tag(Operation::CALL_GAP, name))
    }
    const GAP_ON_SERVICE: Tag = Tag::context(2).constructed();
    const SCP_OVERLOADED: i64 = 0;
    let (first, second) = (Tag::context(0), Tag::context(1));

    let basic = |w: &mut Writer<'_>| w.nested(GAP_ON_SERVICE, |w| w.integer(first, service_key.into()));
    writer.nested(Tag::SEQUENCE, |w| {
        w.nested(const { member("gapCriteria").constructed() }, |w| match &gap.scf_id {
            Some(scf_id) => w.nested(Tag::SEQUENCE, |compound| {
                compound.nested(first.constructed(), basic);
                compound.octets(second, scf_id);
            }),
            None => basic(w),
        });
        w.nested(const { member("gapIndicators").constructed() }, |indicators| {
            indicators.integer(first, gap.duration.as_secs() as i64);
            indicators.integer(second, gap.interval.as_millis() as i64);
        });
        w.integer(const { member("controlType") }, SCP_OVERLOADED);
        if let Some(cause) = cause {
            w.nested(const { member("gapTreatment").constructed() }, |w| {
                w.octets(second, &call_cause(cause))
            });
        }
    });
}

/// Encodes a Q.850 cause value, with ITU coding and the location "user".
pub(crate) fn call_cause(value: u8) -> [u8; 2] {
    [0x80, 0x80 | value]
}
