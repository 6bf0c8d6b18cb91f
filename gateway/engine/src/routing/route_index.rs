//! Narrows many routes down to the few that a Begin could match, so that their number hardly counts.
//!
//! For each field that routes compare with numbers, its values are cut into intervals, and each interval has
//! a bit for every route that may match there. The bits err only towards "may": the routes that are left are
//! still tested in order.

use std::ops::RangeInclusive;

use super::{Condition, RoutingFields, Unreadable};
use crate::base::Number;
use crate::base::title_of;

/// Up to this many routes, testing each is faster than using the index.
const FEW_ROUTES: usize = 8;

/// The most words in the index of one field. If a route has more intervals than its share of that, the
/// nearest of them are joined.
const MAX_WORDS: usize = 4 << 20;

#[derive(Clone, Copy, Debug)]
enum Field {
    Network,
    CallingGt,
    CalledGt,
    ServiceKey,
    Imsi,
    CallingNumber,
    CalledNumber,
}

impl Field {
    const ALL: [Self; 7] = [
        Self::Network,
        Self::CallingGt,
        Self::CalledGt,
        Self::ServiceKey,
        Self::Imsi,
        Self::CallingNumber,
        Self::CalledNumber,
    ];

    /// Returns the values for which `condition` may hold, if it is about this field.
    fn spans(self, condition: &Condition) -> Option<Vec<RangeInclusive<u64>>> {
        match (self, condition) {
            (Self::Network, Condition::Network(networks)) => {
                Some(networks.iter().map(|id| id.index() as u64..=id.index() as u64).collect())
            }
            (Self::ServiceKey, Condition::ServiceKey(keys)) => {
                Some(keys.iter().map(|keys| u64::from(*keys.start())..=u64::from(*keys.end())).collect())
            }
            (Self::CallingGt, Condition::CallingGt(set))
            | (Self::CalledGt, Condition::CalledGt(set))
            | (Self::Imsi, Condition::Imsi(set))
            | (Self::CallingNumber, Condition::CallingNumber(set))
            | (Self::CalledNumber, Condition::CalledNumber(set)) => Some(set.spans().collect()),
            _ => None,
        }
    }

    /// Reads the field as a number. Any value will do for an absent field, because that fails every
    /// condition.
    #[inline]
    fn read(self, fields: &RoutingFields<'_>) -> Result<u64, Unreadable> {
        let number = match self {
            Self::Network => return Ok(fields.network.index() as u64),
            Self::ServiceKey => return Ok(fields.service_key()?.map_or(u64::MAX, u64::from)),
            Self::CallingGt => title_of(fields.calling),
            Self::CalledGt => title_of(fields.called),
            Self::Imsi => fields.imsi()?,
            Self::CallingNumber => fields.calling_number()?.map(|number| number.digits),
            Self::CalledNumber => fields.called_number()?.map(|number| number.digits),
        };
        Ok(number.map_or(0, Number::word))
    }
}

/// The routes that may match, for each interval of one field's values.
#[derive(Debug)]
struct FieldIndex {
    field: Field,
    /// The first value of each interval, from 0 up.
    starts: Vec<u64>,
    /// A row of words for each interval, with a bit for each route.
    bits: Vec<u64>,
}

impl FieldIndex {
    fn new(field: Field, routes: &[&[Condition]]) -> Option<Self> {
        let width = routes.len().div_ceil(64);
        let most = (MAX_WORDS / (2 * routes.len() * width)).max(1);
        let (mut row, mut edges) = (vec![0u64; width], Vec::new());
        for (route, conditions) in routes.iter().enumerate() {
            match conditions.iter().find_map(|condition| field.spans(condition)) {
                Some(spans) => edges.extend(edges_of(spans, most).map(|value| (value, route))),
                None => row[route / 64] |= 1 << (route % 64),
            }
        }
        edges.sort_unstable();
        let mut field_index = Self { field, starts: vec![0], bits: row.clone() };
        for same in edges.chunk_by(|a, b| a.0 == b.0) {
            same.iter().for_each(|(_, route)| row[route / 64] ^= 1 << (route % 64));
            field_index.starts.push(same[0].0);
            field_index.bits.extend(&row);
        }
        (!edges.is_empty()).then_some(field_index)
    }

    #[inline]
    fn row(&self, value: u64, width: usize) -> &[u64] {
        &self.bits[(self.starts.partition_point(|&start| start <= value) - 1) * width..][..width]
    }
}

