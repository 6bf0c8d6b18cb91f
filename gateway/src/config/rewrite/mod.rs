//! Rewrite rules and conditions on fields, resolved for each protocol that has their field.

mod conditions;
mod field;
mod file;
mod grants;
mod literal;
mod lookup;
mod number;

use std::path::Path;
use std::sync::Arc;

use capgate_parser::cap::{Operation, Protocol, Service};
use capgate_parser::schema::{self, Root, Shape};
pub(super) use conditions::{Conditions, tests};
pub(super) use file::Rule;

use self::field::Paths;
use self::literal::Literal;
use self::lookup::Lookup;
use super::error::Problem;
use super::file::Value;
use super::values::{self, text};
use super::{Remarks, RuleName};
use capgate_engine::cap::ByProtocol;
use capgate_engine::transform::rewrite::{self, Action, RewriteError, Rewrites, Source};

const MAX_RULES: usize = 10_000;

/// The rules of one route or backend, whose name is `owner`.
pub(super) fn all(
    files: &[Rule],
    owner: &str,
    folder: &Path,
    remarks: &mut Remarks,
) -> Result<Arc<Rewrites>, Problem> {
    let mut resolved = Vec::new();
    for (file, position) in files.iter().zip(1..) {
        let name = file.name.as_ref().map_or(Ok(format!("{owner}.{position}")), values::name)?;
        if remarks.rules.iter().any(|rule| rule.name == name) {
            return Err(Problem::at(
                file.name.as_ref().unwrap_or(&file.field),
                format!("the rule name `{name}` is taken"),
                "choose another",
            ));
        }
        if remarks.rules.len() == MAX_RULES {
            return Err(Problem::at(
                &file.field,
                format!("there are more than {MAX_RULES} rules"),
                "put their values in a `lookup` table",
            ));
        }
        let id = remarks.rules.len() as u16;
        remarks.rules.push(RuleName { name, field: file.field.get_ref().clone() });
        resolved.push(one(file, id, folder, remarks)?);
    }
    remarks.warnings.extend(grants::warnings(files, &resolved));
    let mut rules = ByProtocol::<Vec<_>>::default();
    for rule in resolved.into_iter().flatten() {
        rules.get_mut(rule.path.protocol()).push(rule);
    }
    Ok(Rewrites::new(rules).into())
}

/// A rule for each protocol that has the field and the field that it is taken from.
fn one(file: &Rule, id: u16, folder: &Path, remarks: &mut Remarks) -> Result<Vec<rewrite::Rule>, Problem> {
    file.check_keys()?;
    let mut targets = Paths::resolve(&file.field, file.field.get_ref())?;
    if let Some(list) = &file.protocol {
        let protocols = list.map(values::protocol)?;
        let fix = "name a protocol that has it, or remove this key";
        targets = targets
            .only(&protocols)
            .ok_or_else(|| Problem::at(list.place(), "none of these protocols has the field", fix))?;
    }
    if file.remove.is_none() && file.set_hex.is_none() {
        targets = targets.of_values();
    } else if [&file.when, &file.unless]
        .into_iter()
        .flatten()
        .any(|tests| tests.reads_within(file.field.get_ref()))
        && file.remove.is_some()
    {
        targets = targets.of_elements();
    }
    let (root, lacking) = (Some(targets.newest().root()), targets.lacking());
    if file.protocol.is_none() && file.remove.is_none() && !lacking.is_empty() {
        let cause =
            format!("the rule does nothing in {}, where there is no such field", lacking.join(" and "));
        remarks.warnings.push(Problem::at(
            &file.field,
            cause,
            "if that is meant, name the versions that it is for in `protocol`",
        ));
    }
    // The field that is copied, or that is the key of a lookup. Without one, the target serves.
    let other = file.copy.as_ref().or(file.lookup.as_ref().and_then(|lookup| lookup.key.as_ref()));
    let others = other.map(|name| Paths::resolve(name, name.get_ref()).map(Paths::of_values)).transpose()?;
    let others = others.as_ref().unwrap_or(&targets);
    others.check_in_message_of(root, other.unwrap_or(&file.field))?;
    let lookup = file
        .lookup
        .as_ref()
        .map(|lookup| Lookup::load(lookup, &targets, others, folder, remarks))
        .transpose()?;

    let pairs = targets.iter().filter_map(|target| Some((*target, *others.get(target.protocol())?)));
    let outcomes: Vec<_> =
        pairs.map(|(target, other)| (target, action(file, &target, other, lookup.as_ref()))).collect();
    if outcomes.is_empty() {
        return Err(Problem::at(
            other.unwrap_or(&file.field),
            "no protocol has both fields",
            "check their names",
        ));
    }
    let (outcomes, unfit) = field::sort_out(outcomes)?;
    remarks.warnings.extend(unfit.map(|problem| {
        problem.with_fix("limit the rule with `protocol`, or it will fail on every such message")
    }));

    let resolve = |conditions: &Option<Conditions>| {
        conditions.as_ref().map_or_else(|| Ok(ByProtocol::default()), |conditions| tests(conditions, root))
    };
    let (mut when, mut unless) = (resolve(&file.when)?, resolve(&file.unless)?);
    let obstacle = if file.remove.is_some() { RewriteError::Mandatory } else { RewriteError::OutOfBounds };
    let rule = |(path, action): (schema::Path, Option<Action>)| {
        let [when, unless] =
            [&mut when, &mut unless].map(|tests| std::mem::take(tests.get_mut(path.protocol())));
        let action = action.unwrap_or(Action::Fail(obstacle));
        rewrite::Rule { id, path, when, unless, action, on_failure: file.on_failure }
    };
    Ok(outcomes.into_iter().map(rule).collect())
}

