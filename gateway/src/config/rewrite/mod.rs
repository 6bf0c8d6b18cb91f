//! Rewrite rules and conditions on fields, resolved for each protocol that has their field.

mod conditions;
mod field;
mod grants;
mod keys;
mod literal;
mod lookup;
mod number;

use std::path::Path;
use std::sync::Arc;

use capgate_config_file::{Conditions, Rule, Value};
use capgate_engine::cap::{ByProtocol, number_format};
use capgate_engine::settings::RuleName;
use capgate_engine::transform::rewrite::{self, Action, RewriteError, Rewrites, Source};
use capgate_parser::cap::{Operation, Protocol, Service};
use capgate_parser::schema::{self, Root, Shape};

use self::field::FieldPaths;
use self::literal::Literal;
use self::lookup::Lookup;
use crate::config::collected::Collected;
use crate::config::diagnostics::Problem;
use crate::config::syntax::values::{self, ReadList, text};

pub(super) use conditions::{ambiguities, tests};

const MAX_RULES: usize = 10_000;

/// Resolves the rules of one route or backend, whose name is `owner`.
pub(super) fn resolve(
    sections: &[Rule],
    owner: &str,
    folder: &Path,
    collected: &mut Collected,
) -> Result<Arc<Rewrites>, Problem> {
    let mut resolved = Vec::new();
    for (section, position) in sections.iter().zip(1..) {
        let name = section.name.as_ref().map_or(Ok(format!("{owner}.{position}")), values::name)?;
        if collected.rules.iter().any(|rule| rule.name == name) {
            return Err(Problem::at(
                section.name.as_ref().unwrap_or(&section.field),
                format!("the rule name `{name}` is taken"),
                "choose another",
            ));
        }
        if collected.rules.len() == MAX_RULES {
            return Err(Problem::at(
                &section.field,
                format!("there are more than {MAX_RULES} rules"),
                "put their values in a `lookup` table",
            ));
        }
        let id = collected.rules.len() as u16;
        collected.rules.push(RuleName { name, field: section.field.get_ref().clone() });
        resolved.push(resolve_rule(section, id, folder, collected)?);
    }
    collected.warnings.extend(grants::warnings(sections, &resolved));
    let mut rules = ByProtocol::<Vec<_>>::default();
    for rule in resolved.into_iter().flatten() {
        rules.get_mut(rule.path.protocol()).push(rule);
    }
    Ok(Rewrites::new(rules).into())
}

/// Resolves one rule for each protocol that has both its field and the field that its value comes from.
fn resolve_rule(
    section: &Rule,
    id: u16,
    folder: &Path,
    collected: &mut Collected,
) -> Result<Vec<rewrite::Rule>, Problem> {
    keys::check(section)?;
    let mut targets = FieldPaths::resolve(&section.field, section.field.get_ref())?;
    if let Some(list) = &section.protocol {
        let protocols = list.map(values::protocol)?;
        let fix = "name a protocol that has it, or remove this key";
        targets = targets
            .only(&protocols)
            .ok_or_else(|| Problem::at(list.spanned(), "none of these protocols has the field", fix))?;
    }
    if section.remove.is_none() && section.set_hex.is_none() {
        targets = targets.of_values();
    } else if [&section.when, &section.unless]
        .into_iter()
        .flatten()
        .any(|tests| tests.reads_within(section.field.get_ref()))
        && section.remove.is_some()
    {
        targets = targets.of_elements();
    }
    let (root, lacking) = (Some(targets.newest().root()), targets.lacking());
    if section.protocol.is_none() && section.remove.is_none() && !lacking.is_empty() {
        let cause =
            format!("the rule does nothing in {}, where there is no such field", lacking.join(" and "));
        collected.warnings.push(Problem::at(
            &section.field,
            cause,
            "if that is meant, name the versions that it is for in `protocol`",
        ));
    }
    // `other` is the field that is copied, or that is the key of a lookup. Without one, the target takes its
    // place.
    let other = section.copy.as_ref().or(section.lookup.as_ref().and_then(|lookup| lookup.key.as_ref()));
    let others =
        other.map(|name| FieldPaths::resolve(name, name.get_ref()).map(FieldPaths::of_values)).transpose()?;
    let others = others.as_ref().unwrap_or(&targets);
    others.check_in_message_of(root, other.unwrap_or(&section.field))?;
    let lookup = section
        .lookup
        .as_ref()
        .map(|lookup| Lookup::load(lookup, &targets, others, folder, collected))
        .transpose()?;

    let pairs = targets.iter().filter_map(|target| Some((*target, *others.get(target.protocol())?)));
    let outcomes: Vec<_> =
        pairs.map(|(target, other)| (target, action(section, &target, other, lookup.as_ref()))).collect();
    if outcomes.is_empty() {
        return Err(Problem::at(
            other.unwrap_or(&section.field),
            "no protocol has both fields",
            "check their names",
        ));
    }
    let (outcomes, rejection) = field::check_outcomes(outcomes)?;
    collected.warnings.extend(rejection.map(|problem| {
        problem.with_fix("limit the rule with `protocol`, or it will fail on every such message")
    }));

    let resolve = |conditions: &Option<Conditions>| {
        conditions.as_ref().map_or_else(|| Ok(ByProtocol::default()), |conditions| tests(conditions, root))
    };
    let (mut when, mut unless) = (resolve(&section.when)?, resolve(&section.unless)?);
    let error = if section.remove.is_some() { RewriteError::Mandatory } else { RewriteError::OutOfBounds };
    let rule = |(path, action): (schema::Path, Option<Action>)| {
        let [when, unless] =
            [&mut when, &mut unless].map(|tests| std::mem::take(tests.get_mut(path.protocol())));
        let action = action.unwrap_or(Action::Fail(error));
        rewrite::Rule { id, path, when, unless, action, on_failure: section.on_failure }
    };
    Ok(outcomes.into_iter().map(rule).collect())
}

