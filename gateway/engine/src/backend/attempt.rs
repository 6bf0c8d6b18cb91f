//! How far a Begin has got in the pools of its route.

use capgate_parser::cap::Context as ApplicationContext;
use capgate_parser::tcap::Kind;

use super::correlation::CorrelationOwner;
use super::limiter::AdmissionRequest;
use crate::base::Number;
use crate::observe::Env;
use crate::settings::{Mode, Settings};
use crate::tcap::IncomingBegin;

/// A member of a route's pool or of its standby pool.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PoolMember {
    pub is_standby: bool,
    pub position: u8,
}

/// How far a Begin has got in the pools of its route.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attempt {
    route: u16,
    subscriber: Option<Number>,
    /// The members that have had the Begin, with a bit for each position: first of the pool, then of the
    /// standby pool.
    tried: [u64; 2],
    /// The member that had the Begin last.
    latest: PoolMember,
    retries_left: u8,
    /// This is the backend that has the call of an assist, or the session of a GPRS dialogue. It need not be in the
    /// route's pools any more.
    pinned: Option<u16>,
    /// Whether a reload has taken the latest backend out of the pools, so that `latest` means nothing.
    is_displaced: bool,
    /// Whether a reload has removed a backend that has had the Begin. `tried` cannot recognise that backend
    /// if a later reload adds it again, so any added backend then counts as tried.
    has_forgotten: bool,
    /// The release cause of a call gap that has kept the Begin from a backend.
    gap_cause: Option<u8>,
}

impl Attempt {
    #[inline]
    pub(crate) fn route(&self) -> u16 {
        self.route
    }

    #[inline]
    pub(super) fn subscriber(&self) -> Option<Number> {
        self.subscriber
    }

    /// Returns the only backend that can serve the Begin, and its position in the pools.
    #[inline]
    pub(super) fn pinned(&self) -> Option<(u16, PoolMember)> {
        self.pinned.map(|backend| (backend, self.latest))
    }

    /// Whether no backend has had the Begin yet.
    #[inline]
    pub(crate) fn is_first(&self) -> bool {
        self.tried == [0; 2]
    }

    #[inline]
    pub(crate) fn is_in_standby_pool(&self) -> bool {
        self.latest.is_standby
    }

    /// Returns the pool of the backend that was chosen last.
    #[inline]
    pub(crate) fn pool(&self, env: &Env<'_>) -> usize {
        let route = env.route(self.route);
        route.standby.filter(|_| self.latest.is_standby).unwrap_or(route.pool)
    }

    pub(crate) fn gap_cause(&self) -> Option<u8> {
        self.gap_cause
    }

    pub(super) fn note_gap_cause(&mut self, cause: Option<u8>) {
        self.gap_cause = cause.or(self.gap_cause);
    }

    /// Returns what the limits need to know of the Begin. That is `None` for a Begin that belongs to a live
    /// call or data session, which no limit holds back.
    pub(crate) fn admission_request(
        &self,
        env: &Env<'_>,
        begin: &IncomingBegin<'_>,
    ) -> Option<AdmissionRequest> {
        let (fields, route) = (begin.fields, env.route(self.route));
        let continues_session =
            fields.known_context == Some(ApplicationContext::V3_GPRS) && fields.service().is_none();
        let stays = route.mode == Mode::Proxy && begin.message.kind() == Kind::Begin;
        (self.pinned.is_none() && !continues_session)
            .then_some(AdmissionRequest { priority: route.priority, stays })
    }

    /// Returns the next attempt, if `retry` and the pool's number of retries allow one.
    pub(crate) fn next(mut self, retry: Retry) -> Option<Self> {
        if retry == Retry::Anywhere && !self.is_displaced {
            self.forget_latest();
        }
        self.retries_left = self.retries_left.checked_sub(1).filter(|_| retry != Retry::Never)?;
        Some(self)
    }

