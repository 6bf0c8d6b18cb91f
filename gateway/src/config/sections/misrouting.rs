//! Finds the settings under which a message would go to the wrong node, or its answer could not come back.
//!
//! What cannot work is an error. In the network of `[node]` it is a warning if release 0.1.0 has accepted it, so
//! that every file of that release still loads.

use capgate_config_file::{File, Name, in_order};
use capgate_engine::base::{NetworkId, PointCode};
use capgate_engine::routing::Condition;
use capgate_engine::settings::{
    Backend, CallingAddress, Link, Mode, Network, Route, Settings, SocketSettings, variant_name,
};
use foldhash::HashMap;

use crate::config::diagnostics::Problem;

/// Returns the warnings, or the first error.
pub(super) fn check(file: &File, settings: &Settings) -> Result<Vec<Problem>, Problem> {
    let names = in_order(&file.link).into_iter().map(|(name, _)| name);
    let links = Vec::from_iter(names.zip(&settings.links).filter(|(_, link)| !link.is_probe));
    let mut by_destination = HashMap::<_, Vec<_>>::default();
    for &entry @ (_, link) in &links {
        let default_route = link.default_route.then_some((link.network, None));
        for key in link.point_codes.iter().map(|&code| (link.network, Some(code))).chain(default_route) {
            by_destination.entry(key).or_default().push(entry);
        }
    }
    let mut checker = Checker { file, settings, links, by_destination, warnings: Vec::new() };
    checker.check_networks();
    checker.check_backends();
    checker.check_indicators()?;
    checker.check_ends()?;
    checker.check_routes()?;
    Ok(checker.warnings)
}

/// A link, with its name's place in the file.
type NamedLink<'a> = (&'a Name, &'a Link);

struct Checker<'a> {
    file: &'a File,
    settings: &'a Settings,
    /// The links that are not a probe's.
    links: Vec<NamedLink<'a>>,
    /// The links that list each point code of each network. Those under `None` are the network's default routes.
    by_destination: HashMap<(NetworkId, Option<u32>), Vec<NamedLink<'a>>>,
    warnings: Vec<Problem>,
}

impl<'a> Checker<'a> {
    /// Reports something that cannot work about two links.
    fn refuse_unless_released(&mut self, links: [&Link; 2], problem: Problem) -> Result<(), Problem> {
        if links.iter().any(|link| link.network != NetworkId::NODE) {
            return Err(problem);
        }
        self.warnings.push(problem);
        Ok(())
    }

    fn check_networks(&mut self) {
        for ((name, _), network) in in_order(&self.file.network).into_iter().zip(&self.settings.networks[1..])
        {
            if self.links.iter().all(|(_, link)| link.network != network.id()) {
                let fix = format!("add `network = \"{}\"` to a link, or remove the network", network.name);
                self.warnings.push(Problem::at(name, "no link is in this network", fix));
            }
        }
    }