#[inline(always)]
fn all_hold(conditions: &[Condition], fields: &RoutingFields<'_>) -> Result<bool, Unreadable> {
    for condition in conditions {
        if !condition.holds(fields)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Covers `spans` with at most `most` intervals. Returns the first value of each, and the value behind its
/// end.
fn edges_of(mut spans: Vec<RangeInclusive<u64>>, most: usize) -> impl Iterator<Item = u64> {
    spans.sort_unstable_by_key(|span| *span.start());
    let (mut end, mut gaps) = (spans.first().map_or(0, |span| *span.end()), Vec::new());
    for span in &spans {
        gaps.extend((end.saturating_add(1) < *span.start()).then(|| [end + 1, *span.start()]));
        end = end.max(*span.end());
    }
    gaps.sort_unstable_by_key(|[from, to]| std::cmp::Reverse(to - from));
    gaps.truncate(most - 1);
    let outer = spans.first().map(|first| [Some(*first.start()), end.checked_add(1)]);
    outer.into_iter().flatten().flatten().chain(gaps.into_iter().flatten())
}

#[derive(Debug, Default)]
pub struct RouteIndex {
    routes: usize,
    field_indexes: Vec<FieldIndex>,
    /// Some route tests the operations, and would have a message rejected for a fault in them.
    reads_operations: bool,
    /// Some route tests the event type, and would have a message rejected for a fault in it.
    reads_event_type: bool,
}

impl RouteIndex {
    /// Builds the index from the conditions of each route. A [`Condition::Fields`] has to be the last of its
    /// route.
    pub fn new(routes: &[&[Condition]]) -> Self {
        let conditions = || routes.iter().copied().flatten();
        let indexed = Field::ALL.into_iter().filter(|_| routes.len() > FEW_ROUTES);
        Self {
            routes: routes.len(),
            field_indexes: indexed.filter_map(|field| FieldIndex::new(field, routes)).collect(),
            reads_operations: conditions().any(|it| matches!(it, Condition::Operation(_))),
            reads_event_type: conditions().any(|it| matches!(it, Condition::EventType(_))),
        }
    }

    /// Returns whether both lists of routes have the same index. A reload then need not sort all their
    /// subscribers again.
    pub fn is_same_for(old: &[&[Condition]], new: &[&[Condition]]) -> bool {
        let is_alike = |(old, new): (&Condition, &Condition)| match (old, new) {
            (Condition::Network(old), Condition::Network(new)) => old == new,
            (Condition::ServiceKey(old), Condition::ServiceKey(new)) => old == new,
            (Condition::CallingGt(old), Condition::CallingGt(new))
            | (Condition::CalledGt(old), Condition::CalledGt(new))
            | (Condition::Imsi(old), Condition::Imsi(new))
            | (Condition::CallingNumber(old), Condition::CallingNumber(new))
            | (Condition::CalledNumber(old), Condition::CalledNumber(new)) => old == new,
            _ => std::mem::discriminant(old) == std::mem::discriminant(new),
        };
        old.len() == new.len()
            && old
                .iter()
                .zip(new)
                .all(|(old, new)| old.len() == new.len() && old.iter().zip(*new).all(is_alike))
    }

    /// Returns the position of the first route whose `conditions` all hold, or the first fault that testing
    /// the routes in order would meet.
    #[inline]
    pub fn first_match<'a>(
        &self,
        fields: &RoutingFields<'_>,
        conditions: impl Fn(usize) -> &'a [Condition],
    ) -> Result<Option<usize>, Unreadable> {
        if !self.field_indexes.is_empty()
            && let Some(outcome) = self.first_match_by_index(fields, &conditions)
        {
            return outcome;
        }
        for route in 0..self.routes {
            if all_hold(conditions(route), fields)? {
                return Ok(Some(route));
            }
        }
        Ok(None)
    }

    /// Tests only the routes that the index leaves. Returns `None` if the index cannot be used for this message.
    #[inline(never)]
    fn first_match_by_index<'a>(
        &self,
        fields: &RoutingFields<'_>,
        conditions: impl Fn(usize) -> &'a [Condition],
    ) -> Option<Result<Option<usize>, Unreadable>> {
        let mut rows = [&[][..]; Field::ALL.len()];
        self.find_rows(fields, &mut rows)?;
        for word in 0..self.routes.div_ceil(64) {
            let mut left =
                rows[..self.field_indexes.len()].iter().fold(u64::MAX, |left, row| left & row[word]);
            while left != 0 {
                let route = 64 * word + left.trailing_zeros() as usize;
                match all_hold(conditions(route), fields) {
                    Ok(false) => left &= left - 1,
                    outcome => return Some(outcome.map(|_| Some(route))),
                }
            }
        }
        Some(Ok(None))
    }

    /// Finds the row of each indexed field. Returns `None` if the message has a fault that a skipped route
    /// might have met.
    fn find_rows<'a>(&'a self, fields: &RoutingFields<'_>, rows: &mut [&'a [u64]]) -> Option<()> {
        if (self.reads_operations && fields.components.clone().any(|it| it.is_err()))
            || (self.reads_event_type && fields.event_type().is_err())
        {
            return None;
        }
        for (field_index, row) in self.field_indexes.iter().zip(rows) {
            *row = field_index.row(field_index.field.read(fields).ok()?, self.routes.div_ceil(64));
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use capgate_parser::ber::{Tag, Writer};
    use capgate_parser::cap::{Context, Operation};
    use capgate_parser::sccp::{Address, Variant};
    use capgate_parser::tcap::{Message, write};
    use proptest::prelude::*;

    use super::*;
    use crate::base::{NetworkId, NumberSet};
    use crate::m3ua::LinkId;
    use crate::routing::OperationPattern;

    fn conditions() -> impl Strategy<Value = Vec<Condition>> {
        let keys = prop::collection::vec((0..40u32, 0..3u32).prop_map(|(key, more)| key..=key + more), 1..3);
        let imsis = prop::collection::vec(
            "00101000000000[0-9]|0010100000000[1-3][0-9]?|0010100000000[01]-00101000000002",
            1..4,
        );
        (
            prop::option::of(0..3usize),
            any::<bool>(),
            prop::option::weighted(0.9, keys),
            prop::option::weighted(0.9, imsis),
        )
            .prop_map(|(network, has_operation, keys, imsis)| {
                let imsis =
                    imsis.map(|imsis| NumberSet::from_iter(imsis.iter().map(|it| it.parse().unwrap())));
                let operation = has_operation.then(|| Condition::Operation(vec![OperationPattern::Code(0)]));
                [
                    network.map(|index| Condition::Network(vec![NetworkId::new(index)])),
                    operation,
                    keys.map(Condition::ServiceKey),
                    imsis.map(Condition::Imsi),
                ]
                .into_iter()
                .flatten()
                .collect()
            })
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(48))]

        #[test]
        fn agrees_with_testing_every_route_also_on_damaged_messages(
            routes in prop::collection::vec(conditions(), 9..150),
            calls in prop::collection::vec((0..45u32, 0..45u64, prop::option::of((40..64usize, any::<u8>()))), 40),
        ) {
            let routes = Vec::from_iter(routes.iter().map(Vec::as_slice));
            let (index, plain) = (RouteIndex::new(&routes), RouteIndex { routes: routes.len(), ..RouteIndex::default() });
            let address = Address::parse(&[0x42, 146], Variant::Itu).unwrap();
            for (service_key, serial, damage) in calls {
                let (mut buffer, imsi) = ([0; 255], format!("{:015}f", 1_010_000_000_000 + serial));
                let imsi = Vec::from_iter(hex::decode(imsi).unwrap().into_iter().map(|pair| pair.rotate_left(4)));
                let mut writer = Writer::new(&mut buffer);
                write::begin(&mut writer, 1.into(), |w| {
                    write::dialogue_request(w, Context::V2_CALL.oid());
                    write::components(w, |w| write::invoke(w, 1, Operation::INITIAL_DP.0, |w| {
                        w.nested(Tag::SEQUENCE, |w| {
                            w.integer(Tag::context(0), service_key.into());
                            w.octets(Tag::context(50), &imsi);
                        })
                    }));
                });
                let len = writer.finish().unwrap().len();
                damage.into_iter().for_each(|(at, octet)| buffer[at] = octet);
                let Ok(message) = Message::parse(&buffer[..len]) else { continue };
                let Ok(fields) = RoutingFields::new(&Default::default(), (NetworkId::new(serial as usize % 3), LinkId::new(0)), &address, &address, &message) else { continue };
                let outcome = |index: &RouteIndex| index.first_match(&fields, |route| routes[route]).map_err(|it| it.error);
                prop_assert_eq!(outcome(&index), outcome(&plain));
            }
        }

        #[test]
        fn closing_gaps_loses_no_value(spans in prop::collection::vec((0..60u64, 0..4u64), 1..12), most in 1..5usize) {
            let spans = Vec::from_iter(spans.into_iter().map(|(start, more)| start..=start + more));
            let edges = Vec::from_iter(edges_of(spans.clone(), most));
            prop_assert!(edges.len() <= 2 * most);
            for value in spans.into_iter().flatten() {
                prop_assert_eq!(edges.iter().filter(|&&edge| edge <= value).count() % 2, 1);
            }
        }
    }
}
