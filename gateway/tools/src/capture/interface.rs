//! What a capture of capgate's says about each link.
//!
//! Nothing in a message shows its network or its variant, so the description of its pcapng interface has both, as
//! in `network north (ansi)`.

use capgate_engine::settings::{Settings, variant_name, variant_named};
use capgate_parser::sccp::Variant;

#[derive(Clone, Copy, Debug)]
pub struct Interface<'a> {
    pub(super) link: &'a str,
    /// The name and the variant of the link's network. It is `None` if a reader needs neither.
    pub(super) network: Option<(&'a str, Variant)>,
}

impl<'a> Interface<'a> {
    /// Describes the link with the index `link`.
    pub fn of(config: &'a Settings, link: usize) -> Self {
        let (link, network) = (&config.links[link], config.network(config.links[link].network));
        let is_notable = config.networks.len() > 1 || network.variant != Variant::default();
        Self { link: &link.name, network: is_notable.then_some((&network.name, network.variant)) }
    }

    pub(super) fn description(self) -> Option<String> {
        self.network.map(|(name, variant)| format!("network {name} ({})", variant_name(variant)))
    }
}

impl<'a> From<&'a str> for Interface<'a> {
    fn from(link: &'a str) -> Self {
        Self { link, network: None }
    }
}

/// Returns the name and the variant of the network in a description, if capgate has written that.
pub(super) fn network_in(description: &[u8]) -> Option<(&str, Variant)> {
    let text = str::from_utf8(description).ok()?.strip_prefix("network ")?;
    let (name, variant) = text.strip_suffix(')')?.rsplit_once(" (")?;
    // The name is printed, so it must not hold anything that would act on a terminal.
    let is_plain = name.escape_debug().eq(name.chars());
    Some((if is_plain { name } else { "?" }, variant_named(variant)?))
}
