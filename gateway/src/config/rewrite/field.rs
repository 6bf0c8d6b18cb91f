//! Resolves the dotted name of a field in every protocol.

use capgate_parser::cap::{Protocol, Service};
use capgate_parser::schema::{Path, PathError, Root, Type};
use toml::Spanned;

use crate::config::diagnostics::Problem;

/// The path of one field in each protocol that has it. There is at least one.
pub(super) struct FieldPaths(Vec<Path>);

impl FieldPaths {
    /// Fails if no protocol has the field.
    pub(super) fn resolve<T>(at: &Spanned<T>, name: &str) -> Result<Self, Problem> {
        let outcomes = Protocol::ALL.iter().map(|&protocol| Path::parse(name, protocol));
        let paths: Vec<_> = outcomes.clone().flatten().collect();
        if !paths.is_empty() {
            let paths: Vec<_> = paths.into_iter().filter(is_within_lists).collect();
            let beyond = || Problem::at(at, "the list never has that many elements", "count from 1");
            return if paths.is_empty() { Err(beyond()) } else { Ok(Self(paths)) };
        }
        // The protocol that could parse the most of the name gives the best suggestion.
        let offset = |error: &PathError<'_>| error.name().as_ptr().addr() - name.as_ptr().addr();
        let errors: Vec<_> = outcomes.filter_map(Result::err).collect();
        let furthest = errors.iter().max_by_key(|error| offset(error)).expect("there is a protocol");
        let (known, wrong) = (&name[..offset(furthest)], furthest.name());
        let mut names = Vec::new();
        for error in errors.iter().filter(|error| offset(error) == known.len()) {
            error.for_each_alternative(&mut |name| names.extend((!names.contains(&name)).then_some(name)));
        }
        let nested = Protocol::ALL.iter().rev().find_map(|&protocol| {
            find_nested(
                Path::parse(known.trim_end_matches('.'), protocol).ok()?.member().of(),
                wrong,
                protocol,
            )
        });
        Err(match (known, nested) {
            ("", _) => {
                Problem::unknown(at, "operation, result or error with a value", wrong, names.into_iter())
            }
            (_, Some(rest)) => {
                Problem::at(at, format!("unknown field `{wrong}`"), format!("did you mean `{known}{rest}`?"))
            }
            _ if names.is_empty() => Problem::at(
                at,
                format!("`{}` has no members", known.trim_end_matches('.')),
                format!("remove `.{wrong}`"),
            ),
            _ if wrong.contains('[') => Problem::at(
                at,
                format!("`{wrong}` is not an element of a list"),
                "count from 1, as in `bcsmEvents[1]`",
            ),
            _ => Problem::unknown(at, "field", wrong, names.into_iter()),
        })
    }

    pub(super) fn only(mut self, protocols: &[Protocol]) -> Option<Self> {
        self.0.retain(|path| protocols.contains(&path.protocol()));
        (!self.0.is_empty()).then_some(self)
    }

    /// Refuses a field that cannot stand in one message with `root`, or in a Begin for the SCF.
    pub(super) fn check_in_message_of<T>(&self, root: Option<Root>, at: &Spanned<T>) -> Result<(), Problem> {
        let own = self.newest().root();
        let is_trigger = matches!(own, Root::Argument(operation) if Service::opened_by(operation).is_some());
        match root {
            None if goes_to_scf(own) == Some(false) => Err(Problem::at(
                at,
                "a route reads the Begin, which never holds this operation",
                "name a field of initialDP, initialDPSMS or initialDPGPRS",
            )),
            Some(root)
                if root != own
                    && (is_trigger
                        || goes_to_scf(root).zip(goes_to_scf(own)).is_some_and(|(a, b)| a != b)) =>
            {
                let fix = "a rule reads only its own message; \
                           to choose dialogues by their Begin, give them a route of their own";
                Err(Problem::at(at, "this is never in the same message as the rule's field", fix))
            }
            _ => Ok(()),
        }
    }

