//! Resolves `[pool]` and `[[route]]`.

use std::path::Path;
use std::time::Duration;

use capgate_config_file::{self as file, Name, Sections, Value, in_order};
use capgate_engine::base::Side;
use capgate_engine::routing::Member;
use capgate_engine::settings::{
    Backend, CallingAddress, IdleTimeouts, Link, Mode, Network, OUTBOUND_ROUTE, Pool, ReleaseCauses, Route,
};
use capgate_engine::transform::mediate::Policy;
use toml::Spanned;

use super::{conditions, nodes, overload, own_titles};
use crate::config::collected::Collected;
use crate::config::diagnostics::Problem;
use crate::config::rewrite;
use crate::config::syntax::values::{self, ReadList, duration, index_of, optional_integer, text};

const MAX_POOLS: usize = 1024;
const MAX_ROUTES: usize = 10_000;

pub(super) fn pools(sections: &Sections<file::Pool>, backends: &[Backend]) -> Result<Vec<Pool>, Problem> {
    values::at_most(MAX_POOLS, "pools", sections.keys())?;
    let resolve = |(name, section): (&Name, &file::Pool)| {
        let members = members(section, backends)?;
        Ok(Pool {
            name: values::name(name)?,
            balance: section.balance,
            all_failing: section.all_failing,
            has_limits: members.iter().any(|member| backends[usize::from(member.backend)].limits.are_set()),
            members,
            answer_timeout: duration(&section.answer_timeout, Duration::from_secs(5))?,
            retries: optional_integer(&section.retries, 0..=63)?.unwrap_or(2),
            retry_on_timeout: section.retry_on_timeout,
        })
    };
    in_order(sections).into_iter().map(resolve).collect()
}

fn members(section: &file::Pool, backends: &[Backend]) -> Result<Vec<Member>, Problem> {
    let mut names = Vec::new();
    let members = section.backends.map(|value| {
        let index = index_of(value, "backend", backends.iter().map(|backend| backend.name.as_str()))?;
        let name = backends[index].name.as_str();
        if names.contains(&name) {
            return Err(Problem::at(
                value,
                format!("`{name}` is in the pool twice"),
                format!("list it once, and set `weights = {{ {name} = 2 }}`"),
            ));
        }
        if names.len() == Member::MAX_PER_POOL {
            return Err(Problem::at(
                value,
                format!("a pool holds at most {} backends", names.len()),
                "split the pool",
            ));
        }
        names.push(name);
        let weight = section
            .weights
            .get(name)
            .map(|weight| values::integer(weight, 0..=Member::MAX_WEIGHT))
            .transpose()?;
        Ok(Member::new(index as u16, name, weight.unwrap_or(1)))
    })?;
    match section.weights.keys().find(|name| !names.contains(&name.get_ref().as_str())) {
        Some(stray) => {
            Err(Problem::unknown(stray, "member of this pool", stray.get_ref(), names.into_iter()))
        }
        None => Ok(members),
    }
}