    #[inline]
    pub(crate) fn new(route: u16, subscriber: Option<Number>, retries_left: u8) -> Self {
        let (tried, latest) = Default::default();
        Self {
            route,
            subscriber,
            tried,
            latest,
            retries_left,
            pinned: None,
            is_displaced: false,
            has_forgotten: false,
            gap_cause: None,
        }
    }

    /// Makes the attempt that takes a Begin to the backend that has its call or its session, and to no other. Every
    /// other member counts as tried, so a retry can only take another link to the same backend.
    ///
    /// Returns `None` if `owner` is from a worker that already has a later configuration generation.
    pub(crate) fn pinned_to(config: &Settings, owner: CorrelationOwner) -> Option<Self> {
        let (pools, route) = (&config.pools, config.routes.get(usize::from(owner.route))?);
        config.backends.get(usize::from(owner.backend))?;
        // A reload may have taken the backend out of the route's pools, but the call is still there.
        let member = route.pools().zip([false, true]).find_map(|(pool, is_standby)| {
            Some(PoolMember { is_standby, position: pools[pool].position_of(owner.backend.into())? as u8 })
        });
        let mut attempt = Self {
            tried: [u64::MAX; 2],
            latest: member.unwrap_or_default(),
            pinned: Some(owner.backend),
            ..Self::new(owner.route, None, pools[route.pools().next()?].retries)
        };
        attempt.forget_latest();
        Some(attempt)
    }

    #[inline]
    pub(crate) fn untried(&self, is_standby: bool) -> u64 {
        !self.tried[usize::from(is_standby)]
    }

    #[inline]
    pub(crate) fn take(&mut self, latest: PoolMember) {
        (self.latest, self.is_displaced) = (latest, false);
        self.tried[usize::from(latest.is_standby)] |= 1 << latest.position;
    }

    pub(crate) fn forget_latest(&mut self) {
        self.tried[usize::from(self.latest.is_standby)] &= !(1 << self.latest.position);
    }
}

/// Updates an attempt for a reload. The attempt knows backends by their positions in the pools, which may
/// have changed, and no backend may get the Begin twice.
pub(crate) fn carry_over_reload(attempt: &mut Attempt, old: &Settings, new: &Settings) {
    fn members_of(config: &Settings, route: u16) -> impl Iterator<Item = (PoolMember, u16)> {
        let pools = config.routes[usize::from(route)].pools().zip([false, true]);
        pools.flat_map(|(pool, is_standby)| {
            let members = config.pools[pool].members.iter().zip(0..);
            members.map(move |(member, position)| (PoolMember { is_standby, position }, member.backend))
        })
    }
    let was = *attempt;
    if was.pinned.is_some()
        || !old.is_for_switches(was.route)
        || members_of(old, was.route).eq(members_of(new, was.route))
    {
        return;
    }
    let [before, after] = [old, new].map(|config| Vec::from_iter(members_of(config, was.route)));
    let is_tried = |at: PoolMember| was.untried(at.is_standby) >> at.position & 1 == 0;
    let last_backend =
        before.iter().find(|(at, _)| *at == was.latest && !was.is_displaced).map(|(_, backend)| *backend);
    let kept = after.iter().find(|(_, backend)| Some(*backend) == last_backend).map(|(at, _)| *at);
    attempt.tried = [0; 2];
    let may_have_had_it = |backend| {
        let earlier = before.iter().find(|(_, other)| *other == backend);
        earlier.map_or(was.has_forgotten, |&(at, _)| is_tried(at))
    };
    after.iter().filter(|(_, it)| may_have_had_it(*it)).for_each(|&(at, _)| attempt.take(at));
    let has_left = |backend| after.iter().all(|&(_, other)| other != backend);
    attempt.has_forgotten |= before.iter().any(|&(at, backend)| is_tried(at) && has_left(backend));
    // If the latest backend has left the pools, a retry over another link can no longer go to it.
    (attempt.latest, attempt.is_displaced) = (kept.unwrap_or_default(), kept.is_none());
}

/// Whether a Begin that a backend did not serve may go to another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retry {
    Never,
    Elsewhere,
    /// The Begin never left capgate, so the same backend may get it over another link.
    Anywhere,
}