    /// Returns the names of the CAP versions from v2 on that have the operation but do not send the field.
    pub(super) fn lacking(&self) -> Vec<&'static str> {
        let lacks = |protocol: &Protocol| {
            let is_sent = |path: &Path| path.steps().iter().all(|step| step.member().is_in(*protocol));
            self.newest().root().member(*protocol).is_some() && !self.get(*protocol).is_some_and(is_sent)
        };
        [Protocol::CapV2, Protocol::CapV3, Protocol::CapV4]
            .into_iter()
            .filter(lacks)
            .map(Protocol::name)
            .collect()
    }

    pub(super) fn of_elements(self) -> Self {
        Self(self.0.into_iter().map(Path::through_lists).collect())
    }

    /// Makes the path to a list of plain values stand for each of its elements.
    pub(super) fn of_values(self) -> Self {
        let is_plain = |path: &Path| path.member().of().members().is_empty();
        Self(
            self.0
                .into_iter()
                .map(|path| Some(path.through_lists()).filter(is_plain).unwrap_or(path))
                .collect(),
        )
    }

    pub(super) fn get(&self, protocol: Protocol) -> Option<&Path> {
        self.iter().find(|path| path.protocol() == protocol)
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = &Path> {
        self.0.iter()
    }

    /// Returns the path in the newest version of CAP that has the field, or else in Core INAP.
    pub(super) fn newest(&self) -> &Path {
        self.iter().rfind(|path| path.protocol() != Protocol::InapCs1).unwrap_or(&self.0[0])
    }
}

fn is_within_lists(path: &Path) -> bool {
    let parents =
        path.root().member(path.protocol()).into_iter().chain(path.steps().iter().map(|step| step.member()));
    parents.zip(path.steps()).all(|(list, step)| {
        step.position()
            .zip(list.of().bounds(path.protocol()))
            .is_none_or(|(position, bounds)| (position as i64) < *bounds.end())
    })
}

/// Returns whether the component goes to the SCF, or `None` for an error, which can go in either direction.
fn goes_to_scf(root: Root) -> Option<bool> {
    match root {
        Root::Argument(operation) => Some(operation.is_for_scf()),
        Root::Result(operation) => Some(!operation.is_for_scf()),
        Root::Error(_) => None,
    }
}

/// Returns the dotted path to a member with this name at any depth below `of`.
fn find_nested(of: &Type, name: &str, protocol: Protocol) -> Option<String> {
    of.members().iter().filter(|member| member.is_in(protocol)).find_map(|member| match member.name() {
        own if own.eq_ignore_ascii_case(name) => Some(own.to_owned()),
        own if own.is_empty() || member.is_inline() => find_nested(member.of(), name, protocol),
        own => find_nested(member.of(), name, protocol).map(|rest| format!("{own}.{rest}")),
    })
}

/// The result of a key in each protocol, which is `None` where the protocol rejects it, and one of those
/// rejections as a warning.
pub(super) type CheckedOutcomes<T> = (Vec<(Path, Option<T>)>, Option<Problem>);

/// Fails unless a version of CAP accepts the key, or Core INAP accepts it and alone has the field. INAP
/// leaves most bounds to the operator, so it accepts nearly anything.
pub(super) fn check_outcomes<T>(
    outcomes: Vec<(Path, Result<T, Problem>)>,
) -> Result<CheckedOutcomes<T>, Problem> {
    let is_cap = |path: &Path| path.protocol() != Protocol::InapCs1;
    let has_cap = outcomes.iter().any(|(path, _)| is_cap(path));
    let is_accepted = outcomes.iter().any(|(path, outcome)| outcome.is_ok() && is_cap(path) == has_cap);
    let (mut sorted, mut rejection) = (Vec::new(), None);
    for (path, outcome) in outcomes {
        let keep = |problem: Problem| {
            if is_cap(&path) || rejection.is_none() {
                rejection = Some(if is_accepted { problem.in_protocol(path.protocol()) } else { problem });
            }
        };
        sorted.push((path, outcome.map_err(keep).ok()));
    }
    match rejection {
        Some(problem) if !is_accepted => Err(problem),
        rejection => Ok((sorted, rejection)),
    }
}
