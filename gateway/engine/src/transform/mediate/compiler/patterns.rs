//! Derives from a field's plan the encodings that can be copied as they are.

use capgate_parser::ber::{Tag, Tlv, Writer};
use capgate_parser::schema::{Field, Shape};

use super::rule::Bypass;
use crate::transform::mediate::translation::{Content, FieldPlan, Method, Pattern, fits, is_composite};

/// The patterns of `plan`, whose children have theirs already. `bypasses` has an entry for each of its hooks.
pub(super) fn derive(plan: &FieldPlan, bypasses: &[Bypass]) -> Option<Box<[Pattern]>> {
    let target = plan.target?;
    let mut content = match plan.method {
        Method::Unsupported | Method::Charging(_) => return None,
        _ if bypasses.iter().any(|bypass| matches!(bypass, Bypass::Never)) => return None,
        Method::Copy => Content::Any,
        _ if is_composite(plan.source) => composite(plan, bypasses)?,
        _ => small_values(plan, bypasses, plan)?,
    };
    for bypass in bypasses {
        if let Bypass::Without(quirk) = bypass {
            content = Content::Without(*quirk, content.into());
        }
    }
    match (plan.source.tag(), target.tag(), content) {
        (Some(own), Some(tag), content) if own == tag => {
            Some([Pattern { tag, alternatives: 0, is_last_chance: false, content }].into())
        }
        (None, None, Content::Elements { patterns, .. }) => Some(patterns),
        _ => None,
    }
}

fn composite(plan: &FieldPlan, bypasses: &[Bypass]) -> Option<Content> {
    let (source, target) = (plan.source.of(), plan.target?.of());
    let children = plan.children.iter().flatten();
    let mut members = Vec::from_iter(children.map(|it| (it.target_index, of_child(plan, bypasses, it))));
    members.retain(|(_, patterns)| !patterns.is_empty());
    members.sort_by_key(|(index, _)| *index);
    let bound = target.bounds(plan.pair.to).map_or(u16::MAX, |it| (*it.end()).try_into().unwrap_or(u16::MAX));
    let (max_count, max_len) = match (source.shape(), target.shape()) {
        (Shape::Sequence(_), Shape::Sequence(_)) => return sequence(members, plan.mandatory),
        (Shape::Choice(_), Shape::Choice(_)) => (1, u16::MAX),
        (Shape::Containing(_), Shape::Containing(_)) => (1, bound),
        (Shape::List(_), Shape::List(_)) | (Shape::Set(_), Shape::Set(_)) => (bound, u16::MAX),
        _ => return None,
    };
    let patterns = members.into_iter().flat_map(|(_, patterns)| patterns).collect();
    Some(Content::Elements { max_count, max_len, patterns })
}

/// `members` are sorted by their indexes in the target. `mandatory` has a bit for each mandatory index.
fn sequence(members: Vec<(usize, Vec<Pattern>)>, mut mandatory: u64) -> Option<Content> {
    let (mut all, mut needed) = (Vec::new(), 0);
    for same_target in members.chunk_by(|a, b| a.0 == b.0) {
        let bit = 1 << same_target[0].0;
        let patterns = Vec::from_iter(same_target.iter().flat_map(|(_, patterns)| patterns));
        for (pattern, alternatives) in patterns.iter().zip((0..patterns.len() as u8).rev()) {
            let is_last_chance = alternatives == 0 && mandatory & bit != 0;
            all.push(Pattern { alternatives, is_last_chance, ..(*pattern).clone() });
        }
        if mandatory & bit != 0 {
            (needed, mandatory) = (all.len(), mandatory & !bit);
        }
    }
    (mandatory == 0).then_some(Content::Sequence { needed: needed.try_into().ok()?, patterns: all.into() })
}

/// Those patterns of `child` whose tag means that child in `parent`, and that the parent's hooks need not see.
fn of_child(parent: &FieldPlan, bypasses: &[Bypass], child: &FieldPlan) -> Vec<Pattern> {
    let mut patterns = child.patterns.to_vec();
    patterns.retain(|pattern| {
        let found = parent.source.of().member_with(pattern.tag, parent.pair.from);
        found.is_some_and(|(_, member)| std::ptr::eq(member, child.source))
    });
    let name = child.source.name();
    if bypasses.iter().any(|bypass| matches!(bypass, Bypass::Values(names, _) if names.contains(&name))) {
        let has_own_hook = child.complete.is_some() || matches!(child.method, Method::Convert(_));
        let values = small_values(parent, bypasses, child).filter(|_| !has_own_hook);
        patterns.retain_mut(|pattern| values.clone().map(|values| pattern.content = values).is_some());
    }
    patterns
}

/// The values of one octet that fit the target of `leaf`, and that the hooks of `hooked` leave alone.
fn small_values(hooked: &FieldPlan, bypasses: &[Bypass], leaf: &FieldPlan) -> Option<Content> {
    let (target, mut bits) = (leaf.target?, [0; 2]);
    for value in 0..0x80 {
        let is_left_alone = |bypass: &Bypass| match bypass {
            Bypass::Values(_, test) => test(hooked, leaf.source.name(), value),
            _ => true,
        };
        let is_fit = with_element(target.tag()?, value, |element| {
            let field = Field::new(leaf.source, element, leaf.pair.from);
            field.is_ok_and(|field| matches!(fits(&field, target, leaf.pair.to), Ok(true)))
        });
        let matches = is_fit? && bypasses.iter().all(is_left_alone);
        bits[usize::from(value / 64)] |= u64::from(matches) << (value % 64);
    }
    Some(Content::Small(bits))
}

fn with_element<T>(tag: Tag, value: u8, examine: impl FnOnce(Tlv<'_>) -> T) -> Option<T> {
    let mut buffer = [0; 8];
    let mut writer = Writer::new(&mut buffer);
    writer.octets(tag, &[value]);
    writer.finish().and_then(Tlv::parse).ok().map(|(element, _)| examine(element))
}
