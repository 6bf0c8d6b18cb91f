//! Checks that the keys of a rule fit together.

use capgate_config_file::Rule;

use crate::config::diagnostics::Problem;

/// Refuses keys that contradict each other, and a rule that does nothing.
pub(super) fn check(rule: &Rule) -> Result<(), Problem> {
    let (remove, set_hex) = (("`remove`", rule.remove.is_some()), ("`set_hex`", rule.set_hex.is_some()));
    let replace = ("`replace_prefix`", rule.replace_prefix.is_some());
    let sources = [
        ("`set`", rule.set.is_some()),
        set_hex,
        remove,
        ("`copy`", rule.copy.is_some()),
        ("`lookup`", rule.lookup.is_some()),
    ];
    let strips = [
        ("`strip_prefix`", rule.strip_prefix.is_some()),
        ("`strip_digits`", rule.strip_digits.is_some()),
        replace,
    ];
    let additions = [("`add_prefix`", rule.add_prefix.is_some()), replace];
    let of_whole = [remove, set_hex, ("an edit of the number", rule.edits_number())];
    let of_literal =
        [sources[0], ("an edit of the digits", strips.iter().chain(&additions).any(|(_, is_set)| *is_set))];
    for exclusive in [&sources[..], &strips, &additions, &of_whole, &of_literal] {
        let mut given = exclusive.iter().filter(|(_, is_set)| *is_set).map(|(key, _)| key);
        if let (Some(first), Some(second)) = (given.next(), given.next()) {
            return Err(Problem::at(
                &rule.field,
                format!("this rule has both {first} and {second}"),
                "keep one, or write two rules",
            ));
        }
    }
    if let Some(remove) = rule.remove.as_ref().filter(|remove| !remove.get_ref()) {
        return Err(Problem::at(remove, "`remove = false` does nothing", "delete the rule"));
    }
    match sources.iter().any(|(_, is_set)| *is_set) || rule.edits_number() {
        true => Ok(()),
        false => Err(Problem::at(
            &rule.field,
            "this rule does nothing",
            "add `set`, `remove`, `copy`, `lookup` or an edit of the number",
        )),
    }
}
