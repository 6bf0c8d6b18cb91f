//! The M3UA links as one worker knows them.

use super::link_profile::LinkProfile;
use super::link_status::LinkStatusTable;
use crate::m3ua::{Association, AssociationId, Link, LinkId};
use crate::observe::Env;

/// The links by their index. Each has its M3UA state only if this worker owns it.
#[derive(Debug, Default)]
pub(crate) struct Links(Box<[(Option<Box<Link>>, LinkProfile)]>);

impl Links {
    /// Takes the links of a new configuration. A link whose M3UA settings are unchanged keeps its
    /// associations.
    pub(super) fn reconfigure(&mut self, env: &Env<'_>, status: &LinkStatusTable) {
        let config = env.config;
        let old = std::mem::take(&mut self.0).into_iter().map(|(own, _)| own);
        let carried: Vec<_> = config.registry.links.carry_over(old, |_| None);
        let entries =
            carried.into_iter().zip(&config.links).enumerate().map(|(index, (mut own, settings))| {
                let id = LinkId::new(index);
                if id.worker(config.node.workers) == env.worker {
                    let kept = own.filter(|link| *link.settings() == settings.m3ua);
                    own = kept.or_else(|| Some(Link::new(env.now, settings.m3ua).into()));
                }
                (own, LinkProfile::new(env, status, id))
            });
        self.0 = entries.collect();
    }

    /// Takes the routing contexts that have been learnt from peers. They are published before the state of the
    /// association that they belong to.
    #[cold]
    pub(super) fn follow_contexts(&mut self, status: &LinkStatusTable) {
        for (index, (_, profile)) in self.0.iter_mut().enumerate() {
            profile.follow_contexts(status, LinkId::new(index));
        }
    }

    #[inline(always)]
    pub(super) fn profile(&self, link: LinkId) -> &LinkProfile {
        &self.0[link.index()].1
    }

    #[inline(always)]
    pub(super) fn with_profile(&mut self, link: LinkId) -> (Option<&mut Link>, &LinkProfile) {
        let (own, profile) = &mut self.0[link.index()];
        (own.as_deref_mut(), profile)
    }

    pub(crate) fn get(&self, link: LinkId) -> Option<&Link> {
        self.0[link.index()].0.as_deref()
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, link: LinkId) -> Option<&mut Link> {
        self.0[link.index()].0.as_deref_mut()
    }

    #[inline]
    pub(crate) fn association(&mut self, id: AssociationId) -> Option<&mut Association> {
        self.get_mut(id.link())?.association(id.slot())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Link> {
        self.0.iter().filter_map(|(own, _)| own.as_deref())
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.0.iter_mut().filter_map(|(own, _)| own.as_deref_mut())
    }
}
