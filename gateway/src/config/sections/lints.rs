//! Warns of settings that are valid, but probably not what the operator meant.

use capgate_config_file::{File, Rule, in_order};
use capgate_engine::routing::{Balance, Condition, ContextPattern, Contexts, Member};
use capgate_engine::settings::{Backend, GapHandling, Mode, Pool, Route};
use capgate_engine::transform::mediate::Quirk;
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::Root;

use crate::config::diagnostics::Problem;
use crate::config::lists::subscribers;
use crate::config::notation::NumberKind;
use crate::config::rewrite;

pub(super) fn warnings(
    file: &File,
    contexts: &Contexts,
    backends: &[Backend],
    pools: &[Pool],
    routes: &[Route],
) -> Vec<Problem> {
    let mut warnings = Vec::new();
    check_routes(file, routes, &mut warnings);
    check_contexts(file, contexts, routes, &mut warnings);
    check_hyphens(file, &mut warnings);
    check_outbound(file, &mut warnings);
    check_forwarded_gaps(file, backends, pools, routes, &mut warnings);
    check_pools(file, pools, routes, &mut warnings);
    check_backends(file, backends, pools, &mut warnings);
    warnings
}

fn check_routes(file: &File, routes: &[Route], warnings: &mut Vec<Problem>) {
    if let Some(catch_all) = routes.iter().position(|route| route.conditions.is_empty()) {
        let first = &routes[catch_all].name;
        warnings.extend(file.route[catch_all + 1..].iter().map(|route| {
            let name = &route.get_ref().name;
            let cause =
                format!("route `{}` is never reached: `{first}` before it has no conditions", name.get_ref());
            Problem::at(name, cause, format!("move `{first}` to the end"))
        }));
    }
    for (section, route) in file.route.iter().zip(routes).filter(|(_, route)| route.call_gap.is_some()) {
        let is_of_call = |condition: &Condition| {
            use Condition::*;
            matches!(condition, EventType(_) | Imsi(_) | CallingNumber(_) | CalledNumber(_) | Fields(_))
        };
        if route.conditions.iter().any(is_of_call) {
            let cause =
                "this route's CallGap stops other routes' calls too: it can name only the service key";
            warnings.push(Problem::at(
                &section.get_ref().name,
                cause,
                "give the route service keys of its own",
            ));
        }
    }
}

/// Only CAP and INAP have fields that conditions and rules can read.
fn check_contexts(file: &File, contexts: &Contexts, routes: &[Route], warnings: &mut Vec<Problem>) {
    use Condition::*;
    for (section, route) in file.route.iter().zip(routes) {
        let reads_field = |condition: &Condition| {
            matches!(
                condition,
                ServiceKey(_) | EventType(_) | Imsi(_) | CallingNumber(_) | CalledNumber(_) | Fields(_)
            )
        };
        if route.rewrites.is_empty() && !route.conditions.iter().any(reads_field) {
            continue;
        }
        let patterns = route.conditions.iter().flat_map(|condition| match condition {
            Context(patterns) => patterns.as_slice(),
            _ => &[],
        });
        warnings.extend(patterns.filter_map(|pattern| match pattern {
            ContextPattern::Oid(oid) if !contexts.knows_any_of(oid) => Some(Problem::at(
                &section.get_ref().name,
                format!(
                    "the context {oid} is not known as CAP or INAP, so this route cannot read its fields"
                ),
                format!("declare it in [contexts], as in `inap-cs1 = [\"{oid}\"]`"),
            )),
            _ => None,
        }));
    }
}

fn check_hyphens(file: &File, warnings: &mut Vec<Problem>) {
    let routes = file.route.iter().map(|route| route.get_ref().condition_keys());
    let conditions = routes.chain(file.mirror.values().map(|mirror| mirror.condition_keys()));
    let rules = file.route.iter().flat_map(|route| &route.get_ref().rewrite);
    let rules = rules.chain(file.backend.values().flat_map(|backend| &backend.rewrite));
    let of_fields =
        conditions.clone().filter_map(|keys| keys.when.as_ref()).chain(rules.flat_map(Rule::conditions));
    warnings.extend(of_fields.flat_map(rewrite::ambiguities));

    let lists = conditions.flat_map(|keys| {
        let numbers = [keys.calling_number, keys.called_number, keys.calling_gt, keys.called_gt];
        numbers.map(|list| (NumberKind::Number, list)).into_iter().chain([(NumberKind::Imsi, keys.imsi)])
    });
    let titles =
        file.switch.values().map(|it| &it.calling_gt).chain(file.outbound.iter().map(|it| &it.called_gt));
    for (kind, list) in lists.chain(titles.map(|list| (NumberKind::Number, list))) {
        warnings.extend(list.iter().flat_map(|list| subscribers::ambiguities(kind, list)));
    }
}

fn check_outbound(file: &File, warnings: &mut Vec<Problem>) {
    for rule in file.outbound.iter().skip_while(|rule| rule.called_gt.is_some()).skip(1) {
        let fix = "move the rule without `called_gt` to the end";
        warnings.push(Problem::at(rule.point_codes.spanned(), "this rule is never reached", fix));
    }
}