    /// Every link that lists a point code gets the messages of every backend there. That is right for STPs, which
    /// lead to other nodes too, and wrong for two SCFs that each have a link of their own.
    fn check_backends(&mut self) {
        let backends = &self.settings.backends;
        for (index, ((name, _), backend)) in
            in_order(&self.file.backend).into_iter().zip(backends).enumerate()
        {
            let (network, code) = (backend.point_code.network(), backend.point_code.code());
            let is_direct = |(_, link): &NamedLink<'_>| {
                !link.default_route
                    && link.destinations().all(|node| self.is_backend(node) || node == backend.point_code)
            };
            if let Some(other) = backends[..index].iter().find(|other| other.point_code == backend.point_code)
                && let Some(links) = self.by_destination.get(&(network, Some(code)))
                && let Some((_, direct)) = links.iter().copied().find(is_direct)
                && let Some((_, second)) = links.iter().find(|(_, link)| link.name != direct.name)
            {
                let cause = format!(
                    "`{}` has point code {code} too, and the links `{}` and `{}` each get the dialogues of both backends",
                    other.name, direct.name, second.name
                );
                let fix = "if they are two nodes, give each its own point code, or put each with its link into a [network]";
                self.warnings.push(Problem::at(name, cause, fix));
            }
        }
    }

    /// A node has one network indicator for its point code. With two, the links lead to two nodes.
    fn check_indicators(&mut self) -> Result<(), Problem> {
        for (name, link) in self.links.clone() {
            let destinations =
                link.point_codes.iter().copied().map(Some).chain(link.default_route.then_some(None));
            let mut conflicts = destinations.filter_map(|code| {
                let earlier =
                    self.by_destination[&(link.network, code)].iter().take_while(|(other, _)| *other != name);
                let mut indicators =
                    earlier.filter_map(|&(_, other)| Some((other, other.network_indicator?)));
                indicators
                    .find(|&(_, theirs)| link.network_indicator.is_some_and(|own| own != theirs))
                    .map(|it| (code, it))
            });
            if let Some((code, (other, theirs))) = conflicts.next() {
                let shared = code
                    .map_or("is a default route".to_owned(), |code| format!("leads to point code {code}"));
                let cause = format!(
                    "link `{}` {shared} too, with network indicator {theirs}, so a message for one network can go to the other",
                    other.name
                );
                let fix =
                    "put each link into a [network] of its own, or give both the same `network_indicator`";
                self.refuse_unless_released([link, other], Problem::at(name, cause, fix))?;
            }
        }
        Ok(())
    }

    fn check_ends(&mut self) -> Result<(), Problem> {
        let links = self.links.clone();
        for (index, &(name, link)) in links.iter().enumerate() {
            let SocketSettings::Dial { remote, local, .. } = &link.socket else { continue };
            let is_dialled = |(_, other): &&NamedLink<'_>| matches!(&other.socket, SocketSettings::Listen { local, .. } if local == remote);
            if let Some(&(_, listener)) = links.iter().find(is_dialled) {
                let cause = format!("this link dials capgate's own link `{}`", listener.name);
                self.refuse_unless_released(
                    [link, listener],
                    Problem::at(name, cause, "give the peer's address"),
                )?;
            }
            let has_same_ends = |(_, other): &&NamedLink<'_>| matches!(&other.socket, SocketSettings::Dial { remote: theirs, local: from, .. } if (theirs, from) == (remote, local));
            let has_fixed_port = local.as_ref().is_some_and(|local| local.port() != 0);
            let twin = links[..index]
                .iter()
                .filter(has_same_ends)
                .find(|(_, other)| has_fixed_port || looks_alike(link, other));
            let Some(&(_, other)) = twin else { continue };
            let same_ends = format!("link `{}` has the same two ends", other.name);
            if has_fixed_port {
                let cause = format!("{same_ends}, and only one of the links can connect");
                self.refuse_unless_released(
                    [link, other],
                    Problem::at(name, cause, "give each its own port in `bind`"),
                )?;
                continue;
            }
            let cause =
                format!("{same_ends} and routing context, so the peer takes both for one application server");
            let problem = Problem::at(
                name,
                cause,
                "check `connect`, or give each its own `routing_context` or `asp_identifier`",
            );
            if link.network != other.network {
                return Err(problem);
            }
            self.warnings.push(problem);
        }
        Ok(())
    }

    fn check_routes(&mut self) -> Result<(), Problem> {
        let settings = self.settings;
        if settings.networks.len() == 1 {
            return Ok(());
        }
        for (section, route) in self.file.route.iter().zip(&settings.routes) {
            let (name, sources) = (&section.get_ref().name, self.sources_of(route));
            let members = route.pools().flat_map(|pool| &settings.pools[pool].members);
            let mut unanswered = Vec::new();
            for backend in members.map(|member| &settings.backends[usize::from(member.backend)]) {
                for &source in &sources {
                    let crosses = source.id() != backend.point_code.network();
                    if crosses {
                        self.check_crossing(name, route, source, backend)?;
                    }
                    // A backend in the same network needs no rule, unless one for all titles matches first.
                    let needs_rule =
                        route.mode == Mode::Relay && (crosses || settings.outbound_rule(None).is_some());
                    if needs_rule && !self.has_rule_for(source) {
                        unanswered.push(&source.name);
                    }
                }
            }
            if let Some(source) = unanswered.first() {
                let cause = format!(
                    "no [[outbound]] rule leads this route's relayed answers back to the network `{source}`"
                );
                let fix = "add one for the switches' global titles, ahead of any without `called_gt`, or use proxy mode";
                self.warnings.push(Problem::at(name, cause, fix));
            }
            if self.links_of(route).next().is_none() {
                let fix = "check `network` and `link`";
                self.warnings.push(Problem::at(name, "no link can bring this route a dialogue", fix));
            }
        }
        Ok(())
    }

    /// Whether an `[[outbound]]` rule leads to `network`. One behind a rule for all titles gets no title.
    fn has_rule_for(&self, network: &Network) -> bool {
        let rules = &self.settings.outbound;
        let last = rules.iter().find(|rule| rule.network() == network.id() || rule.called_gt.is_none());
        last.is_some_and(|rule| rule.network() == network.id())
    }

    /// Checks that `route` can take a dialogue from the network `source` to a backend in another.
    fn check_crossing(
        &self,
        at: &Name,
        route: &Route,
        source: &Network,
        backend: &Backend,
    ) -> Result<(), Problem> {
        let target = self.settings.network(backend.point_code.network());
        let way = |what: &str| {
            let [from, to] =
                [source, target].map(|it| format!("`{}` ({})", it.name, variant_name(it.variant)));
            format!("this route leads from the network {from} to `{}` in {to}, {what}", backend.name)
        };
        let (cause, fix) = match route.mode {
            Mode::Relay if !source.has_address_layout_of(target) => {
                (way("and a relayed dialogue cannot change the layout of its addresses"), "use proxy mode")
            }
            Mode::Relay if backend.address.title().is_none() => (
                way("where the switch could not address a backend without a global title"),
                "give it a `global_title`, or use proxy mode",
            ),
            Mode::Proxy
                if backend.calling_address == CallingAddress::Switch
                    && !source.has_address_layout_of(target) =>
            {
                (way("where the switch's address cannot be read"), "remove the backend's `calling_address`")
            }
            _ => return Ok(()),
        };
        Err(Problem::at(at, cause, format!("{fix}, or keep that network off the route with `network`")))
    }

    /// Returns the links whose Begins the conditions of `route` admit.
    fn links_of(&self, route: &'a Route) -> impl Iterator<Item = &'a Link> + use<'a> {
        let admits = |(index, link): &(usize, &Link)| {
            !link.is_probe
                && route.conditions.iter().all(|condition| match condition {
                    Condition::Network(networks) => networks.contains(&link.network),
                    Condition::Link(links) => links.iter().any(|link| link.index() == *index),
                    _ => true,
                })
        };
        self.settings.links.iter().enumerate().filter(admits).map(|(_, link)| link)
    }

    /// Returns the networks whose switches can reach `route`. An earlier route that tests only the network takes
    /// all the dialogues of that.
    fn sources_of(&self, route: &'a Route) -> Vec<&'a Network> {
        let has_switches =
            |link: &&Link| link.default_route || !link.destinations().all(|node| self.is_backend(node));
        let mut is_source = [false; NetworkId::COUNT];
        self.links_of(route).filter(has_switches).for_each(|link| is_source[link.network.index()] = true);
        for earlier in self.settings.routes.iter().take_while(|earlier| !std::ptr::eq(*earlier, route)) {
            if let [Condition::Network(taken)] = &earlier.conditions[..] {
                taken.iter().for_each(|network| is_source[network.index()] = false);
            }
        }
        self.settings.networks.iter().filter(|network| is_source[network.id().index()]).collect()
    }

    /// Whether only backends are at this point code.
    fn is_backend(&self, node: PointCode) -> bool {
        self.settings.backends.iter().any(|backend| backend.point_code == node && !backend.shared_point_code)
    }
}

/// Whether a peer cannot tell the two links apart by what they say of themselves.
fn looks_alike(one: &Link, other: &Link) -> bool {
    let (one, other) = (&one.m3ua, &other.m3ua);
    let shares_context = match (one.routing_contexts.as_slice(), other.routing_contexts.as_slice()) {
        // The peer gives each key that is registered a context of its own.
        ([], []) => one.registered_point_code == other.registered_point_code,
        (own, others) => own.iter().any(|context| others.contains(context)),
    };
    shares_context
        && (one.network_appearance, one.asp_identifier) == (other.network_appearance, other.asp_identifier)
}
