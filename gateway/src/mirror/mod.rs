//! What mirrors do with the records that workers copy for them. Each mirror runs on a thread of its own, so
//! it may allocate, format and wait for a disk. A mirror that falls behind loses messages, and delays no
//! call.

mod alarm;
mod copy;
mod files;
mod pseudonyms;
mod shadow;
mod sink;
mod trace;

use std::path::Path;
use std::sync::Arc;

use anyhow::Context as _;
use capgate_engine::settings::{Mirror, Settings, TRACER, Target};

pub use self::sink::{Sink, SinkContext};
use self::sink::{make_folder, parse_frame};
pub use self::trace::TraceReaders;

/// What a start or a reload does to the sink at one index of the list of mirrors.
pub enum SinkChange {
    Keep,
    Replace(Box<dyn Sink>),
    Remove,
}

/// Returns the change for every index, with that of the traces last. Fails if a mirror cannot write to its
/// folder or file.
pub fn changes(
    config: &Settings,
    old: Option<&Settings>,
    readers: &Arc<TraceReaders>,
) -> anyhow::Result<Vec<SinkChange>> {
    let mut changes = Vec::from_iter((0..TRACER).map(|_| SinkChange::Remove));
    for (index, mirror) in config.current_mirrors() {
        let before =
            old.filter(|_| !config.registry.mirrors.is_new(index)).map(|old| &old.mirrors[index].target);
        changes[index] = change(mirror, before)?;
    }
    changes.push(if old.is_some() {
        SinkChange::Keep
    } else {
        SinkChange::Replace(Box::new(trace::Tracer(readers.clone())))
    });
    Ok(changes)
}

/// `before` is the target that the same mirror had before the reload.
fn change(mirror: &Mirror, before: Option<&Target>) -> anyhow::Result<SinkChange> {
    let failure = |path: &Path| format!("mirror `{}` cannot write {}", mirror.name, path.display());
    let sink: Box<dyn Sink> = match (&mirror.target, before) {
        (Target::Shadow(_), Some(_)) => return Ok(SinkChange::Keep),
        (Target::Capture(capture), Some(Target::Capture(before))) if capture == before => {
            return Ok(SinkChange::Keep);
        }
        (Target::Capture(capture), _) => Box::new(
            files::CaptureFiles::new(&mirror.name, capture).with_context(|| failure(&capture.folder))?,
        ),
        (Target::Copy { link, .. }, _) => Box::new(copy::Probe(*link)),
        (Target::Shadow(shadow), None) => Box::new(
            shadow::Shadows::new(&mirror.name, shadow).with_context(|| failure(&shadow.differences))?,
        ),
    };
    Ok(SinkChange::Replace(sink))
}
