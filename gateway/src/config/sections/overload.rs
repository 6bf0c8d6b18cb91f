//! Resolves the keys that protect against overload: limits, priorities, `[switch]` and CallGap.

use std::ops::RangeInclusive;
use std::time::Duration;

use capgate_config_file::{self as file, List, Name, Sections, Value, in_order};
use capgate_engine::settings::{
    Backend, CallGap, Limits, MAX_DIALOGUES, MAX_SWITCHES, Network, Pool, Priority, Rate, Route, Switch,
};

use super::{conditions, networks};
use crate::config::diagnostics::Problem;
use crate::config::syntax::values::{self, ReadList, optional_integer, text};

pub(super) fn limits(section: &Option<file::Limits>, top_priority: Priority) -> Result<Limits, Problem> {
    let Some(section) = section else { return Ok(Limits::default()) };
    if let (None, Some(burst)) = (&section.max_rate, &section.burst) {
        return Err(Problem::at(burst, "`burst` has no rate to go with", "add `max_rate`, or remove it"));
    }
    let burst = optional_integer(&section.burst, 1..=10_000_000)?;
    let rate = optional_integer(&section.max_rate, 1..=10_000_000)?.map(|per_second: u32| Rate {
        per_second,
        // Each priority needs a part of its own.
        burst: burst.unwrap_or((per_second / 5).max(per_second.min(3))),
    });
    Ok(Limits {
        rate,
        max_open: optional_integer(&section.max_open, 1..=MAX_DIALOGUES as u32)?,
        top_priority,
    })
}

pub(super) fn switches(
    sections: &Sections<file::Switch>,
    networks: &[Network],
    routes: &[Route],
) -> Result<Vec<Switch>, Problem> {
    values::at_most(MAX_SWITCHES, "switches", sections.keys())?;
    let top_priority = routes.iter().map(|route| route.priority).max().unwrap_or_default();

    let resolve = |(name, section): (&Name, &file::Switch)| {
        let network = networks::named(&section.network, networks)?;
        let point_codes = |list: &List| list.map(|value| networks::point_code(value, network));
        Ok(Switch {
            name: values::name(name)?,
            calling_gt: section.calling_gt.as_ref().map(conditions::titles).transpose()?,
            network: section.network.as_ref().map(|_| network.id()),
            point_codes: section.point_codes.as_ref().map(point_codes).transpose()?,
            limits: limits(&section.limits, top_priority)?,
        })
    };
    in_order(sections).into_iter().map(resolve).collect()
}

/// Records in each backend's limits the highest priority among the routes that lead to it.
pub(super) fn set_top_priorities(backends: &mut [Backend], pools: &[Pool], routes: &[Route]) {
    backends.iter_mut().for_each(|backend| backend.limits.top_priority = Priority::Low);
    for route in routes {
        for member in route.pools().flat_map(|pool| &pools[pool].members) {
            let top = &mut backends[usize::from(member.backend)].limits.top_priority;
            *top = route.priority.max(*top);
        }
    }
}

/// The bounds of these keys are those of the members of the CallGap operation.
pub(super) fn call_gap(section: &file::CallGap) -> Result<CallGap, Problem> {
    let file::CallGap { interval, duration, scf_id } = section;
    let scf_id = scf_id.as_ref().map(|value| {
        let octets = hex::decode(text(value)).ok().filter(|octets| (2..=25).contains(&octets.len()));
        octets.ok_or_else(|| {
            Problem::at(value, "these are not 2 to 25 octets", "write them in hex, as the switches know them")
        })
    });
    let seconds =
        |value| whole_units(value, Duration::from_secs(1), 1..=86_400, "seconds, from \"1s\" to \"24h\"");
    Ok(CallGap {
        interval: whole_units(
            interval,
            Duration::from_millis(1),
            1..=60_000,
            "milliseconds, from \"1ms\" to \"1m\"",
        )?,
        duration: duration.as_ref().map_or(Ok(Duration::from_secs(10)), seconds)?,
        scf_id: scf_id.transpose()?,
    })
}

fn whole_units(
    value: &Value,
    unit: Duration,
    counts: RangeInclusive<u128>,
    fix: &str,
) -> Result<Duration, Problem> {
    let fits = |span: &Duration| {
        span.as_nanos().is_multiple_of(unit.as_nanos())
            && counts.contains(&(span.as_nanos() / unit.as_nanos()))
    };
    values::parse_time(text(value)).filter(fits).ok_or_else(|| {
        Problem::at(value, format!("a CallGap cannot say `{}`", text(value)), format!("write whole {fix}"))
    })
}
