//! Resolves `[mirror]`, and the mirrors that each route names.

use std::path::Path;
use std::time::Duration;

use capgate_config_file::{self as file, File, List, Name, Sections, Value, in_order};
use capgate_engine::base::Side;
use capgate_engine::m3ua::LinkId;
use capgate_engine::settings::{
    Backend, Capture, Link, MAX_MIRRORS, Mirror, Mode, Network, Pool, Route, Shadow, TRACE_MIRROR, Target,
};

use super::{conditions, secrets};
use crate::config::collected::Collected;
use crate::config::diagnostics::Problem;
use crate::config::rewrite;
use crate::config::syntax::values::{self, ReadList, duration, index_of, optional_integer, text};

const MAX_PER_ROUTE: usize = 8;

/// Returns the names of the links that mirrors copy to.
pub(super) fn probes(sections: &Sections<file::Mirror>) -> Vec<&str> {
    sections.values().filter_map(|section| section.copy.as_ref().map(text)).collect()
}

pub(super) fn resolve(
    sections: &Sections<file::Mirror>,
    (networks, links): (&[Network], &[Link]),
    pools: &[Pool],
    backends: &mut [Backend],
    folder: &Path,
    collected: &mut Collected,
) -> Result<Vec<Mirror>, Problem> {
    values::at_most(MAX_MIRRORS, "mirrors", sections.keys())?;
    let mut mirrors: Vec<Mirror> = Vec::new();
    for (at, section) in in_order(sections) {
        let name = values::name(at)?;
        if name == TRACE_MIRROR {
            return Err(Problem::at(at, format!("the mirror name `{name}` is taken"), "choose another"));
        }
        let target = match (&section.capture, &section.copy, &section.shadow) {
            (Some(path), None, None) => Target::Capture(capture(path, section, folder)?),
            (None, Some(link), None) => copy(link, section, links)?,
            (None, None, Some(backend)) => Target::Shadow(shadow(backend, &name, section, backends, folder)?),
            _ => {
                let fix = "give it exactly one of `capture`, `copy` and `shadow`";
                return Err(Problem::at(at, "a mirror has one target", fix));
            }
        };
        refuse_misplaced_keys(section, &target)?;
        if let Target::Shadow(shadow) = &target {
            let mut members = pools.iter().flat_map(|pool| &pool.members);
            backends[usize::from(shadow.backend)].is_only_shadow =
                members.all(|it| it.backend != shadow.backend);
            if mirrors.iter().filter_map(Mirror::shadow).any(|it| it.differences == shadow.differences) {
                let fix = "give each its own `differences`";
                return Err(Problem::at(at, "another mirror writes its differences to the same file", fix));
            }
        }
        let conditions =
            conditions::resolve(&section.condition_keys(), (networks, links), folder, collected)?;
        mirrors.push(Mirror { name, conditions, share: share(section)?, target });
    }
    for ((at, _), mirror) in in_order(sections).into_iter().zip(&mirrors) {
        let shadow = mirror.shadow().map(|shadow| &backends[usize::from(shadow.backend)]);
        if let Some(live) =
            shadow.and_then(|shadow| backends.iter().find(|it| are_indistinguishable(shadow, it)))
        {
            let cause = format!("the shadow's messages cannot be told from those of backend `{}`", live.name);
            let fix = "give it its own point code, or its own global title and `shared_point_code = true`";
            return Err(Problem::at(at, cause, fix));
        }
    }
    Ok(mirrors)
}

/// Returns whether the messages of the two backends cannot be told apart. Then either the shadow's own
/// dialogues would reach the network, or those of the live backend would be refused.
fn are_indistinguishable(shadow: &Backend, live: &Backend) -> bool {
    shadow.is_only_shadow
        && !live.is_only_shadow
        && shadow.point_code == live.point_code
        && (!shadow.shared_point_code || shadow.address.has_title_of(&live.address))
}

fn share(section: &file::Mirror) -> Result<u64, Problem> {
    let Some(value) = &section.percent else { return Ok(1 << 32) };
    match text(value).parse() {
        Ok(percent @ 0.0..=100.0f64) => Ok((percent / 100.0 * 2f64.powi(32)) as u64),
        _ => Err(Problem::at(value, "this is not a percentage", "write a number from 0 to 100, as in 0.5")),
    }
}

fn refuse_misplaced_keys(section: &file::Mirror, target: &Target) -> Result<(), Problem> {
    let span = |value: &Option<Value>| value.as_ref().map(Value::span);
    let of_capture = [span(&section.max_file_time), span(&section.max_files), span(&section.max_age)]
        .into_iter()
        .chain([section.pseudonym_key_file.as_ref().map(Name::span)]);
    let of_shadow = [span(&section.answer_timeout), span(&section.max_open)].into_iter().chain([
        section.differences.as_ref().map(Name::span),
        section.ignore.as_ref().map(|it| it.spanned().span()),
    ]);
    let (is_capture, is_copy) = (matches!(target, Target::Capture(_)), matches!(target, Target::Copy { .. }));
    let misplaced = [
        ("`capture`", of_capture.flatten().next().filter(|_| !is_capture)),
        ("`copy`", section.leg.as_ref().map(|leg| leg.span()).filter(|_| !is_copy)),
        ("`shadow`", of_shadow.flatten().next().filter(|_| is_capture || is_copy)),
        ("`capture` or `shadow`", span(&section.max_file_bytes).filter(|_| is_copy)),
    ];
    match misplaced.into_iter().find_map(|(owner, span)| Some((owner, toml::Spanned::new(span?, ())))) {
        Some((owner, at)) => {
            Err(Problem::at(&at, format!("this key is for a mirror with {owner}"), "remove it"))
        }
        None => Ok(()),
    }
}

