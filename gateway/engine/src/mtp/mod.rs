pub(crate) mod completion;
pub(crate) mod destination_snapshot;
pub(crate) mod handoff;
