//! The shape of capgate's configuration file: its sections and keys, as `serde` reads them. Each value keeps
//! its position in the text, for errors. The program's `config` module checks the values and resolves them.
//!
//! This is a crate of its own so that a release build can leave it unoptimised. `serde` generates a great
//! deal of code for it, which runs only once for each start and reload. It is not an API.

#![forbid(unsafe_code)]

mod condition_keys;
mod rewrite;
mod sections;
mod value;
mod when;

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, Deserializer, Error};

pub use self::condition_keys::ConditionKeys;
pub use self::rewrite::{Lookup, Replacement, Rule};
pub use self::sections::*;
pub use self::value::{List, Name, Scalar, Sections, Value, in_order, is_invisible};
pub use self::when::Conditions;

// These functions are not generic, so that the code for deserializing is compiled in this crate.

impl File {
    pub fn from_document(document: Spanned<DeTable<'_>>) -> Result<Self, Error> {
        Self::deserialize(Deserializer::from(document))
    }
}

/// Reads `[admin]`, and ignores the other sections.
pub fn read_admin(text: &str) -> Result<Admin, Error> {
    #[derive(Deserialize)]
    struct Part {
        #[serde(default)]
        admin: Admin,
    }
    toml::from_str(text).map(|part: Part| part.admin)
}

/// Reads `[contexts]`, and ignores the other sections.
pub fn read_contexts(text: &str) -> Result<Sections<List>, Error> {
    #[derive(Deserialize)]
    struct Part {
        #[serde(default)]
        contexts: Sections<List>,
    }
    toml::from_str(text).map(|part: Part| part.contexts)
}