fn max_file_bytes(section: &file::Mirror) -> Result<u64, Problem> {
    Ok(optional_integer(&section.max_file_bytes, 65_536..=1 << 40)?.unwrap_or(100_000_000))
}

fn capture(path: &Name, section: &file::Mirror, folder: &Path) -> Result<Capture, Problem> {
    let captures = folder.join(path.get_ref());
    if path.get_ref().is_empty() || captures.metadata().is_ok_and(|about| !about.is_dir()) {
        return Err(Problem::at(
            path,
            "this is not a folder",
            "name a folder, which is made if it is missing",
        ));
    }
    Ok(Capture {
        folder: captures,
        max_file_bytes: max_file_bytes(section)?,
        max_file_time: duration(&section.max_file_time, Duration::from_secs(3600))?,
        max_files: optional_integer(&section.max_files, 1..=100_000)?.unwrap_or(50),
        max_age: duration(&section.max_age, Duration::from_secs(7 * 86_400))?,
        pseudonym_key: section
            .pseudonym_key_file
            .as_ref()
            .map(|name| secrets::key(name, folder))
            .transpose()?,
    })
}

fn copy(name: &Value, section: &file::Mirror, links: &[Link]) -> Result<Target, Problem> {
    let index = index_of(name, "link", links.iter().map(|link| link.name.as_str()))?;
    if links[index].default_route || !links[index].point_codes.is_empty() {
        let fix = "give the probe a link of its own, without `point_codes` and `default_route`";
        return Err(Problem::at(
            name,
            "this link carries live traffic, where a copy would act as a real message",
            fix,
        ));
    }
    Ok(Target::Copy {
        link: LinkId::new(index),
        legs: section.leg.as_ref().map(|leg| *leg.get_ref()).unwrap_or_default(),
    })
}

fn shadow(
    backend: &Value,
    name: &str,
    section: &file::Mirror,
    backends: &[Backend],
    folder: &Path,
) -> Result<Shadow, Problem> {
    let differences =
        section.differences.as_ref().map_or(format!("{name}-differences.jsonl"), |it| it.get_ref().clone());
    Ok(Shadow {
        backend: index_of(backend, "backend", backends.iter().map(|backend| backend.name.as_str()))? as u16,
        differences: folder.join(differences),
        max_file_bytes: max_file_bytes(section)?,
        ignored: section
            .ignore
            .as_ref()
            .map_or(Ok(Vec::new()), |list| list.map(rewrite::plain_names))?
            .concat(),
        answer_timeout: duration(&section.answer_timeout, Duration::from_secs(5))?,
        max_open: optional_integer(&section.max_open, 1..=1_000_000)?.unwrap_or(100_000),
    })
}

/// Gives each route the mirrors that it names.
pub(super) fn attach(
    file: &File,
    mirrors: &[Mirror],
    pools: &[Pool],
    routes: &mut [Route],
) -> Result<(), Problem> {
    for (section, route) in file.route.iter().zip(&mut *routes) {
        let Some(list) = &section.get_ref().mirror else { continue };
        if route.mode == Mode::Relay {
            let cause = "a mirror takes whole dialogues, and a relay route sees only their Begin";
            return Err(Problem::at(list.spanned(), cause, "use proxy mode"));
        }
        attach_list(list, mirrors, pools, route)?;
    }
    Ok(())
}

/// Gives `route` the mirrors in `list`.
pub(super) fn attach_list(
    list: &List,
    mirrors: &[Mirror],
    pools: &[Pool],
    route: &mut Route,
) -> Result<(), Problem> {
    let attach = |value: &Value| {
        let index = index_of(value, "mirror", mirrors.iter().map(|mirror| mirror.name.as_str()))?;
        let is_live =
            |backend| route.pools().any(|pool| pools[pool].position_of(usize::from(backend)).is_some());
        if mirrors[index].shadow().is_some_and(|shadow| is_live(shadow.backend)) {
            let cause = "this shadow is also in the route's pool, so it could get one call twice";
            return Err(Problem::at(value, cause, "take it out of one of the two"));
        }
        if mirrors[index].shadow().is_some() && route.opener == Side::Service {
            let cause = "a shadow is an SCF, and cannot answer the dialogues that another SCF opens";
            return Err(Problem::at(value, cause, "use a mirror with `capture` or `copy`"));
        }
        if route.mirrors.contains(&(index as u8)) || route.mirrors.len() == MAX_PER_ROUTE {
            let cause = format!("a route has up to {MAX_PER_ROUTE} mirrors, each once");
            return Err(Problem::at(value, cause, "remove this one"));
        }
        route.mirrors.push(index as u8);
        Ok(())
    };
    list.map(attach).map(drop)
}

pub(super) fn warn_of_unused(file: &File, routes: &[Route], collected: &mut Collected) {
    for ((name, _), index) in in_order(&file.mirror).into_iter().zip(0..) {
        if routes.iter().all(|route| !route.mirrors.contains(&index)) {
            let fix = format!("add `mirror = [\"{}\"]` to a route", name.get_ref());
            collected.warnings.push(Problem::at(name, "no route has this mirror", fix));
        }
    }
}
