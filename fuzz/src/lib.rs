//! The bodies of the fuzz targets, as plain functions, so that the ordinary tests and lints cover them.
//!
//! In each target's module, `check` panics if a property fails, and gives `None` for an input that is refused
//! before there is much to check. `seeds` gives inputs that are not.

pub mod ber;
pub mod cap;
pub mod capture;
pub mod editor;
pub mod engine;
pub mod m3ua;
pub mod mediator;
pub mod sccp;
pub mod state;
pub mod tcap;

mod input;
mod samples;
mod script;

pub struct Target {
    pub name: &'static str,
    pub seeds: fn() -> Vec<Vec<u8>>,
}

macro_rules! targets {
    ($($name:ident),*) => {
        pub const TARGETS: &[Target] =
            &[$(Target { name: stringify!($name), seeds: $name::seeds }),*];

        #[cfg(test)]
        mod every_seed_passes {
            $(#[test]
            fn $name() {
                let seeds = crate::$name::seeds();
                assert!(!seeds.is_empty());
                for seed in seeds {
                    assert!(crate::$name::check(&seed).is_some(), "refused: {}", hex::encode(&seed));
                }
            })*
        }
    };
}

targets!(ber, m3ua, sccp, tcap, cap, editor, mediator, capture, state, engine);