fn action(
    section: &Rule,
    target: &schema::Path,
    other: schema::Path,
    lookup: Option<&Lookup>,
) -> Result<Action, Problem> {
    if section.remove.is_some() {
        return removal(section, target);
    }
    if let Some(hex) = &section.set_hex {
        return literal::hex(text(hex), target)
            .map(|content| Action::Write(Source::Literal(content)))
            .map_err(|error| Problem::of_value(hex, error));
    }
    let source = match (&section.set, &section.copy, lookup) {
        (Some(value), ..) => {
            match literal::parse(text(value), target).map_err(|error| Problem::of_value(value, error))? {
                Literal::Presence(true) => return Ok(Action::Ensure),
                Literal::Presence(false) => return removal(section, target),
                Literal::Content(value) | Literal::Digits(value) => Source::Literal(value),
            }
        }
        (_, Some(name), _) if !is_assignable(target, &other) => {
            let cause = format!(
                "this is {}, but the field is {}",
                literal::describe(&other),
                literal::describe(target)
            );
            return Err(Problem::at(name, cause, "copy a field of the same kind"));
        }
        (_, Some(_), _) => Source::Copy(other.into()),
        (.., Some(lookup)) => {
            Source::Lookup { key: other.into(), table: lookup.table.clone(), as_prefix: lookup.as_prefix }
        }
        _ => Source::Own,
    };
    match number_format(target.member()) {
        Some(format) => Ok(Action::WriteNumber(format, source, number::edit(section, target, format)?)),
        None if section.edits_number() => Err(Problem::at(
            &section.field,
            format!("this is {}, which has no digits to edit", literal::describe(target)),
            "use `set`",
        )),
        None => Ok(Action::Write(source)),
    }
}

/// Checks that the field can be removed. Removing an alternative removes its CHOICE, so the CHOICE has to be
/// optional.
fn removal(section: &Rule, target: &schema::Path) -> Result<Action, Problem> {
    let steps = target.steps();
    let root = target.root().member(target.protocol());
    let mut parents = root
        .into_iter()
        .chain(steps.iter().map(|step| step.member()))
        .map(|member| member.of())
        .take(steps.len())
        .collect::<Vec<_>>();
    // A rule that would remove every element removes the list itself.
    let takes_all = section.when.is_none()
        && section.unless.is_none()
        && steps.last().is_some_and(|step| step.position().is_none());
    parents
        .pop_if(|parent| parent.is_list() && (takes_all || parent.bounds(target.protocol()) == Some(1..=1)));
    let is_element = parents.last().is_some_and(|parent| parent.is_list());
    while parents.pop_if(|parent| parent.is_choice()).is_some() {}
    let removed = parents.len().checked_sub(1).map(|index| steps[index].member());
    match removed.is_some_and(|member| is_element || !member.is_mandatory_in(target.protocol())) {
        true => Ok(Action::Remove),
        false => Err(Problem::at(
            &section.field,
            "this field is mandatory, or lies alone in one that is",
            "set it to another value instead",
        )),
    }
}

fn is_assignable(target: &schema::Path, source: &schema::Path) -> bool {
    let (target, source) = (target.member(), source.member());
    match (target.of().shape(), source.of().shape()) {
        _ if number_format(target).is_some() => number_format(source).is_some(),
        (Shape::Integer(unit), Shape::Integer(other)) => unit == other,
        (Shape::Octets(format), Shape::Octets(other)) => format == other,
        (Shape::Boolean, Shape::Boolean)
        | (Shape::Null, Shape::Null)
        | (Shape::Text, Shape::Text)
        | (Shape::Oid, Shape::Oid) => true,
        _ => std::ptr::eq(target.of(), source.of()),
    }
}

/// Returns a warning if the rule is for an operation that opens no dialogue, which a relay route never
/// sees.
pub(crate) fn relay_warning(rule: &Rule) -> Option<Problem> {
    let root = Protocol::ALL
        .iter()
        .find_map(|&protocol| schema::Path::parse(rule.field.get_ref(), protocol).ok())?
        .root();
    let is_trigger = matches!(root, Root::Argument(operation) if Service::opened_by(operation).is_some());
    (!is_trigger).then(|| {
        Problem::at(&rule.field, "a relay route rewrites only the Begin", "use proxy mode for later messages")
    })
}

/// Returns the name of an operation, an error or a field without wrappers and positions, once for each
/// protocol, because it may differ between them.
pub(super) fn plain_names(value: &Value) -> Result<Vec<String>, Problem> {
    let name = text(value);
    if Operation::KNOWN.iter().any(|operation| operation.name() == Some(name)) {
        return Ok(vec![name.to_owned()]);
    }
    let plain = |path: &schema::Path| {
        let members = path.steps().iter().map(|step| step.member());
        let named = members.filter(|member| !member.is_inline() && !member.name().is_empty());
        name.split('.').take(1).chain(named.map(|member| member.name())).collect::<Vec<_>>().join(".")
    };
    Ok(FieldPaths::resolve(value, name)?.iter().map(plain).collect())
}
