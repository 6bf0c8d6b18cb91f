//! The configuration.

mod diagnostics;
mod mirrors;
mod own_titles;
mod reload;
mod rule_warnings;
mod secret_files;
mod spellings;