pub(super) fn resolve(
    sections: &[Spanned<file::Route>],
    sources: (&[Network], &[Link]),
    (pools, timeouts): (&[Pool], IdleTimeouts),
    backends: &mut [Backend],
    folder: &Path,
    collected: &mut Collected,
) -> Result<Vec<Route>, Problem> {
    values::at_most(MAX_ROUTES, "routes", sections.iter().map(|section| &section.get_ref().name))?;
    let mut routes: Vec<Route> = Vec::new();
    for section in sections.iter().map(Spanned::get_ref) {
        let name = values::name(&section.name)?;
        if name == OUTBOUND_ROUTE || routes.iter().any(|route| route.name == name) {
            return Err(Problem::at(
                &section.name,
                format!("the route name `{name}` is taken"),
                "choose another",
            ));
        }
        let pool = index_of(&section.pool, "pool", pools.iter().map(|pool| pool.name.as_str()))?;
        let standby =
            section.standby.as_ref().map(|name| standby(name, pool, pools, backends)).transpose()?;
        if section.mode == Mode::Relay {
            mark_relayed(&section.pool, &pools[pool], backends)?;
            if let Some((at, standby)) = section.standby.as_ref().zip(standby) {
                mark_relayed(at, &pools[standby], backends)?;
            }
            if let Some(timeout) = section.idle_timeout.as_ref().or(section.finished_timeout.as_ref()) {
                let fix = "remove the key, or use proxy mode";
                return Err(Problem::at(timeout, "a relay route has no open dialogues to expire", fix));
            }
            if let Some(max_open) = section.limits.as_ref().and_then(|limits| limits.max_open.as_ref()) {
                let fix = "limit `max_rate`, or use proxy mode";
                return Err(Problem::at(max_open, "a relay route has no open dialogues to count", fix));
            }
        }
        let conditions = conditions::resolve(&section.condition_keys(), sources, folder, collected)?;
        let rewrites = rewrite::resolve(&section.rewrite, &format!("route.{name}"), folder, collected)?;
        if section.mode == Mode::Relay {
            collected.warnings.extend(section.rewrite.iter().filter_map(rewrite::relay_warning));
        }
        routes.push(Route {
            name,
            opener: Side::Network,
            conditions,
            pool,
            standby,
            priority: section.priority,
            limits: overload::limits(&section.limits, section.priority)?,
            call_gap: section.call_gap.as_ref().map(overload::call_gap).transpose()?,
            release_causes: release_causes(section)?,
            mode: section.mode,
            answer_from: own_titles::answer_from(&section.answer_from)?,
            keeps_called_address: section.keep_called_address,
            timeouts: nodes::timeouts([&section.idle_timeout, &section.finished_timeout], timeouts)?,
            fallback: section.fallback,
            policy: policy(section)?,
            rewrites,
            mirrors: Vec::new(),
        });
    }
    Ok(routes)
}

/// Resolves a route's standby pool. It may share no backend with the route's pool, because that backend could
/// get one Begin twice.
fn standby(name: &Value, pool: usize, pools: &[Pool], backends: &[Backend]) -> Result<usize, Problem> {
    let standby = index_of(name, "pool", pools.iter().map(|pool| pool.name.as_str()))?;
    let mut members = pools[standby].members.iter().map(|member| usize::from(member.backend));
    match members.find(|&backend| pools[pool].position_of(backend).is_some()) {
        Some(backend) => Err(Problem::at(
            name,
            format!("`{}` is in the route's pool and in its standby pool", backends[backend].name),
            "give the standby pool backends of its own",
        )),
        None => Ok(standby),
    }
}

fn release_causes(section: &file::Route) -> Result<ReleaseCauses, Problem> {
    const NORMAL_UNSPECIFIED: u8 = 31;
    const TRANSFER_REJECTED: u8 = 21;
    Ok(ReleaseCauses {
        call: optional_integer(&section.release_cause, 1..=127)?.unwrap_or(NORMAL_UNSPECIFIED),
        sms: optional_integer(&section.sms_release_cause, 1..=127)?.unwrap_or(TRANSFER_REJECTED),
    })
}

fn policy(section: &file::Route) -> Result<Policy, Problem> {
    let read = |value: &Value| {
        let octets = hex::decode(text(value)).ok().filter(|octets| (1..=4).contains(&octets.len()));
        octets.ok_or_else(|| {
            Problem::at(value, "these are not one to four octets", "write them in hex, as in \"00\"")
        })
    };
    let ip_capabilities = section.ip_capabilities.as_ref().map_or(Ok(vec![0]), read)?;
    Ok(Policy { is_strict: section.strict, switch_quirks: section.switch_quirks.clone(), ip_capabilities })
}

fn mark_relayed(at: &Value, pool: &Pool, backends: &mut [Backend]) -> Result<(), Problem> {
    for member in &pool.members {
        let backend = &mut backends[usize::from(member.backend)];
        // The backend's answers to relayed and to proxied dialogues would look alike.
        if backend.calling_address == CallingAddress::Switch {
            let cause = format!(
                "a relay route leads to `{}`, which has `calling_address = \"switch\"`",
                backend.name
            );
            return Err(Problem::at(
                at,
                cause,
                "remove that key: in relay mode a backend sees the switch's address anyway",
            ));
        }
        if backend.protocol.is_some() {
            let cause = format!("a relay route leads to `{}`, which has a `protocol`", backend.name);
            return Err(Problem::at(at, cause, "use proxy mode: a relayed dialogue cannot be translated"));
        }
        backend.relayed = true;
    }
    Ok(())
}