fn action(
    file: &Rule,
    target: &schema::Path,
    other: schema::Path,
    lookup: Option<&Lookup>,
) -> Result<Action, Problem> {
    if file.remove.is_some() {
        return removal(file, target);
    }
    if let Some(hex) = &file.set_hex {
        return literal::hex(text(hex), target)
            .map(|content| Action::Write(Source::Literal(content)))
            .map_err(|fault| fault.at(hex));
    }
    let source = match (&file.set, &file.copy, lookup) {
        (Some(value), ..) => match literal::parse(text(value), target).map_err(|fault| fault.at(value))? {
            Literal::Presence(true) => return Ok(Action::Ensure),
            Literal::Presence(false) => return removal(file, target),
            Literal::Content(value) | Literal::Digits(value) => Source::Literal(value),
        },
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
    match capgate_engine::cap::number_format(target.member()) {
        Some(format) => Ok(Action::WriteNumber(format, source, number::edit(file, target, format)?)),
        None if file.edits_number() => Err(Problem::at(
            &file.field,
            format!("this is {}, which has no digits to edit", literal::describe(target)),
            "use `set`",
        )),
        None => Ok(Action::Write(source)),
    }
}

/// An alternative goes with its CHOICE, and that has to be optional.
fn removal(file: &Rule, target: &schema::Path) -> Result<Action, Problem> {
    let steps = target.steps();
    let root = target.root().member(target.protocol());
    let mut holders = root
        .into_iter()
        .chain(steps.iter().map(|step| step.member()))
        .map(|member| member.of())
        .take(steps.len())
        .collect::<Vec<_>>();
    // Where every element would go, it is the list that does.
    let takes_all = file.when.is_none()
        && file.unless.is_none()
        && steps.last().is_some_and(|step| step.position().is_none());
    holders
        .pop_if(|holder| holder.is_list() && (takes_all || holder.bounds(target.protocol()) == Some(1..=1)));
    let is_element = holders.last().is_some_and(|holder| holder.is_list());
    while holders.pop_if(|holder| holder.is_choice()).is_some() {}
    let removed = holders.len().checked_sub(1).map(|index| steps[index].member());
    match removed.is_some_and(|member| is_element || !member.is_mandatory_in(target.protocol())) {
        true => Ok(Action::Remove),
        false => Err(Problem::at(
            &file.field,
            "this field is mandatory, or lies alone in one that is",
            "set it to another value instead",
        )),
    }
}

fn is_assignable(target: &schema::Path, source: &schema::Path) -> bool {
    let (target, source) = (target.member(), source.member());
    match (target.of().shape(), source.of().shape()) {
        _ if capgate_engine::cap::number_format(target).is_some() => {
            capgate_engine::cap::number_format(source).is_some()
        }
        (Shape::Integer(unit), Shape::Integer(other)) => unit == other,
        (Shape::Octets(format), Shape::Octets(other)) => format == other,
        (Shape::Boolean, Shape::Boolean)
        | (Shape::Null, Shape::Null)
        | (Shape::Text, Shape::Text)
        | (Shape::Oid, Shape::Oid) => true,
        _ => std::ptr::eq(target.of(), source.of()),
    }
}

impl Rule {
    /// A warning if this rule, on a relay route, is for an operation that opens no dialogue.
    pub(in crate::config) fn unseen_by_relay(&self) -> Option<Problem> {
        let root = Protocol::ALL
            .iter()
            .find_map(|&protocol| schema::Path::parse(self.field.get_ref(), protocol).ok())?
            .root();
        let is_trigger = matches!(root, Root::Argument(operation) if Service::opened_by(operation).is_some());
        (!is_trigger).then(|| {
            Problem::at(
                &self.field,
                "a relay route rewrites only the Begin",
                "use proxy mode for later messages",
            )
        })
    }
}

/// The name of an operation, an error or a field, without wrappers and positions.
/// It may differ between protocols.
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
    Ok(Paths::resolve(value, name)?.iter().map(plain).collect())
}
