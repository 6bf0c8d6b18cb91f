//! Resolves what an `[[outbound]]` rule says of the dialogues that backends open.

use std::path::Path;

use capgate_config_file::{self as file, File};
use capgate_engine::settings::{
    AnswerTimeout, IdleTimeouts, Mirror, Node, OUTBOUND_ROUTE, Outbound, Priority, Route, StoredFormat,
};
use capgate_engine::transform::mediate::Policy;

use super::{mirrors, overload};
use crate::config::collected::Collected;
use crate::config::diagnostics::Problem;
use crate::config::rewrite;
use crate::config::syntax::values;

/// Completes the `rules` of the file. Each that has a name gets a route of its own, which is added to `routes`.
pub(super) fn resolve(
    file: &File,
    rules: &mut [Outbound],
    (mirrors, timeouts): (&[Mirror], IdleTimeouts),
    routes: &mut Vec<Route>,
    folder: &Path,
    collected: &mut Collected,
) -> Result<(), Problem> {
    for (section, rule) in file.outbound.iter().zip(rules) {
        rule.protocol = section.protocol.as_ref().map(values::protocol).transpose()?;
        let read = |value: &_| values::time(value).map(AnswerTimeout::After);
        rule.answer_timeout =
            values::unless_off(&section.answer_timeout, Some(AnswerTimeout::Standard), read)?
                .unwrap_or(AnswerTimeout::Off);
        let Some(at) = &section.name else {
            refuse_keys_of_a_route(section)?;
            continue;
        };
        let own_name = values::name(at)?;
        // No `[[route]]` can have this character in its name.
        let name = format!("{OUTBOUND_ROUTE}/{own_name}");
        if routes.iter().any(|route| route.name == name) {
            return Err(Problem::at(at, format!("the rule name `{own_name}` is taken"), "choose another"));
        }
        let policy = Policy {
            is_strict: section.strict,
            switch_quirks: section.switch_quirks.clone(),
            ..Policy::default()
        };
        let mut route = Route {
            limits: overload::limits(&section.limits, Priority::default())?,
            rewrites: rewrite::resolve(
                &section.rewrite,
                &format!("{OUTBOUND_ROUTE}.{own_name}"),
                folder,
                collected,
            )?,
            policy,
            ..Route::outbound(name, timeouts)
        };
        section
            .mirror
            .as_ref()
            .map_or(Ok(()), |list| mirrors::attach_list(list, mirrors, &[], &mut route))?;
        rule.route = Some(routes.len() as u16);
        routes.push(route);
    }
    Ok(())
}

fn refuse_keys_of_a_route(section: &file::Outbound) -> Result<(), Problem> {
    let keys = [
        ("limits", section.limits.is_some()),
        ("mirror", section.mirror.is_some()),
        ("rewrite", !section.rewrite.is_empty()),
        ("strict", section.strict),
        ("switch_quirks", !section.switch_quirks.is_empty()),
    ];
    keys.into_iter().find(|(_, is_set)| *is_set).map_or(Ok(()), |(key, _)| {
        let fix = "add `name`, under which the rule's dialogues are counted and stored";
        Err(Problem::at(section.point_codes.spanned(), format!("this rule has `{key}`, but no name"), fix))
    })
}

/// Refuses the keys whose state a node cannot store while it is held to format 1.
pub(super) fn check_stored_format(file: &File, node: &Node) -> Result<(), Problem> {
    let is_stored = node.has_state_dir || file.cluster.is_some();
    let Some(format) =
        file.node.stored_format.as_ref().filter(|_| is_stored && node.stored_format == StoredFormat::V1)
    else {
        return Ok(());
    };
    let (rules, limits) = (&file.outbound, &file.dialogues);
    let uses = [
        ("`protocol` in [[outbound]]", rules.iter().any(|rule| rule.protocol.is_some())),
        ("`name` in [[outbound]]", rules.iter().any(|rule| rule.name.is_some())),
        ("`max_gprs_sessions`", limits.max_gprs_sessions.is_some()),
        ("`gprs_session_timeout`", limits.gprs_session_timeout.is_some()),
    ];
    uses.into_iter().find(|(_, is_used)| *is_used).map_or(Ok(()), |(key, _)| {
        Err(Problem::at(
            format,
            format!("format 1 cannot store what {key} is for"),
            "remove one of the two keys",
        ))
    })
}
