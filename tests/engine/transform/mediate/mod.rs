//! Mediation between protocol versions.

mod calls;
mod charging;
mod contexts;
mod deviations;
mod dialogues;
mod discards;
mod emulation;
mod failures;
mod inap;
mod oracle;
mod properties;
mod quirks;
mod table;
mod triggers;
mod versions;
