//! The M3UA links that one worker owns.

use crate::m3ua::{Association, AssociationId, Link, LinkId};
use crate::settings::Settings;

/// The links by their index, with `None` for those of other workers.
#[derive(Debug, Default)]
pub(crate) struct Links(Box<[Option<Box<Link>>]>);

impl Links {
    /// Takes the links of a new configuration. A link whose M3UA settings are unchanged keeps its
    /// associations.
    pub(super) fn reconfigure(&mut self, config: &Settings, worker: usize) {
        self.0 = config.registry.links.carry_over(std::mem::take(&mut self.0), |_| None);
        for (index, (own, settings)) in self.0.iter_mut().zip(&config.links).enumerate() {
            if LinkId::new(index).worker(config.node.workers) == worker {
                let kept = own.take().filter(|link| *link.settings() == settings.m3ua);
                *own = kept.or_else(|| Some(Link::new(settings.m3ua).into()));
            }
        }
    }

    pub(crate) fn get(&self, link: LinkId) -> Option<&Link> {
        self.0[link.index()].as_deref()
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, link: LinkId) -> Option<&mut Link> {
        self.0[link.index()].as_deref_mut()
    }

    #[inline]
    pub(crate) fn association(&mut self, id: AssociationId) -> Option<&mut Association> {
        self.get_mut(id.link())?.association(id.slot())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Link> {
        self.0.iter().flatten().map(Box::as_ref)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.0.iter_mut().flatten().map(Box::as_mut)
    }
}
