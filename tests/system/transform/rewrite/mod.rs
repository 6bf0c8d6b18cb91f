//! Rewrite rules.

mod rules;