/// A switch compares a CallGap with the values that it sent, but the SCF's CallGap names the rewritten
/// values.
fn check_forwarded_gaps(
    file: &File,
    backends: &[Backend],
    pools: &[Pool],
    routes: &[Route],
    warnings: &mut Vec<Problem>,
) {
    const CRITERIA: &[&str] = &[
        "serviceKey",
        "calledPartyNumber",
        "calledPartyBCDNumber",
        "callingPartyNumber",
        "redirectingPartyID",
    ];
    for (section, route) in file.route.iter().zip(routes).filter(|(_, route)| route.mode == Mode::Proxy) {
        let is_misread = |backend: &&Backend| {
            let rules_on = |operation| {
                let rules = route.rewrites.rules().chain(backend.rewrites.rules());
                rules.filter(move |rule| rule.path.root() == Root::Argument(operation))
            };
            backend.call_gap == GapHandling::Forward
                && rules_on(Operation::INITIAL_DP).any(|rule| rule.writes_in_trigger(CRITERIA))
                && rules_on(Operation::CALL_GAP).next().is_none()
        };
        let members = route.pools().flat_map(|pool| &pools[pool].members);
        if let Some(backend) = members.map(|member| &backends[usize::from(member.backend)]).find(is_misread) {
            let cause = format!(
                "a CallGap of `{}` will name a rewritten service key or number, which the switch does not know",
                backend.name
            );
            let fix = "remove the backend's `call_gap = \"forward\"`, or map the criteria back by rules on `callGap`";
            warnings.push(Problem::at(&section.get_ref().name, cause, fix));
        }
    }
}

fn check_pools(file: &File, pools: &[Pool], routes: &[Route], warnings: &mut Vec<Problem>) {
    for (index, ((name, _), pool)) in in_order(&file.pool).into_iter().zip(pools).enumerate() {
        let weights = || pool.members.iter().map(Member::weight);
        let mut warn_if =
            |is_so: bool, cause, fix| warnings.extend(is_so.then(|| Problem::at(name, cause, fix)));
        warn_if(
            routes.iter().flat_map(Route::pools).all(|pool| pool != index),
            "no route leads to this pool",
            "add a [[route]], or remove the pool",
        );
        warn_if(
            weights().all(|weight| weight == 0),
            "every weight is 0, so every dialogue gets the fallback",
            "give one backend a weight",
        );
        warn_if(
            pool.balance == Balance::Priority && weights().any(|weight| weight > 1),
            "`priority` ignores weights above 0",
            "put `backends` in the order of preference",
        );
        warn_if(
            pool.retry_on_timeout && pool.retries == 0,
            "`retry_on_timeout` has no retries to use",
            "raise `retries`",
        );
    }
}

fn check_backends(file: &File, backends: &[Backend], pools: &[Pool], warnings: &mut Vec<Problem>) {
    for (index, ((name, _), backend)) in in_order(&file.backend).into_iter().zip(backends).enumerate() {
        let mut members = pools.iter().flat_map(|pool| &pool.members);
        if !backend.is_only_shadow && !members.any(|member| usize::from(member.backend) == index) {
            warnings.push(Problem::at(name, "this backend is in no pool", "add it to one, or remove it"));
        }
        warnings.extend(quirk_warnings(backend).map(|(cause, fix)| Problem::at(name, cause, fix)));
        if let Some(duplicate) = backends[..index].iter().find(|other| {
            (other.point_code.network(), other.address.stored())
                == (backend.point_code.network(), backend.address.stored())
        }) {
            warnings.push(Problem::at(
                name,
                format!("this backend has the same SCCP address as `{}`", duplicate.name),
                "check its title and point code",
            ));
        }
    }
}

/// Returns the cause and the fix of each warning about a backend's quirks.
fn quirk_warnings(backend: &Backend) -> impl Iterator<Item = (String, &'static str)> {
    let ineffective = backend.quirks.iter().filter_map(|&quirk| {
        let name = quirk.name();
        match backend.protocol {
            _ if !Protocol::ALL.iter().any(|&protocol| quirk.fits_scf(protocol)) => Some((
                format!("the quirk `{name}` does nothing for a backend"),
                "remove it, or move it to a route's `switch_quirks`",
            )),
            None => Some((
                format!("the quirk `{name}` does nothing without `protocol`"),
                "add `protocol`, or remove the quirk",
            )),
            Some(protocol) if quirk.fits_scf(protocol) => None,
            Some(protocol) => Some((
                format!("the quirk `{name}` does nothing for a backend that speaks {}", protocol.name()),
                "check `protocol`, or remove the quirk",
            )),
        }
    });
    let cannot_charge =
        backend.protocol == Some(Protocol::InapCs1) && !backend.quirks.contains(&Quirk::CapCharging);
    ineffective.chain(cannot_charge.then(|| {
        (
            "every ApplyCharging of this backend to a CAP switch is refused".to_owned(),
            "add the quirk `cap-charging` if it codes its charging strings as CAP v2 does",
        )
    }))
}
